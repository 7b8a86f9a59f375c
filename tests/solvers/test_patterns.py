"""A model read into patterns: its functions against Pyomo's, and every change that it must see."""

import gc
import math
import pickle
import random
import weakref

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.gdp import Disjunct, Disjunction

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers import Stop, nl, run_solver
from pyomo_switch._pyomo.solvers.adapters import casadi_functions
from pyomo_switch._pyomo.solvers.patterns import reading

pytestmark = pytest.mark.usefixtures("no_executables")

CURVES = [pyo.sin, pyo.cos, pyo.atan, lambda e: pyo.exp(-(e**2)), lambda e: pyo.log(2 + e**2)]


def random_formula(rng, depth):
    """A function of a list of leaves, so that one form can be used on many steps."""
    if depth == 0:
        pick = rng.randrange(100)
        return lambda leaves: leaves[pick % len(leaves)]
    a, b = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    number, curve = rng.uniform(-2, 2), rng.choice(CURVES)
    return rng.choice(
        [
            lambda leaves: a(leaves) + number * b(leaves) + 1,
            lambda leaves: a(leaves) - b(leaves),
            lambda leaves: a(leaves) * b(leaves),
            lambda leaves: a(leaves) / (3 + b(leaves) ** 2),
            lambda leaves: (1 + a(leaves) ** 2) ** number,
            lambda leaves: 1.5 ** pyo.sin(a(leaves)),
            lambda leaves: -curve(a(leaves)),
        ]
    )


def random_model(seed):
    rng, m, steps = random.Random(seed), pyo.ConcreteModel(), range(4)
    m.x = pyo.Var(range(5), range(2), initialize=lambda *_: rng.uniform(-1, 1))
    m.shared = pyo.Var(initialize=0.7)
    m.p = pyo.Param(steps, initialize=lambda *_: rng.choice([0, 1, -0.3, 2]), mutable=True)
    m.x[0, 0].fix()
    m.stage, m.rows, cost = pyo.Expression(steps), pyo.ConstraintList(), m.shared**2
    stage, *forms = (random_formula(rng, 3) for _ in range(4))
    for k in steps:
        leaves = [m.x[k, 0], m.x[k, 1], m.shared, m.p[k], m.p[k] * m.x[k + 1, 0], 0.5 + k]
        m.stage[k] = stage(leaves)
        first, second, third = (form([*leaves, m.stage[k], m.stage[k]]) for form in forms)
        m.rows.add(m.x[k + 1, 0] == first)
        m.rows.add((-m.p[k] - 1, second + m.x[k + 1, 1], 9))
        cost += third
    m.cost = pyo.Objective(expr=cost, sense=rng.choice([pyo.minimize, pyo.maximize]))
    if seed % 3 == 0:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.x[1, 1], -4), (m.shared, 0.1), (m.rows[2], -3), (m.cost, 7)])
    return m


def slopes(expression, variables):
    return np.array(differentiate(expression, wrt_list=variables), dtype=float)


