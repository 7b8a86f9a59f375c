"""do-mpc and GEKKO on the plain one-hot model of a problem, as their users would write it.

They come with the extra `studies`. Only problems with modes alone are taken: no inputs, rules,
bounds or series. Each schedule is simulated by this package, like its own.
"""

import contextlib
import importlib.util
import io
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import pyomo_switch as ps
from pyomo_switch._core import Steps, Symbolic, check


class _Plain(Symbolic):
    def __init__(self, functions: Any, keep: Callable[[Any], Any] = lambda value: value) -> None:
        self._functions, self._keep = functions, keep

    def call(self, name: str, *operands: Any) -> Any:
        if name in ("div", "pow"):
            return operands[0] / operands[1] if name == "div" else operands[0] ** operands[1]
        return getattr(self._functions, name)(*operands)

    def keep(self, state: np.ndarray) -> np.ndarray:
        return self.vector([self._keep(entry) for entry in state])


def _mixed_step(steps: Steps, algebra: _Plain, x: list[Any], u: list[Any]) -> tuple[list[Any], Any]:
    """x+ = sum of u_i Step_i(x), and the cost likewise."""
    results = [
        steps.whole_step(algebra, mode, algebra.vector(x), np.zeros(0), [0.0], [lambda _: 0])
        for mode in range(len(u))
    ]
    pairs = list(zip(u, results, strict=True))
    following = [sum(share * state[j] for share, (state, _) in pairs) for j in range(len(x))]
    return following, sum(share * cost for share, (_, cost) in pairs)


def _do_mpc(steps: Steps, seconds: float) -> np.ndarray:
    import casadi
    import do_mpc

    modes, algebra = len(steps.core.modes), _Plain(casadi)
    model = do_mpc.model.Model("discrete")
    x = [model.set_variable("_x", f"x{j}") for j in range(steps.states)]
    free = [model.set_variable("_u", f"u{i}", input_type_integer=True) for i in range(1, modes)]
    following, cost = _mixed_step(steps, algebra, x, [1 - sum(free), *free])
    for j, value in enumerate(following):
        model.set_rhs(f"x{j}", value)
    model.set_expression("cost", casadi.SX(cost))
    model.set_expression("end", casadi.SX(steps.terminal_cost(algebra, algebra.vector(x), [0.0])))
    model.set_expression("chosen", sum(free))
    model.setup()
    controller = do_mpc.controller.MPC(model)
    controller.settings.n_horizon, controller.settings.t_step = steps.count, steps.dt
    quiet = {"bonmin.bb_log_level": 0, "bonmin.nlp_log_level": 0, "bonmin.sb": "yes"}
    controller.settings.nlpsol_opts = quiet | {"bonmin.time_limit": seconds, "print_time": False}
    controller.set_objective(lterm=model.aux["cost"], mterm=model.aux["end"])
    if modes > 2:
        controller.set_nl_cons("one_mode", model.aux["chosen"], ub=1)
    for i in range(1, modes):
        controller.bounds["lower", "_u", f"u{i}"], controller.bounds["upper", "_u", f"u{i}"] = 0, 1
        controller.set_rterm(**{f"u{i}": 0})
    controller.setup()
    controller.x0 = np.array(steps.start.x)
    controller.set_initial_guess()
    controller.make_step(np.array(steps.start.x))
    u = np.array([controller.opt_x_num["_u", k, 0].full().ravel() for k in range(steps.count)])
    return np.column_stack([1 - u.sum(axis=1), u])


def _gekko(steps: Steps, seconds: float) -> np.ndarray:
    from gekko import GEKKO

    model = GEKKO(remote=False)  # the default would send the model to a public server
    algebra, modes = _Plain(model, model.Intermediate), range(len(steps.core.modes))
    x, shares = [model.Param(value) for value in steps.start.x.tolist()], []
    for _ in range(steps.count):
        shares.append([model.Var(1 / len(modes), lb=0, ub=1, integer=True) for _ in modes])
        model.Equation(sum(shares[-1]) == 1)
        following, cost = _mixed_step(steps, algebra, x, shares[-1])
        x = [model.Var(value) for value in steps.start.x.tolist()]
        model.Equations([new == value for new, value in zip(x, following, strict=True)])
        model.Minimize(cost)
    model.Minimize(steps.terminal_cost(algebra, algebra.vector(x), [0.0]))
    model.options.SOLVER, model.options.MAX_TIME = 1, seconds  # APOPT
    try:
        model.solve(disp=False)
        return np.array([[share.value[0] for share in row] for row in shares])
    finally:
        model.cleanup()


PEERS = {"do-mpc": ("do_mpc", _do_mpc), "GEKKO": ("gekko", _gekko)}


def run_peer(name: str, problem: ps.Problem, seconds: float) -> tuple[float | None, float]:
    """The cost of its schedule, or None if it gave none, and the time that it took."""
    module, solve = PEERS[name]
    if importlib.util.find_spec(module) is None:
        raise SystemExit(f'{name} is not installed; run pip install -e ".[studies]".')
    steps = Steps.of(problem)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        importlib.import_module(module)
        began = time.perf_counter()
        try:
            u = solve(steps, seconds)
        except Exception as error:  # GEKKO reports "no solution" and its time limit like this
            if not str(error).lstrip().startswith(("@error", "Time Limit")):
                raise
            return None, time.perf_counter() - began
    took = time.perf_counter() - began
    plan = check(steps, steps.start, u.argmax(axis=1)) if u.max(axis=1).min() > 0.999 else None
    return (plan.cost if plan else None), took
