"""One step, and the end of the horizon, as CasADi functions of scaled variables.

A kink is an abs, min or max. To keep the functions smooth, each becomes a variable that must lie
above both of its sides.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from pyomo_switch._core import Steps, Symbolic
from pyomo_switch._core.algebra import Residual
from pyomo_switch._core.program import Part, View, end_part, point_part, step_part
from pyomo_switch._problem.arrays import Array

_RENAMED = {"pow": "power", "min": "fmin", "max": "fmax", "abs": "fabs"}


class CasadiAlgebra(Symbolic):
    """The algebra of CasADi symbols. It collects the kinks and the implicit stages it meets."""

    lifts_kinks = True

    def __init__(self, origin: Any, scale: Any) -> None:
        self._origin, self._scale = origin, scale
        self.stages: list[Any] = []
        self.residuals: list[Any] = []
        self.kinks: list[tuple[Any, ...]] = []  # its variable, its scale, and the two sides

    def call(self, name: str, *operands: Any) -> Any:
        if name == "larger":
            self.kinks.append((ca.SX.sym("kink"), ca.SX.sym("scale"), *map(ca.SX, operands)))
            return self.kinks[-1][0] * self.kinks[-1][1]
        if name == "div":
            return operands[0] / ca.SX(operands[1])
        return getattr(ca, _RENAMED.get(name, name))(*map(ca.SX, operands))

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        copies = len(guess) // self._scale.numel()
        origin, scale = (ca.repmat(each, copies, 1) for each in (self._origin, self._scale))
        self.stages.append(ca.SX.sym("stage", len(guess)))
        stages = self.entries(origin + scale * self.stages[-1])
        self.residuals.append(stacked(residual(stages)) / scale)
        return stages

    def entries(self, column: Any) -> np.ndarray:
        return self.vector([column[row] for row in range(column.numel())])


def stacked(entries: Any) -> Any:
    return ca.vertcat(ca.SX(0, 1), *entries)


def _layout(parts: Mapping[str, Any]) -> dict[str, slice]:
    edges = itertools.pairwise([0, *itertools.accumulate(each.numel() for each in parts.values())])
    return {name: slice(*ends) for name, ends in zip(parts, edges, strict=True)}


class Piece:
    """A step or the end, whose `function` maps (scaled state, variables, data) to (rows, cost).

    `variables`, `data` and `rows` say where each named part lies. The rows are: equations; two
    for each kink, that it is above its sides; one for each, that it touches a side; and the
    requirements.
    """

    def __init__(
        self,
        algebra: CasadiAlgebra,
        x: Any,
        variables: dict[str, Any],
        data: dict[str, Any],
        equations: Sequence[Any],
        parts: Sequence[Part],
    ) -> None:
        kinks = algebra.kinks
        variables |= {"stages": stacked(algebra.stages), "kinks": stacked(k[0] for k in kinks)}
        data |= {"kink_scale": stacked(k[1] for k in kinks)}
        arguments = [x, stacked(variables.values()), stacked(data.values())]
        # With the schedule given, the solver cannot change a row that names only switches.
        free = ca.vertcat(*arguments[:2])
        required = [r for part in parts for r in part.rows if ca.depends_on(ca.SX(r.value), free)]
        gaps = [(a / scale - y, b / scale - y) for y, scale, a, b in kinks]
        rows = {
            "equations": stacked([*equations, *algebra.residuals]),
            "above": stacked(itertools.chain(*gaps)),
            "down": stacked(a * b for a, b in gaps),
            "required": stacked(row.value / data["units"][row.number] for row in required),
        }
        outputs = [stacked(rows.values()), ca.SX(sum(part.cost for part in parts))]
        self.function = ca.Function("piece", arguments, outputs, {"cse": True})
        sides = [stacked(k[side] for k in kinks) for side in (2, 3)]
        self._sides = ca.Function("sides", arguments, [*sides, stacked(r.share for r in required)])
        self.variables, self.data, self.rows = _layout(variables), _layout(data), _layout(rows)
        self.kinks, self.height = len(kinks), outputs[0].numel()
        self.requirements = np.array([row.number for row in required], dtype=int)
        self.equalities = np.array([row.equal for row in required], dtype=bool)
        self.of_modes = np.array([not isinstance(row.share, float) for row in required], dtype=bool)

    def started(
        self, x: Array, values: Mapping[str, Array], data: Mapping[str, Array]
    ) -> tuple[Array, Array, Array]:
        """For each row of x: first values of the variables, the data, and requirements' shares."""
        point, table = (np.ones((len(x), self.function.size1_in(i))) for i in (1, 2))
        for target, layout, given in ((point, self.variables, values), (table, self.data, data)):
            for name, place in layout.items():
                if name in given and place.stop > place.start:
                    target[:, place] = given[name]
        stages, kinks = self.variables["stages"], self.variables["kinks"]
        point[:, stages] = np.tile(x, (stages.stop - stages.start) // x.shape[1])
        if not (self.kinks or len(self.requirements)):
            return point, table, np.zeros((len(x), 0))
        for _ in range(max(1, min(self.kinks, 4))):  # one kink may lie inside another
            found = self._sides(x.T, point.T, table.T)
            a, b, shares = (np.nan_to_num(each.full()).reshape(-1, len(x)).T for each in found)
            point[:, kinks] = np.maximum(a, b)
        size = np.maximum(np.abs(a), np.abs(b)).max(axis=0, initial=0.0)
        table[:, self.data["kink_scale"]] = size = np.where(size > 0, size, 1.0)
        point[:, kinks] /= size
        return point, table, shares


def named_symbols(**sizes: int) -> dict[str, Any]:
    return {name: ca.SX.sym(name, size) for name, size in sizes.items()}


def _common(steps: Steps) -> dict[str, Any]:
    return named_symbols(origin=steps.states, now=steps.states, units=len(steps.core.general))


def step_piece(steps: Steps, free: bool) -> Piece:
    """If `free`, the shares u are variables; else they are data."""
    n, width, x = steps.states, steps.combinations.width, ca.SX.sym("x", steps.states)
    variables = named_symbols(next=n, u=width * free, v=steps.inputs)
    data = _common(steps) | named_symbols(then=n, input_scale=steps.inputs, shares=width)
    data |= named_symbols(at=steps.data_rows, end=1 + len(steps.core.names.series))
    origin, algebra = data["origin"], CasadiAlgebra(data["origin"], data["now"])
    u = variables["u"] if free else data["shares"]
    state, inputs = origin + data["now"] * x, data["input_scale"] * variables["v"]
    positions = steps.combinations.means(list(algebra.entries(u)))
    view = View(algebra, algebra.entries(state), algebra.entries(inputs), positions)
    step = step_part(steps, view, algebra.entries(data["at"]), list(algebra.entries(origin)))
    reached = algebra.entries(origin + data["then"] * variables["next"])
    point = point_part(steps, algebra, reached, algebra.entries(data["end"]))
    equations = [(stacked(step.following) - origin) / data["then"] - variables["next"]]
    equations += [ca.sum1(u[columns]) - 1 for columns in steps.combinations.columns if free]
    return Piece(algebra, x, variables, data, equations, [step, point])


def end_piece(steps: Steps) -> Piece:
    x, data = (
        ca.SX.sym("x", steps.states),
        _common(steps) | named_symbols(at=1 + len(steps.core.names.series)),
    )
    algebra = CasadiAlgebra(data["origin"], data["now"])
    state = algebra.entries(data["origin"] + data["now"] * x)
    return Piece(
        algebra, x, {}, data, [], [end_part(steps, algebra, state, algebra.entries(data["at"]))]
    )
