"""Fast local optimisation over inputs and fractional modes, with the Ipopt in the CasADi wheel.

The searches call this hundreds of times, which is why it replays the schemes on CasADi symbols
and not through a Pyomo model. It proves nothing: what it finds is simulated again.
"""

from typing import Any

import casadi as ca
import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Modes, Plan, Start, Steps, Symbolic, best, check
from pyomo_switch._discretization.algebra import Residual
from pyomo_switch._discretization.scaling import scales_along
from pyomo_switch._search.guide import Reference

_RENAMED = {"pow": "power", "min": "fmin", "max": "fmax", "abs": "fabs"}
# Kept from each state bound, in scaled units, so that the simulation meets it as well.
_MARGIN = 1e-8


class _Symbols(Symbolic):
    def __init__(self, scale: Any) -> None:
        self._scale = scale
        self.unknowns: list[Any] = []
        self.residuals: list[Any] = []

    def call(self, name: str, *operands: Any) -> Any:
        if name == "div":
            return operands[0] / operands[1]
        return getattr(ca, _RENAMED.get(name, name))(*map(ca.SX, operands))

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        scale = ca.repmat(self._scale, len(guess) // self._scale.numel(), 1)
        self.unknowns.append(ca.SX.sym("stage", len(guess)))
        stages = self.entries(scale * self.unknowns[-1])
        self.residuals.append(ca.vertcat(*residual(stages)) / scale)
        return stages

    def entries(self, column: Any) -> np.ndarray:
        return self.vector([column[row] for row in range(column.numel())])


class _Watch(ca.Callback):
    """Stops Ipopt when the budget expires, which Ctrl-C also brings about."""

    def __init__(self) -> None:
        super().__init__()
        self.budget = Budget()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, _arguments: Any) -> list[int]:
        return [int(self.budget.expired)]


