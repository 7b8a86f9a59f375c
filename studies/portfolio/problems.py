"""The problems of the study: every case that the project has, and seeded random ones."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import pyomo_switch as ps

ROOT = Path(__file__).parents[2]
HARD = ROOT / "tests" / "cases" / "hard"
FOLDERS = ["models", "tests/cases", "tests/cases/hard", "tests/cases/long", "tests/cases/plants"]
FOLDERS += ["studies/mintoc/problems"]

Random = np.random.Generator


def unstable(rng: Random) -> ps.Problem:
    """Far too many schedules for a proof."""
    return ps.Problem.linear(rng.normal(size=(3, 6, 6)), rng.normal(size=6), steps=70, dt=0.1)


def _many_modes(rng: Random, states: int, steps: int, dt: float) -> ps.Problem:
    matrices = 2 * rng.normal(size=(3, states, states)) / np.sqrt(states)
    return ps.Problem.linear(matrices, rng.normal(size=states), steps=steps, dt=dt)


def odd_end(rng: Random) -> ps.Problem:
    """With a terminal cost that is no sum of squares."""
    terminal = " + ".join(f"abs(x{i + 1})" for i in range(5))
    return _many_modes(rng, 5, 32, 0.22).replace(cost={"terminal": terminal})


def walled(rng: Random) -> ps.Problem:
    """With a constraint that the matrix search does not take."""
    return _many_modes(rng, 8, 60, 0.1).replace(constraints=["x1 + x2 <= 50"])


def bounded(rng: Random) -> ps.Problem:
    """A running cost, with dwell times and a bound."""
    modes = [{"A": rng.normal(size=(3, 3)) - np.eye(3), "b": rng.normal(size=3)} for _ in range(3)]
    return ps.Problem(
        x0=[0.0, *rng.normal(size=2)],
        horizon={"steps": 80, "dt": 0.1},
        modes=modes,
        cost={"running": np.eye(3), "target": rng.normal(size=3), "switch": 0.02},
        bounds={"x1": (-0.6, 0.6)},
        switching={"min_dwell": 2},
    )


def drugs(rng: Random) -> ps.Problem:
    """Strains that grow and mutate, each held back by another drug: a positive system."""
    mutation = 0.01 * rng.random((4, 4))
    growth = rng.uniform(-0.5, 0.1, (3, 4)) + 0.3 * np.eye(3, 4)
    problem = ps.Problem.linear(
        [np.diag(each) + mutation for each in growth], rng.uniform(1, 9, 4), steps=28, dt=1
    )
    return problem.replace(cost={"terminal": "x1 + x2 + x3 + x4"})


def _pendulums(rng: Random, count: int, push: str) -> list[str]:
    rhs = []
    for i in range(count):
        angle, speed, other = f"x{2 * i + 1}", f"x{2 * i + 2}", f"x{(2 * i + 2) % (2 * count) + 1}"
        pull = f"{rng.uniform(0.5, 2):.2f}*sin({angle}) - 0.3*({other} - {angle})"
        rhs += [speed, f"{rng.uniform(0.5, 1.5):.2f}*({push}) - 0.1*{speed} - ({pull})"]
    return rhs


def swing(rng: Random) -> ps.Problem:
    """A pendulum that must end in a small region, on the least fuel."""
    return ps.Problem(
        x0=[0, 0],
        horizon={"steps": 60, "dt": 0.2},
        switches={"u": {"values": [-1, 0, 1]}},
        modes=[{"rhs": _pendulums(rng, 1, "u")}],
        cost={"running": "u^2*(1 + 0.2*x2^2)"},
        constraints=[
            {"at": "end", "require": f"x1 == {rng.uniform(2, 3):.2f}", "tolerance": 0.03},
            {"at": "end", "require": "x2 == 0", "tolerance": 0.05},
        ],
    )


def chain(rng: Random, count: int = 3, steps: int = 50) -> ps.Problem:
    """Coupled pendulums with one push: too many states for cells."""
    return ps.Problem(
        x0=rng.normal(size=2 * count),
        horizon={"steps": steps, "duration": 10},
        switches={"u": {"values": [-1, 0, 1], "cost": 0.01 * (steps < 1000)}},
        modes=[{"rhs": _pendulums(rng, count, "u")}],
        cost={"running": " + ".join(f"x{i + 1}^2" for i in range(2 * count))},
    )


def fine_grid(rng: Random) -> ps.Problem:
    return chain(rng, count=1, steps=4_000)


def gears(rng: Random) -> ps.Problem:
    """Nonlinear, with a throttle whose limit depends on the gear and the speed."""
    ratios = np.sort(rng.uniform(0.5, 3, 3))[::-1].round(2).tolist()
    return ps.Problem(
        states=["s", "v"],
        x0=[0, 0.2],
        horizon={"steps": 30, "dt": 0.3},
        inputs={"a": (0, 1)},
        modes=[
            {"name": f"g{i}", "rhs": ["v", f"{r}*a - 0.2*v^2"], "running": f"a*(1 + {r}*v) + 0.1"}
            for i, r in enumerate(ratios)
        ]
        + [{"name": "coast", "rhs": ["v", "-0.2*v^2"]}],
        cost={"switch": 0.05},
        constraints=[
            *({"mode": f"g{i}", "require": f"a*(1 + {r}*v) <= 2"} for i, r in enumerate(ratios)),
            {"at": "end", "require": f"s >= {rng.uniform(8, 11):.1f}"},
        ],
    )


def generators(rng: Random) -> ps.Problem:
    """Six units with start-up costs and quadratic fuel meet a demand, beside a store."""
    units, hours = range(6), np.arange(24)
    sizes = rng.uniform(2, 6, 6).round(1)
    fuel = [
        f"{rng.uniform(1, 3):.2f}*(on{i} + p{i}) + {rng.uniform(0.02, 0.2):.2f}*p{i}^2"
        for i in units
    ]
    rules = {"initial": 0, "min_dwell": 3, "cost": 2}
    return ps.Problem(
        x0=[2],
        horizon={"steps": 24, "discrete": True},
        series={"demand": sizes.sum() * (0.5 + 0.3 * np.sin(hours / 3.8) + 0.1 * rng.random(24))},
        inputs={f"p{i}": (0, sizes[i]) for i in units},
        switches={f"on{i}": rules for i in units},
        modes=[{"rhs": [f"x1 + {' + '.join(f'p{i}' for i in units)} - demand"]}],
        cost={"stage": " + ".join(fuel)},
        bounds={"x1": (0, 4)},
        constraints=[f"{0.4 * sizes[i]:.2f}*on{i} <= p{i} <= {sizes[i]}*on{i}" for i in units],
    )


def zones(rng: Random) -> ps.Problem:
    """Eight heated rooms in a ring, of which three may run at once: a MILP."""
    rooms = range(8)
    rhs = [
        f"{rng.uniform(2, 4):.2f}*h{i} - {rng.uniform(0.03, 0.06):.3f}*x{i + 1} "
        f"+ 0.1*(x{(i + 1) % 8 + 1} - x{i + 1})"
        for i in rooms
    ]
    heaters = " + ".join(f"h{i}" for i in rooms)
    return ps.Problem(
        x0=[20] * 8,
        horizon={"steps": 32, "dt": 0.5, "scheme": "exact"},
        series={"price": 1 + 0.6 * np.sin(np.arange(32) / 3) + 0.3 * rng.random(32)},
        switches={f"h{i}": {} for i in rooms},
        modes=[{"rhs": rhs}],
        cost={"running": f"price*({heaters})"},
        constraints=[
            f"{heaters} <= 3",
            *({"require": f"19 <= x{i + 1} <= 22", "soft": 2} for i in rooms),
        ],
    )


def boilers(rng: Random) -> ps.Problem:
    """The same rooms, with heaters that modulate above a least load."""
    problem, rooms = zones(rng), range(8)
    rhs = [text.replace(f"*h{i}", f"*q{i}") for i, text in enumerate(problem.modes[0].rhs)]
    heat = " + ".join(f"q{i}" for i in rooms)
    return problem.replace(
        inputs={f"q{i}": (0, 1) for i in rooms},
        switches={f"h{i}": {"cost": 0.1} for i in rooms},
        modes=[{"rhs": rhs}],
        cost={"running": f"price*({heat})"},
        constraints=[*problem.constraints, *(f"0.7*h{i} <= q{i} <= h{i}" for i in rooms)],
    )


def out_of_reach(rng: Random) -> ps.Problem:
    """Infeasible."""
    rhs = [f"{rng.uniform(0.5, 1):.2f}*u + sin(x{(i + 1) % 4 + 1})" for i in range(4)]
    far = [{"at": "end", "require": "x1 >= 25"}]
    return chain(rng, count=2).replace(modes=[{"rhs": rhs}], constraints=far)


def easy_target(rng: Random) -> ps.Problem:
    """Many schedules cost nothing."""
    return chain(rng, count=2).replace(
        switches={"u": {"values": [-1, 0, 1]}}, cost={"terminal": "max(abs(x1 - 1) - 0.1, 0)"}
    )


FAMILIES: list[Callable[[Random], ps.Problem]] = [
    *(unstable, odd_end, walled, bounded, drugs, swing, chain, fine_grid),
    *(gears, generators, zones, boilers, out_of_reach, easy_target),
]


def random_problems(seeds: int) -> dict[str, ps.Problem]:
    return {
        f"{make.__name__.replace('_', ' ')} {seed}": make(np.random.default_rng(seed))
        for make in FAMILIES
        for seed in range(seeds)
    }


def cases(*folders: str | Path) -> dict[str, ps.Problem]:
    files = (path for folder in folders for path in sorted((ROOT / folder).glob("*.toml")))
    return {path.stem: ps.load(path) for path in files}
