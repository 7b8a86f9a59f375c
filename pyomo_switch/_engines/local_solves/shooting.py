"""Fast local optimisation over inputs and fractional modes, with the Ipopt in the CasADi wheel.

The searches call this hundreds of times, which is why it replays the schemes on CasADi symbols
and not through a Pyomo model. It proves nothing: what it finds is simulated again.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Schedule, Start, Steps, best, check, limits_of
from pyomo_switch._core.kinks import kinks_of
from pyomo_switch._core.scaling import Scales, scales_along
from pyomo_switch._engines.local_solves.casadi_steps import Piece, end_piece, step_piece
from pyomo_switch._engines.local_solves.ipopt import Ipopt
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._problem.arrays import Array

# How far a second solve stays inside each limit, in scaled units, if the first fails the check.
_MARGIN = 1e-8
_BLUNT = 1e-6  # how far a kink is rounded off, until one of its sides is chosen
# Slack for one mode's constraint while u is free. With none it would bind at any tiny share.
_RELAXED_ROOM = 0.05


@dataclass(eq=False)
class _Numbers:
    """Values and limits for a piece, with a row for each step on which it is used."""

    piece: Piece
    point: Array
    lower: Array
    upper: Array
    data: Array
    least: Array  # the lower limits of the piece's rows
    most: Array
    held_down: np.ndarray  # the kinks that the cost alone would not press onto a side


class Shooting:
    """Multiple shooting, built once. It ignores the switching rules and the cost of changes."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._built: dict[bool, tuple[Ipopt, Piece, Piece]] = {}

    def relax(
        self, start: Start, guess: Reference, cost_scale: float, budget: Budget
    ) -> Reference | None:
        """A local optimum with u anywhere on the simplices, and no penalty."""
        return self._solve(start, guess, cost_scale, budget, free=True)

    def fit_inputs(
        self, start: Start, schedule: Schedule, near: Reference, cost_scale: float, budget: Budget
    ) -> Plan | None:
        """The schedule with its inputs optimised, starting from those of `near`."""
        steps = self._steps
        guess = Reference(steps.combinations.one_hot(schedule), near.inputs, near.states)
        plan = None
        for margin in (0.0, _MARGIN):
            found = self._solve(start, guess, cost_scale, budget, False, margin)
            plan = check(steps, start, schedule, found.inputs) if found else None
            if plan or not found or found.costates is None:
                break
            guess = found
        return best(plan, check(steps, start, schedule, near.inputs))

    def _solve(
        self,
        start: Start,
        guess: Reference,
        cost_scale: float,
        budget: Budget,
        free: bool,
        margin: float = 0.0,
    ) -> Reference | None:
        if budget.expired:
            return None
        steps, n = self._steps, self._steps.states
        if free not in self._built:
            self._built[free] = self._build(free)
        solver, *pieces = self._built[free]
        scales = scales_along(steps, start, guess.states)
        states = np.nan_to_num((guess.states - scales.origin) / scales.states, nan=1.0).clip(
            -1e6, 1e6
        )
        parts = self._numbers(pieces, start, guess, scales, states, free, margin)
        result = self._run(solver, parts, states[0], cost_scale, budget)
        if result and not free and any(part.held_down.any() for part in parts):
            _choose_sides(parts, result)
            result = self._run(solver, parts, states[0], cost_scale, budget)
        if not result:
            return None
        point, place = parts[0].point, pieces[0].variables
        u = point[:, place["u"]].clip(1e-12, 1.0) if free else guess.u
        multipliers = _split(result["lam_g"], [part.most for part in parts])[0][:, :n]
        costates = np.vstack([np.zeros(n), multipliers * cost_scale / scales.states[1:]])
        return Reference(
            steps.combinations.normalized(u),
            np.clip(point[:, place["v"]] * scales.inputs, *steps.core.input_limits),
            np.vstack([start.x, scales.origin + point[:, :n] * scales.states[1:]]),
            costates if solver.converged else None,
            float(result["f"]) * cost_scale,
        )

    def _run(
        self, solver: Ipopt, parts: list[_Numbers], first: Array, cost_scale: float, budget: Budget
    ) -> Any:
        def flat(name: str) -> Array:
            return np.concatenate([getattr(part, name).ravel() for part in parts])

        result = solver.run(
            budget,
            x0=flat("point"),
            lbx=flat("lower"),
            ubx=np.maximum(flat("upper"), flat("lower")),
            lbg=flat("least"),
            ubg=flat("most"),
            p=np.concatenate([first, [cost_scale], flat("data")]),
        )
        if result is None:
            return None
        for part, point in zip(parts, _split(result["x"], [p.point for p in parts]), strict=True):
            part.point = point
        return result

    def _numbers(
        self,
        pieces: list[Piece],
        start: Start,
        guess: Reference,
        scales: Scales,
        states: Array,
        free: bool,
        margin: float,
    ) -> list[_Numbers]:
        steps, limits, size = self._steps, limits_of(self._steps, start), scales.states
        kinks, points = kinks_of(steps, start), steps.at_points(start).T
        shared = {"origin": scales.origin, "input_scale": scales.inputs, "units": limits.units}
        on_steps = {"now": size[:-1], "then": size[1:], "at": steps.on_steps(start).T}
        data = [
            on_steps | {"end": points[1:], "shares": guess.u},
            {"now": size[-1], "at": points[-1]},
        ]
        values = [{"next": states[1:], "u": guess.u, "v": guess.inputs / scales.inputs}, {}]
        cut = [steps.count * pieces[0].kinks]
        own = zip(np.split(kinks.held_down, cut), np.split(kinks.highest, cut), strict=True)
        parts = []
        for piece, x, given, value, (held_down, highest) in zip(
            pieces, (states[:-1], states[-1:]), data, values, own, strict=True
        ):
            held_down, highest = (
                each.reshape(len(x), piece.kinks) for each in (held_down, highest)
            )
            point, table, shares = piece.started(x, value, shared | given)
            lower, upper = np.full(point.shape, -np.inf), np.full(point.shape, np.inf)
            upper[:, piece.variables["kinks"]] = highest / table[:, piece.data["kink_scale"]] + 1
            least, most = (np.zeros((len(x), piece.height)) for _ in range(2))
            least[:, piece.rows["above"]] = least[:, piece.rows["down"]] = -np.inf
            most[:, piece.rows["down"]] = np.where(held_down, _BLUNT, np.inf)
            numbers, equal = piece.requirements, piece.equalities
            room = limits.tolerances[numbers].T[-len(x) :] / limits.units[numbers] / 2 - margin
            room = np.where(free & piece.of_modes, _RELAXED_ROOM, np.where(equal, 0.0, room))
            room = np.where(free | (shares > 0), room, np.inf)
            most[:, piece.rows["required"]] = room
            least[:, piece.rows["required"]] = np.where(equal, -room, -np.inf)
            parts.append(_Numbers(piece, point, lower, upper, table, least, most, held_down))

        step, place = parts[0], pieces[0].variables
        # Half of the tolerance is left for the difference between the solver and the simulation.
        low, high = (steps.core.state_limits + np.array([limits.lower, limits.upper])) / 2
        low, high = (low - scales.origin) / size[1:], (high - scales.origin) / size[1:]
        room = np.minimum(margin, (high - low) / 2)
        step.lower[:, place["next"]], step.upper[:, place["next"]] = low + room, high - room
        step.lower[:, place["u"]], step.upper[:, place["u"]] = 0.0, 1.0
        inputs = steps.core.input_limits / scales.inputs
        step.lower[:, place["v"]], step.upper[:, place["v"]] = inputs
        return parts

    def _build(self, free: bool) -> tuple[Ipopt, Piece, Piece]:
        steps, n = self._steps, self._steps.states
        step, end = step_piece(steps, free), end_piece(steps)
        point = ca.MX.sym("point", step.function.size1_in(1), steps.count)
        data = ca.MX.sym("data", step.function.size1_in(2), steps.count)
        last, last_data = (ca.MX.sym("last", end.function.size1_in(i)) for i in (1, 2))
        first, cost_scale = ca.MX.sym("first", n), ca.MX.sym("cost_scale")
        before = ca.horzcat(first, point[:n, :])[:, :-1]
        rows, costs = step.function.map(steps.count)(before, point, data)
        last_rows, last_cost = end.function(point[:n, -1], last, last_data)
        program = {
            "x": ca.vertcat(ca.vec(point), last),
            "p": ca.vertcat(first, cost_scale, ca.vec(data), last_data),
            "f": (ca.sum2(costs) + last_cost) / cost_scale,
            "g": ca.vertcat(ca.vec(rows), last_rows),
        }
        ipopt = {"max_iter": 150, "tol": 1e-9, "mu_init": 1e-5}
        if free:
            # Stopping at a barrier worth 0.05% of the cost takes a tenth of the iterations: the
            # rest would go into chattering along singular arcs, which the sweeps do better.
            barrier = 5e-4 / (steps.count * steps.combinations.width)
            ipopt |= {"mu_init": 1e-3, "mu_target": barrier, "tol": barrier}
        return Ipopt(program, ipopt), step, end


def _split(column: Any, like: list[Array]) -> list[Array]:
    halves = np.split(column.full().ravel(), [like[0].size])
    return [half.reshape(each.shape) for half, each in zip(halves, like, strict=True)]


def _choose_sides(parts: list[_Numbers], result: Any) -> None:
    """Sets each held-down kink equal to its nearer side, so that the next solve is exact."""
    for part, rows in zip(parts, _split(result["g"], [part.most for part in parts]), strict=True):
        place = part.piece.rows["above"]
        gaps = rows[:, place].reshape(len(rows), -1, 2)
        nearer = (np.arange(2) == gaps.argmax(axis=2)[..., None]) & part.held_down[..., None]
        part.least[:, place] = np.where(nearer, 0.0, -np.inf).reshape(len(rows), -1)
        part.most[:, part.piece.rows["down"]] = np.inf
