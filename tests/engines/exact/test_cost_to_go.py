"""The lower bound over cells: its enclosures, and the bound itself against enumeration.

For a longer run: `for seed in range(1000): check_random_problem(seed)`.
"""

import contextlib
import logging
import math
import re

import numpy as np
import pytest
from engines.budgets import Polls
from random_plants import random_plant
from reference import CASES

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.exact.cost_to_go import array_layout, kernels, prove, takes
from pyomo_switch._engines.exact.cost_to_go.cell_cutting import CellCutter, cut_inputs
from pyomo_switch._engines.exact.cost_to_go.cell_tables import boxes, covering
from pyomo_switch._engines.exact.cost_to_go.passes import OutOfMemory, Passes
from pyomo_switch._engines.exact.cost_to_go.step_tape import Tape
from pyomo_switch._engines.exact.enumeration import exhaust
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._problem.formula import FUNCTIONS, Recorder, apply, call_on_numbers
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.nearest_vertex import NearestVertex


def kit_for(problem, memory=1e9):
    return Toolkit(Steps.of(problem), memory, 0)


def optimum(kit):
    return exhaust(kit.tree, kit.steps.start, Budget()).plan


# Enclosures

OPERATIONS = {
    **{name: (name,) for name, ufunc in FUNCTIONS.items() if ufunc.nin == 1},
    **{name: (name, None) for name in ("add", "sub", "mul", "div", "pow", "min", "max")},
    **{f"pow {p}": ("pow", p) for p in (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.5, 2.0, 3.0, 4.0, 2.5)},
}


def formula_of(name, *second):
    """The operation on values that are themselves curved, so that remainders pass through it."""
    recorder = Recorder(3)
    x, y, z = recorder.symbols
    operands = [x + 0.1 * y * z, *(y - 0.2 * x * x if each is None else each for each in second)]
    return recorder.finish([apply(name, *operands)])


def model_of(formula, low, high, inputs=0):
    """The last arguments are `inputs`."""
    n, count, lanes = 3 - inputs, len(low), array_layout.LANES
    cells = covering(np.zeros(3), np.zeros(3), np.zeros(count), 0.0, 0.0)
    boxes(cells, n)[0][:], boxes(cells, n)[1][:] = low[:, :n], high[:, :n]
    tape = Tape.of(formula, 3, range(n, 3))
    models = np.empty((count, 1, array_layout.ROW + array_layout.PER_INPUT * inputs))
    work = np.zeros((tape.registers, lanes, array_layout.FORM))
    space = work, np.zeros((tape.registers, lanes, inputs, 3)), np.zeros(lanes, dtype=np.int32)
    program = (tape.operations, tape.numbers, tape.outputs, n, np.zeros(0))
    options = np.arange(count, dtype=np.int32), np.stack([low[:, n:], high[:, n:]], axis=-1)
    kernels.enclose(*program, cells, *options, *space, models)
    return models[:, 0].T


@pytest.mark.parametrize("inputs", [0, 1, 2])
@pytest.mark.parametrize("name", OPERATIONS)
def test_a_model_holds_every_sampled_value(name, inputs):
    rng, formula, count = np.random.default_rng(1), formula_of(*OPERATIONS[name]), 3000
    scale = 10.0 ** rng.choice([-160, -8, -1, 0, 0, 0, 0, 0.5, 1, 3, 60, 160], (count, 1))
    middle = scale * rng.normal(size=(count, 3)) * (rng.random((count, 3)) > 0.1)
    radius = scale * 10 ** rng.uniform(-5, 0.5, (count, 3)) * (rng.random((count, 3)) > 0.1)
    shares = np.clip(rng.uniform(-1.5, 1.5, (60, count, 3)), -1, 1) * (rng.random((60, 1, 3)) > 0.1)
    points, (low, high) = middle + shares * radius, (middle - radius, middle + radius)
    low[rng.random(low.shape) < 0.02], high[rng.random(low.shape) < 0.02] = -np.inf, np.inf
    model = model_of(formula, low, high, inputs)
    under, over = (
        np.vstack([model[: 3 - inputs], model[array_layout.ROW + side :: array_layout.PER_INPUT]])
        for side in (array_layout.UNDER, array_layout.OVER)
    )
    with np.errstate(all="ignore"):
        (values,) = formula.run(call_on_numbers, list(np.moveaxis(points, 2, 0)))
        inside = (model[array_layout.LEAST] <= values) & (values <= model[array_layout.MOST])
        inside &= (points * under.T).sum(axis=2) + model[array_layout.BELOW] <= values
        inside &= values <= (points * over.T).sum(axis=2) + model[array_layout.ABOVE]
    assert np.isfinite(values).mean() > 0.2
    assert (inside | np.isnan(values)).all()


