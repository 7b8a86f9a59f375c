"""One sweep of descent for many starts at once. The last axis of every array runs over them.

With the later u held, the cost to go is a quadratic in the state: a backward pass gives it for
every step. The objective is then a quadratic in each u[k], which the forward pass minimises.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core import Start, Steps
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.heuristic.descent.expected_rules import ExpectedRules
from pyomo_switch._engines.heuristic.descent.pair_moves import settle
from pyomo_switch._engines.heuristic.descent.relaxed_model import DescentModel
from pyomo_switch._engines.heuristic.descent.tuning import TUNING
from pyomo_switch._problem.arrays import Array

ToGo = tuple[Array | None, Array | None]  # (R, S): from z on it costs |R' z|^2 + z' S z


@dataclass(eq=False)
class Points:
    """Where each start stands. A sweep changes these arrays in place."""

    u: Array  # [step, value, start]
    inputs: Array  # [step, input, start], in the model's terms
    z: Array  # [step, entry, start], from the last sweep
    price: Array  # the weight of the penalty times the length of a step
    fine: Array  # for a broken rule, and for the square of a row's violation
    # [step, row, start]: how far each hard row is tightened. As in an augmented Lagrangian, it
    # grows while the row is broken, which tells the earlier steps what the row is worth.
    shifts: Array


@dataclass(frozen=True, eq=False)
class Swept:
    cost: Array  # without penalty and fines
    violation: Array
    spread: float  # the usual difference that one step's value makes to the objective


class Sweeper:
    def __init__(
        self, steps: Steps, start: Start, automata: Sequence[Automaton], model: DescentModel
    ) -> None:
        self._steps, self.model, self._size = steps, model, len(model.first)
        self._modes, self._hard = len(steps.switches[0]), (model.prices == 0).astype(float)
        self._rules = {
            switch: ExpectedRules(each, each.state_at(start.held))
            for switch, each in enumerate(automata)
            if len(each.successor) > 1
        }
        limits = steps.core.input_limits[:, None]
        self.input_limits = ((limits - model.input_origin) / model.input_scale)[..., None]

    @property
    def seconds(self) -> tuple[float, float]:
        """The predicted time of a sweep: a fixed part, and a part for each start."""
        steps, model, size = self._steps, self.model, self._size
        pairs = sum(min(n * (n - 1) // 2, 8) + 2 for n in steps.combinations.sizes if n > 1)
        blocks, width = len(steps.switches) + steps.inputs, model.maps.shape[-1]
        rows = 0 if model.rows is None else model.rows.shape[2]
        calls = 2 + pairs + 4 * steps.inputs + 2 * len(self._rules)
        calls += (1 + blocks) * (bool(rows) + (model.forms is not None))
        entries = self._modes * size**2 * (2 + 4 * (model.forms is not None or bool(rows)))
        entries += blocks * self._modes * width * (width * (model.forms is not None) / 2 + rows)
        entries += 15 * pairs + 8 * sum(rules.size for rules in self._rules.values())
        return steps.count * calls * 1e-5, steps.count * entries * 1e-9

    def sweep(self, points: Points, measure: bool = False) -> Swept:
        """Moves each step's inputs and shares in turn. Only if `measure` is the spread found."""
        steps, model, size = self._steps, self.model, self._size
        columns, psis = steps.combinations.columns, steps.core.penalty.per_mode
        for switch, each in self._rules.items():
            each.prepare(points.u[:, columns[switch]], points.fine)
        z = np.tile(model.first[:, None], len(points.price))
        cost, violation, spreads = np.zeros(z.shape[1]), np.zeros(z.shape[1]), []
        for k, to_go in enumerate(ahead := self._backward(points)):
            stop_if_overdue()
            points.z[k], u = z, points.u[k]
            w, mix = self._w(points, k), u[: self._modes]
            for index in range(steps.inputs):
                self._move_input(k, index, w, mix, points, to_go)
            for switch in (*range(1, len(columns)), 0):
                own, rules = u[columns[switch]], self._rules.get(switch)
                if switch:
                    place = size + steps.inputs - self._modes + columns[switch].start
                    tries = np.tile(w, (len(own), 1, 1))
                    tries[:, place : place + len(own)] = np.eye(len(own))[..., None]
                    following, linear = self._mixed(k, tries, mix, points)
                else:
                    following, paid, linear = self._by_mode(k, w, points.fine, points.shifts[k])
                if len(own) > 1:
                    square = _square(following, to_go)
                    linear = linear + rules.slopes() if rules else linear
                    if measure:
                        spreads.append(np.ptp(linear + np.einsum("iib->ib", square), axis=0))
                    settle(own, linear, square, points.price, psis[columns[switch]])
                if switch:
                    w[place : place + len(own)] = own
                if rules:
                    rules.advance(own)
            z = np.einsum("ib,idb->db", mix, following)
            if model.forms is not None or model.rows is not None:
                cost += (mix * paid).sum(axis=0)
            if model.rows is not None:
                excess = self._hard[:, None] * np.einsum(
                    "ib,irb->rb", mix, _times(model.rows[k], w)
                )
                violation += np.maximum(excess, 0.0).sum(axis=0)
                points.shifts[k] = np.maximum(points.shifts[k] + TUNING.shift_step * excess, 0.0)
        cost += _square(z[None], ahead[-1])[0, 0] + sum(each.paid for each in self._rules.values())
        violation += sum(each.broken for each in self._rules.values())
        moving = np.ravel(spreads)[np.ravel(spreads) > 0]
        return Swept(cost, violation, float(np.median(moving)) if len(moving) else 0.0)

    def _w(self, points: Points, k: int) -> Array:
        if self.model.maps.shape[-1] == self._size:
            return points.z[k]
        return np.concatenate([points.z[k], points.inputs[k], points.u[k, self._modes :]])

    def _by_mode(self, k: int, w: Array, fine: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """For each mode: the next z, the cost, and the cost with fines."""
        model = self.model
        paid = fined = np.zeros((self._modes, w.shape[-1]))
        if model.forms is not None:
            paid = fined = np.einsum("idb,db->ib", _times(model.forms[k], w), w)
        if model.rows is not None:
            over = np.maximum(_times(model.rows[k], w) + shifts, 0.0)
            paid = paid + model.prices @ over
            fined = paid + fine * (self._hard @ (over * over))
        return _times(model.maps[k], w), paid, fined

    def _mixed(self, k: int, tries: Array, mix: Array, points: Points) -> tuple[Array, Array]:
        """For each w of `tries`: the next z and the fined cost, under the shares of the modes."""
        count, _, starts = tries.shape
        fine, shifts = np.tile(points.fine, count), np.tile(points.shifts[k], count)
        following, _, fined = self._by_mode(k, np.concatenate(tries, axis=1), fine, shifts)
        following = following.reshape(*following.shape[:2], count, starts)
        fined = fined.reshape(-1, count, starts)
        return np.einsum("ib,idcb->cdb", mix, following), np.einsum("ib,icb->cb", mix, fined)

    def _move_input(
        self, k: int, index: int, w: Array, mix: Array, points: Points, to_go: ToGo
    ) -> None:
        """A Newton step in one input, from the objective at three nearby values."""
        tries, place = np.tile(w, (3, 1, 1)), self._size + index
        tries[:, place] += TUNING.input_probe * np.array([[-1.0], [0.0], [1.0]])
        following, fined = self._mixed(k, tries, mix, points)
        down, here, up = fined + np.einsum("iib->ib", _square(following, to_go))
        move = TUNING.input_probe * (down - up) / np.maximum(2 * (down + up - 2 * here), 1e-300)
        moved = w[place] + np.nan_to_num(move).clip(-TUNING.input_move, TUNING.input_move)
        w[place] = points.inputs[k, index] = np.clip(moved, *self.input_limits[:, k, index])

    def _backward(self, points: Points) -> list[ToGo]:
        """[k]: the cost to go after step k."""
        model, size, starts = self.model, self._size, len(points.price)
        factor = (
            None if model.end_factor is None else np.tile(model.end_factor.T[..., None], starts)
        )
        form = None if model.end_form is None else np.tile(model.end_form[..., None], starts)
        if form is None and (model.forms is not None or model.rows is not None or factor is None):
            form = np.zeros((size, size, starts))
        found: list[ToGo] = [(factor, form)]
        for k in range(self._steps.count - 1, 0, -1):
            mix, w = points.u[k, : self._modes], self._w(points, k)
            back, push = model.maps[k, :, :, :size].swapaxes(1, 2), None
            if len(w) > size:
                push = np.einsum("ib,idb->db", mix, _times(model.maps[k, :, :, size:], w[size:]))
            if factor is not None:
                factor = _pulled(factor, back, mix, push)
            if form is not None:
                form = _pulled(_pulled(form, back, mix, push).swapaxes(0, 1), back, mix, push)
                self._add_step(form, k, w, mix, points)
            found.append((factor, form))
        return found[::-1]

    def _add_step(self, form: Array, k: int, w: Array, mix: Array, points: Points) -> None:
        """Adds the cost of step k as a form in z, with the fines of the rows that are broken."""
        model, size, n = self.model, self._size, self._size - 1
        slope = np.zeros((n, w.shape[1]))
        if model.forms is not None:
            form += np.moveaxis(model.forms[k, :, :size, :size], 0, -1) @ mix
            if len(w) > size:
                slope += np.einsum(
                    "ib,idb->db", mix, _times(model.forms[k, :, :n, size:], w[size:])
                )
        if model.rows is not None:
            excess = _times(model.rows[k], w) + points.shifts[k]
            normals = model.rows[k, :, :, :n].reshape(-1, n)
            if (active := mix[:, None] * (excess > 0)).any():
                stiff = (active * self._hard[:, None] * points.fine).reshape(len(normals), -1)
                soft = (active * model.prices[:, None]).reshape(stiff.shape)
                at_zero = excess.reshape(stiff.shape) - normals @ w[:n]
                form[:n, :n] += np.einsum("ra,rc->acr", normals, normals) @ stiff
                slope += normals.T @ (soft / 2 + stiff * at_zero)
        form[:n, n] += slope
        form[n, :n] += slope


def _times(matrices: Array, columns: Array) -> Array:
    """[mode] @ columns, as one product."""
    flat = matrices.reshape(-1, len(columns)) @ columns
    return flat.reshape(*matrices.shape[:2], -1)


def _pulled(columns: Array, back: Array, mix: Array, push: Array | None) -> Array:
    """T' @ columns, where T is the step as a map of z, with each start's own u and p."""
    each = _times(back, columns.reshape(len(columns), -1)).reshape(len(back), *columns.shape)
    result = np.einsum("ib,idrb->drb", mix, each)
    if push is not None:
        result[-1] += np.einsum("db,drb->rb", push, columns)
    return result


def _square(following: Array, to_go: ToGo) -> Array:
    """H with u' H u the cost to go from the mixture of `following` with the shares u."""
    factor, form = to_go
    parts = []
    if factor is not None:
        residuals = np.einsum("drb,idb->irb", factor, following)
        parts.append(np.einsum("irb,jrb->ijb", residuals, residuals))
    if form is not None:
        parts.append(
            np.einsum("idb,jdb->ijb", np.einsum("deb,ieb->idb", form, following), following)
        )
    return parts[0] if len(parts) == 1 else parts[0] + parts[1]
