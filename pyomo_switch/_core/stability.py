"""Whether the steps of an explicit scheme grow where the plant does not.

This is linear stability analysis (Hairer and Wanner, Solving Ordinary Differential Equations II,
IV.2). On x' = lambda x a step of length h multiplies x by R(h lambda), where the plant multiplies
it by exp(h lambda). The eigenvalues of a mode's Jacobian stand for lambda.

Checking the chosen schedule is not enough: unstable steps make the good schedules look dear, so
that one wins on which nothing moves, and that one is simulated well.

For a linear mode the test is exact. A nonlinear one is tested at the states of trial runs, so it
may miss a place that they do not reach. There a step counts only if it is also wrong, since a slope
can be infinite at no harm, as that of the outflow of a tank that runs empty.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.accurate_flow import AccurateFlow
from pyomo_switch._core.algebra import NUMBERS, Numbers
from pyomo_switch._core.schemes import TABLEAUS, integrate
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._core.trial_steps import Trials, at_the_start, on_trial_runs
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import call_on_numbers
from pyomo_switch._problem.terms import Affine, Dynamics

_FALSE_GROWTH = 1.1  # over the horizon; less is a matter of accuracy
_TOO_FAST = 1.5  # times the plant's own growth in a step, where it does grow
_WRONG, _ASTRAY = 0.01, 0.1  # of how far a state has come on its run
_JUDGED_STEPS = 4  # of each run
_JUDGED_AT_ONCE = 12
_MOMENTS = np.arange(1, 13) / 12  # shares of a step
_MOST_ENTRIES = 400_000  # of the Jacobians that are worked out at once
_IMAGINARY = 1e-100


@dataclass(frozen=True)
class Instability:
    mode: str
    rate: float  # the size of the eigenvalue; one over a time


@np.errstate(all="ignore")
def instability(steps: Steps, start: Start, margin: float = 1.0) -> Instability | None:
    """A mode whose steps are unstable, or would be if they were `margin` times as long."""
    if steps.scheme not in ("euler", "rk4"):
        return None
    test = _Test(steps, start, margin)
    if steps.is_linear:
        return test.worst(at_the_start(steps, start, _MOST_ENTRIES // steps.states**2))
    return test.on_runs(on_trial_runs(steps, start))


@np.errstate(all="ignore")
def strays(steps: Steps, start: Start) -> bool:
    """Whether an implicit step lands far from the plant, or nowhere.

    Radau IIA is stable, but on a nonlinear mode its equations can have a root that is not the
    plant's, or none that Newton's method finds.
    """
    return steps.needs_newton and _Test(steps, start, 1.0).strays(on_trial_runs(steps, start))


@np.errstate(all="ignore")
def misjudges_costs(steps: Steps, finer: Steps, start: Start) -> bool:
    """Whether some trial run costs far more or less on the `finer` steps.

    Well before rk4 is unstable its stages overshoot, and a running cost is summed over those.
    """
    trials = on_trial_runs(steps, start)
    k = np.rint((trials.at[0] - start.time) / steps.dt).astype(int)
    rough, fine = (
        each.step(trials.combination, trials.x, trials.v, at)[1] + 0.0 * trials.run
        for each, at in ((steps, trials.at), (finer, finer.on_steps(start)[:, k]))
    )
    error, size = (np.bincount(trials.run, np.abs(each)) for each in (rough - fine, fine))
    return bool((error > _ASTRAY * size).any())


class _Test:
    def __init__(self, steps: Steps, start: Start, margin: float) -> None:
        self._steps, self._start, self._margin = steps, start, margin

    def worst(self, trials: Trials) -> Instability | None:
        if not (rates := self._unstable_rates(trials)).any():
            return None
        mode = self._steps.mode_of(trials.combination[rates.argmax()])
        return Instability(self._steps.core.mode_names[mode], float(rates.max()))

    def on_runs(self, trials: Trials) -> Instability | None:
        """Judges the doubtful steps of each run in turn, by the accurate simulation.

        After a wrong step the run's states may be artefacts, so it goes on from the plant's.
        """
        waiting = self._doubtful(trials)
        for _ in range(_JUDGED_STEPS):
            if not len(waiting.run):
                break
            firsts = _spread(np.unique(waiting.run, return_index=True)[1])
            trials = waiting.take(firsts)
            own, way = self._own_step(trials), self._on_the_plant(trials)
            # With no accurate step to compare with, only a step that leaps is known to be wrong.
            truth, leaps = way[-1], np.abs(own - trials.x) > trials.come
            lost = np.isnan(truth.x).any(axis=0)
            wrong = np.where(lost, leaps.any(axis=0), self._misses(trials, own, truth.x))
            if found := self.worst(Trials.joined([each.take(wrong) for each in (trials, *way)])):
                return found
            sound = np.flatnonzero(~np.isin(waiting.run, trials.run[wrong | lost]))
            low, high = self._steps.core.state_limits[..., None]
            onward = truth.take(wrong & ((low <= truth.x) & (truth.x <= high)).all(axis=0))
            waiting = Trials.joined(
                [waiting.take(np.setdiff1d(sound, firsts)), self._doubtful(onward)]
            )
        return None

    def strays(self, trials: Trials) -> bool:
        trials = trials.take(slice(_MOST_ENTRIES // (3 * self._steps.states) ** 2 + 1))
        own = self._own_step(trials)
        finer = self._way(trials, "radau", 2 * self._steps.grid.substeps)[-1].x
        suspects = self._misses(trials, own, finer, _ASTRAY) | self._crosses_a_pole(trials, own)
        judged = _spread(np.flatnonzero(suspects))
        trials, own = trials.take(judged), own[:, judged]
        truth = self._on_the_plant(trials)[-1].x
        astray = self._misses(trials, own, truth, _ASTRAY)
        return bool((astray & np.isfinite(truth).all(axis=0)).any())

    def _doubtful(self, trials: Trials) -> Trials:
        """The steps that shorter ones do not confirm and that have an unstable stage.

        So are those that leap over a pole, and with it over the stiff place that lies before it.
        """
        steps, parts = self._steps, self._steps.grid.substeps
        own, finer = self._own_step(trials), self._way(trials, "rk4", 2 * parts)[-1].x
        suspects = np.flatnonzero(self._misses(trials, own, finer))
        suspects = suspects[: _MOST_ENTRIES // (parts * steps.states**2) + 1]
        stages = Trials.joined(way := self._way(trials.take(suspects), steps.scheme, parts))
        bad = (self._unstable_rates(stages) > 0) | ~np.isfinite(stages.x).all(axis=0)
        doubtful = self._crosses_a_pole(trials, own)
        doubtful[suspects] |= bad.reshape(len(way), len(suspects)).any(axis=0)
        return trials.take(doubtful)

    def _crosses_a_pole(self, trials: Trials, ends: Array) -> Any:
        """Whether a divisor has another sign after the step, which on the plant it cannot."""
        found = np.zeros(len(trials.run), dtype=bool)
        for which, dynamics, own, given in trials.by_mode(self._steps):
            dynamics(before := _Divisors(), own.x, own.v, given)
            dynamics(after := _Divisors(), ends[:, which], own.v, given)
            for old, new in zip(before.signs, after.signs, strict=True):
                found[which] |= old * new < 0
        return found

    def _on_the_plant(self, trials: Trials) -> list[Trials]:
        """Moments through each step, of which the last is its end; NaN where the plant has none."""
        steps, x = self._steps, np.full((len(_MOMENTS), *trials.x.shape), np.nan)
        for index, combination in enumerate(trials.combination.tolist()):
            own = trials.take(index)
            dynamics = steps.core.modes[steps.mode_of(combination)].dynamics
            given = steps.given(own.at, steps.combinations.positions(combination))
            if way := AccurateFlow([dynamics], own.v, given, steps.dt).rough_way_from(own.x):
                x[..., index] = way(_MOMENTS)[:-1].T
        later = steps.dt * (np.arange(len(trials.at)) == 0)[:, None]
        moments = zip(x, _MOMENTS, strict=True)
        return [replace(trials, x=each, at=trials.at + share * later) for each, share in moments]

    def _misses(self, trials: Trials, own: Array, truth: Array, share: float = _WRONG) -> Any:
        size = np.maximum(trials.come, np.abs(truth - self._start.x[:, None]))
        error = np.abs(own - truth)
        return ~(error <= share * size + 1e-9 * np.abs(truth)).all(axis=0)

    def _own_step(self, trials: Trials) -> Array:
        return self._steps.step(trials.combination, trials.x, trials.v, trials.at)[0]

    def _way(self, trials: Trials, scheme: str, parts: int) -> list[Trials]:
        """Each stage of a step taken in `parts` steps of a scheme, and then its end."""
        steps, tableau = self._steps, TABLEAUS[scheme]
        way = [
            replace(trials, x=np.empty(trials.x.shape), at=trials.at.copy())
            for _ in range(parts * len(tableau.b) + 1)
        ]
        for which, dynamics, own, (t, *rest) in trials.by_mode(steps):
            slope = partial(_slope, dynamics, own.v, rest)
            end, nodes = integrate(NUMBERS, tableau, slope, own.x, t, steps.dt, parts)
            for stage, (_, x, time) in zip(way, [*nodes, (0, end, t + steps.dt)], strict=True):
                stage.x[:, which], stage.at[0, which] = x, time
        return way

    def _unstable_rates(self, trials: Trials) -> Array:
        """For each trial, the size of the fastest eigenvalue on which steps are unstable, or 0."""
        steps = self._steps
        distinct, which = np.unique(_jacobians(steps, trials), axis=0, return_inverse=True)
        stop_if_overdue()
        rates = np.linalg.eigvals(distinct).astype(complex)
        z = self._margin * rates * steps.dt / steps.grid.substeps
        tableau = TABLEAUS[steps.scheme]
        one_step = integrate(NUMBERS, tableau, lambda x, _: z * x, np.ones_like(z), 0.0, 1.0, 1)[0]
        factor = np.nan_to_num(np.abs(one_step), nan=np.inf)
        grows = factor ** (steps.count * steps.grid.substeps) > _FALSE_GROWTH
        plant_does_not = (z.real <= 1e-9 * np.abs(z)) | (factor > _TOO_FAST * np.exp(z.real))
        return np.where(grows & plant_does_not, np.abs(rates), 0.0).max(axis=1)[which.ravel()]


def _spread(indices: np.ndarray) -> np.ndarray:
    return indices[:: len(indices) // _JUDGED_AT_ONCE + 1]


def _slope(dynamics: Dynamics, v: Array, rest: list[Any], x: Array, time: Any) -> Array:
    return dynamics(NUMBERS, x, v, (time, *rest))


class _Divisors(Numbers):
    def __init__(self) -> None:
        super().__init__()
        self.signs: list[Any] = []

    def call(self, name: str, *operands: Any) -> Any:  # type: ignore[override]
        if name == "div":
            self.signs.append(np.sign(operands[1]))
        return call_on_numbers(name, *operands)


class _Complex(Numbers):
    @staticmethod
    def call(name: str, *operands: Any) -> Any:
        if name == "abs":
            return operands[0] * np.sign(np.real(operands[0]))
        return call_on_numbers(name, *operands)


def _jacobians(steps: Steps, trials: Trials) -> Array:
    """[trial, row, column], with 0 where there is no slope.

    By complex steps (Squire and Trapp, SIAM Review 40, 1998). Unlike differences, they need no
    size for each state and lose no digits.
    """
    n = steps.states
    found = np.empty((len(trials.run), n, n))
    for which, dynamics, own, given in trials.by_mode(steps):
        if isinstance(dynamics, Affine):
            found[which] = dynamics.matrix[:, :n]
            continue
        x = own.x[:, None] + 1j * _IMAGINARY * np.eye(n)[..., None]
        for row, values in enumerate(dynamics.values(_Complex(), x, own.v, given)):
            found[which, row] = np.broadcast_to(np.imag(values), x.shape[1:]).T / _IMAGINARY
    return np.nan_to_num(found, posinf=0.0, neginf=0.0)
