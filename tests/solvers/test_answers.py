"""One suite over every back end: what comes back is right, and claims no more than it may."""

import math

import pyomo.environ as pyo
import pytest
from solvers.small_models import market_split, optimum, parabola, schedule_of, switched

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers import Stop, is_global, run_solver
from pyomo_switch._pyomo.solvers.nl import write_nl


def run(model, solver, **settings):
    return run_solver(model, solver, Budget(60), **settings)


@pytest.mark.parametrize("sign", [1, -1])
def test_optimum_and_bound_in_either_sense(solver, sign):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    model.fixed = pyo.Var(initialize=2)
    model.fixed.fix()
    model.level = pyo.Param(mutable=True, initialize=0)
    model.level = 2
    model.square = pyo.Expression(expr=model.x**2 + model.y**2)
    model.line = pyo.Constraint(expr=model.x + model.y >= model.level)
    model.disc = pyo.Constraint(expr=model.square <= 9)
    model.trivial = pyo.Constraint(expr=model.fixed <= 3)
    sense = pyo.minimize if sign > 0 else pyo.maximize
    model.cost = pyo.Objective(expr=sign * (model.square + model.fixed + 3), sense=sense)
    outcome = run(model, solver)
    assert (outcome.stop, outcome.has_point) == (Stop.CONVERGED, True)
    assert pyo.value(model.cost) == pytest.approx(7 * sign, rel=1e-4)
    if is_global(solver):
        assert 7 * (1 - 1e-4) <= sign * outcome.bound <= 7
    else:
        assert outcome.bound is None


@pytest.mark.parametrize("seed", range(5))
def test_one_hot_model_against_enumeration(minlp_solver, seed):
    model, cost = switched(5, seed)
    outcome, best = run(model, minlp_solver), optimum(cost, 5)
    assert outcome.stop is Stop.CONVERGED
    assert all(abs(u.value - round(u.value)) < 1e-5 for u in model.u.values())
    assert pyo.value(model.cost) == pytest.approx(cost(schedule_of(model)), rel=1e-4)
    if is_global(minlp_solver):
        assert best - 1e-4 * max(best, 1) <= outcome.bound <= best


def test_only_a_global_solver_proves_infeasibility(solver):
    model = parabola()
    model.y = pyo.Var(bounds=(-5, 5), initialize=0.3)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    model.line = pyo.Constraint(expr=model.x + model.y >= 3)
    outcome = run(model, solver)
    assert (outcome.stop, outcome.has_point, outcome.bound) == (Stop.INFEASIBLE, False, None)
    assert outcome.proved_infeasible == is_global(solver)
    assert (model.x.value, model.y.value) == (0, 0.3)


def test_no_integer_point(minlp_solver):
    model = parabola()
    model.u = pyo.Var(range(3), domain=pyo.Binary)
    model.half = pyo.Constraint(expr=2 * sum(model.u.values()) == 3)
    outcome = run(model, minlp_solver)
    assert (outcome.stop, outcome.has_point) == (Stop.INFEASIBLE, False)


def test_contradictions_are_named(solver):
    model = parabola()
    model.y = pyo.Var(initialize=2)
    model.y.fix()
    model.never = pyo.Constraint(expr=model.y <= 1)
    outcome = run(model, solver)
    assert outcome.stop is Stop.INFEASIBLE
    assert "never" in outcome.message
    model.never.deactivate()
    model.x.bounds = (2, 1)
    assert "bounds of x cross" in run(model, solver).message


