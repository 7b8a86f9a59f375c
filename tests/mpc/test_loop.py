import itertools
import math

import numpy as np
import pytest
from reference import case, indices, keeps_rules

import pyomo_switch as ps
from pyomo_switch._methods import problem_model, scaled_solve
from pyomo_switch._pyomo.formulation.condensed import Condensed
from pyomo_switch._pyomo.solvers import Outcome, Stop


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "enumerate"},
        {"solver": "scip"},
        {"method": "relaxed", "solver": "scip", "weight": 100},
    ],
)
def test_plans_stay_optimal_as_the_state_shrinks(options):
    problem = case("two-mode").replace(steps=6)
    controller = ps.Controller(problem, **options)
    for angle, size in zip(np.linspace(0, 3, 7), np.logspace(0, -12, 7), strict=True):
        x = np.array([math.cos(angle), math.sin(angle)])
        assert controller.step(size * x) == ps.solve(problem.replace(x0=x), "enumerate").schedule[0]
        assert controller.status == "optimal"


@pytest.mark.parametrize("method", ["minlp", "relaxed"])
def test_the_model_is_built_once(method, monkeypatch):
    built = []
    monkeypatch.setattr(problem_model, "Condensed", lambda *a: built.append(1) or Condensed(*a))
    assert len(ps.mpc(case("two-mode").replace(steps=4), 4, method=method).schedule) == 4
    assert built == [1]


@pytest.mark.parametrize(
    "options", [{}, {"method": "enumerate"}, {"solver": "scip"}, {"solver": "ipopt"}]
)
def test_dwell_and_forbidden_pairs_hold_across_samples(options):
    rules = ps.Switching(min_dwell=3, forbidden=[("1", "2")], initial_mode="1")
    problem = case("three-mode").replace(steps=5, dt=0.05, scheme="exact", switching=rules)
    modes = indices(ps.mpc(problem, 20, **options).schedule)
    assert len(set(modes)) > 1
    assert keeps_rules(modes, [3, 3, 3], forbidden=[(0, 1)], initial=0)


@pytest.mark.parametrize("options", [{}, {"solver": "scip"}])
def test_time_runs_on_from_sample_to_sample(options):
    modes = [ps.Mode(rhs="t - 1.5", name="ramp"), ps.Mode(rhs="0", name="rest")]
    problem = ps.Problem.linear(modes, [9], steps=1, dt=1, scheme="euler")
    run = ps.mpc(problem, 4, **options)
    assert run.schedule == ["ramp", "ramp", "rest", "rest"]
    assert run.states[:, 0] == pytest.approx([9, 8, 8, 8, 8])


def test_a_user_plant_gets_the_state_mode_inputs_and_time():
    seen = []

    def plant(x, mode, v, t):
        seen.append((mode, v.shape, t))
        return x + 0.1

    run = ps.mpc(case("switched-lqr").replace(steps=2, dt=0.5), 2, plant=plant)
    assert seen == [(run.schedule[0], (1,), 0), (run.schedule[1], (1,), 0.5)]
    assert run.states[-1] == pytest.approx([0.2] * 3)


def test_an_infeasible_step_plans_for_the_least_violation_and_says_so():
    problem = case("two-mode").replace(bounds={"x2": (-50, 50)})
    controller = ps.Controller(problem)
    controller.step(problem.x0)
    assert controller.step([0, 1e6]) == "2"  # which halves x2, where mode 1 raises it
    assert controller.status == "infeasible"
    assert "least violation, in which x2 passes its bound by up to 5e+05" in controller.warnings[0]
    controller.reset()
    with pytest.raises(ps.NoScheduleError, match="no earlier plan"):
        controller.step([0, 1e6])


def test_a_solver_that_fails_midway_falls_back_too(monkeypatch):
    problem = case("two-mode").replace(steps=6)
    plan, controller = ps.solve(problem).schedule, ps.Controller(problem, solver="scip")
    controller.step(problem.x0)
    crashed = Outcome(Stop.FAILED, False, None, False, "it crashed")
    monkeypatch.setattr(scaled_solve, "run_solver", lambda *_, **__: crashed)
    assert controller.step([1, 1]) == plan[1]
    assert "it crashed" in controller.warnings[0]


def test_a_model_too_coarse_for_the_plant_is_reported_with_its_remedy():
    assert "--scheme exact" in ps.mpc(case("three-mode"), 10).warnings[0]
    assert ps.mpc(case("three-mode"), 10, plant="model").warnings == []
    assert ps.mpc(case("three-mode").replace(scheme="exact"), 10).warnings == []


def test_the_boost_converter_reaches_its_voltage_within_its_current_limit():
    run = ps.mpc(case("boost-converter"), 200)
    assert run.states[-40:, 1] == pytest.approx(1.13, rel=0.02)
    assert run.states[:, 0].max() <= 1.8
    assert sum(a != b for a, b in itertools.pairwise(run.schedule)) > 10
    assert run.warnings == []
