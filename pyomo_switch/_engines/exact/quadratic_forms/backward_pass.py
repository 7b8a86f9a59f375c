"""One pass from the last step to the first, with a set of forms for each rule state."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.quadratic_forms.pruning import Poll, prune
from pyomo_switch._engines.exact.quadratic_forms.riccati import lowered, rounding, step_back
from pyomo_switch._engines.exact.quadratic_forms.trajectories import Simulator, Trajectories
from pyomo_switch._engines.exact.quadratic_forms.tuning import TUNING
from pyomo_switch._engines.frontier import Indices
from pyomo_switch._engines.runtime.threads import load_compiled
from pyomo_switch._problem.arrays import Array

Flags = NDArray[np.bool_]


class TooMany(Exception):
    """At the rate that the sets grow, the pass would not end within the time or the memory."""


@dataclass(frozen=True, eq=False)
class PruningRule:
    """At point k, pruning may lose loss |w|^2 at y = axes[k] @ w."""

    sieve: str  # the module that chooses the forms to keep
    loss: float
    scales: Array  # [point]: the usual size of each entry of z
    axes: Array


def reachable(simulator: Simulator, budget: Budget) -> list[Indices]:
    """[point]: the rule states that a whole schedule can pass through, in order."""
    states, automaton = [np.array([simulator.root])], simulator.automaton
    for left in reversed(range(len(simulator.model.maps))):
        budget.require_time()
        following = np.unique(automaton.successor[states[-1]][automaton.allowed(states[-1], left)])
        states.append(states[-1] if np.array_equal(following, states[-1]) else following)
    return states


class BackwardPass:
    """Holds the forms of one point, sorted by rule state. Their least bounds the cost to go."""

    def __init__(
        self,
        simulator: Simulator,
        states: list[Indices],
        rule: PruningRule,
        best: Trajectories,
        memory: float,
    ) -> None:
        self._simulator, self._states, self._rule = simulator, states, rule
        self._best, self._memory = best, memory
        model = simulator.model
        last = model.terminal[None].copy()
        last = lowered(last, model.terminal_error, rule.scales[-1, : model.size])
        self._forms = np.repeat(last, len(states[-1]), axis=0)
        self._counts = np.ones(len(states[-1]), dtype=np.intp)  # for each rule state
        # By step: for each form, its choice, and the form of the next point that it goes on with.
        self._links: dict[int, NDArray[np.int32]] = {}
        self._leads: list[tuple[int, int, int]] = []  # promising tails: a step, and a link
        self.most_forms = 0
        self.pruned = False

    def bound(self, budget: Budget, seconds: float) -> float:
        """The bound. Raises OutOfTime, Unbounded, or TooMany if it would take over `seconds`."""
        # CPU time of this thread, so that compiling or a busy machine does not count as slowness.
        model, deadline = self._simulator.model, time.thread_time() + seconds
        length, pace = len(model.maps), 0.0

        def poll() -> None:
            budget.require_time()
            now = time.thread_time()
            if now + k * max(pace / 2, (now - began) / 4) > deadline:  # early steps are cheaper
                raise TooMany

        for k in reversed(range(length)):
            began = time.thread_time()
            poll()
            links, merges = self._step(k, poll)
            if k % math.ceil(length / TUNING.detours) == 0:
                self._note_leads(k, links)
            if k > 0:
                links = links[:, self._prune(k, merges, budget, poll)]
            self._links[k] = links
            self._memory -= links.nbytes
            self.most_forms = max(self.most_forms, len(self._forms))
            pace += (time.thread_time() - began - pace) / min(1 + k / 8, 8)
        origin = model.origin[:, None]
        size = np.abs(origin).T @ np.abs(self._forms) @ np.abs(origin)
        return float((origin.T @ self._forms @ origin - rounding(model.size) * size).min())

    def _step(self, k: int, poll: Poll) -> tuple[NDArray[np.int32], Flags]:
        """Go back over step k. Gives the links, and which rule states had more than one choice."""
        model, automaton, states = self._simulator.model, self._simulator.automaton, self._states[k]
        allowed = automaton.allowed(states, len(model.maps) - k - 1)
        rows, choices = allowed.nonzero()
        targets = self._states[k + 1].searchsorted(automaton.successor[states[rows], choices])
        counts = self._counts[targets]
        total = int(counts.sum())
        entries = total * model.width**2
        if entries > TUNING.most_entries or 80 * entries + 320 * total > self._memory:
            raise TooMany
        shifts = (self._counts.cumsum() - self._counts)[targets] - (counts.cumsum() - counts)
        parents = np.arange(total) + shifts.repeat(counts)
        tolls = automaton.toll[states[rows], choices].repeat(counts)
        links = np.array([choices.repeat(counts), parents], dtype=np.int32)
        forms, scale = np.empty((total, model.size, model.size)), self._rule.scales[k]
        for choice in np.flatnonzero(allowed.any(axis=0)).tolist():
            poll()
            own = np.flatnonzero(links[0] == choice)
            forms[own] = step_back(model, k, choice, self._forms[parents[own]], tolls[own], scale)
        self._forms = forms
        self._counts = np.bincount(rows, counts, len(states)).astype(np.intp)
        return links, allowed.sum(axis=1) > 1

    def _prune(self, k: int, merges: Flags, budget: Budget, poll: Poll) -> Flags:
        """Prunes the large sets of point k. Returns which forms stay."""
        rule, ends = self._rule, self._counts.cumsum()
        stays = np.ones(len(self._forms), dtype=bool)
        for row in np.flatnonzero(merges & (self._counts > TUNING.few_forms)).tolist():
            sieve = load_compiled(f"{__package__}.{rule.sieve}", budget).Sieve
            poll()
            own = slice(ends[row] - self._counts[row], ends[row])
            forms, axes, scale = self._forms[own], rule.axes[k], rule.scales[k]
            kept, forms = prune(sieve, forms, axes, rule.loss, scale, poll)
            stays[own], self._counts[row], self.pruned = False, len(kept), True
            stays[own.start + kept], self._forms[own.start + kept] = True, forms
        self._forms = self._forms[stays]
        return stays

    def _note_leads(self, k: int, links: NDArray[np.int32]) -> None:
        """Notes the lowest forms at the best trajectory, and the lowest with another choice."""
        row = self._states[k].searchsorted(self._best.rule_states[0, k])
        own = self._counts[:row].sum() + np.arange(self._counts[row])
        y = self._best.z[0, k, : self._simulator.model.size]
        ranked = own[(self._forms[own] @ y @ y).argsort()]
        leaving = ranked[links[0, ranked] != self._best.schedules[0, k]]
        for form in {*ranked[: TUNING.winners if k == 0 else 1].tolist(), *leaving[:1].tolist()}:
            self._leads.append((k, links[0, form], links[1, form]))

    def schedules(self) -> Indices:
        """The best trajectory's first steps, followed by each promising tail noted so far."""
        schedules = np.tile(self._best.schedules[0], (len(self._leads), 1))
        begins, choices, forms = np.array(self._leads, dtype=np.intp).reshape(-1, 3).T.copy()
        schedules[np.arange(len(begins)), begins] = choices
        for k in sorted(self._links):
            begun = begins < k
            schedules[begun, k], forms[begun] = self._links[k][:, forms[begun]]
        return schedules
