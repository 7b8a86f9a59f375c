"""A proof for affine modes with linear costs, such as the positive systems of drug scheduling.

This is dynamic programming on sets of linear forms (costates), relaxed by merging, and run from
both ends. For the problem, see Hernandez-Vargas, Colaneri, Middleton and Blanchini, Discrete-time
control for switched positive systems with application to mitigating viral escape, Int. J. Robust
Nonlinear Control 21 (2011).

With z = [x, cost so far, 1], a step is a matrix, and the whole cost under a given tail of the
schedule is a linear form in z, or the highest of a few if the terminal cost is a max. Each point
of the horizon and rule state has a set of boxes and a set of forms. For every feasible schedule
that costs less than a ceiling, some box holds its z, and some form is at most its cost there.

Passes carry the boxes forwards and the forms backwards, and keep that true. They drop what reaches
the ceiling with every partner from the other set. They merge boxes into their hull. They drop a
form once a mix of the others has been lowered under its coefficients: forms act on z less the
lowest corner of all boxes, which is never negative. Each step is rounded outwards. So at any point,
the least of any form on any box, or else the ceiling, is a lower bound. Signs do not matter to
that, but a positive system loses least, since only the low corner of each box counts.

The sets grow until the gap is met. The forms also steer and prune `exhaust`, which finds the plans
and is alone in keeping general constraints.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Plan, Start, Steps, limits_of, per_start
from pyomo_switch._core.quadratic import Polynomials, read_off
from pyomo_switch._engines.exact.enumeration import ceiling_of, exhaust
from pyomo_switch._engines.exact.lower_hull import blocks, thinned
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.frontier import Frontier
from pyomo_switch._engines.runtime.threads import single_threaded_blas
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.polynomials import NotQuadratic, Polynomial, call_on_polynomials


@dataclass(frozen=True)
class Tuning:
    most_steps: int = 200  # with more, the sets lose too much on the way
    most_moves: int = 100_000  # steps times rule states times choices
    most_entries: int = 2_000_000  # in the matrices of all steps
    most_rows: int = 64  # linear functions under the max of a terminal cost
    first_width: int = 4  # boxes or forms in a set
    growth: int = 2  # of the width, from one round to the next
    beam: int = 8  # partial schedules followed, for each form in a set
    rounding: float = 1e-13  # of the sizes of the terms in a step, for each entry of z
    worthwhile: float = 0.2  # the share of the gap that counts as a gain
    widest_gap: float = 10.0  # relative; no gain counts until the bound is within this
    patience: float = 1.0  # seconds without a gain; at least as many as before the last gain


TUNING = Tuning()
Sets = dict[int, Array]  # by rule state: boxes [box, (low, -high), z], or forms [form, row, z]


def takes(kit: Toolkit, start: Start) -> bool:
    """No input, affine modes, linear costs, and a terminal cost that may be a max of such."""
    steps = kit.steps
    entries = steps.count * steps.combinations.count * (steps.states + 2) ** 2
    if steps.inputs or steps.count > TUNING.most_steps or not steps.is_linear:
        return False
    if entries > min(TUNING.most_entries, kit.memory_limit / 200):
        return False
    moves = steps.count * math.prod(each.successor.size for each in kit.automata)
    return moves <= TUNING.most_moves and kit.tree is not None and bool(_model(steps, start))


def prove(kit: Toolkit, start: Start, budget: Budget, plan: Plan | None, gap: float) -> Found:
    """A lower bound on every feasible schedule, and the best plan seen. Needs `takes`."""
    proof = _Proof(kit, start, budget, plan, gap)
    try:
        with np.errstate(all="ignore"), single_threaded_blas():
            note = proof.run()
    except OutOfTime:
        note = "No proof: time ran out while the lower bound was being refined."
    except (OverflowError, np.linalg.LinAlgError):
        note = "No proof: the states or costs may grow beyond what floating point can hold."
    bound = proof.bound if proof.bound > -math.inf else None
    return Found(proof.plan, bound, None if proof.done else note)


class _Maxima(Polynomials):
    """Holds weight * max(rows @ z) among a polynomial's products, as (weight, rows, None)."""

    as_written = True

    @staticmethod
    def call(name: str, *operands: Any) -> Any:
        some = next((each for each in operands if isinstance(each, Polynomial)), None)
        if some is None or name not in ("max", "min", "abs"):
            return call_on_polynomials(name, *operands)
        sign = -1.0 if name == "min" else 1.0
        sides = (some, -some) if name == "abs" else operands
        rows = np.vstack([_rows(some.lifted(each) * sign, ()) for each in sides])
        kink: Any = (sign, rows, None)
        return Polynomial(np.zeros(rows.shape[1]), (kink,))


