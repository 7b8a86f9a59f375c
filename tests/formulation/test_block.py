"""The Pyomo block on random plants: its rules, its fractional points, and its size."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from random_plants import INPUT_LEVELS, random_change_cost, random_plant, random_rules
from reference_plants import Rules, Truth

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, blend, keeps_constraints
from pyomo_switch._methods.solver_engines import cost_degree
from pyomo_switch._pyomo.formulation.hull import Hull
from pyomo_switch._pyomo.formulation.model import Formulation


def worst_violation(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    excesses = [-row.slack() for row in rows]
    for variable in model.component_data_objects(pyo.Var):
        excesses += [] if variable.lb is None else [variable.lb - variable.value]
        excesses += [] if variable.ub is None else [variable.value - variable.ub]
    return max(excesses)


def explicit_plant(seed, **options):
    """The stages of an implicit step are a solver's to find, so they cannot be filled in."""
    plant = random_plant(seed, inputs=seed % 2, **options)
    if plant["horizon"].get("scheme") == "radau":
        plant["horizon"]["scheme"] = "rk4"
    return plant


def built(kind, steps, relaxed):
    formulation = kind(steps, relaxed, Budget())
    even = blend(steps, steps.start, steps.combinations.even(steps.count))
    formulation.fit_to(steps.start, even.states, 1.0, Budget())
    return formulation


@pytest.mark.parametrize("seed", range(15))
def test_the_one_hot_models_admit_and_price_a_schedule_as_the_reference_does(seed):
    plant, rng = explicit_plant(seed, most_runs=40), random.Random(seed)
    truth, steps = Truth(plant), Steps.of(ps.Problem(**plant))
    kinds = [Formulation, Hull] if cost_degree(steps) <= 2 else [Formulation]
    models = [built(kind, steps, relaxed=False) for kind in kinds]
    runs = list(itertools.product(truth.choices, repeat=truth.steps))
    legal = [run for run in runs if truth.cost_of_changes(run) < np.inf]
    for run in [*rng.sample(runs, 3), *rng.sample(legal, min(len(legal), 5))]:
        inputs = np.array([rng.choice(INPUT_LEVELS) if plant["inputs"] else () for _ in run])
        cost, states, _ = truth.simulate(run, inputs)
        u = steps.combinations.one_hot(steps.combinations.joined(np.transpose(run)))
        for each in models:
            each.start_from(u, inputs, states)
            assert (worst_violation(each.model) < 1e-9) == (cost < np.inf)
            if cost < np.inf:
                assert pyo.value(each.model.cost) == pytest.approx(cost, abs=1e-9)


@pytest.mark.parametrize("seed", range(100, 115))
def test_a_simulated_fractional_point_satisfies_the_relaxed_block_at_the_same_cost(seed):
    steps, rng = Steps.of(ps.Problem(**explicit_plant(seed))), np.random.default_rng(seed)
    formulation = built(Formulation, steps, relaxed=True)
    for concentration in (0.3, 3, 30):
        u = steps.combinations.random(steps.count, concentration, rng)
        point = blend(steps, steps.start, u, rng.uniform(-1, 1, (steps.count, steps.inputs)))
        formulation.start_from(point.u, point.inputs, point.states)
        admitted = worst_violation(formulation.model) < 1e-11
        assert admitted == keeps_constraints(steps, steps.start, point)
        if admitted:
            assert pyo.value(formulation.model.cost) == pytest.approx(point.cost, abs=1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_a_switching_block_admits_exactly_the_legal_schedules(seed):
    rng = random.Random(seed)
    names, count = rng.choice([(["a", "b"], 6), (["a", "b", "c"], 4)])
    table = random_rules(rng, names, "initial_mode") | {"cost": random_change_cost(rng, len(names))}
    rules, model = Rules(table, names), pyo.ConcreteModel()
    model.time = ContinuousSet(bounds=(0, 1))
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=count)
    model.block = block = ps.switching_block(model.time, names, **table)
    for values in itertools.product(range(len(names)), repeat=count):
        before = [None if rules.initial is None else names[rules.initial]]
        before += [names[value] for value in values]
        for (k, name), variable in block.u.items():
            variable.set_value(int(before[k + 1] == name), skip_validation=True)
            block.entered[k, name].value = int(before[k + 1] == name != before[k])
        for (k, old, new), variable in block.moved.items():
            variable.value = int(before[k : k + 2] == [old, new])
        assert (worst_violation(model) <= 0) == rules.allow(values)
        assert pyo.value(block.switch_cost) == pytest.approx(rules.cost(values))
        assert pyo.value(block.switches) == len(rules.changes(values))


@pytest.mark.parametrize(
    ("scheme", "term"), [("euler", "p{}*x1"), ("rk4", "p{}^2*x1"), ("exact", "p{}^3")]
)
def test_the_model_grows_with_the_sum_of_the_switches(scheme, term):
    def size(count):
        problem = ps.Problem(
            x0=[1],
            horizon={"steps": 3, "dt": 0.01, "scheme": scheme},
            switches={f"p{i}": {"values": [0, 1, 2], "min_dwell": 2} for i in range(count)},
            modes=[{"rhs": [" - ".join(["x1", *map(term.format, range(count))])]}],
        )
        rows = ps.build_model(problem).component_data_objects(pyo.Constraint)
        return sum(row.expr.size() for row in rows)

    assert size(16) < 2.1 * size(8)
