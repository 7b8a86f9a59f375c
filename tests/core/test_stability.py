"""Unstable steps: replaced where no scheme is named, and warned of where one is."""

import itertools

import numpy as np
import pytest
from reference import CASES
from scipy.integrate import solve_ivp

import pyomo_switch as ps
from pyomo_switch._core import Steps
from pyomo_switch._core.choice_of_scheme import stable_steps

STIFF = ps.load(CASES / "hard/stiff.toml")


def plant(rhs, x0, steps=8, **more):
    """U in the right-hand sides is 0 in the first mode and 1 in the second."""
    modes = [{"rhs": [each.replace("U", value) for each in rhs]} for value in "01"]
    return ps.Problem(x0=x0, horizon={"steps": steps, "dt": 0.25}, modes=modes, **more)


def test_a_stiff_plant_gets_its_true_optimum_and_the_scheme_is_named():
    result = ps.solve(STIFF)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(0.7873986378, rel=1e-8)  # enumerated, integrated exactly
    assert ["The scheme exact is used" in note for note in result.warnings] == [True]


@pytest.mark.parametrize("scheme", ["rk4", "euler"])
def test_a_named_scheme_is_kept_and_warned_of(scheme):
    result = ps.solve(STIFF.replace(scheme=scheme))
    assert result.cost > 6
    assert f"The {scheme} steps are unstable" in result.warnings[0]
    assert not ps.solve(STIFF.replace(scheme=scheme, substeps=40)).warnings


def test_a_matrix_mode_that_the_optimum_never_uses_is_warned_of_too():
    problem = ps.Problem.linear([[[-1]], [[-30]]], [1], steps=4, dt=0.1, scheme="euler")
    assert "mode '2'" in ps.solve(problem).warnings[0]


@pytest.mark.slow
def test_every_entry_point_does_the_same(tmp_path):
    problem = STIFF.replace(steps=5)
    cost = ps.solve(problem.replace(scheme="exact")).cost
    report, run = ps.verify(problem, weight=1e3), ps.mpc(problem, 2)
    assert report.optimum.cost == cost
    assert run.schedule == ["on", "on"]
    assert all("The scheme exact" in each.warnings[0] for each in (report, run))
    (row,) = ps.compare({"stiff": problem}, methods=["auto"], jobs=1).to_dict()["runs"]
    assert (row["cost"], "The scheme exact" in row["message"]) == (cost, True)
    with pytest.warns(UserWarning, match="The scheme exact"):
        ps.build_model(problem)


@pytest.mark.parametrize(
    "problem",
    [
        plant(["100*U - x1^3"], [0]),
        plant(["1e6*(U - x1^3)"], [0]),
        plant(["-100*tanh(x1 - 5*U)"], [0]),
        plant(["100*(0.2 + U - sqrt(x1))"], [0.04]),
        plant(["10*U - 40*abs(x1)*x1"], [0]),
        plant(["3*U - 50*max(0, x1 - 2)"], [0]),
        plant(["U", "-10*x1^2*(x2 - x1)"], [0, 0]),
        plant(["8*x1^2*(1 - x1)*(1 + 3*U)"], [0.1]),
        plant(["x2", "-200*sin(x1) - 0.1*x2 + 50*U"], [0, 0]),
        plant(["1e-9*x2", "-2e11*x1 + 1e9*U"], [0, 0]),
        plant(["U - 5*x1/(0.01 + x1)"], [0.5]),
        plant(["-8*t*(x1 - U)"], [0]),
        plant(["-30*v*(x1 - U)"], [0], inputs={"v": (0, 1)}),
        plant(["-k*(x1 - U)"], [0], series={"k": [1, 1, 1, 1, 1, 40, 1, 1]}),
        plant(["-(1 + 40*fan)*(x1 - U)"], [0], switches={"fan": {}}),
    ],
    ids=lambda problem: problem.modes[1].rhs[-1],
)
def test_stiffness_is_found_wherever_it_comes_from(problem):
    steps, (note,) = stable_steps(problem)
    assert (steps.scheme, steps.grid.substeps) != ("rk4", 1)
    assert f"The scheme {steps.scheme}" in note
    assert "unstable" in stable_steps(problem.replace(scheme="rk4"))[1][0]


