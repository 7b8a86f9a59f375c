import itertools
import json
import math
import shutil

import numpy as np
import pytest
from reference import EXPECTED, Toy, case, indices
from scipy.linalg import expm

import pyomo_switch as ps
from pyomo_switch._methods import scaled_solve, solver_planner
from pyomo_switch._pyomo.solvers import Outcome, Stop

needs_couenne = pytest.mark.skipif(not shutil.which("couenne"), reason="no couenne on PATH")
COUENNE = pytest.param("couenne", marks=needs_couenne)
TWO_MODE = EXPECTED["two-mode"]["optimum"]


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("solver", ["bonmin", "scip", COUENNE])
def test_minlp_finds_the_two_mode_optimum_at_any_scale(solver, size):
    result = ps.solve(case("two-mode").replace(x0=[-3 * size, 3 * size]), "minlp", solver=solver)
    assert result.cost == pytest.approx(TWO_MODE * size**2, rel=1e-9, abs=0)
    if solver == "bonmin":
        assert (result.status, result.lower_bound) == ("feasible", None)
    else:
        assert result.status == "optimal"
        assert result.lower_bound <= result.cost


@pytest.mark.parametrize("solver", ["scip", COUENNE])
@pytest.mark.slow
def test_the_global_relaxed_optimum_is_the_one_hot_one_at_weight_1(solver):
    result = ps.solve(case("two-mode"), "relaxed", solver=solver)
    assert (result.status, result.relaxation.rounded) == ("optimal", False)
    assert result.cost == pytest.approx(TWO_MODE, rel=1e-9)


@pytest.mark.parametrize("solver", ["bonmin", "scip", COUENNE])
@pytest.mark.slow
def test_no_solver_overclaims_below_its_tolerances(solver):
    optimum = EXPECTED["three-mode-k14"]["optimum"]
    result = ps.solve(case("three-mode-k14"), "minlp", solver=solver, time_limit=3)
    assert result.schedule is not None
    assert result.status == "feasible" or result.cost <= optimum * (1 + 1e-4)
    assert (result.lower_bound or 0) <= optimum


@pytest.mark.parametrize("steps", [10, 24])
@pytest.mark.parametrize(("bound", "infeasible"), [(100.0, False), (None, True)])
def test_a_false_proof_from_a_solver_is_caught(steps, bound, infeasible, monkeypatch):
    # The solver "proves" that its greedy start, whose cost is scaled to 100, cannot be beaten.
    lie = Outcome(Stop.CONVERGED, not infeasible, bound, infeasible, "")
    monkeypatch.setattr(scaled_solve, "run_solver", lambda *_, **__: lie)
    monkeypatch.setattr(solver_planner, "_AUDIT_SECONDS", 30)
    result = ps.solve(case("two-mode").replace(steps=steps), "minlp", solver="scip")
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert any("discarded" in note for note in result.warnings)


def test_a_fractional_answer_says_that_it_was_rounded():
    result = ps.solve(case("two-mode"), "relaxed", weight=0.01)
    assert result.relaxation.rounded
    assert result.relaxation.fractionality > 0.01
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert indices(result.schedule) == result.relaxation.u.argmax(axis=1).tolist()
    assert any("fractional" in note and "rounded" in note for note in result.warnings)


def test_the_weight_auto_ends_one_hot_and_more_starts_do_no_worse():
    problem = case("two-mode")
    assert not ps.solve(problem, "relaxed", weight="auto").relaxation.rounded
    many, one = (ps.solve(problem, "relaxed", starts=starts) for starts in (30, 1))
    assert many.cost < one.cost


def test_a_coarse_scheme_is_reported_with_its_remedy():
    result = ps.solve(case("three-mode"))
    assert result.continuous_cost == pytest.approx(60860.4, rel=1e-6)
    assert any("--scheme exact" in note for note in result.warnings)
    exact = ps.solve(case("three-mode").replace(scheme="exact"))
    assert exact.cost == pytest.approx(0.0004254857052, rel=1e-9)
    assert exact.warnings == []


@pytest.mark.parametrize("seed", range(15))
def test_with_random_rules_and_bounds_every_exact_method_agrees(seed):
    toy = Toy(seed, nonlinear=seed % 2 == 1)
    problem, truth = toy.problem(), toy.optimum()
    for method, solver in [
        ("enumerate", None),
        ("search", None),
        ("auto", None),
        ("minlp", "scip"),
    ]:
        result = ps.solve(problem, method, solver=solver)
        if truth == math.inf:
            assert (result.status, result.schedule) == ("infeasible", None)
            continue
        assert result.status == "optimal"
        assert result.cost == pytest.approx(truth, rel=1e-4 if solver else 1e-11)
        assert result.cost == pytest.approx(toy.cost(indices(result.schedule)), rel=1e-11)
        assert result.lower_bound <= truth * (1 + 1e-11)


