"""The variables of the program for one mesh: where each lies, its bounds and its first value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._core.scaling import scales_along
from pyomo_switch._engines.local_solves.casadi_steps import Piece
from pyomo_switch._problem.arrays import Array
from pyomo_switch._refinement.collocation import NODES, Collocation
from pyomo_switch._refinement.kinks import ROUNDINGS
from pyomo_switch._refinement.mesh import Mesh
from pyomo_switch._refinement.scope import Scope
from pyomo_switch._refinement.timetable import Indices

_STRETCH = 3.0  # how much longer than planned a piece may grow in one solve
_HIGHEST_KINK = 1e3  # scaled; on a piece of no length nothing else holds it down


@dataclass(frozen=True, eq=False)
class Group:
    """The uses of one CasADi function, one to a row."""

    function: Piece
    pieces: Indices  # at whose start each use is; the end counts as one more piece
    states: Indices  # where that state is among the program's variables
    variables: Indices  # and where the function's own are
    data: Array

    def named(self, name: str) -> Indices:
        return self.variables[:, self.function.variables[name]]


class Variables:
    """`times`, `lengths` and `inputs` are places in one vector, for the timetable's segments."""

    def __init__(
        self,
        scope: Scope,
        functions: Collocation,
        mesh: Mesh,
        longest: float,
        guess: Callable[[Array], Array],
    ) -> None:
        """`guess` gives states at rising times, and `longest` is the planned length of a piece."""
        self.scope, self.mesh, steps, table = scope, mesh, scope.steps, mesh.timetable
        self.start, self.lower, self.upper = np.zeros((3, 0))
        times = mesh.times(NODES)
        scales = scales_along(steps, steps.start, guess(np.arange(steps.count + 1.0)))
        self.origin, self.input_scale = scales.origin, scales.inputs
        at_nodes = guess(times.ravel()).reshape(*times.shape, -1) - self.origin
        self.scale = scales.states[np.rint(np.append(times[:, 0], steps.count)).astype(int)]
        # The grid's points can miss how far a state swings between them.
        swing = np.abs(at_nodes).max(axis=1)
        self.scale = np.maximum(self.scale, np.vstack([swing, swing[-1:]]) / 3)
        self._stages = (at_nodes[:, 1:] / self.scale[:-1, None]).reshape(len(times), -1)
        states = np.vstack([steps.start.x - self.origin, at_nodes[:, -1]]) / self.scale
        self._states = self._added(states, fixed=np.arange(len(states))[:, None] == 0)
        self.times = self._added(table.times, fixed=table.fixed)
        self.lengths = self._added(
            table.lengths, 0.0, _STRETCH * longest * mesh.counts, table.rigid
        )
        limits = steps.core.input_limits / scales.inputs
        self.inputs = self._added(table.inputs / scales.inputs, *limits)

        self.rounding = self._added(np.zeros(1), fixed=True)  # of the kinks; set for each solve

        modes = steps.mode_of(table.combinations)[mesh.segments]
        self.of_modes = [
            self._of_pieces(functions.of_mode(mode), np.flatnonzero(modes == mode))
            for mode in np.unique(modes).tolist()
        ]
        end = self._group(functions.end, np.array([len(times)]), np.array([steps.count]), {}, {})
        self.groups = [*self.of_modes, end]
        if scope.samples_costs and len(inner := 1 + np.flatnonzero(table.fixed[1:-1])):
            pieces, anchors = mesh.firsts[inner], table.anchors[inner]
            self.groups.append(self._group(functions.point, pieces, anchors, {}, {}))
        self.roundings = ROUNDINGS if functions.rounds_kinks else (0.0,)
        self.slacks = np.concatenate([group.named("slack").ravel() for group in self.groups])

    def _added(
        self, start: Array, lower: Any = -np.inf, upper: Any = np.inf, fixed: Any = False
    ) -> Indices:
        places = len(self.start) + np.arange(start.size).reshape(start.shape)
        self.start = np.append(self.start, start)
        self.lower = np.append(self.lower, np.where(fixed, start, lower))
        self.upper = np.append(self.upper, np.where(fixed, start, upper))
        return places

    def _of_pieces(self, function: Piece, pieces: Indices) -> Group:
        mesh, table, own = self.mesh, self.mesh.timetable, self.mesh.segments[pieces]
        shared = {
            "next": self._states[pieces + 1],
            "v": self.inputs[own],
            "begin": self.times[own, None],
            "length": self.lengths[own, None],
        }
        data = {
            "then": self.scale[pieces + 1],
            "input_scale": self.input_scale,
            "rank": mesh.ranks[pieces, None],
            "count": mesh.counts[own, None],
            "shares": self.scope.steps.combinations.one_hot(table.combinations[own]),
        }
        group = self._group(function, pieces, table.anchors[own], shared, data)
        self.start[group.named("stages")] = self._stages[pieces]
        return group

    def _group(
        self,
        function: Piece,
        pieces: Indices,
        anchors: Indices,
        shared: Mapping[str, Indices],
        own_data: Mapping[str, Any],
    ) -> Group:
        """`shared` are the variables that exist already. The function's others are added."""
        scope, states = self.scope, self._states[pieces]
        shared = {**shared, "rounding": np.tile(self.rounding, (len(pieces), 1))}
        data = {
            "origin": self.origin,
            "now": self.scale[pieces],
            "on_step": scope.on_steps.T[anchors.clip(max=scope.steps.count - 1)],
            "at_point": scope.at_points.T[anchors],
            **own_data,
        }
        values = {name: self.start[places] for name, places in shared.items()}
        start, table, _ = function.started(
            self.start[states], values | {"slack": np.zeros(1)}, data
        )
        bounds = {
            "slack": (0.0, np.inf if len(function.requirements) else 0.0),
            "kinks": (-np.inf, _HIGHEST_KINK),
        }
        places = [
            shared[name] if name in shared else self._added(start[:, own], *bounds.get(name, ()))
            for name, own in function.variables.items()
        ]
        return Group(function, pieces, states, np.hstack(places), table)
