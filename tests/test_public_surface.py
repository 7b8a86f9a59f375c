"""Every public name, spelt out. Each is kept for ever, so adding one must be a decision."""

import inspect
import json

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.dae import ContinuousSet

import pyomo_switch as ps

EXPORTS = """
    Constraint Controller Cost Horizon InputError Mode NoScheduleError Problem Relaxation Result
    SolverError Status Switch SwitchError Switching Verdict build_model compare load mpc
    register_solvers solve solve_model switching_block verify verify_model
"""
ARGUMENTS = {
    "Controller": "problem method recover shorten options",
    "Controller.memory": "",
    "Controller.reset": "",
    "Controller.restore": "memory",
    "Controller.step": "x t parameters series",
    "Problem.linear": "matrices x0 options",
    "Problem.replace": "changes",
    "Result.plot": "path",
    "build_model": "problem formulation weight penalty",
    "compare": "problems methods solvers weights penalties roundings store jobs scheduler options",
    "load": "source",
    "mpc": "problem samples plant method options",
    "register_solvers": "",
    "solve": "problem method refine options",
    "solve_model": "model method options",
    "switching_block": """time modes min_dwell max_switches forbidden initial_mode penalty
        max_dwell served cost""",
    "verify": """problem weight penalty solver time_limit gap starts seed memory_limit
        solver_options verbose""",
    "verify_model": "model options",
}
# Of every object that the package hands out, by the name of its class.
ATTRIBUTES = {
    "Problem": """x0 horizon modes states cost switching bounds inputs parameters relaxation series
        switches constraints steps dt scheme linear replace""",
    "Horizon": "steps dt duration scheme substeps discrete start unit timezone",
    "Mode": "A b B rhs name min_dwell max_dwell running stage",
    "Cost": "terminal running stage target switch",
    "Switching": "min_dwell max_dwell max_switches forbidden initial_mode served",
    "Switch": "values initial served min_dwell max_dwell max_switches forbidden cost",
    "Constraint": "require at mode soft tolerance",
    "Relaxation": "penalty weight force",
    "ReadOnly": "get items keys values",
    "Series": "at means",
    "Recorded": "",
    "RecordedPenalty": "",
    "Result": """status schedule switches broken cost lower_bound continuous_cost states inputs
        found_by proved_by method solver seconds warnings relaxation refined plot to_dict""",
    "Refined": "modes times cost local_optimum switches broken points states inputs to_dict",
    "Broken": "constraint require steps worst cost to_dict",
    "RelaxedSolution": "objective weight penalty u switches fractionality rounded to_dict",
    "Verification": """verdict reason optimum witness local threshold relaxed_optimum weight
        penalty seconds warnings to_dict""",
    "Witness": "u switches inputs objective to_dict",
    "Bracket": "lower upper to_dict",
    "ModelResult": """status cost lower_bound upper_bound relaxation method solver seconds warnings
        to_dict""",
    "ModelRelaxation": "objective weight penalty u fractionality rounded to_dict",
    "ModelVerification": """verdict reason optimum witness local threshold weight penalty seconds
        warnings to_dict""",
    "ModelWitness": "u objective to_dict",
    "Controller": "step inputs switches status warnings memory restore reset",
    "ClosedLoop": """schedule switches states inputs statuses step_seconds method plant warnings
        plot to_dict""",
    "Comparison": "table to_csv to_dict to_html",
}
COLUMNS = """
    problem steps modes states label method solver penalty rounding weight status cost lower_bound
    sense upper_bound gap excess fractionality switches seconds schedule message found_by proved_by
    broken switch_values
"""


def names(text):
    return set(text.split())


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def reachable(thing):
    """The package's own objects that `thing` is or holds in its public attributes."""
    is_ours = type(thing).__module__.startswith("pyomo_switch") and not isinstance(thing, str)
    held = list(thing) if isinstance(thing, list | tuple) else []
    if is_ours:
        yield thing
        held += [getattr(thing, name) for name in public(thing)]
    if isinstance(thing, dict) or (is_ours and hasattr(thing, "items")):
        held += thing.values()
    for each in held:
        yield from reachable(each)


def plant():
    return ps.Problem(
        x0=[0.0],
        horizon=ps.Horizon(steps=2, discrete=True),
        series={"demand": {"values": [1, 2], "repeat": True}},
        switches={"pump": ps.Switch()},
        modes=[lambda x, pump, demand: x + pump - demand],
        cost=ps.Cost(stage="pump"),
        constraints=[ps.Constraint("x1 >= 5", soft=1)],
        relaxation=ps.Relaxation(penalty=lambda u: u * (1 - u)),
    )


