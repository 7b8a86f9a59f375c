"""Which engines each kind of problem gets."""

import pytest
from reference import CASES, case

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Steps
from pyomo_switch._engines import policy
from pyomo_switch._engines.engine import Job, Settings
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.catalogue import ENGINES
from pyomo_switch._methods.searches import lineup_for

PROVERS = {"matrix search", "enumeration", "merged states", "quadratic forms", "linear forms"}
PROVERS |= {"branch and bound", "cost to go", "solver"}


def kit_of(name):
    problem = ps.load(CASES / f"{name}.toml") if "/" in name else case(name)
    return Toolkit(Steps.of(problem), 4e9, 0)


def accepting(kit, names):
    """Of these engines, those that take the problem once it has a plan."""
    steps = kit.steps
    job = Job(steps.start, Budget(30), Plan(None, None, None, 1e9))
    return [name for name in names if ENGINES[name](kit, Settings()).accepts(job)]


@pytest.mark.parametrize(
    ("name", "kind", "provers"),
    [
        (
            "two-mode-k40",
            "matrices",
            "matrix search, quadratic forms, merged states, cost to go, solver",
        ),
        (
            "egerstedt",
            "long matrices",
            "matrix search, quadratic forms, merged states, cost to go, solver",
        ),
        ("lotka", "nonlinear", "branch and bound, cost to go, solver"),
        ("lotka-2-switches", "nonlinear", "enumeration, branch and bound, cost to go, solver"),
        ("hard/metro", "nonlinear", "branch and bound, cost to go, solver"),
        ("hard/office", "piecewise", "merged states, branch and bound, solver"),
        ("hard/therapy", "piecewise", "merged states, linear forms, branch and bound, solver"),
        ("hard/polder", "inputs", "quadratic forms, cost to go, solver"),
        ("hard/walls", "inputs", "solver"),
        ("switched-lqr", "inputs", "quadratic forms, cost to go, solver"),
    ],
)
def test_each_kind_gets_its_provers(name, kind, provers):
    kit = kit_of(name)
    assert policy.classify(kit, kit.steps.start) == kind
    lined_up = [each for each in lineup_for("auto", kit, False).engines if each in PROVERS]
    assert accepting(kit, lined_up) == provers.split(", ")


@pytest.mark.parametrize(
    ("name", "windows"),
    [
        ("lotka", ["windows"]),
        ("hard/office", ["windows", "solver windows"]),
        ("hard/water-main", ["solver windows"]),
    ],
)
def test_every_kind_has_a_way_to_spend_its_time(name, windows):
    kit = kit_of(name)
    rounds = accepting(kit, lineup_for("auto", kit, False).rounds)
    assert [each for each in rounds if "windows" in each] == windows
    assert ENGINES["cell search"](kit, Settings()).is_tireless(kit.steps.start)
    assert "cell search" in rounds


@pytest.mark.parametrize("name", ["two-mode-k40", "lotka", "hard/office", "hard/polder"])
def test_search_has_no_solver_and_a_controller_no_second_process(name):
    search, controller = (
        lineup_for("search", kit_of(name), False),
        lineup_for("auto", kit_of(name), True),
    )
    assert not [
        each for each in search.engines if ENGINES[each].__module__.endswith("solver_engines")
    ]
    assert (search.here, search.beside, controller.here, controller.beside) == ((),) * 4
    assert not {"cost to go", "quadratic forms", "descent"} & set(controller.engines)


def test_every_engine_has_a_place_in_the_policy():
    lineups = [*policy.LINEUPS.values(), policy.CONTROLLER]
    assert {name for each in lineups for name in each.engines} == set(ENGINES) - {"every schedule"}
    assert set(policy.LINEUPS) == set(policy.Kind)