@pytest.mark.parametrize("name", [name for name in OPERATIONS if name not in ("pow", "pow 0.0")])
def test_a_remainder_shrinks_with_the_square_of_the_cell(name):
    middle, radii = np.array([0.4, 0.7, 0.3]), np.array([[1e-2], [1e-3]])
    model = model_of(formula_of(*OPERATIONS[name]), middle - radii, middle + radii)
    wide, narrow = model[array_layout.ABOVE] - model[array_layout.BELOW]
    assert 80 < wide / narrow < 120


# Random problems

SMOOTH = ["A", "A", "A*B", "A**2", "A**3", "sin(3*A)", "cos(A*B)", "tanh(2*A)", "atan(A - B)"]
SMOOTH += ["exp(-A)", "sinh(A)", "cosh(B)", "A/(1 + B**2)", "2**A", "1"]
AWKWARD = ["abs(A - 0.3)", "min(A, B*B)", "max(A, 0.2)", "sqrt(A + 0.3)", "log(A + 0.6)"]
AWKWARD += ["log10(abs(B) + 0.01)", "1/(A + 0.2)", "tan(A)", "asin(A/1.5)", "acos(B/2)", "A**7"]
AWKWARD += ["exp(5*A*A)", "(A + 1)**B", "(A + 1)**1.5", "(B + 2)**-2", "sqrt(abs(A))"]


def random_problem(seed):
    """Small enough to enumerate. The states may have odd units and offsets, and the cost too."""
    rng = np.random.default_rng(seed)

    def chance(share):
        return rng.random() < share

    n, modes, named = int(rng.integers(1, 4)), int(rng.integers(2, 4)), chance(0.2)
    count = int(rng.integers(1, 1 + math.log(20_000, modes * (1 + named))))
    unit = 10.0 ** rng.integers(-7, 8, n) if chance(0.4) else np.ones(n)
    offset = unit * rng.choice([-1e4, 300, 0], n) if chance(0.3) else np.zeros(n)
    x = [f"((x{i + 1} - {offset[i]:.17g})/{unit[i]:.17g})" for i in range(n)]
    affine, discrete, varies = chance(0.2), chance(0.25), chance(0.3)
    terms = SMOOTH + AWKWARD * chance(0.6)
    factors = ["1", "1", "1", *["price", "cos(t)"] * varies, *["valve"] * named]

    def expression(length, terms=terms, factors=factors):
        parts = (
            f"{rng.normal():.3f}*{rng.choice(factors)}*"
            + re.sub("[AB]", lambda _: str(rng.choice(x)), rng.choice(terms))
            for _ in range(length)
        )
        return f"({' + '.join(parts)})"

    def rhs(i):
        simple = (["A", "A", "1"], [each for each in factors if each != "cos(t)"])
        rate = f"{unit[i]:.17g}*{expression(3, *simple) if affine else expression(2)}"
        return f"x{i + 1}*0.5 + {offset[i] / 2:.17g} + 0.4*{rate}" if discrete else rate

    worth = 10.0 ** rng.integers(-9, 10) if chance(0.4) else 1.0

    def cost(factors=factors):
        squares = " + ".join(f"({each} - {rng.normal():.2f})**2" for each in x)
        shape = expression(2, factors=factors) if chance(0.5) else squares
        return f"{worth}*({shape} + {rng.choice([0, 0, -50])})"

    def constraint():
        require = f"{rng.choice(x)} + 0.3*{expression(1, factors=['1'])}"
        kinds = [{}, {"at": "end"}, {"mode": "1"}, {"soft": worth}, {"tolerance": 0.8}]
        options = kinds[rng.integers(5)]
        sign = "==" if ("soft" in options or "tolerance" in options) and chance(0.5) else "<="
        return ps.Constraint(f"{require} {sign} {rng.uniform(0, 1.5):.2f}", **options)

    scheme = rng.choice(["exact", "radau", "rk4"] if affine and not varies else ["euler", "rk4"])
    scheme = "exact" if affine and varies else str(scheme)
    grid = {"dt": rng.choice([0.03, 0.15, 0.5]), "scheme": scheme, "substeps": 1 + chance(0.2)}
    rules = {"min_dwell": 2, "max_switches": 2, "max_dwell": 3, "forbidden": [["1", "2"]]}
    x0, room = rng.uniform(0, 1, n), rng.uniform(0, 1, (2, n))
    low, high = offset + unit * (x0 - room[0]), offset + unit * (x0 + room[1])
    dynamics = [[rhs(i) for i in range(n)] for _ in range(modes)]
    return ps.Problem(
        x0=offset + unit * x0,
        horizon=ps.Horizon(count, discrete=True) if discrete else ps.Horizon(count, **grid),
        modes=[ps.Mode(rhs=each, stage=cost() if chance(0.1) else None) for each in dynamics],
        cost=ps.Cost(
            terminal=cost([each for each in factors if each != "valve"]),
            running=cost() if chance(0.6) else None,
            stage=cost() if chance(0.2) else None,
            switch=0.05 * worth * chance(0.25),
        ),
        switching=ps.Switching(**{key: rule for key, rule in rules.items() if chance(0.15)}),
        bounds={f"x{i + 1}": (low[i], high[i]) for i in range(n) if chance(0.2)},
        series={"price": rng.uniform(-1, 2, count).tolist()} if varies else {},
        switches={"valve": ps.Switch(values=[0, 1.5], cost=0.02 * worth)} if named else {},
        constraints=[constraint() for _ in range(2) if chance(0.2)],
    )