def test_unbounded_gives_no_bound(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    model.row = pyo.Constraint(expr=model.x <= model.y)
    model.cost = pyo.Objective(expr=model.x + model.y)
    outcome = run(model, solver)
    assert (outcome.bound, outcome.proved_infeasible) == (None, False)
    assert outcome.stop is not Stop.CONVERGED


def test_nothing_free_and_no_objective(solver):
    model = parabola()
    model.x.fix(3)
    outcome = run(model, solver)
    assert (outcome.stop, outcome.has_point) == (Stop.CONVERGED, True)
    assert outcome.bound == (pytest.approx(5, rel=1e-4) if is_global(solver) else None)
    model.x.unfix()
    model.cost.deactivate()
    model.root = pyo.Constraint(expr=model.x**3 == 8)
    assert run(model, solver).stop is Stop.CONVERGED
    assert model.x.value == pytest.approx(2)


FUNCTIONS = {
    name: (getattr(pyo, name), getattr(math, name))
    for name in (
        *("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "atanh"),
    )
} | {
    "acosh": (lambda x: pyo.acosh(1 + x), lambda x: math.acosh(1 + x)),
    "abs": (lambda x: abs(x - 1),) * 2,
    "power": (lambda x: x**0.3,) * 2,
    "exponent": (lambda x: 3**x,) * 2,
    "both": (lambda x: (1 + x) ** x,) * 2,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(solver, name):
    symbolic, numeric = FUNCTIONS[name]
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0.2, 0.8), initialize=0.5), pyo.Var(bounds=(-9, 9))
    model.f = pyo.Expression(expr=symbolic(model.x))
    model.row = pyo.Constraint(expr=model.y == model.f)
    model.cost = pyo.Objective(expr=model.y + model.f + 5)
    outcome = run(model, solver)
    best = 2 * min(numeric(0.2), numeric(0.8)) + 5  # each is monotone here
    assert pyo.value(model.cost) == pytest.approx(best, rel=1e-4)
    assert model.y.value == pytest.approx(numeric(model.x.value), abs=1e-5)
    assert not is_global(solver) or best * (1 - 1e-4) <= outcome.bound <= best


@pytest.mark.parametrize("function", [pyo.log, lambda x: pyo.sqrt(x - 1)])
def test_scip_moves_no_variable_out_of_a_domain(function):
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    model.y = pyo.Var(domain=pyo.Binary)
    model.row = pyo.Constraint(expr=function(model.x) <= model.z + model.y)
    model.cost = pyo.Objective(expr=1 + model.y + model.z)
    assert run(model, "scip").bound == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("top", [1, 3])
def test_the_exponential_of_an_integer(global_solver, top):
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(domain=pyo.Integers, bounds=(-top, top)), pyo.Var(bounds=(0, 9))
    model.row = pyo.Constraint(expr=pyo.tanh(model.n) + 2 <= model.x)
    model.cost = pyo.Objective(expr=model.x + 30 + 3 * model.n)
    best = min(math.tanh(n) + 32 + 3 * n for n in range(-top, top + 1))
    assert best * (1 - 1e-4) <= run(model, global_solver).bound <= best


def test_what_cannot_be_expressed_is_refused_by_name(global_solver):
    model = parabola()
    model.row = pyo.Constraint(expr=pyo.floor(model.x) >= 2)
    with pytest.raises(InputError, match=f"{global_solver} cannot take the function floor"):
        run(model, global_solver)


def test_sos_constraints_are_kept_or_refused(minlp_solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.cost = pyo.Objective(expr=-sum(pyo.tanh((i + 1) * model.x[i]) for i in range(3)))
    if minlp_solver != "scip":
        with pytest.raises(InputError, match="SOS"):
            run(model, minlp_solver)
    else:
        run(model, minlp_solver)
        assert pyo.value(model.cost) == pytest.approx(-math.tanh(3), rel=1e-4)


@pytest.mark.parametrize(
    ("weights", "change", "best"),
    [
        ([0.1, 0.3, 0.2], None, 8),
        ([0, 1, 2], None, 6),
        ([1, 2, 3], "fix", 5),
        ([1, 2, 3], "share", 5),
    ],
)
def test_sos_sets_that_a_file_would_garble(weights, change, best):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(0, 1))
    model.two = pyo.SOSConstraint(rule=lambda _: ([x[0], x[1], x[2]], weights), sos=2)
    if change == "fix":
        x[1].fix(0)
    if change == "share":
        model.one = pyo.SOSConstraint(rule=lambda _: [x[2], x[3]], sos=1)
    model.gain = pyo.Objective(expr=3 * x[0] + x[1] + 4 * x[2] + x[3], sense=pyo.maximize)
    assert run(model, "scip").bound == pytest.approx(best, rel=1e-4)
    assert pyo.value(model.gain) == pytest.approx(best)


def test_two_objectives_are_refused(solver):
    model = parabola()
    model.other = pyo.Objective(expr=model.x)
    with pytest.raises(InputError, match="several active objectives"):
        run(model, solver)


def test_scaling_factors_change_nothing_that_comes_back(solver):
    model = parabola(centre=3)
    model.cap = pyo.Constraint(expr=model.x <= 2)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.x, 0.1), (model.cap, 7), (model.cost, 20)])
    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    model.priority[model.x] = 2
    written = write_nl(model, solver, False, Budget())
    assert (written.variable_scales, written.objective_scale) == ([0.1], 20)
    outcome = run(model, solver)
    assert model.x.value == pytest.approx(2, rel=1e-4)
    assert not is_global(solver) or 2 * (1 - 1e-4) <= outcome.bound <= 2