def _rows(cost: Polynomial, shape: tuple[int, ...]) -> Array:
    """[*shape, row, column]: the cost is the highest row. That of a step must have only one."""
    if cost.products if shape else cost.linear.ndim > 1:
        raise NotQuadratic
    rows = np.broadcast_to(cost.linear, (*shape, cost.linear.shape[-1]))[..., None, :]
    for weight, kink, factor in cost.products:
        convex = factor is None and not np.ndim(weight) and weight >= 0
        if not convex or len(rows) * len(kink) > TUNING.most_rows:
            raise NotQuadratic
        rows = (rows[:, None] + weight * kink).reshape(-1, rows.shape[-1])
    return rows


@per_start
def _model(steps: Steps, start: Start) -> tuple[Array, Array] | None:
    """On z: the matrices by [step, combination], and the rows of the whole cost at the end."""
    n, data = steps.states, steps.on_steps(start)[:, : None if steps.varies else 1]
    try:
        with np.errstate(all="ignore"):
            x, cost, end = read_off(steps, _Maxima(), data, steps.at_points(start)[:, -1], _rows)
    except NotQuadratic:
        return None
    maps = np.insert(np.concatenate([x, cost, np.zeros_like(cost)], axis=2), n, 0.0, axis=3)
    maps[..., n, n] = maps[..., -1, -1] = 1.0
    if not (np.isfinite(maps).all() and np.isfinite(end).all()):
        return None
    return np.broadcast_to(maps, (steps.count, *maps.shape[1:])), np.insert(end, n, 1.0, axis=1)