def holds(cells, x, cost):
    """Whether a cell holds the state, with bounds that together do not exceed the cost."""
    low, high = boxes(cells, len(x))
    inside, total = cells[((low <= x) & (x <= high)).all(axis=1)], 0.0
    for column in (array_layout.PAID, array_layout.AHEAD):
        plane = inside[:, column : column + len(x)] @ x + inside[:, column + array_layout.OFFSET]
        total = total + np.maximum(plane, inside[:, column + array_layout.FLOOR])
    return bool((total <= cost + 1e-10 * abs(cost)).any())


def check_random_problem(seed, rounds=4):
    """Returns the optimum and the bound, or None if the problem is not taken."""
    kit, rng = kit_for(random_problem(seed)), np.random.default_rng(seed)
    steps, start = kit.steps, kit.steps.start
    if not takes(kit):
        return None
    best = optimum(kit)
    truth = best.cost if best else math.inf
    schedules = rng.integers(steps.combinations.count, size=(6, steps.count))
    plans = [plan for plan in (best, *(check(steps, start, s) for s in schedules)) if plan]

    # A bound never exceeds the plan's cost, which would hide a fault. So the passes go alone first.
    ceiling = truth + abs(truth) * rng.choice([1e-7, 0.3, math.inf]) if truth else math.inf
    passes, refinement = Passes(kit, start, Budget(), kernels), CellCutter(steps, start, None)
    for _ in range(rounds):
        with np.errstate(all="ignore"):
            bound = passes.tighten(ceiling, refinement.apply)
            assert bound <= truth + 1e-10 * abs(truth)
            if bound == math.inf:
                break
            for plan in (plan for plan in plans if plan.cost < ceiling):
                assert all(
                    holds(*each, plan.cost) for each in zip(passes.cells, plan.states, strict=True)
                )
            refinement.choose(passes.cells, ceiling, 0.8, Budget())

    given = [None, *plans][rng.integers(1 + len(plans))]
    found = prove(kit, start, Polls(100 * steps.count), given, rng.choice([0, 1e-4, 0.05]))
    assert found.bound is None or found.bound <= truth
    assert given is None or found.plan.cost <= given.cost
    assert found.plan is None or check(steps, start, found.plan.schedule).cost == found.plan.cost
    return truth, found.bound


