"""The relaxed problem of docs/theory.md, and a search of it, sharing no code with the package."""

import itertools

import numpy as np

PENALTIES = {
    "quadratic": lambda u: u * (1 - u),
    "lp": lambda u: np.sqrt(u) - u,
    "mcp": lambda u: 1 - np.maximum(0, 1 - 2 * u) ** 2 - u,
}
RULES = [
    {},
    {"min_dwell": 2},
    {"max_switches": 1},
    {"max_dwell": 2},
    {"forbidden": [["1", "2"], ["2", "1"]]},
    {"min_dwell": 3, "initial_mode": "1"},
]


class Mixes:
    """x' = A x + b + c sin(x) on Euler steps, with a target that mixing comes nearest to."""

    dt = 0.3

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.modes, n = 2 + seed % 2, int(rng.integers(1, 3))
        self.steps, self.rules = 8 - self.modes, RULES[seed // 2 % len(RULES)]
        self.penalty = str(rng.choice(list(PENALTIES)))
        self.A = rng.normal(size=(self.modes, n, n)).round(2)
        self.b, self.c = rng.normal(size=(2, self.modes, n)).round(2)
        self.x0, self.prices = rng.normal(size=n).round(2), rng.uniform(0, 0.05, self.modes)
        self.switch, self.target, self.top = rng.choice([0, 0, 0.01]), np.zeros(n), np.inf
        states = self.simulate(rng.dirichlet(np.ones(self.modes), (1, self.steps)))[0][:, 0]
        self.target = states[-1]
        self.top = states[:, 0].max() + 0.05 if rng.random() < 0.5 else np.inf

    @property
    def plant(self):
        x = [f"x{i + 1}" for i in range(len(self.x0))]

        def rhs(mode, i):
            linear = " + ".join(f"({a})*{name}" for a, name in zip(self.A[mode, i], x, strict=True))
            return f"{linear} + ({self.b[mode, i]}) + ({self.c[mode, i]})*sin({x[i]})"

        away = " + ".join(f"({a} - ({b}))^2" for a, b in zip(x, self.target, strict=True))
        return {
            "x0": self.x0,
            "horizon": {"steps": self.steps, "dt": self.dt, "scheme": "euler"},
            "modes": [
                {"rhs": [rhs(mode, i) for i in range(len(x))], "stage": f"{price}"}
                for mode, price in enumerate(self.prices)
            ],
            "cost": {"terminal": away, "stage": f"0.1*({away})", "switch": self.switch},
            "switching": self.rules,
            "bounds": {"x1": {"max": self.top}} if self.top < np.inf else {},
            "relaxation": {"penalty": self.penalty},
        }

    def simulate(self, u):
        """For a batch [point, step, mode]: the states, and J; infinite if not feasible."""
        x, cost, states = np.tile(self.x0, (len(u), 1)), (u @ self.prices).sum(axis=1), []
        for k in range(self.steps):
            cost += 0.1 * ((x - self.target) ** 2).sum(axis=1)
            slopes = np.einsum("mij,pj->pmi", self.A, x) + self.b + self.c * np.sin(x)[:, None]
            x = x + self.dt * np.einsum("pm,pmi->pi", u[:, k], slopes)
            states.append(x)
        cost += ((x - self.target) ** 2).sum(axis=1)
        held = "initial_mode" in self.rules
        before = np.concatenate([0 * u[:, :1] + held * np.eye(self.modes)[0], u[:, :-1]], axis=1)
        entered = np.maximum(u - before, 0)
        switches = entered[:, (not held) :].sum(axis=(1, 2))
        excesses = [switches - self.rules.get("max_switches", np.inf)]
        for k in range(self.steps):
            if least := self.rules.get("min_dwell"):
                excesses += list((entered[:, max(k - least + 1, 0) : k + 1].sum(1) - u[:, k]).T)
            if most := self.rules.get("max_dwell"):
                excesses += list((u[:, max(k - most, 0) : k + 1].sum(axis=1) - most).T)
            for old, new in self.rules.get("forbidden", []):
                excesses.append(before[:, k, int(old) - 1] + u[:, k, int(new) - 1] - 1)
        kept = (np.max(excesses, axis=0) <= 1e-13) & (np.max(states, axis=0)[:, 0] <= self.top)
        return np.array(states), np.where(kept, cost + self.switch * switches, np.inf)

    def objective(self, u, weight):
        charged = PENALTIES[self.penalty](u).sum(axis=(1, 2))
        return self.simulate(u)[1] + weight * self.dt * charged

    @property
    def schedules(self):
        return np.array(list(itertools.product(np.eye(self.modes), repeat=self.steps)))

    def search(self, weight, rounds=60, size=600):
        """The least objective found, by moving stretches of steps towards other points."""
        rng, schedules = self.rng, self.schedules
        pairs = schedules[rng.integers(len(schedules), size=(2, 5 * size))]
        u = np.concatenate([schedules, pairs.mean(axis=0)])
        for _ in range(rounds):
            values = self.objective(u, weight)
            u = u[np.unique(values, return_index=True)[1][: size // 10]]
            own = u[rng.integers(len(u), size=size)]
            first, k = rng.integers(self.steps, size=(size, 1)), np.arange(self.steps)
            moved = (first <= k) & (k < first + rng.integers(1, 4, (size, 1)))
            share = moved * np.minimum(10 ** rng.uniform(-4, 0.3, (size, 1)), 1)
            other = schedules[rng.integers(len(schedules), size=size)]
            u = np.concatenate([u, (1 - share[..., None]) * own + share[..., None] * other])
        return self.objective(u, weight).min()
