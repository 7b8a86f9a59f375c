"""`verify` on the paper's examples, and on problems at the edges."""

import itertools
import json
import math
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._core import Steps, check
from pyomo_switch._verification import branch_and_bound, routes

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
TWO_MODE = ps.load("two-mode")
# x' = -1 or +1 from 0.05, in steps of 0.1: a schedule ends 0.05 from the origin, a mixture on it.
INTEGRATOR = ps.Problem(
    x0=[0.05],
    horizon={"steps": 2, "dt": 0.1},
    modes=[{"A": [[0]], "b": [-1]}, {"A": [[0]], "b": [1]}],
)


def papers_objective(problem, u, weight):
    x = np.array(problem.x0)
    for row in u:
        x = x + problem.dt * np.tensordot(row, [mode.A for mode in problem.modes], 1) @ x
    return x @ x + weight * problem.dt * (u * (1 - u)).sum()


@pytest.mark.parametrize(
    ("name", "weight", "verdict", "lower", "upper"),
    [
        ("two-mode", 1, "confirmed", 0.2309, 0.232),
        ("two-mode", 0.1, "refuted", 0.2309, 0.232),
        ("three-mode", 10000, "confirmed", 26.5, 26.7),
        ("three-mode", 1, "refuted", 26.5, 26.7),
    ],
)
def test_the_papers_examples(name, weight, verdict, lower, upper):
    problem = ps.load(name)
    found = ps.verify(problem, weight=weight)
    assert found.verdict == verdict
    assert lower <= found.threshold.lower <= found.threshold.upper <= upper
    assert found.optimum.status == "optimal"
    assert found.optimum.cost == pytest.approx(EXPECTED[name]["optimum"])
    assert (found.local.solver, found.local.relaxation.weight) == ("ipopt", weight)
    assert found.relaxed_optimum.lower <= found.local.relaxation.objective
    if verdict == "refuted":
        witness = found.witness
        assert witness.u.min() >= 0
        assert witness.u.sum(axis=1) == pytest.approx(1)
        assert witness.objective == pytest.approx(papers_objective(problem, witness.u, weight))
        assert witness.objective < found.optimum.lower_bound
    else:
        assert found.witness is None
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["verdict"] == verdict


def test_the_relaxed_optimum_is_known_below_the_threshold():
    known = ps.verify(TWO_MODE, weight=0.1).relaxed_optimum
    assert (known.lower, known.upper) == pytest.approx((0.0163008, 0.0163008), rel=1e-5)


def test_a_threshold_known_in_closed_form():
    # J = (0.05 - 0.2 d)^2 against the penalty 0.2 d (1 - d): the ratio peaks as d goes to 0.
    found = ps.verify(INTEGRATOR)
    assert 0.0999 < found.threshold.lower <= 0.1 <= found.threshold.upper < 0.103


def test_auto_judges_the_least_weight_proved():
    found = ps.verify(TWO_MODE, weight="auto")
    assert (found.verdict, found.weight) == ("confirmed", found.threshold.upper)


@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_the_threshold_scales_with_the_square_of_the_state(size):
    found = ps.verify(TWO_MODE.replace(x0=size * TWO_MODE.x0), weight=1)
    assert found.verdict == ("confirmed" if size < 1 else "refuted")
    assert 0.2309 <= found.threshold.lower / size**2 <= found.threshold.upper / size**2 <= 0.232


@pytest.mark.parametrize("changes", [{"x0": [0, 0]}, {"modes": TWO_MODE.modes[:1]}])
def test_with_nothing_to_gain_it_holds_at_every_weight(changes):
    found = ps.verify(TWO_MODE.replace(**changes), weight=0)
    assert (found.verdict, found.threshold.upper) == ("confirmed", 0)


def test_the_sum_of_absolute_values_is_refused_and_fails_when_forced():
    with pytest.raises(ps.InputError, match="Assumption 1"):
        ps.verify(TWO_MODE, penalty="soav")
    found = ps.verify(TWO_MODE.replace(penalty="soav", force=True), weight=1e9)
    assert found.verdict == "refuted"
    assert (found.threshold.lower, found.threshold.upper) == (math.inf, None)


@pytest.mark.slow
def test_a_feasible_mixture_refutes_when_no_schedule_is_feasible():
    found = ps.verify(INTEGRATOR.replace(bounds={"x1": (-0.01, 0.01)}), weight=5)
    assert (found.optimum.status, found.verdict) == ("infeasible", "refuted")
    states = 0.05 + 0.1 * np.cumsum(found.witness.u @ [-1, 1])
    assert np.abs(states).max() <= 0.01 + 1e-9


@pytest.mark.slow
def test_with_nothing_feasible_there_is_nothing_to_decide():
    found = ps.verify(INTEGRATOR.replace(bounds={"x1": (1, 2)}), weight=5)
    assert (found.optimum.status, found.verdict) == ("infeasible", "undecided")
    assert "No schedule is feasible" in found.reason


def test_a_witness_keeps_the_rules():
    problem = TWO_MODE.replace(steps=6, switching={"max_switches": 1})
    found = ps.verify(problem, weight=0.01)
    assert found.verdict == "refuted"
    assert np.abs(np.diff(found.witness.u[:, 0])).sum() <= 1 + 1e-9