@pytest.mark.slow
def test_the_bound_is_under_the_optimum_of_random_problems_and_mostly_near_it():
    results = [check_random_problem(seed) for seed in range(20, 50)]
    near = [b is not None and (b == t or t - b <= 0.051 * abs(t)) for t, b in filter(None, results)]
    assert sum(near) >= 24


def check_with_inputs(seed, rounds=6):
    """No plan that a search finds loses its cells. Returns how near the bound comes to the best.

    The inputs are a plant's own, with or without limits, or the shares of a relaxation.
    """
    rng = np.random.default_rng(seed)
    if seed % 2:
        unlimited = {"inputs": {"v": {}}} if seed % 3 == 0 else {}
        steps = Steps.of(ps.Problem(**random_plant(seed, inputs=True) | unlimited))
    else:
        problem = random_problem(seed)
        size = abs(best.cost) if (best := optimum(kit_for(problem))) else 1.0
        steps, weight = Steps.of(problem), size * 10 ** rng.uniform(-2, 1)
        steps = Chain(steps, steps.start, NearestVertex(weight)).steps
    kit, start = Toolkit(steps, 2e7, 0), steps.start
    if not (takes(kit) and (plan := prove(kit, start, Polls(80 * steps.count), None, 0).plan)):
        return None
    plans = [plan]
    for _ in range(30):
        near = min(plans, key=lambda plan: plan.cost)
        moved = near.inputs + 10 ** rng.uniform(-4, 0) * rng.normal(size=near.inputs.shape)
        found = check(steps, start, near.schedule, np.clip(moved, *steps.core.input_limits))
        plans += [found] if found else []
    least = min(plan.cost for plan in plans)
    ceiling = least + abs(least) * rng.choice([1e-6, 0.02, 1]) + 1e-300
    passes, refinement = Passes(kit, start, Budget(), kernels), CellCutter(steps, start, None)
    with np.errstate(all="ignore"), contextlib.suppress(OutOfMemory):
        for _ in range(rounds):
            passes.options = [cut_inputs(steps, start, each, 0.0) for each in passes.options]
            bound = passes.tighten(ceiling, refinement.apply)
            assert bound <= least + 1e-10 * abs(least)
            for plan in (plan for plan in plans if plan.cost < ceiling):
                pairs = zip(passes.cells, plan.states, strict=True)
                assert all(holds(*each, plan.cost) for each in pairs)
            refinement.choose(passes.cells, ceiling, 0.6, Budget())
        return (least - bound) / (abs(least) or 1.0)


@pytest.mark.slow
def test_with_inputs_every_cheap_plan_keeps_its_cells():
    gaps = [check_with_inputs(seed) for seed in range(24)]
    assert sum(gap is not None and gap < 0.01 for gap in gaps) >= 8


# Whole proofs


def fishing(steps, unit=1.0, offset=0.0, worth=1.0):
    prey, pred = f"((x1 - {offset})/{unit})", f"(x2*{unit})"
    rates = [(f"{prey}*({1 - 2 * u} - {pred})", f"{pred}*({prey} - {1 + u})") for u in (0, 0.2)]
    return ps.Problem(
        x0=[offset + 0.5 * unit, 0.7 / unit],
        horizon=ps.Horizon(steps, duration=8),
        modes=[ps.Mode(rhs=[f"{unit}*{a}", f"{b}/{unit}"]) for a, b in rates],
        cost=ps.Cost(running=f"{worth}*(({prey} - 1)**2 + ({pred} - 1)**2)"),
    )


@pytest.mark.parametrize("units", [(1.0, 0.0, 1.0), (1e5, 3e8, 1e-9)])
def test_it_finds_and_proves_a_schedule_among_too_many_to_list(units, caplog):
    kit = kit_for(fishing(40, *units))
    with caplog.at_level(logging.INFO, "pyomo_switch"):
        found = prove(kit, kit.steps.start, Polls(8000), None, 1e-3)
    assert found.note is None
    assert 0 < found.plan.cost - found.bound <= 1e-3 * found.plan.cost
    assert re.fullmatch("cost .*, bound .*, gap .*%", caplog.messages[-1])