@pytest.mark.parametrize("worth_mapping", [0, math.inf], ids=["mapped", "written out"])
@pytest.mark.parametrize("seed", range(15))
def test_values_and_derivatives_are_those_that_pyomo_gives(seed, worth_mapping, monkeypatch):
    monkeypatch.setattr(casadi_functions, "_WORTH_MAPPING", worth_mapping)
    m, rng = random_model(seed), np.random.default_rng(seed)
    reading.as_patterns(m, False, Budget())
    m.p[1], m.p[2], m.x[0, 0] = 0.4, 0, -0.2
    written = reading.as_patterns(m, False, Budget())
    functions = casadi_functions.Functions(pickle.loads(written.structure))
    x, p, problem = written.numbers.start, functions.parameters(written.numbers), functions.problem
    variables, scales = written.variables, np.array(written.variable_scales)
    rows = list(zip(written.constraints, written.constraint_scales, strict=True))
    cost = m.cost.sense * written.objective_scale * m.cost.expr
    bodies = [scale * row.body for row, scale in rows]

    f, g = ca.Function("at", [problem["x"], problem["p"]], [problem["f"], problem["g"]])(x, p)
    assert float(f) == pytest.approx(pyo.value(cost))
    room = [sorted(s * (end - row()) for end in (row.lb, row.ub)) for row, s in rows]
    assert written.numbers.limits.T - g.full() == pytest.approx(np.array(room))

    given = functions.settings(with_hessian=True)
    gradient, jacobian = given["grad_f"](x, p)[1].full().ravel(), given["jac_g"](x, p)[1].full()
    assert gradient * scales == pytest.approx(slopes(cost, variables))
    assert jacobian * scales == pytest.approx(np.array([slopes(b, variables) for b in bodies]))

    multipliers, direction = rng.normal(size=len(rows)), rng.normal(size=len(variables))
    lagrangian = 0.6 * cost + sum(w * b for w, b in zip(multipliers.tolist(), bodies, strict=True))
    upper, sides = given["hess_lag"](x, p, 0.6, multipliers).full(), []
    for step in (1e-6, -1e-6):
        for variable, value in zip(variables, x / scales + step * direction, strict=True):
            variable.value = value
        sides.append(slopes(lagrangian, variables))
    bend = scales * ((upper + np.triu(upper, 1).T) @ (scales * direction))
    assert bend == pytest.approx((sides[0] - sides[1]) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_each_function_has_its_value(is_fixed):
    names = "sqrt exp log log10 floor ceil sin cos tan asin acos atan sinh cosh tanh asinh atanh"
    functions = [abs, lambda e: pyo.acosh(e + 1), *(getattr(pyo, n) for n in names.split())]
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.6), pyo.Var(initialize=0)
    m.x.fixed = is_fixed
    m.rows = pyo.Constraint(range(len(functions)), rule=lambda m, i: m.y + functions[i](m.x) <= 0)
    written = reading.as_patterns(m, False, Budget())
    built = casadi_functions.Functions(pickle.loads(written.structure))
    rows = ca.Function("rows", [built.problem["x"], built.problem["p"]], [built.problem["g"]])
    values = rows(written.numbers.start, built.parameters(written.numbers)).full().ravel()
    assert values - written.numbers.limits[1] == pytest.approx([row() for row in m.rows.values()])


@pytest.fixture
def readings(monkeypatch):
    """One entry for each time that a model is read. The .nl writer is not to be needed."""
    made, read = [], reading._Reading
    monkeypatch.setattr(reading, "_Reading", lambda *a, **k: made.append(1) or read(*a, **k))
    monkeypatch.setattr(nl, "write_nl", None)
    return made


