"""The switching rules as linear inequalities in the shares u, for numbers and for variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.rules import NO_LIMIT


class Inequalities(NamedTuple):
    """One for each step k and each of `values`: `sides(k, value)` is (smaller, larger)."""

    values: list[int]
    sides: Callable[[Any, int], tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class LinearRules:
    """The tables are [step, value]. On numbers, k may be an array of steps."""

    rules: Rules
    u: np.ndarray
    before: np.ndarray  # u one step earlier
    entered: np.ndarray  # at least u - before: 1 where a run begins
    longest: np.ndarray  # from `longest_runs`

    def min_dwell(self) -> Inequalities:
        """The turn-on inequalities of unit commitment: the convex hull for one value."""
        least = self.rules.min_dwell
        return Inequalities(
            np.flatnonzero(least > 1).tolist(),
            lambda k, i: (recent(self.entered[:, i], k, least[i]), self.u[k, i]),
        )

    def max_dwell(self) -> Inequalities:
        most = self.rules.max_dwell
        return Inequalities(
            np.flatnonzero(most < NO_LIMIT).tolist(),
            lambda k, i: (recent(self.u[:, i], k, most[i] + 1), self.longest[k, i]),
        )

    def forbidden_from(self) -> Inequalities:
        """One row covers all forbidden changes from a value."""
        return _exclusive(self.before, self.u, ~self.rules.allowed, fewest=1)

    def forbidden_into(self) -> Inequalities:
        """And one all changes into it. For a single change, the row above says as much."""
        return _exclusive(self.u, self.before, ~self.rules.allowed.T, fewest=2)


def _exclusive(one: np.ndarray, other: np.ndarray, pairs: np.ndarray, fewest: int) -> Inequalities:
    partners = [np.flatnonzero(row).tolist() for row in pairs]
    return Inequalities(
        [i for i, each in enumerate(partners) if len(each) >= fewest],
        lambda k, i: (one[k, i] + sum(other[k, j] for j in partners[i]), 1),
    )


def recent(column: np.ndarray, k: Any, count: int) -> Any:
    """The sum over the `count` steps that end with step k."""
    if isinstance(k, int):
        return sum(column[max(0, k - count + 1) : k + 1])
    return np.convolve(column, np.ones(min(count, len(column))))[k]


def owed_steps(rules: Rules, held: Held) -> int:
    """For how many steps the value held must still run."""
    return 0 if held.value is None else max(int(rules.min_dwell[held.value]) - held.steps, 0)


def longest_runs(rules: Rules, held: Held, steps: int) -> np.ndarray:
    """[k, value]: the most that it may take of the max_dwell + 1 steps that end with step k."""
    k, served = np.arange(steps)[:, None], held.steps * (np.arange(len(rules)) == held.value)
    return np.minimum(rules.max_dwell, k + (k + served < rules.max_dwell))