@pytest.mark.slow
def test_it_finds_and_proves_inputs_that_an_equality_ties_to_the_state():
    kit = kit_for(ps.load(CASES / "hard/water-main.toml"))
    found = prove(kit, kit.steps.start, Polls(20_000), None, 1e-3)
    assert found.plan.cost == pytest.approx(37.373, rel=1e-3)
    assert 0.999 * found.plan.cost <= found.bound <= 37.3733


def test_an_input_without_limits():
    # The Riccati recursion of x+ = x + v, with the cost x^2 + v^2, gives 1, 3/2, 8/5 and 21/13.
    cost = ps.Cost(stage="x1^2 + v^2", terminal="x1^2")
    horizon, modes = ps.Horizon(3, discrete=True), [ps.Mode(rhs=["x1 + v"])]
    kit = kit_for(ps.Problem(x0=[1], horizon=horizon, modes=modes, inputs={"v": {}}, cost=cost))
    found = prove(kit, kit.steps.start, Polls(3000), None, 1e-3)
    assert 0.999 * 21 / 13 <= found.bound <= 21 / 13 <= found.plan.cost


def test_the_bound_so_far_comes_back_whenever_time_runs_out():
    kit = kit_for(fishing(14))
    truth = optimum(kit).cost
    found = [prove(kit, kit.steps.start, Polls(polls), None, 0) for polls in range(0, 400, 23)]
    bounds = [each.bound for each in found]
    assert bounds == sorted(bounds)
    assert bounds[0] < truth / 2 < bounds[-1] <= truth
    assert "time" in found[0].note


def test_it_stops_at_the_memory_limit():
    kit = kit_for(fishing(100), memory=5e6)
    found = prove(kit, kit.steps.start, Budget(), None, 1e-6)
    assert "memory" in found.note
    assert 0 < found.bound < found.plan.cost


def test_it_gives_up_on_a_bound_that_has_stalled():
    # The sine of so large a number is known only to lie between -1 and 1.
    modes = [ps.Mode(rhs=["x1 + 1"]), ps.Mode(rhs=["x1 + 2"])]
    cost = ps.Cost(terminal="sin(1e18*x1)")
    kit = kit_for(ps.Problem(x0=[1], horizon=ps.Horizon(3, discrete=True), modes=modes, cost=cost))
    found = prove(kit, kit.steps.start, Budget(), None, 1e-4)
    assert "stopped rising" in found.note
    assert found.bound == pytest.approx(-1)


def test_it_proves_that_every_schedule_leaves_a_domain():
    modes = [ps.Mode(rhs=["sqrt(x1) - 0.6"]), ps.Mode(rhs=["sqrt(x1) - 0.7"])]
    kit = kit_for(ps.Problem(x0=[1], horizon=ps.Horizon(60, discrete=True), modes=modes))
    found = prove(kit, kit.steps.start, Budget(), None, 1e-4)
    assert (found.plan, found.bound) == (None, math.inf)


def test_rules_with_too_many_states_are_dropped():
    rules = ps.Switching(max_switches=11, min_dwell=2, max_dwell=11)
    kit = kit_for(fishing(14).replace(switching=rules))
    free = optimum(kit_for(fishing(14))).cost
    found = prove(kit, kit.steps.start, Polls(3000), None, 1e-4)
    assert found.bound == pytest.approx(free, rel=1e-3)
    assert found.bound <= free < optimum(kit).cost <= found.plan.cost


def test_what_it_takes():
    def taken(problem):
        return takes(kit_for(problem))

    assert all(taken(ps.load(name)) for name in ("lotka", "three-tank", "switched-lqr"))
    assert not taken(ps.load("lotka").replace(scheme="radau"))
    assert not taken(ps.Problem.linear([np.eye(4), -np.eye(4)], np.ones(4), steps=5, dt=0.1))