@pytest.mark.parametrize("factor", [0.1, -2])
def test_a_default_factor_spares_integers_and_the_sense(minlp_solver, factor):
    model = parabola(centre=3.3)
    model.x.domain = pyo.Integers
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[None] = factor
    run(model, minlp_solver)
    assert model.x.value == pytest.approx(3)
    assert list(model.scaling_factor.items()) == [(None, factor)]


def test_scaling_outlives_the_rewriting_of_a_function_and_zero_is_refused():
    model = parabola()
    model.cap = pyo.Constraint(expr=pyo.tanh(model.x) <= 0.5)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.cap] = 7
    assert write_nl(model, "scip", False, Budget()).constraint_scales == [7]
    model.scaling_factor[model.cap] = 0
    with pytest.raises(InputError, match="scaling_factor of cap is 0"):
        run(model, "scip")


@pytest.mark.parametrize("start", [math.nan, math.inf])
def test_a_start_that_is_no_number_is_left_out(solver, start):
    model = parabola()
    model.x.set_value(start, skip_validation=True)
    assert run(model, solver, warm_start=True).stop is Stop.CONVERGED
    assert model.x.value == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("start", [0, 0.2])
def test_ipopt_ends_on_a_bound_and_not_beyond(ipopt, start):
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(bounds=(0, 1), initialize=start) for _ in range(2))
    model.cost = pyo.Objective(expr=pyo.sqrt(model.x) - model.y)
    assert run(model, ipopt).has_point
    assert 0 <= model.x.value < 1e-8
    assert 1 - 1e-8 < model.y.value <= 1


def test_ipopt_starts_from_the_values_each_time(ipopt):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.well = pyo.Param(mutable=True, initialize=1)
    model.cost = pyo.Objective(expr=(model.x**2 - model.well) ** 2)
    for start, well, end in [(0.9, 1, 1), (-0.9, 1, -1), (-0.9, 4, -2)]:
        model.x, model.well = start, well
        run(model, ipopt)
        assert model.x.value == pytest.approx(end)


def test_ipopt_refuses_free_integers(ipopt):
    with pytest.raises(InputError, match=r"u\[.*\] is an integer"):
        run(switched(2)[0], ipopt)


def test_scip_takes_the_values_as_an_incumbent():
    model = market_split()
    for j, u in model.u.items():
        u.value = j % 2
    for row, miss in zip(model.rows.values(), model.miss.values(), strict=True):
        miss.value = 0
        miss.value = pyo.value(row.expr.args[0])
    offered = pyo.value(model.cost)
    outcome = run(model, "scip", warm_start=True, options={"limits/solutions": 1})
    assert outcome.stop is Stop.LIMIT
    assert [round(u.value) for u in model.u.values()] == [j % 2 for j in model.u]
    assert pyo.value(model.cost) == pytest.approx(offered)


def test_options_reach_the_solver_for_one_solve_only(ipopt):
    assert run(parabola(), ipopt, options={"max_iter": 0}).stop is Stop.LIMIT
    assert run(parabola(), ipopt).stop is Stop.CONVERGED


@pytest.mark.parametrize("kind", ["unknown", "out of range", "wrong type", "two lines"])
def test_bad_options_are_refused(solver, kind):
    known = "limits/nodes" if solver == "scip" else "max_iter"
    options = {
        "unknown": {"no_such_thing": 1},
        "out of range": {known: -5},
        "wrong type": {known: "many"},
        "two lines": {known: "1\ntol 1"},
    }[kind]
    with pytest.raises(InputError, match=next(iter(options))):
        run(parabola(), solver, options=options)
    assert run(parabola(), solver).stop is Stop.CONVERGED