@pytest.mark.parametrize(
    "problem",
    [
        plant(["U - 2*sqrt(x1)"], [0.5]),
        plant(["U - sqrt(max(x1, 0))"], [0]),
        plant(["x1^2 - 3*U"], [1]),
        plant(["3*x1 - U"], [1]),
        plant(["U - 8*x1"], [1]),
        plant(["3*U - 1 - 50*max(0, x1 - 4)"], [0], bounds={"x1": (None, 2)}),
        *(ps.load(name) for name in ("lotka", "three-tank", "unstable-uptime", "heat-pump")),
    ],
)
def test_where_rk4_is_fine_nothing_changes(problem):
    steps, notes = stable_steps(problem)
    assert (steps.grid, notes) == (Steps.of(problem).grid, [])


@pytest.mark.parametrize("seed", range(6))
def test_a_stiff_nonlinear_plant_gets_the_best_schedule_of_the_plant(seed):
    rng, count = np.random.default_rng(seed), 4
    rate, cubic, goal = 10 ** rng.uniform(1.2, 3), rng.uniform(0.2, 2), rng.uniform(0.3, 0.6)

    def cost(schedule):
        y = np.zeros(3)
        for on in schedule:

            def slope(_, y, on=on):
                fast = rate * (on + y[1] - y[0] - cubic * y[0] ** 3)
                return [fast, 2 * (y[0] - y[1]) - y[1], (y[1] - goal) ** 2]

            y = solve_ivp(slope, (0, 0.25), y, "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
        return y[2]

    rhs = [f"{rate}*(U + x2 - x1 - {cubic}*x1^3)", "2*(x1 - x2) - x2"]
    result = ps.solve(plant(rhs, [0, 0], count, cost={"running": f"(x2 - {goal})^2"}))
    least = min(map(cost, itertools.product((0, 1), repeat=count)))
    assert result.cost == pytest.approx(least, rel=0.02)
    assert cost([int(mode) - 1 for mode in result.schedule]) == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize(
    ("rhs", "given"),
    [("-rate*(x1 - U)", {"x": [0], "parameters": {"rate": 90}}), ("U - x1^3", {"x": [4]})],
)
def test_a_controller_changes_scheme_when_its_plant_turns_stiff(rhs, given):
    problem = plant([rhs], [0], 4, parameters={"rate": 1}, cost={"running": "(x1 - 3)^2"})
    controller = ps.Controller(problem)
    assert (controller.step([0]), controller.warnings) == ("2", [])
    assert (controller.step(**given), controller.status) == ("2", "optimal")
    assert "Sample 1: The scheme" in controller.warnings[0]


def test_radau_is_not_chosen_with_a_false_root():
    """One radau step of the second mode ends at x1 = -1617, where the plant is at 0.618."""
    rhs = ["133.2*(x2 - max(0, 2.17*(x1 - 0.3)) + 0.5*U)", "2*(x1 - x2) - 1.5*x2"]
    steps, _ = stable_steps(plant(rhs, [0, 0]))
    reached = steps.step(1, np.zeros(2), np.zeros(0), np.zeros(1))[0]

    def slope(_, x):
        return [133.2 * (x[1] - max(0, 2.17 * (x[0] - 0.3)) + 0.5), 2 * x[0] - 3.5 * x[1]]

    truth = solve_ivp(slope, (0, 0.25), [0, 0], "LSODA", rtol=1e-9).y[:, -1]
    assert reached == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("rate", [7.2, 8, 9.2])
def test_stable_steps_whose_costs_are_far_off_are_replaced_too(rate):
    problem = plant([f"{rate}*(U - x1)"], [0], 5, cost={"running": "(x1 - 0.5)^2"})
    assert ps.solve(problem).cost == ps.solve(problem.replace(scheme="exact")).cost


def test_a_saturating_outflow_keeps_the_bound_that_the_plant_keeps():
    """Long steps of either scheme leap over the pole at -0.01, and end far below 0."""
    problem = plant(["U - 5*x1/(0.01 + x1)"], [0.5], 3, bounds={"x1": (0, None)})
    result = ps.solve(problem.replace(cost={"terminal": "-x1"}), time_limit=120)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(-0.0025, rel=1e-3)  # at rest, 1 = 5 x/(0.01 + x)
