"""Steps that a schedule might take, for testing a scheme before any schedule is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._core.combinations import Schedule
from pyomo_switch._core.sizes import sizes, telling_times, trial_combinations
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.terms import Dynamics, Given

_RANDOM_RUNS = 8
_NEWTON = 50  # times the work of an explicit step
_MOST_WORK = 3_000  # steps of the runs, times substeps and modes: under half a second


@dataclass(frozen=True, eq=False)
class Trials:
    """The last axis of each array runs over the steps."""

    combination: Schedule
    x: Array
    v: Array
    at: Array
    run: np.ndarray  # a number for the run that it belongs to; a run's steps are in order
    come: Array  # how far each state has been from the start, on that run

    def take(self, which: Any) -> "Trials":
        return Trials(*(each[..., which] for each in vars(self).values()))

    @staticmethod
    def joined(parts: Sequence["Trials"]) -> "Trials":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Trials(*(np.concatenate(each, axis=-1) for each in fields))

    def by_mode(self, steps: Steps) -> Iterator[tuple[np.ndarray, Dynamics, "Trials", Given]]:
        """For each mode: where its trials stand, its dynamics, those trials and their data."""
        modes = steps.mode_of(self.combination)
        for mode in np.unique(modes).tolist():
            own = self.take(which := np.flatnonzero(modes == mode))
            given = steps.given(own.at, steps.combinations.positions(own.combination))
            yield which, steps.core.modes[mode].dynamics, own, given


def at_the_start(steps: Steps, start: Start, about: int) -> Trials:
    """From the first state: each setting, at as many times as make `about` so many trials."""
    combinations, inputs = _settings(steps, start)
    at = steps.on_steps(start)[:, telling_times(steps, start, min(about // len(combinations), 200))]
    setting, time = np.indices((len(combinations), at.shape[1])).reshape(2, -1)
    x = np.tile(start.x[:, None], len(time))
    return Trials(combinations[setting], x, inputs[:, setting], at[:, time], setting, 0 * x)


def on_trial_runs(steps: Steps, start: Start) -> Trials:
    """Each setting held throughout, and some runs that switch at random, seldom or often.

    A run stays within the bounds, and begins anew when it overflows or leaves a domain.
    """
    combinations, inputs = _settings(steps, start)
    work = steps.grid.substeps * len(steps.core.modes) * (_NEWTON if steps.needs_newton else 1)
    most = max(_MOST_WORK // work, 1)
    times = telling_times(steps, start, most) if steps.varies else range(min(steps.count, most))
    rng, count, first = np.random.default_rng(0), len(combinations), start.x[:, None]
    setting = np.append(np.arange(count), rng.integers(count, size=_RANDOM_RUNS))
    chance = np.append(np.zeros(count), np.geomspace(1, min(2 / len(times), 1), _RANDOM_RUNS))
    width, found = len(setting), []
    x, run, come = np.tile(first, width), np.arange(width), np.zeros((steps.states, width))
    for at in steps.on_steps(start)[:, times].T:
        combination, v = combinations[setting], inputs[:, setting]
        found.append(Trials(combination, x, v, np.tile(at[:, None], width), run, come))
        following = steps.step(combination, x, v, at)[0]
        alive = np.isfinite(following).all(axis=0)
        x = np.where(alive, np.clip(following, *steps.core.state_limits[..., None]), first)
        run = np.where(alive, run, run + width)
        come = np.where(alive, np.maximum(come, np.abs(x - first)), 0.0)
        setting = np.where(rng.random(width) < chance, rng.integers(count, size=width), setting)
    return Trials.joined(found)


def _settings(steps: Steps, start: Start) -> tuple[Schedule, Array]:
    """Combinations, with every mode among them, each with the inputs at rest and to either side."""
    combinations = np.union1d(trial_combinations(steps), steps.combinations.of([0]))
    levels = steps.resting_inputs[:1]
    if steps.inputs:
        ways = np.vstack([np.ones(steps.inputs), np.eye(steps.inputs)[:4] * 2 - 1])
        reach = np.vstack([0 * levels, ways, -ways]) * sizes(steps, start).inputs
        levels = np.unique(np.clip(levels + reach, *steps.core.input_limits), axis=0)
    return combinations.repeat(len(levels)), np.tile(levels.T, len(combinations))