@pytest.mark.parametrize(("weight", "verdict"), [(1e-3, "refuted"), (5, "confirmed")])
def test_nonlinear_modes(weight, verdict):
    modes = [{"rhs": ["-1 - x1^3"]}, {"rhs": ["1 - x1^3"]}]
    found = ps.verify(INTEGRATOR.replace(modes=modes, scheme="euler"), weight=weight)
    assert found.verdict == verdict
    assert found.threshold.lower == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(("weight", "verdict"), [(1e-3, "refuted"), (5, "confirmed")])
@pytest.mark.slow
def test_continuous_inputs(weight, verdict):
    modes = [{"A": [[0]], "b": [push], "B": [[1]]} for push in (-1, 1)]
    found = ps.verify(INTEGRATOR.replace(modes=modes, inputs={"v": (-0.1, 0.1)}), weight=weight)
    assert found.verdict == verdict
    assert found.optimum.cost == pytest.approx(0.03**2, rel=1e-4)
    if witness := found.witness:
        end = 0.05 + 0.1 * (witness.u @ [-1, 1] + witness.inputs[:, 0]).sum()
        penalty = 0.1 * (witness.u * (1 - witness.u)).sum()
        assert witness.objective == pytest.approx(end**2 + weight * penalty)


@pytest.mark.slow
def test_the_cells_alone_close_in_on_the_threshold(monkeypatch):
    from pyomo_switch._engines.exact.cost_to_go import kernels  # noqa: F401 - before the limit runs

    monkeypatch.setattr(routes.Routes, "solve_globally", lambda *arguments: None)
    modes = [{"rhs": ["-1 - x1^3"]}, {"rhs": ["1 - x1^3"]}]
    problem = INTEGRATOR.replace(modes=modes, scheme="euler")
    found = ps.verify(problem, weight="auto", time_limit=600)
    assert (found.verdict, found.weight) == ("confirmed", found.threshold.upper)
    assert "over cells" in found.reason
    assert 0.098 < found.threshold.lower <= found.threshold.upper < 0.112


def test_finding_no_witness_confirms_nothing(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "takes", lambda residuals: False)
    for route in ("search", "narrow", "cover", "solve_globally"):
        monkeypatch.setattr(routes.Routes, route, lambda *arguments: None)
    found = ps.verify(TWO_MODE, weight=0.24)
    assert (found.verdict, found.witness) == ("undecided", None)
    most = 100 * (1 - found.relaxed_optimum.lower / found.optimum.cost)
    assert f"% and {most:.3g}% of its cost" in found.reason


def test_beating_an_unproved_schedule_refutes_nothing(monkeypatch):
    evidence = routes.ProblemEvidence.__init__
    monkeypatch.setattr(
        routes.ProblemEvidence, "__init__", lambda *given: evidence(*given[:-1], None)
    )
    for route in ("narrow", "cover"):
        monkeypatch.setattr(routes.Routes, route, lambda *arguments: None)
    found = ps.verify(TWO_MODE.replace(steps=6), weight=0.001)
    assert found.verdict == "undecided"
    assert "not proved optimal" in found.reason


def test_without_time_it_is_undecided():
    found = ps.verify(ps.load("lotka"), time_limit=1e-3)
    assert (found.verdict, found.threshold.upper) == ("undecided", None)
    assert "time limit" in found.reason


@pytest.mark.skipif(os.name == "nt", reason="sends itself a signal")
def test_ctrl_c_gives_what_is_known(monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals go to the main thread")
    monkeypatch.setattr(routes.Routes, "search", lambda *_: signal.raise_signal(signal.SIGINT))
    found = ps.verify(ps.load("three-mode"))
    assert found.verdict == "confirmed"
    assert found.local.schedule is None
    assert any("Interrupted" in warning for warning in found.warnings)


@pytest.mark.parametrize("solver", ["ipopt", "bonmin"])
def test_a_local_solver_is_refused(solver):
    with pytest.raises(ps.InputError, match="global"):
        ps.verify(TWO_MODE, solver=solver)


def test_a_missing_solver_is_not_replaced():
    with pytest.raises(ps.SwitchError, match="no-such-solver"):
        ps.verify(TWO_MODE, solver="no-such-solver")


@pytest.mark.parametrize("penalty", ["lp", "mcp(0.3)", "sin(pi*u)", ["quadratic", "lp(0.7)"]])
def test_each_penalty_against_a_grid_over_the_simplices(penalty):
    problem = INTEGRATOR.replace(penalty=penalty)
    shares = np.unique([*np.linspace(0, 1, 201), *np.geomspace(1e-6, 1e-2, 30)])
    first = np.array(list(itertools.product(shares, repeat=2)))
    u = np.stack([first, 1 - first], axis=-1)
    charged = 0.1 * problem._compiled.penalty.per_step(u).sum(axis=1)
    gained = 0.05**2 - (0.05 + 0.1 * (u @ [-1, 1]).sum(axis=1)) ** 2
    threshold = (gained[charged > 0] / charged[charged > 0]).max()
    found = ps.verify(problem)
    assert found.threshold.lower == pytest.approx(threshold, rel=2e-3)
    assert threshold <= found.threshold.upper < 1.6 * threshold


def test_a_solvers_bound_is_dropped_when_a_later_point_falls_below_it():
    steps = Steps.of(INTEGRATOR)
    known = routes.ProblemEvidence(steps, 1e-4, check(steps, steps.start, [0, 1]), 0.05**2)
    known.add_bound(0.01, known.cost, "a mistaken solver")
    assert known.upper == 0.01
    known.add_point(np.array([[1, 0], [0.25, 0.75]]), steps.resting_inputs)
    assert (known.upper, known.discarded) == (math.inf, ["a mistaken solver"])
