"""Many partial schedules advanced together, one step at a time."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._discretization import NUMBERS, Start, Steps
from pyomo_switch._discretization.intervals import Intervals, ends
from pyomo_switch._problem.arrays import Array
from pyomo_switch._search.automaton import Automaton

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Frontier:
    """The last axis of each array runs over schedules of equal length."""

    x: Array
    cost: Array  # so far
    rule_state: NDArray[np.int32]
    parent: Indices  # in the frontier one step earlier
    mode: Indices  # of the last step
    v: Array  # of the last step

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, indices: Indices) -> "Frontier":
        return Frontier(*(each.take(indices, axis=-1) for each in vars(self).values()))

    @staticmethod
    def joined(parts: list["Frontier"]) -> "Frontier":
        names = [field.name for field in fields(Frontier)]
        return Frontier(*(np.concatenate([vars(p)[name] for p in parts], -1) for name in names))


class Tree:
    """The schedules of a problem that keep its rules and bounds."""

    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        self.automaton = Automaton.of(steps.rules, steps.count, steps.switch_cost > 0)
        # Implicit steps that Newton's method gave up on. They may have a solution all the same.
        self.unsolved_steps = 0

    def root(self, start: Start) -> Frontier:
        state = np.array([self.automaton.state_at(start)], dtype=np.int32)
        zero = np.zeros(1, dtype=np.intp)
        no_input = np.zeros((self.steps.inputs, 1))
        return Frontier(start.x[:, None], np.zeros(1), state, zero, zero, no_input)

    def extend(
        self, frontier: Frontier, mode: int, t: float, parents: Indices, v: Array
    ) -> tuple[Frontier, NDArray[np.bool_]]:
        """One step of `mode` from each of `parents`, and which results are feasible."""
        rule_state = frontier.rule_state[parents]
        x, step_cost = self.steps.step(mode, frontier.x.take(parents, axis=1), v, t)
        if self.steps.needs_newton:
            self.unsolved_steps += int(np.isnan(x[0]).sum())
        cost = frontier.cost[parents] + step_cost
        if self.steps.switch_cost:
            cost += self.steps.switch_cost * self.automaton.switches[rule_state, mode]
        following = self.automaton.successor[rule_state, mode]
        children = Frontier(x, cost, following, parents, np.full(len(parents), mode), v)
        return children, (following >= 0) & np.isfinite(cost) & self.steps.admits(x)

    def children(
        self, frontier: Frontier, t: float, ceiling: float, inputs: list[list[Array]] | None = None
    ) -> Frontier:
        """Every feasible next step that has cost less than `ceiling` so far.

        `inputs[mode]` lists the inputs to try, each as (m, len(frontier)).
        """
        parts, feasible = [], []
        for mode in range(self.steps.modes):
            parents = np.flatnonzero(self.automaton.successor[frontier.rule_state, mode] >= 0)
            for v in inputs[mode] if inputs else [frontier.v]:
                part, allowed = self.extend(frontier, mode, t, parents, v.take(parents, axis=1))
                parts.append(part)
                feasible.append(allowed & (part.cost < ceiling))
        everything, kept = Frontier.joined(parts), np.concatenate(feasible)
        return everything if kept.all() else everything.take(np.flatnonzero(kept))

    def totals(self, frontier: Frontier, t: float) -> Array:
        """Cost so far plus the terminal cost; inf where that is not finite."""
        total = frontier.cost + self.steps.terminal_cost(NUMBERS, frontier.x, t)
        return np.where(np.isfinite(total), total, np.inf)


def cost_floors(steps: Steps) -> Array:
    """[k]: a proved lower bound on all that is still to pay after k steps; may be -inf."""
    algebra, compiled = Intervals(), steps.compiled
    # Inside a step, and at step 0, the state is not held to its bounds.
    anywhere = algebra.box(np.full(steps.states, -np.inf), np.full(steps.states, np.inf))
    within, v = algebra.box(steps.lower, steps.upper), algebra.box(*compiled.input_limits)
    t = algebra.box([0.0], [np.inf])[0]
    running = steps.dt * ends(compiled.running(algebra, anywhere, v, t))[0]
    per_step = np.full(steps.count + 1, running + ends(compiled.stage(algebra, within, v, t))[0])
    per_step[0] = running + ends(compiled.stage(algebra, anywhere, v, t))[0]
    per_step[-1] = ends(compiled.terminal(algebra, within, v, t))[0]
    return np.cumsum(per_step[::-1])[::-1]


def trace_back(history: list[tuple[Indices, Indices, Array]], leaf: int) -> tuple[Indices, Array]:
    """Modes and inputs of one schedule, from the (parent, mode, v) of each step."""
    modes, inputs = [], []
    for parent, mode, v in reversed(history):
        modes.append(mode[leaf])
        inputs.append(v[:, leaf])
        leaf = parent[leaf]
    return np.array(modes[::-1]), np.array(inputs[::-1])