def model():
    made = pyo.ConcreteModel()
    made.u = pyo.Var(domain=pyo.Binary)
    made.cost = pyo.Objective(expr=(made.u - 0.4) ** 2)
    return made


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    ps.compare(plant(), methods="enumerate", store=folder)
    return folder


@pytest.fixture(scope="module")
def handed_out(store):
    small = ps.Problem.linear([[[1.0]], [[-3.0]]], x0=[1], steps=1, dt=1, scheme="euler")
    results = [
        plant(),
        ps.solve(plant(), "enumerate"),
        ps.verify(small, weight=0.01),
        ps.solve(small, refine=True),
        ps.verify_model(model(), weight=0.01),
        ps.Controller(plant(), "enumerate"),
        ps.mpc(plant(), 1, method="enumerate"),
        ps.compare(store=store),
    ]
    return {type(each).__name__: each for each in reachable(results)}


def test_exports():
    assert set(ps.__all__) == public(ps) == names(EXPORTS)
    assert set(ps.Status) == names("optimal feasible infeasible unknown")
    assert set(ps.Verdict) == names("confirmed refuted undecided")


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments(name):
    owner, _, last = name.rpartition(".")
    found = inspect.signature(getattr(getattr(ps, owner) if owner else ps, last)).parameters
    assert [each for each in found if each != "self"] == ARGUMENTS[name].split()


@pytest.mark.slow
def test_attributes(handed_out):
    found = {kind: public(each) for kind, each in handed_out.items()}
    assert found == {kind: names(text) for kind, text in ATTRIBUTES.items()}


def test_json_has_the_attributes_as_its_keys(handed_out):
    for kind, each in handed_out.items():
        if hasattr(each, "to_dict") and kind != "Comparison":
            assert set(each.to_dict()) == names(ATTRIBUTES[kind]) - {"plot", "to_dict"}


def test_keys_of_a_comparison_a_stored_run_and_a_memory(store):
    ((key, (row,)),) = ps.compare(store=store).to_dict().items()
    assert (key, set(row)) == ("runs", names(COLUMNS))
    (run,) = (json.loads(path.read_bytes()) for path in store.glob("run-*.json"))
    assert set(run) == names("format key place problem options versions status message result")
    memory = ps.Controller(plant(), "enumerate").memory()
    assert set(memory) == names("format sample time mode switches parameters plan")


def test_components_of_pyomo_models():
    """Those that are promised. A model has others, which may change."""
    promised = "steps points modes states inputs u switch x v cost objective cost_scale"
    built = ps.build_model(plant(), "relaxed")
    assert names(f"{promised} penalty weight") <= set(built.component_map())
    dynamic = pyo.ConcreteModel()
    dynamic.t = ContinuousSet(bounds=(0, 1))
    pyo.TransformationFactory("dae.finite_difference").apply_to(dynamic, nfe=2)
    block = ps.switching_block(dynamic.t, ["off", "on"], penalty="quadratic")
    assert names("u on switches switch_cost penalty") <= set(block.component_map())
    relaxed = pyo.TransformationFactory("switch.regularize").create_using(model())
    assert names("objective penalty weight") <= set(relaxed.regularization.component_map())


def test_names_in_pyomo_s_factories():
    def ours(factory):
        return {name for name in factory if name.startswith("switch")}

    assert ours(pyo.SolverFactory) == ours(SolverFactory) == names("switch.ipopt switch.bonmin")
    assert ours(pyo.TransformationFactory) == {"switch.regularize"}


@pytest.mark.parametrize("name", ["switch.ipopt", "switch.bonmin"])
def test_what_the_solvers_add_to_pyomo_s_interfaces(name):
    solver, usual = SolverFactory(name), public(SolverBase) | {"config", "name"}
    assert public(solver) <= usual
    assert public(pyo.SolverFactory(name)) - usual - public(LegacySolverWrapper) == names(
        "options executable set_executable has_capability has_linear_solver"
    )
    continuous = model()
    continuous.u.domain = pyo.UnitInterval
    results = solver.solve(continuous)
    assert public(results.solution_loader) == public(SolutionLoader)
    assert set(results.extra_info) == {"message"}
