"""Data in tenths give what whole numbers give, and a real violation is never accepted."""

import math
import random

import pytest
from random_plants import METHODS, solved
from reference import CASES
from reference_plants import Truth

import pyomo_switch as ps


def counting_plant(seed, unit):
    """Tanks that fill and empty by whole multiples of `unit`, with limits that are often met."""
    rng = random.Random(seed)

    def amount(low, high):
        return float(f"{rng.randint(low, high) * unit:.12g}")

    discrete, steps = rng.random() < 0.5, rng.choice([3, 4])
    kept = ["x + ", "y + "] if discrete else ["", ""]
    rates = [[f"{amount(-3, 2)} + {amount(0, 2)}*p", f"{amount(-2, 2)} - s"] for _ in "ab"]
    if rng.random() < 0.4:  # constant matrices take other routes
        rates = [[str(amount(-3, 2)), str(amount(-2, 2))] for _ in "ab"]
    limits = [
        {"require": "x + y >= 0"},
        {"require": "x - y <= 0"},
        {"require": f"x - {amount(0, 3)} >= y"},
        {"require": "x == 0", "at": "end"},
        {"require": "y >= 0", "at": "end"},
        {"require": "y >= s"},
        {"require": "y <= 0", "mode": "a"},
        {"require": f"x - {amount(1, 3)}*p >= 0"},
        {"require": f"{amount(1, 1)}*p + {amount(2, 2)}*p - {amount(3, 3)} <= 0"},
    ]
    # The rates are constant, so all schemes agree. Euler's is exact on whole numbers.
    name = rng.choice(["euler", "exact", "rk4", "radau"])
    scheme = {"dt": 1, "scheme": "euler" if unit == 1 else name}
    return {
        "states": ["x", "y"],
        "x0": [amount(0, 6), amount(0, 4)],
        "horizon": {"steps": steps} | ({"discrete": True} if discrete else scheme),
        "series": {"s": [amount(0, 2) for _ in range(steps)]},
        "switches": {"p": {}},
        "modes": [
            {"name": name, "rhs": [a + b for a, b in zip(kept, rhs, strict=True)]}
            for name, rhs in zip("ab", rates, strict=True)
        ],
        "cost": {"terminal": f"((x + {amount(9, 9)})^2 + (y + {amount(9, 9)})^2)/{unit}^2 + 1"},
        "bounds": {"x": {"min": 0}} if rng.random() < 0.7 else {},
        "constraints": rng.sample(limits, rng.choice([0, 1, 1, 2])),
    }


def agrees_with_whole_numbers(seed, method, unit):
    least = Truth(counting_plant(seed, 1), slack=0).optimum()
    result = solved(counting_plant(seed, unit), method)
    assert result.status == ("infeasible" if least == math.inf else "optimal")
    assert result.cost == (None if least == math.inf else pytest.approx(least))
    assert not result.broken


@pytest.mark.parametrize("seed", range(20))
def test_the_searches_agree_with_whole_numbers(seed):
    for method in ("enumerate", "auto"):
        agrees_with_whole_numbers(seed, method, [0.1, 0.1, 0.7, 1e-9][seed % 4])


@pytest.mark.parametrize("seed", range(5))
def test_scip_agrees_with_whole_numbers(seed):
    agrees_with_whole_numbers(seed, "scip", 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("limit", [{"bounds": {"x1": (0, None)}}, {"constraints": ["2*x1 >= 0"]}])
def test_a_limit_that_is_missed_by_a_millionth_of_a_step_is_broken(method, unit, limit):
    def status(x0):
        modes = [{"rhs": [-0.1 * unit]}, {"rhs": [-0.2 * unit]}]
        problem = ps.Problem(x0=[x0 * unit], horizon={"steps": 3, "dt": 1}, modes=modes, **limit)
        return ps.solve(problem.replace(cost={"running": "1 + 0*t"}), **METHODS[method]).status

    assert status(0.3) == "optimal"
    # A solver's own tolerance is wider, so it cannot prove that nothing is left.
    assert status(0.3 - 1e-7) in ("infeasible", "unknown" if method == "scip" else None)


@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({"modes": [{"rhs": [-0.1]}, *({"rhs": [n * 1e9], "stage": 1} for n in (1, 2))]}, 1),
        ({"series": {"s": [0.1, 0.1, 0.1, 1e9]}}, 2),
        ({"bounds": {}, "constraints": ["-x1 <= 1e9*p"], "cost": {"stage": "5*p"}}, 1),
        ({"bounds": {}, "constraints": ["-x1 <= 1e9*(1 - p)"], "cost": {"stage": "5 - 5*p"}}, 1),
    ],
)
def test_something_vast_elsewhere_does_not_blur_a_limit(changes, least):
    """The third step down would end at -0.05."""
    problem = ps.Problem(
        x0=[0.25],
        horizon={"steps": 4, "dt": 1},
        series={"s": 0.1},
        switches={"p": {}},
        modes=[{"rhs": ["-s"]}, {"rhs": [0], "stage": 1}],
        bounds={"x1": (0, None)},
    )
    assert ps.solve(problem.replace(**changes)).cost == least


def test_rounding_is_allowed_for_as_the_states_grow():
    problem = ps.Problem(
        x0=[1, 1],
        horizon={"steps": 11, "discrete": True},
        modes=[{"rhs": ["x1*1.1*7", "7.7*x2"]}, {"rhs": ["x1", "x2"], "stage": 1}],
        constraints=["x1 - x2 == 0"],
    )
    assert ps.solve(problem).schedule == ["1"] * 11


def test_a_limit_that_only_a_switch_turns_on_has_a_tolerance_too():
    problem = ps.Problem(
        x0=[0.3],
        horizon={"steps": 4, "dt": 1},
        series={"s": [0.4, -0.1, -0.3, 0]},
        switches={"p": {}},
        modes=[{"rhs": ["s"]}],
        cost={"stage": "1 - p"},
        constraints=["p*(x1 - 0.3) == 0"],
    )
    result = ps.solve(problem)
    assert result.states[3, 0] != 0.3
    assert result.switches == {"p": [1, 0, 0, 1]}


@pytest.mark.parametrize("method", ["auto", "search", "enumerate", "minlp", "relaxed"])
def test_a_schedule_may_end_on_a_bound_of_zero(method):
    result = ps.solve(ps.load(CASES / "faults/bound-of-zero.toml"), method)
    assert (result.schedule, result.cost) == (["1"] * 3, pytest.approx(0, abs=1e-30))
    assert result.status == ("feasible" if method in ("minlp", "relaxed") else "optimal")
