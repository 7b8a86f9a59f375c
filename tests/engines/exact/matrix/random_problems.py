"""Seeded problems of awkward kinds, and their optima by plain enumeration."""

import numpy as np

from pyomo_switch import Cost, Mode, Problem, Switching
from pyomo_switch._core import limits_of, matrices_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.exact.matrix import MatrixSearch
from pyomo_switch._engines.exact.matrix.plant import Plant

KINDS = ("general", "singular", "stiff", "identical", "commuting", "rotations", "whole")


def matrices(rng, kind, states, modes):
    """The modes, and a scheme in which they are of that kind for dt = 0.125."""
    general = 3 / np.sqrt(states) * rng.normal(size=(modes, states, states)) - 0.8 * np.eye(states)
    if kind == "singular":
        maps = np.eye(states) + general / 8
        maps[0, :, 0] = 0
        return 8 * (maps - np.eye(states)), "euler"
    if kind == "stiff":
        general[:, 0, 0] -= 10 ** rng.uniform(1, 5, size=modes)
    elif kind == "identical":
        general[-1] = general[0]
    elif kind == "commuting":
        axes = rng.normal(size=(states, states)) + 2 * np.eye(states)
        general = axes @ (general * np.eye(states)) @ np.linalg.inv(axes)
    elif kind == "rotations":
        general = general - general.transpose(0, 2, 1)
    elif kind == "whole":  # exact arithmetic, and so exact ties
        return 4.0 * rng.integers(-1, 2, size=general.shape), "euler"
    return general, "exact"


def plain(seed, states, modes, steps, dt=0.1, **options):
    rng = np.random.default_rng(seed)
    chosen, _ = matrices(rng, "general", states, modes)
    return Problem.linear(list(chosen), 2 * rng.normal(size=states), steps=steps, dt=dt, **options)


def awkward(seed, most_schedules):
    """Each feature of the format is drawn on its own, so that they come in all combinations."""
    rng = np.random.default_rng(seed)
    states, modes = int(rng.integers(1, 6)), int(rng.choice([1, 2, 2, 2, 3, 3, 4]))
    longest = int(np.log(most_schedules) / np.log(max(modes, 2)))
    steps = 1 if rng.random() < 0.05 else int(rng.integers(max(1, longest - 2), longest + 1))
    chosen, scheme = matrices(rng, KINDS[seed % len(KINDS)], states, modes)
    x0 = rng.normal(size=states) * (rng.random() > 0.07)
    names = [str(mode + 1) for mode in range(modes)]

    def sometimes(chance, value, otherwise=None):
        return value if rng.random() < chance else otherwise

    def weight():
        root = rng.normal(size=(sometimes(0.7, states, 1), states))
        return root.T @ root

    pushed, ruled = rng.random() < 0.3, rng.random() < 0.5
    pairs = [(a, b) for a in names for b in names if a != b and rng.random() < 0.2]
    rules = Switching(
        min_dwell=sometimes(0.4, int(rng.integers(2, 4)), 1),
        max_switches=sometimes(0.5, int(rng.integers(0, 7))),
        forbidden=pairs,
        initial_mode=sometimes(0.5, str(rng.choice(names))),
    )
    bounds = {
        f"x{state + 1}": (sometimes(0.7, x - rng.exponential()), x + rng.exponential())
        for state, x in enumerate(x0)
        if rng.random() < 0.5
    }
    return Problem.linear(
        [Mode(A=A, b=rng.normal(size=states) if pushed else None) for A in chosen],
        x0,
        steps=steps,
        dt=0.125,
        scheme=scheme,
        cost=Cost(
            terminal=weight(),
            running=sometimes(0.3, weight()),
            stage=sometimes(0.2, 0.1 * weight()),
            target=sometimes(0.3, rng.normal(size=states)),
            switch=sometimes(0.3, 10 ** rng.uniform(-3, 0), 0.0),
        ),
        switching=rules if ruled else Switching(),
        bounds=sometimes(0.35, bounds, {}),
    )


def matrix_search(steps, memory, repeated=False):
    automaton = Automaton.of(steps.switches[0], steps.count)
    return MatrixSearch(steps, steps.start, automaton, memory, repeated)


def plant_of(steps):
    automaton = Automaton.of(steps.switches[0], steps.count)
    plant = Plant(steps, matrices_of(steps, steps.start), automaton)
    plant.set_walls(steps.start)
    return plant


@np.errstate(all="ignore")
def enumerated(steps, start):
    """The least cost over all schedules, each simulated forwards; inf if none is feasible."""
    given, rules, (held,) = matrices_of(steps, start), steps.switches[0], start.held
    count = steps.combinations.count**steps.count
    z = np.tile(np.append(start.x, 1.0), (count, 1))
    cost, switches = np.zeros(count), np.zeros(count)
    feasible = np.ones(count, bool)
    running = np.full(count, -1 if held.value is None else held.value)
    free_from = np.full(count, rules.min_dwell[held.value or 0] - held.steps)
    for step in range(steps.count):
        mode = np.arange(count) // steps.combinations.count**step % steps.combinations.count
        switched = (mode != running) & (running >= 0)
        feasible &= ~switched | (rules.allowed[running, mode] & (step >= free_from))
        free_from = np.where(mode != running, step + rules.min_dwell[mode], free_from)
        switches, running = switches + switched, mode
        cost += (np.einsum("sij,sj->si", given.factors[0, mode], z) ** 2).sum(axis=1)
        z[:, :-1] = x = np.einsum("sij,sj->si", given.maps[0, mode], z)
        feasible &= limits_of(steps, start).admits(x.T)
    cost += ((z @ given.terminal.T) ** 2).sum(axis=1) + rules.costs.max() * switches
    if rules.max_switches is not None:
        feasible &= switches <= rules.max_switches
    return cost[feasible & np.isfinite(cost)].min(initial=np.inf)