class Shooting:
    """Multiple shooting, built once. It ignores the switching rules and the switch cost."""

    def __init__(self, steps: Steps) -> None:
        self._steps, self._watch = steps, _Watch()
        self._solvers: dict[bool, Any] = {}

    def relax(
        self, start: Start, guess: Reference, cost_scale: float, budget: Budget
    ) -> Reference | None:
        """A local optimum with u anywhere on the simplex, and no penalty."""
        return self._solve(start, guess, cost_scale, budget, free=True)

    def fit_inputs(
        self, start: Start, modes: Modes, near: Reference, cost_scale: float, budget: Budget
    ) -> Plan | None:
        """The schedule with its inputs optimised, starting from those of `near`."""
        guess = Reference(np.eye(self._steps.modes)[modes], near.inputs, near.states)
        found = self._solve(start, guess, cost_scale, budget, free=False)
        plans = [check(self._steps, start, modes, each.inputs) for each in (found, near) if each]
        return best(*plans)

    def _solve(
        self, start: Start, guess: Reference, cost_scale: float, budget: Budget, free: bool
    ) -> Reference | None:
        if budget.expired:
            return None
        steps = self._steps
        n, m, count = steps.states, steps.inputs, steps.count
        if free not in self._solvers:
            self._solvers[free] = self._build(free)
        solver = self._solvers[free]
        scales = scales_along(steps, guess.states, start.time)
        size = scales.states
        states = np.nan_to_num(guess.states / size, nan=1.0).clip(-1e6, 1e6)
        width = solver.size1_in("x0") // count
        point = np.tile(states[1:], width // n + 1)[:, :width]  # stages start at the state
        shares = slice(width - m - free * steps.modes, width - m)
        lower, upper = np.full((count, width), -np.inf), np.full((count, width), np.inf)
        room = np.minimum(_MARGIN, (steps.upper - steps.lower) / size[1:] / 2)
        lower[:, :n], upper[:, :n] = steps.lower / size[1:] + room, steps.upper / size[1:] - room
        if free:
            point[:, shares], lower[:, shares], upper[:, shares] = guess.u, 0.0, 1.0
        point[:, width - m :] = guess.inputs / scales.inputs
        lower[:, width - m :], upper[:, width - m :] = steps.compiled.input_limits / scales.inputs
        times = steps.time(start, np.arange(count))
        data = np.column_stack(
            [size[:-1], size[1:], np.tile(scales.inputs, (count, 1)), times, guess.u]
        )
        self._watch.budget = budget
        try:
            result = solver(
                x0=point.ravel(),
                lbx=lower.ravel(),
                ubx=np.maximum(upper, lower).ravel(),
                lbg=0,
                ubg=0,
                p=np.concatenate([states[0], [cost_scale], data.ravel()]),
            )
        except RuntimeError:
            return None
        point = result["x"].full().reshape(count, width)
        if not np.isfinite(point).all():
            return None
        u = point[:, shares].clip(1e-12, 1.0) if free else guess.u
        multipliers = result["lam_g"].full().reshape(count, -1)[:, :n] * cost_scale / size[1:]
        return Reference(
            u / u.sum(axis=1, keepdims=True),
            np.clip(point[:, width - m :] * scales.inputs, *steps.compiled.input_limits),
            np.vstack([start.x, point[:, :n] * size[1:]]),
            np.vstack([np.zeros(n), multipliers]) if solver.stats()["success"] else None,
        )

    def _build(self, free: bool) -> Any:
        steps, n = self._steps, self._steps.states
        step, ending = self._one_step(free)
        point = ca.MX.sym("point", step.size1_in(1), steps.count)
        data = ca.MX.sym("data", step.size1_in(2), steps.count)
        first, cost_scale = ca.MX.sym("first", n), ca.MX.sym("cost_scale")
        errors, costs = step.map(steps.count)(ca.horzcat(first, point[:n, :])[:, :-1], point, data)
        program = {
            "x": ca.vec(point),
            "p": ca.vertcat(first, cost_scale, ca.vec(data)),
            "f": (ca.sum2(costs) + ending(point[:n, -1], data[:, -1])) / cost_scale,
            "g": ca.vec(errors),
        }
        ipopt = {"print_level": 0, "sb": "yes", "option_file_name": "", "max_iter": 150}
        ipopt |= {"bound_relax_factor": 0.0, "mumps_permuting_scaling": 0, "mumps_scaling": 0}
        ipopt |= {"tol": 1e-9, "mu_init": 1e-5}
        if free:
            # Stopping at a barrier worth 0.05% of the cost takes a tenth of the iterations: the
            # rest would go into chattering along singular arcs, which the sweeps do better.
            barrier = 5e-4 / (steps.count * steps.modes)
            ipopt |= {"mu_init": 1e-3, "mu_target": barrier, "tol": barrier}
        options = {
            "ipopt": ipopt,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "iteration_callback": self._watch,
        }
        return ca.nlpsol("shooting", "ipopt", program, options)

    def _one_step(self, free: bool) -> tuple[Any, Any]:
        """Functions of a step's variables [next state, stages, u if free, v] and of its data."""
        steps = self._steps
        n, m = steps.states, steps.inputs
        sizes = {
            "x": n,
            "next": n,
            "v": m,
            "u": steps.modes,
            "now": n,
            "then": n,
            "unit": m,
            "t": 1,
        }
        x, following, v, u, now, then, unit, t = (ca.SX.sym(*item) for item in sizes.items())
        given = ca.SX.sym("given", steps.modes)
        algebra = _Symbols(now)
        state, inputs = algebra.entries(now * x), algebra.entries(unit * v)
        reached, cost = steps.mixed_step(
            algebra, list(algebra.entries(u if free else given)), state, inputs, t
        )
        errors = [ca.vertcat(*reached) / then - following, *algebra.residuals]
        errors += [ca.sum1(u) - 1] * free
        variables = ca.vertcat(following, *algebra.unknowns, *[u] * free, v)
        data = ca.vertcat(now, then, unit, t, given)
        final = steps.terminal_cost(algebra, algebra.entries(then * following), t + steps.dt)
        outputs = [ca.vertcat(*errors), ca.SX(cost)]
        return (
            ca.Function("step", [x, variables, data], outputs, {"cse": True}),
            ca.Function("ending", [following, data], [ca.SX(final)]),
        )
