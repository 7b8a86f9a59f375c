"""A guide: a quadratic guess of the cost to go, made around a reference trajectory.

A sweep ranks partial schedules by it, and takes its inputs from it.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Start
from pyomo_switch._engines.frontier import Indices, ScheduleTree, advance
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._engines.local_solves.taylor import Taylor, convex, finite
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Guide:
    """With d = (x - centre) / scale, the cost to go is slope'd + d'(curve)d/2."""

    centre: Array
    scale: Array
    slope: Array
    curve: Array
    input_law: Array  # [k, choice]: the best input is input_law @ [d, 1]

    def to_go(self, k: int, x: Array) -> Array:
        d = (x - self.centre[k, :, None]) / self.scale[k, :, None]
        return self.slope[k] @ d + 0.5 * (d * (self.curve[k] @ d)).sum(axis=0)

    def inputs(self, k: int, choices: Indices, x: Array) -> Array:
        d, law = (x - self.centre[k, :, None]) / self.scale[k, :, None], self.input_law[k, choices]
        return np.einsum("bmn,nb->mb", law[..., :-1], d) + law[..., -1].T


class Expansion:
    """Each choice's step to second order along a reference. Many guides can share one."""

    def __init__(self, tree: ScheduleTree, start: Start, reference: Reference) -> None:
        self._steps = steps = tree.steps
        self.reference, self._shares = reference, tree.shares(reference.u)
        k = np.arange(steps.count)[:, None]

        def step(choice: int, x: Array, v: Array, _: Array) -> tuple[Array, list[Array]]:
            following, cost, _feasible = advance(steps, start, k, tree.base + choice, x, v)
            return following, [cost]

        self._taylor = Taylor(steps, start, reference, step, tree.choices)

    def guide(self, forgiveness: float, budget: Budget) -> Guide:
        """A Riccati pass backwards. `forgiveness` says how far later switching is counted on.

        At 0, later modes are those of the reference, whatever the deviation from it. Above 0, each
        later step is assumed to undo that share of the deviation that its choice could undo.
        """
        steps, reference, taylor = self._steps, self.reference, self._taylor
        count, n, scales = steps.count, steps.states, taylor.scales
        slope, curve = np.zeros((count + 1, n)), np.zeros((count + 1, n, n))
        slope[-1], curve[-1] = taylor.terminal[1], convex(taylor.terminal[2])
        law = np.zeros((*self._shares.shape, steps.inputs, n + 1))
        low, high = steps.core.input_limits
        margin = 1e-6 * scales.inputs
        with np.errstate(all="ignore"):
            for k in reversed(range(count)):
                budget.require_time()
                if reference.costates is not None:
                    slope[k + 1] = reference.costates[k + 1] * scales.states[k + 1]
                u, shift, moves = self._shares[k], taylor.value[k, :, :n], taylor.first[k, :, :n]
                weights = np.append(slope[k + 1], 1.0)
                later = _forgiven(curve[k + 1], shift - u @ shift, forgiveness)
                # [choice]: gradient and Hessian in (d, input) of this step plus the cost to go.
                gradient = weights @ taylor.first[k]
                own = convex(np.einsum("o,ioab->iab", weights, taylor.second[k]), u)
                mean = np.tensordot(u, moves, axes=1)
                hessian, slope[k] = own + mean.T @ later @ mean, (u @ gradient)[:n]
                if steps.inputs:
                    pull = gradient + np.einsum("io,op,ipa->ia", shift, later, moves)
                    each = own + moves.transpose(0, 2, 1) @ later @ moves
                    rows = np.concatenate([each[:, n:, :n], pull[:, n:, None]], axis=2)
                    law[k] = -_inverse(each[:, n:, n:]) @ rows * scales.inputs[:, None]
                    law[k, :, :, -1] += reference.inputs[k]
                    v = reference.inputs[k]
                    free = n + np.flatnonzero((v > low + margin) & (v < high - margin))
                    cross = hessian[:, free]
                    hessian = hessian - cross @ _inverse(cross[free]) @ cross.T
                curve[k] = finite((hessian + hessian.T)[:n, :n] / 2)
                slope[k] = finite(slope[k])
        return Guide(reference.states, scales.states, slope, curve, finite(law))


def _forgiven(curve: Array, moves: Array, share: float) -> Array:
    """The curvature left when a share of any deviation along the rows of `moves` is undone."""
    if not share:
        return curve
    pushed = curve @ moves.T
    return finite(curve - share * pushed @ _inverse(moves @ pushed) @ pushed.T)


def _inverse(matrices: Array) -> Array:
    return np.linalg.pinv(finite(matrices), rcond=1e-9, hermitian=True).astype(float)
