"""Bonmin as a baseline: its restarts, and that its schedules are its own."""

import itertools

import pytest

import pyomo_switch as ps
from pyomo_switch import _budget
from pyomo_switch._methods import scaled_solve
from pyomo_switch._pyomo.solvers import Outcome, Stop


@pytest.fixture
def runs(monkeypatch):
    """The options of each run of a solver."""
    seen, run = [], scaled_solve.run_solver

    def noted(*arguments, **keywords):
        seen.append(keywords["options"])
        return run(*arguments, **keywords)

    monkeypatch.setattr(scaled_solve, "run_solver", noted)
    return seen


def fuller(steps):
    modes = [ps.Mode(rhs=["x2", push]) for push in ("1", "-1")]
    cost = {"running": "x1^2", "terminal": "(x1 - 0.01)^2 + x2^2"}
    return ps.Problem.linear(modes, [0.01, 0], steps=steps, duration=1, cost=cost)


@pytest.mark.parametrize("starts", [1, 2, 5])
def test_starts_is_the_number_of_runs_and_the_last_has_no_limit(starts, runs):
    result = ps.solve(ps.load("two-mode").replace(steps=6), "minlp", starts=starts, time_limit=300)
    assert (len(runs), "node_limit" in runs[-1]) == (starts, False)
    assert not [note for note in result.warnings if "bonmin" in note]


def test_only_bonmins_own_schedule_is_a_cutoff(runs):
    ps.solve(ps.load("two-mode").replace(steps=6), "minlp", starts=3, time_limit=300)
    assert ["cutoff" in options for options in runs] == [False, True, True]


def test_the_users_options_win_in_every_run(runs):
    problem, options = ps.load("two-mode").replace(steps=6), {"tol": 1e-7, "node_limit": 3}
    ps.solve(problem, "minlp", solver_options=options, time_limit=float("inf"))
    assert len(runs) > 2
    assert all(options.items() <= each.items() for each in runs)


@pytest.mark.parametrize("steps", [7, 8, 9])
def test_restarts_reach_the_optimum(steps):
    # On 7 steps, a single tree ends 54% above it.
    problem = ps.load("two-mode").replace(steps=steps)
    result, optimum = ps.solve(problem, "minlp", time_limit=300), ps.solve(problem, "enumerate")
    assert (result.cost, result.found_by) == (pytest.approx(optimum.cost), "bonmin")


@pytest.mark.slow
def test_a_dive_copes_with_chattering():
    # The relaxed optimum of Fuller's problem is 1.45412e-5 (mintoc.de), and rounding gives 2.4e-5.
    options = {"node_limit": 0}
    result = ps.solve(fuller(150), "minlp", starts=2, solver_options=options, time_limit=300)
    assert (result.cost < 1.05 * 1.45412e-5, result.found_by) == (True, "bonmin")


@pytest.mark.slow
def test_a_fine_grid_gets_the_schedule_of_a_coarser_one(monkeypatch):
    run = scaled_solve.run_solver

    def in_time_only_if_coarse(model, *arguments, **keywords):
        fine = len(model.steps) == 80
        return Outcome(Stop.LIMIT) if fine else run(model, *arguments, **keywords)

    monkeypatch.setattr(scaled_solve, "run_solver", in_time_only_if_coarse)
    result = ps.solve(ps.load("lotka").replace(steps=80, substeps=1), "minlp", time_limit=300)
    # No schedule beats the relaxed optimum of 1.34408 (mintoc.de).
    assert (result.cost < 1.05 * 1.34408, result.found_by) == (True, "bonmin")
    assert result.schedule[::2] == result.schedule[1::2]
    assert any("longer steps" in note for note in result.warnings)


@pytest.mark.parametrize(("solver", "in_time"), [("bonmin", 1), ("bonmin", 0), ("scip", 0)])
def test_an_answer_that_comes_too_late_loses_no_schedule(solver, in_time, monkeypatch):
    run, calls = scaled_solve.run_solver, itertools.count()

    def overrunning(*arguments, **keywords):
        outcome = run(*arguments, **keywords)
        if next(calls) >= in_time:
            _budget._cutoff.set(0.0)  # no simulation is allowed from here on
        return outcome

    monkeypatch.setattr(scaled_solve, "run_solver", overrunning)
    result = ps.solve(ps.load("lotka").replace(steps=4, duration=2), "minlp", solver=solver)
    assert result.schedule
    assert result.found_by == (solver if in_time else "greedy start")
    assert any("stopped at its limit" in note for note in result.warnings)


def test_starts_that_time_cut_off_are_reported():
    result = ps.solve(ps.load("three-mode"), "minlp", starts=10**6, time_limit=0.5)
    assert any("of 1000000 starts" in note or "being built" in note for note in result.warnings)


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_global_solver_refuses_starts(solver):
    with pytest.raises(ps.InputError, match=f"starts: {solver} does not take it"):
        ps.solve(ps.load("two-mode"), "minlp", solver=solver, starts=2)


@pytest.mark.parametrize("given", [{}, {"max_iter": 50}])
def test_a_failure_blames_only_the_users_own_options(given):
    nowhere = {"terminal": "log(-1 - x1^2)"}
    modes = [ps.Mode(rhs="x1^2"), ps.Mode(rhs="-1")]
    problem = ps.Problem.linear(modes, [1], steps=2, dt=0.1, cost=nowhere)
    with pytest.raises(ps.SolverError, match="bonmin failed") as caught:
        ps.solve(problem, "minlp", solver_options=given, starts=1)
    blamed = str(caught.value).partition("honour the options ")[2].partition(".")[0]
    assert blamed == ", ".join(given)


@pytest.mark.parametrize("method", ["minlp", "relaxed"])
def test_a_refused_option_is_named_alone(method):
    with pytest.raises(ps.InputError, match="among no_such_option=1:"):
        ps.solve(ps.load("two-mode"), method, solver_options={"no_such_option": 1})