class _Proof:
    """`plan` and `bound` are always the best so far."""

    def __init__(
        self, kit: Toolkit, start: Start, budget: Budget, plan: Plan | None, gap: float
    ) -> None:
        steps, model = kit.steps, _model(kit.steps, start)
        assert model is not None
        assert kit.tree is not None
        self._tree, self._start, self._budget, self._gap = kit.tree, start, budget, gap
        self._memory, (self._maps, self._end) = kit.memory_limit, model
        self.plan, self.bound = plan, -math.inf
        z, first = np.append(start.x, [0.0, 1.0]), kit.tree.automaton.state_at(start.held)
        self._boxes: list[Sets] = [{first: np.array([[z, -z]])}, *({} for _ in self._maps)]
        self._forms: list[Sets] = [{} for _ in self._boxes]
        self._corners = np.zeros((len(self._boxes), len(z)))  # where the forms have their origin
        self._rounding = TUNING.rounding * len(z) * steps.grid.substeps
        # A Runge-Kutta step adds to x, so it rounds by the size of x even where the sum is 0.
        self._added = np.eye(len(z)) * (steps.scheme not in ("discrete", "exact"))
        limits = limits_of(steps, start)
        self._walls = np.hstack([[limits.lower, -limits.upper], [[-np.inf, 1.0], [-np.inf, -1.0]]])

    @property
    def _ceiling(self) -> float:
        return ceiling_of(self.plan, self._gap)

    @property
    def done(self) -> bool:
        return self.bound >= self._ceiling

    def run(self) -> str | None:
        """Returns why it gave up, if it did."""
        budget, width, note = self._budget, TUNING.first_width, None
        first = gained_at = budget.elapsed
        self._forward(None)
        while not note:
            began, before = budget.elapsed, self.bound
            self._backward(width)
            self._search(budget, TUNING.beam * width)
            if not self.done:
                self._forward(width)
            progress.info("bound %.8g from up to %d linear forms in a set", self.bound, width)
            if self.done:
                return None
            now, width = budget.elapsed, TUNING.growth * width
            gained_at = now if self._gained(before) else gained_at
            if TUNING.growth * self._bytes() > self._memory:
                note = "No proof: a closer lower bound would not fit in the memory limit."
            elif now - gained_at > max(TUNING.patience, gained_at - first):
                note = "No proof: the lower bound stopped rising."
            elif TUNING.growth * (now - began) > budget.remaining:
                note = "No proof: a closer lower bound would take too much time."
        self._search(budget.part(at_most=TUNING.patience + budget.elapsed - first), None)
        return note

    def _gained(self, before: float) -> bool:
        """Whether the gap shrank, or a positive bound grew, by enough, and a proof is in sight."""
        left, kept = self._ceiling - self.bound, 1 - TUNING.worthwhile
        closer = left < kept * (self._ceiling - before) or 0 < before < kept * self.bound
        return closer and left < TUNING.widest_gap * abs(self._ceiling)

    def _bytes(self) -> float:
        """About the most that the last round held: the sets, the beam, and one step's work."""
        held = [sum(each.nbytes for each in sets.values()) for sets in self._boxes + self._forms]
        return TUNING.beam * (sum(held) + max(held) * len(self._tree.choices) * len(self._added))

    def _search(self, budget: Budget, width: int | None) -> None:
        if not self.done:
            tree, start, ceiling = self._tree, self._start, self._ceiling
            patience = math.inf if width else TUNING.patience / 2
            found = exhaust(
                tree, start, budget, self.plan, self._outlook, patience, self._gap, width
            )
            self.plan = found.plan
            if found.bound is not None:  # the forms hold only under the ceiling
                self.bound = max(self.bound, min(found.bound, ceiling))

    def _outlook(self, k: int, frontier: Frontier) -> Array:
        z = np.column_stack([frontier.x.T, frontier.cost, np.ones(len(frontier))])
        least = np.full(len(z), np.inf)
        for state in self._forms[k].keys() & set(frontier.rule_state.tolist()):
            own = frontier.rule_state == state
            ends = self._ends(k, np.stack([z[own], -z[own]], axis=1))
            least[own] = self._least(ends, _slopes(self._forms[k][state]))
        return least

    def _moves(self, k: int, state: int) -> list[tuple[int, Array, Array]]:
        """For each choice: the next rule state, the matrix, and a bound on its rounding."""
        self._budget.require_time()
        rules = self._tree.automaton
        choices = np.flatnonzero(rules.allowed(state, len(self._maps) - k - 1))
        maps = self._maps[k, self._tree.choices[choices]]
        errors = np.abs(maps) + self._added
        for each in (maps, errors):
            each[:, -2, -1] += rules.toll[state, choices]
        following = rules.successor[state, choices].tolist()
        return list(zip(following, maps, self._rounding * errors, strict=True))

    def _forward(self, width: int | None) -> None:
        """Renews the boxes. With no width, as there are no forms yet, each set is one box."""
        for k in range(1, len(self._boxes)):
            images = defaultdict(list)
            for state, boxes in self._boxes[k - 1].items():
                ends = np.stack([boxes[:, 0], -boxes[:, 1]])[:, :, None]
                for following, matrix, error in self._moves(k - 1, state):
                    terms, slack = ends * matrix, np.abs(ends) * error
                    sides = [(side - slack).min(axis=0).sum(axis=2) for side in (terms, -terms)]
                    images[following].append(np.maximum(np.stack(sides, axis=1), self._walls))
            self._boxes[k], lowest = {}, self._ceiling if width else -math.inf
            for state, parts in images.items():
                boxes = _finite(np.concatenate(parts))
                boxes = boxes[(boxes.sum(axis=1) <= 0).all(axis=1)]  # others are beyond a bound
                if len(boxes) and not width:
                    self._boxes[k][state] = boxes.min(axis=0, keepdims=True)
                elif len(boxes) and width and state in self._forms[k]:
                    ends, rows = self._ends(k, boxes), _slopes(self._forms[k][state])
                    least = self._least(ends, rows)
                    lowest, reach = min(lowest, least.min()), rows.max(axis=(0, 1))
                    self._keep(self._boxes[k], state, boxes, least, ends, reach, width)
            self.bound = max(self.bound, float(lowest))

    def _backward(self, width: int) -> None:
        """Renews the forms."""
        last, same = len(self._maps), np.eye(self._end.shape[1])
        self._forms, back = [{} for _ in self._boxes], same
        for k in range(last, -1, -1):
            corners = [boxes[:, 0, :-1].min(axis=0) for boxes in self._boxes[k].values()]
            self._corners[k, :-1] = np.min(corners, axis=0) if corners else 0.0
            shift, lowest = same + np.outer(self._corners[k], same[-1]), self._ceiling
            for state, boxes in self._boxes[k].items():
                later = self._forms[k + 1] if k < last else {state: self._end[None]}
                stay = [(state, same, self._rounding * same)]
                if parts := [
                    later[to] @ (back @ matrix @ shift)
                    - np.abs(later[to]) @ (np.abs(back) @ error @ np.abs(shift))
                    for to, matrix, error in (self._moves(k, state) if k < last else stay)
                    if to in later
                ]:
                    forms, ends = _finite(np.concatenate(parts)), self._ends(k, boxes)
                    least = self._least(ends, _slopes(forms), by_form=True)
                    lowest, reach = min(lowest, least.min()), -ends[:, len(same) :].min(axis=0)
                    reach = np.tile(reach, len(self._end))
                    self._keep(self._forms[k], state, forms, least, forms, reach, width)
            back, self.bound = 2 * same - shift, max(self.bound, float(lowest))

    def _ends(self, k: int, boxes: Array) -> Array:
        """[box, (low, -high) of z], from the corner."""
        return (boxes - [self._corners[k], -self._corners[k]]).reshape(len(boxes), -1)

    def _least(self, ends: Array, slopes: Array, by_form: bool = False) -> Array:
        """The least that any form can be on each box, or each form on any box."""
        least = np.full(slopes.shape[1] if by_form else len(ends), np.inf)
        for own in blocks(len(ends), slopes[..., 0].size, self._budget.require_time):
            values = reduce(np.maximum, (ends[own] @ row.T for row in slopes))
            if by_form:
                least = np.minimum(least, values.min(axis=0))
            else:
                least[own] = values.min(axis=1)
        return np.where(np.isnan(least), -np.inf, least)

    def _keep(
        self, sets: Sets, state: int, items: Array, least: Array, sizes: Array, reach: Array,
        width: int,
    ) -> None:  # fmt: skip
        """Thins those under the ceiling. `reach` is the most by which each entry is multiplied."""
        order = least.argsort()[: np.count_nonzero(least < self._ceiling)]
        if count := len(order):
            cost = abs(self.plan.cost if self.plan else 0.0) or np.abs(least[order]).max() or 1.0
            scales = np.abs(sizes[order]).reshape(count, -1) + cost / len(reach) / np.abs(reach)
            mixes = items.shape[1] == 1  # a mix lies under neither a box nor a max of rows
            points = items[order].reshape(count, -1)
            points = _finite(thinned(points, scales, width, mixes, self._budget.require_time))
            sets[state] = points.reshape(-1, *items.shape[1:])


def _slopes(forms: Array) -> Array:
    """[row, form]: what multiplies a box's (low, -high) to give the least of the row on it."""
    return np.concatenate([forms, -forms], axis=2).clip(0).swapaxes(0, 1)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise OverflowError
    return values