@pytest.mark.parametrize("seed", [44, 84, 332])
def test_scip_keeps_optima_that_its_default_settings_cut_off(seed):
    problem = Toy(seed, nonlinear=True, steps=4).problem().replace(scheme="rk4")
    result = ps.solve(problem, "minlp", solver="scip")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(ps.solve(problem, "enumerate").cost, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_local_methods_keep_the_rules_and_prove_nothing(seed):
    toy = Toy(seed, nonlinear=True)
    for options in (
        {"method": "minlp"},
        *({"rounding": kind} for kind in ("nearest", "sur", "cia")),
    ):
        result = ps.solve(toy.problem(), **options)
        assert result.lower_bound is None
        assert result.status == ("feasible" if result.schedule else "unknown")
        if result.schedule:
            assert result.cost == pytest.approx(toy.cost(indices(result.schedule)), rel=1e-11)


@pytest.mark.parametrize("name", ["unstable-uptime", "three-mode-rules", "lotka-2-switches"])
def test_auto_proves_the_cases_with_rules(name):
    result, expected = ps.solve(case(name)), EXPECTED[name]
    assert result.status == "optimal"
    assert result.cost == pytest.approx(expected.get("optimum") or expected["best_known"], rel=1e-9)


@pytest.mark.parametrize("name", ["lotka", "three-tank", "egerstedt", "switched-lqr"])
@pytest.mark.slow
def test_auto_matches_the_best_known_and_bounds_it(name):
    # A gap of a half asks for the schedule, but little of the bound.
    result, known = ps.solve(case(name), gap=0.5), EXPECTED[name]["best_known"]
    assert result.cost <= known * (1 + 1e-6)
    assert result.cost / 2 <= result.lower_bound <= known


@pytest.mark.parametrize("options", [{}, {"method": "enumerate"}, {"solver": "scip"}])
def test_infeasibility_is_proved_and_its_cause_named(options):
    result = ps.solve(case("three-mode-infeasible"), **options)
    assert (result.status, result.cost) == ("infeasible", None)
    assert "bounds.x2" in result.warnings[-1]


def test_a_bound_that_no_input_can_reach_is_proved_infeasible():
    def solved(least):
        options = {"inputs": {"v": (0, 1)}, "bounds": {"x1": (least, None)}, "scheme": "euler"}
        modes = [ps.Mode(rhs="v - sqrt(x1)"), ps.Mode(rhs="-x1")]
        return ps.solve(ps.Problem.linear(modes, [4], steps=2, dt=1, **options), "search")

    within_reach = solved(2.2)  # it can end on the bound, where the cost is least
    assert (within_reach.status, within_reach.cost) == ("optimal", pytest.approx(2.2**2, rel=1e-4))
    assert solved(3.1).status == "infeasible"


@pytest.mark.slow
def test_a_local_solver_never_says_infeasible():
    for method in ("minlp", "relaxed"):
        assert ps.solve(case("three-mode-infeasible"), method, time_limit=2).status == "unknown"


def test_a_mode_that_is_undefined_while_off_costs_no_schedule_and_no_false_bound():
    modes = [ps.Mode(rhs="-1"), ps.Mode(rhs="sqrt(x1)")]
    problem = ps.Problem.linear(modes, [1], steps=4, dt=1, scheme="euler", cost={"terminal": "x1"})
    for method in ("enumerate", "search", "auto"):
        result = ps.solve(problem, method)
        assert (result.status, result.cost) == ("optimal", -3)
    by_scip = ps.solve(problem, "minlp", solver="scip")
    assert by_scip.lower_bound is None
    assert any("No bound" in note for note in by_scip.warnings)


def test_a_mode_that_overflows_at_once_is_passed_over_or_refused_by_name():
    problem = ps.Problem.linear([[[1e4]], [[-1]]], [1], steps=5, dt=1)
    assert ps.solve(problem).cost == pytest.approx(math.exp(-10))
    with pytest.raises(ps.InputError, match="mode '1'"):
        ps.solve(problem, "minlp")


@pytest.mark.slow
def test_inputs_are_optimal_for_the_best_schedule():
    problem = case("switched-lqr").replace(steps=4)
    truth, h = math.inf, problem.dt
    flows = [expm(h * np.block([[m.A, m.B], [np.zeros((1, 4))]]))[:3] for m in problem.modes]
    for chosen in itertools.product(flows, repeat=4):
        gain = np.zeros((3, 0))
        for flow in chosen:
            gain = np.hstack([flow[:, :3] @ gain, flow[:, 3:]])
        rows = np.vstack([gain, math.sqrt(0.01 * h) * np.eye(4)])
        truth = min(truth, np.linalg.lstsq(rows, [1, 1, 1, 0, 0, 0, 0])[1][0])
    result = ps.solve(problem, "search")
    assert result.cost == pytest.approx(truth, rel=1e-7)
    assert result.inputs.shape == (4, 1)
    assert (ps.solve(problem).lower_bound or 0) <= truth
    with pytest.raises(ps.InputError, match="inputs"):
        ps.solve(problem, "enumerate")


@pytest.mark.parametrize(
    "options", [{}, {"solver": "bonmin"}, {"solver": "scip"}, {"solver": "ipopt"}]
)
def test_an_input_can_hold_a_state_on_its_bound(options):
    problem = ps.Problem.linear(
        [ps.Mode(rhs="v"), ps.Mode(rhs="v/2 - x1^2")],
        [0],
        steps=4,
        dt=1,
        scheme="euler",
        inputs={"v": (-1, 1)},
        bounds={"x1": (None, 1.5)},
        cost={"terminal": "(x1 - 2)^2", "stage": "(x1 - 2)^2"},
    )
    result = ps.solve(problem, **options)
    assert result.cost == pytest.approx(4 + 1 + 3 * 0.25, rel=1e-5)
    assert result.states.max() <= 1.5 * (1 + 1e-9)


@pytest.mark.parametrize("method", ["minlp", "relaxed"])
def test_local_solvers_start_where_every_mode_is_defined(method):
    # With the pump at rest, or both modes mixed, the tanks run dry and sqrt is undefined.
    problem = ps.Problem.linear(
        [
            ps.Mode(rhs=["q - 0.4*sqrt(x1)", "0.4*sqrt(x1) - 0.5*sqrt(x2)"]),
            ps.Mode(rhs=["0.1 - 0.4*sqrt(x1)", "q + 0.4*sqrt(x1) - 0.5*sqrt(x2)"]),
        ],
        [1, 0.5],
        steps=6,
        duration=10,
        inputs={"q": (0, 1)},
        bounds={"x1": (0.3, 1.4), "x2": (0.1, 1.45)},
        cost={"running": "(x2 - 1.5)^2 + (x1 - 1)^2 + 0.1*q^2"},
    )
    result = ps.solve(problem, method)
    assert result.cost <= 1.1 * ps.solve(problem, "search").cost
    assert not any("failed" in note for note in result.warnings)


def test_a_failed_solvers_starting_point_is_no_answer(monkeypatch):
    failure = Outcome(Stop.FAILED, True, None, False, "invalid number")
    monkeypatch.setattr(scaled_solve, "run_solver", lambda *_, **__: failure)
    with pytest.raises(ps.SolverError, match="ipopt failed: invalid number"):
        ps.solve(case("two-mode"), "relaxed")


@pytest.mark.parametrize("method", ["auto", "search", "enumerate", "minlp", "relaxed"])
def test_a_time_limit_that_leaves_no_time_is_no_error(method):
    result = ps.solve(case("lotka"), method, time_limit=1e-6)
    assert result.status in ("feasible", "unknown")
    assert result.warnings


@pytest.mark.parametrize("method", ["auto", "enumerate", "minlp", "relaxed"])
def test_the_smallest_problems_work(method):
    assert ps.solve(case("two-mode").replace(x0=[0, 0]), method).cost == 0
    one = ps.Problem.linear([[[-1]]], [2], steps=1, dt=1)
    assert ps.solve(one, method).cost == pytest.approx(4 * math.exp(-2))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "minlp", "solver": "ipopt"}, ps.InputError, "integrality"),
        ({"method": "search", "solver": "scip"}, ps.InputError, "does not take it"),
        ({"method": "serch"}, ps.InputError, "Did you mean 'search'"),
        ({"timelimit": 3}, ps.InputError, "Did you mean 'time_limit'"),
        ({"time_limit": -1}, ps.InputError, "positive"),
        ({"solver": "no-such-solver"}, ps.SolverError, "no-such-solver"),
    ],
)
def test_options_are_honoured_or_refused(options, error, words):
    with pytest.raises(error, match=words):
        ps.solve(case("two-mode"), **options)


def test_a_result_is_strict_json_with_the_promised_keys():
    plain = json.loads(json.dumps(ps.solve(case("two-mode"), "relaxed").to_dict(), allow_nan=False))
    keys = "status schedule cost lower_bound continuous_cost states inputs method solver seconds"
    more = "refined warnings relaxation switches broken found_by proved_by"
    assert set(plain) == {*keys.split(), *more.split()}
    assert set(plain["relaxation"]) == {
        "objective",
        "weight",
        "penalty",
        "u",
        "fractionality",
        "rounded",
        "switches",
    }
    assert (len(plain["states"]), len(plain["inputs"])) == (11, 10)


def test_a_solver_gets_no_credit_for_a_schedule_that_it_was_handed(monkeypatch):
    problem = case("two-mode")
    assert ps.solve(problem, "relaxed").found_by == "iterated local search"
    assert ps.solve(problem, "relaxed", starts=1).found_by == "ipopt"
    nothing = Outcome(Stop.LIMIT, False, None, False, "")
    monkeypatch.setattr(scaled_solve, "run_solver", lambda *_, **__: nothing)
    assert ps.solve(problem, "minlp").found_by == "greedy start"