def projection():
    """The point nearest to (target, 2 * anchor) with x + y <= room."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.anchor = pyo.Var(), pyo.Var(), pyo.Var(initialize=1)
    m.anchor.fix()
    m.target, m.room, m.top = (pyo.Param(initialize=n, mutable=True) for n in (4, 2, math.inf))
    m.x.setub(m.top)
    m.total = pyo.Expression(expr=m.x + m.y)
    m.limit = pyo.Constraint(expr=m.total <= m.room)
    m.cost = pyo.Objective(expr=(m.x - m.target) ** 2 + (m.y - 2 * m.anchor) ** 2)
    return m


def solved(m):
    results = pyo.SolverFactory("switch.ipopt").solve(m)
    assert results.solver.termination_condition == "optimal"
    return pytest.approx((m.x.value, m.y.value), abs=1e-5)


def scale(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 100


def maximise(m):
    m.x.bounds = m.y.bounds = 0, 1
    m.cost.sense = pyo.maximize


NUMBERS = {
    "a Param": (lambda m: m.target.set_value(6), (3, -1)),
    "a Param that becomes 0": (
        lambda m: m.target.set_value(-1) or m.room.set_value(0),
        (-1.5, 1.5),
    ),
    "a limit that goes": (lambda m: m.room.set_value(math.inf), (4, 2)),
    "a fixed variable": (lambda m: m.anchor.fix(2), (1, 1)),
    "a bound": (lambda m: m.y.setlb(1), (1, 1)),
    "a bound's Param": (lambda m: m.top.set_value(0.5), (0.5, 1.5)),
}
MORE = {
    "a row added": (lambda m: m.add_component("more", pyo.Constraint(expr=m.x <= 1)), (1, 1)),
    "a row switched off": (lambda m: m.limit.deactivate(), (4, 2)),
    "a row rewritten": (lambda m: m.limit.set_value(m.x + m.y <= 4), (3, 1)),
    "a named expression": (lambda m: m.total.set_value(m.x), (2, 2)),
    "a named expression added to": (lambda m: m.total.set_value(m.total.expr + 2), (1, -1)),
    "the objective": (lambda m: m.cost.set_value(m.cost.expr + 4 * m.x), (1, 1)),
    "its sense": (maximise, (0, 0)),
    "a variable fixed": (lambda m: m.y.fix(-1), (3, -1)),
    "a variable freed": (lambda m: m.anchor.unfix() or m.anchor.setlb(0.5), (2.5, -0.5)),
    "a scaling factor": (scale, (2, 0)),
}


@pytest.mark.parametrize("name", NUMBERS | MORE)
def test_a_model_is_read_again_only_if_more_than_its_numbers_changed(name, readings):
    m, (change, point) = projection(), (NUMBERS | MORE)[name]
    assert solved(m) == (2, 0)
    change(m)
    assert solved(m) == point
    assert len(readings) == (1 if name in NUMBERS else 2)


ZEROS = {
    "a factor of the undefined": lambda m: m.p * pyo.log(m.x - 5),
    "under a root": lambda m: pyo.sqrt(m.p * m.x**2),
    "in a sum that is a factor": lambda m: (m.p * m.x + m.p * m.y) * pyo.log(m.x - 5) ** 2,
    "an exponent": lambda m: (m.x - 2) ** m.p + (m.x - 2) ** (m.p + 1) - m.x,
}


@pytest.mark.parametrize("name", ZEROS)
def test_what_a_zero_multiplies_need_not_be_defined(name, readings):
    m = projection()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.tilt = pyo.Param(initialize=0, mutable=True)
    m.cost.expr += ZEROS[name](m) + m.tilt * m.x
    assert reading.as_patterns(m, False, Budget())
    m.p, m.x, m.y = 0, 2, 0
    assert solved(m) == (2, 0)
    before, m.tilt = len(readings), 2  # this zero did no harm, and is still only a number
    assert (solved(m), len(readings)) == ((1.5, 0.5), before)
    m.p, m.x, m.y, m.target, m.room = 2, 7, 1, 9, 100
    solved(m)
    assert slopes(m.cost.expr, [m.x, m.y]) == pytest.approx([0, 0], abs=1e-5)


def test_rows_that_zeros_switch_off_are_no_equations(readings):
    m = projection()
    m.on = pyo.Param(range(3), initialize=0, mutable=True)
    m.idle = pyo.Var(bounds=(0, None), initialize=3)
    m.pins = pyo.Constraint(range(3), rule=lambda m, i: m.on[i] * m.x * m.y == m.on[i] * i)
    m.rest = pyo.Constraint(expr=m.on[2] * m.idle == 0)
    assert (solved(m), m.idle.value) == ((2, 0), 3)
    m.on[1], m.room, m.target, m.anchor = 1, 100, 2, 0.25
    assert solved(m) == (2, 0.5)
    assert len(readings) == 1


def test_faults_in_new_numbers_are_named():
    m = projection()
    m.on = pyo.Param(initialize=1, mutable=True)
    m.least = pyo.Constraint(expr=m.on * m.x >= 1)
    solved(m)
    m.on = 0
    outcome = run_solver(m, "ipopt", Budget(60))
    assert (outcome.stop, "'least'" in outcome.message) == (Stop.INFEASIBLE, True)
    m.on, m.anchor.bounds = 1, (2, 3)
    outcome = run_solver(m, "ipopt", Budget(60))
    assert (outcome.stop, "'anchor'" in outcome.message) == (Stop.INFEASIBLE, True)
    m.anchor.bounds, m.target = (0, 3), math.nan
    with pytest.raises(ps.InputError, match="nan"):
        run_solver(m, "ipopt", Budget(60))
    m.target, m.x.domain = 4, pyo.Integers
    with pytest.raises(ps.InputError, match="x is an integer"):
        run_solver(m, "ipopt", Budget(60))


def test_an_sos_written_as_suffixes_is_not_passed_over():
    m = projection()
    m.sosno, m.ref = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.sosno[m.x], m.sosno[m.y], m.ref[m.x], m.ref[m.y] = 1, 1, 1, 2
    with pytest.raises(ps.InputError, match="SOS"):
        run_solver(m, "bonmin", Budget(60))


def test_logic_added_after_a_solve_is_not_passed_over():
    m = projection()
    solved(m)
    m.ways = Disjunct(
        range(2), rule=lambda way, i: setattr(way, "c", pyo.Constraint(expr=m.x == i))
    )
    m.either = Disjunction(expr=list(m.ways.values()))
    with pytest.raises(ps.InputError, match="Disjunct"):
        run_solver(m, "ipopt", Budget(60))


@pytest.mark.parametrize("links", [60, 1500], ids=["long", "deeper than Python's stack"])
def test_a_chain_of_named_expressions(links, readings):
    # Written out, each link doubles the terms.
    m = pyo.ConcreteModel()
    m.x, m.y, m.state = pyo.Var(), pyo.Var(), pyo.Expression(range(links + 1))
    m.state[0] = m.x
    for k in range(links):
        m.state[k + 1] = 0.25 * m.state[k] + m.y / links + 0.75 * m.state[k]
    m.part = pyo.Param(range(links), initialize=2 / links, mutable=True)
    m.end = pyo.Constraint(expr=m.state[links] >= sum(m.part.values()))
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    assert run_solver(m, "ipopt", Budget(60)).stop is Stop.CONVERGED
    assert (m.x.value, m.y.value) == pytest.approx((1, 1), abs=1e-5)


def test_a_reading_does_not_keep_its_model_alive():
    m = projection()
    scale(m)
    run_solver(m, "ipopt", Budget(60))
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("name", ["lotka", "egerstedt"])
def test_the_patterns_do_not_grow_with_the_steps(name):
    def size(steps):
        model = ps.build_model(ps.load(name).replace(steps=steps, duration=1), "relaxed")
        structure = pickle.loads(reading.as_patterns(model, False, Budget()).structure)
        return sum(len(pattern.lines) for pattern in structure.patterns)

    assert size(12) < 1.1 * size(4)


@pytest.mark.parametrize("solver_name", ["ipopt", "dca"])
def test_the_penalty_method_reads_its_model_once(solver_name, readings):
    problem = ps.load("lotka").replace(steps=10)
    result = ps.solve(problem, "relaxed", solver=solver_name, starts=1)
    assert (result.relaxation.rounded, len(readings)) == (False, 1)


@pytest.mark.parametrize("method", ["relaxed", "minlp"])
def test_a_controller_reads_its_model_once(method, readings):
    problem = ps.Problem.linear(
        [ps.Mode(rhs="-x1/4"), ps.Mode(rhs="1 - x1^2/4", running="price")],
        [1],
        steps=4,
        dt=1,
        series={"price": [0.1, 0, 0.3, 0.2, 0, 0.1, 0.4, 0.2, 0.1, 0.1]},
        cost={"running": "(x1 - 1)^2"},
    )
    loop = ps.mpc(problem, 5, method=method, starts=1)
    assert len(readings) == 1
    if method == "minlp":
        assert loop.schedule == ps.mpc(problem, 5, method="enumerate").schedule


def test_what_a_user_adds_to_a_built_model_is_solved_too(readings):
    model = ps.build_model(ps.load("two-mode").replace(scheme="exact"), "relaxed", weight=0)
    model.most = pyo.Param(initialize=3.0, mutable=True)
    model.ration = pyo.Constraint(expr=sum(model.u[k, "1"] for k in model.steps) <= model.most)
    for most in (3.0, 1.5):
        model.most = most
        pyo.SolverFactory("switch.ipopt").solve(model)
        assert pyo.value(model.ration.body) == pytest.approx(most, abs=1e-5)
    assert len(readings) == 1
