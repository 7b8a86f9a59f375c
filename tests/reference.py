"""Truth for the tests that shares no code with the package: plain loops over plain functions."""

import itertools
import json
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import pyomo_switch as ps

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def case(name):
    path = CASES / f"{name}.toml"
    return ps.load(path if path.exists() else name)


def linear_step(A, h, scheme):
    """The closed form of each scheme on x' = Ax: its stability function at hA."""
    Z, one = h * np.asarray(A), np.eye(len(A))
    if scheme == "euler":
        return one + Z
    if scheme == "rk4":
        return sum(np.linalg.matrix_power(Z, k) / math.factorial(k) for k in range(5))
    if scheme == "radau":
        below = one - 3 * Z / 5 + 3 * Z @ Z / 20 - Z @ Z @ Z / 60
        return np.linalg.solve(below, one + 2 * Z / 5 + Z @ Z / 20)
    return expm(Z)


def keeps_rules(modes, dwell, max_switches=None, forbidden=(), initial=None):
    runs = [(mode, len(list(run))) for mode, run in itertools.groupby(modes)]
    if initial is not None:
        runs = [(initial, math.inf), *(runs[1:] if runs[0][0] == initial else runs)]
    changes = [(a[0], b[0]) for a, b in itertools.pairwise(runs)]
    return (
        all(length >= dwell[mode] for mode, length in runs[:-1])
        and not set(changes) & set(forbidden)
        and (max_switches is None or len(changes) <= max_switches)
    )


@dataclass
class Toy:
    """A small random problem with rules and bounds, on Euler steps."""

    seed: int
    nonlinear: bool
    steps: int = 5
    dt: float = 0.2
    rules: dict = field(init=False)

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.count = count = int(rng.integers(2, 4))
        self.A, self.b = rng.normal(size=(count, 2, 2)), rng.normal(size=(count, 2))
        self.x0 = rng.normal(size=2)
        self.switch = float(rng.choice([0, 0.05]))
        self.ceiling = self.x0[0] + rng.exponential(0.5) if rng.random() < 0.6 else math.inf
        pairs = itertools.permutations(range(count), 2)
        self.rules = {
            "dwell": rng.integers(1, 4, size=count).tolist() if rng.random() < 0.6 else [1] * count,
            "max_switches": int(rng.integers(0, 4)) if rng.random() < 0.5 else None,
            "forbidden": [pair for pair in pairs if rng.random() < 0.25],
            "initial": int(rng.integers(count)) if rng.random() < 0.5 else None,
        }

    def slope(self, mode, x, t):
        bend = np.array([0.3 * x[0] * x[1], 0.5 * t]) if self.nonlinear else 0
        return self.A[mode] @ x + self.b[mode] + bend

    def problem(self):
        rules = self.rules
        return ps.Problem(
            x0=self.x0,
            horizon=ps.Horizon(self.steps, self.dt, scheme="euler"),
            modes=[
                ps.Mode(rhs=lambda x, t, i=i: self.slope(i, x, t), min_dwell=rules["dwell"][i])
                for i in range(self.count)
            ],
            cost=ps.Cost(terminal=np.eye(2), running="(x2 - 1)^2", switch=self.switch),
            switching=ps.Switching(
                max_switches=rules["max_switches"],
                forbidden=[(a + 1, b + 1) for a, b in rules["forbidden"]],
                initial_mode=None if rules["initial"] is None else rules["initial"] + 1,
            ),
            bounds={"x1": (None, self.ceiling)},
        )

    def cost(self, modes):
        if not keeps_rules(modes, **self.rules):
            return math.inf
        x, total, previous = self.x0, 0.0, self.rules["initial"]
        for k, mode in enumerate(modes):
            total += self.dt * (x[1] - 1) ** 2 + self.switch * (previous not in (None, mode))
            x, previous = x + self.dt * self.slope(mode, x, k * self.dt), mode
            if x[0] > self.ceiling:
                return math.inf
        return total + x @ x

    def optimum(self):
        return min(map(self.cost, itertools.product(range(self.count), repeat=self.steps)))


def indices(schedule):
    return [int(name) - 1 for name in schedule]
