"""The one Pyomo discretization. Its two formulations differ in the domain of u and the penalty."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Start, Steps
from pyomo_switch._discretization.enclosure import enclose
from pyomo_switch._discretization.scaling import scales_along
from pyomo_switch._errors import InputError, shown
from pyomo_switch._formulation.algebra import Helpers, StepAlgebra
from pyomo_switch._formulation.scaled import Scaled, over
from pyomo_switch._formulation.switching import SwitchingBlock
from pyomo_switch._problem.arrays import Array

# Solvers treat larger bounds as noise or as infinite. Leaving one out is always valid.
_LARGEST_BOUND = 1e9


class Formulation:
    """A model that is built once, by the first `aim`, and can then be aimed at any start.

    Past the budget it raises OutOfTime, and one that was never aimed is then of no use.
    """

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        self._steps = steps
        self.model = model = pyo.ConcreteModel(name="relaxed" if relaxed else "minlp")
        compiled = steps.compiled
        self._switching = SwitchingBlock(
            model,
            compiled.mode_names,
            [steps.dt] * steps.count,
            steps.rules,
            compiled.penalty if relaxed else None,
            count_switches=steps.switch_cost > 0,
        )
        budget.require_time()
        self._add_variables()
        model.cost_scale = pyo.Param(initialize=1.0, mutable=True)
        if relaxed:
            model.weight = pyo.Param(initialize=0.0, mutable=True)
        # Whether the model is known to hold every schedule, so that its bounds are proofs.
        self.complete = False

    @property
    def u(self) -> Array:
        return self._switching.u

    @property
    def inputs(self) -> Array:
        scaled = [variable.value or 0.0 for variable in self.model.v_scaled.values()]
        return np.reshape(scaled, (self._steps.count, -1)) * self._scales.inputs

    def aim(self, start: Start, typical: Array, cost_scale: float, budget: Budget) -> None:
        """Set the start, valid state bounds, and scales that suit the trajectory `typical`."""
        model, steps = self.model, self._steps
        _require_first_step(steps, start)
        self._switching.begin_after(start.mode, start.dwell_owed)
        self._start = start
        self._scales = scales = scales_along(steps, typical, start.time)
        box = enclose(steps, start, budget)
        self.complete = box.defined
        model.t0, model.cost_scale = start.time, cost_scale
        _store(model.x0_scaled, start.x / scales.states[0])
        _store(model.x_scale, scales.states)
        _store(model.v_scale, scales.inputs)
        if not hasattr(model, "objective"):  # only now, as the scales shape the expressions
            self._add_dynamics_and_objective(budget)
        with np.errstate(over="ignore"):
            lower, upper = (box.lower / scales.states)[1:], (box.upper / scales.states)[1:]
        # A little room, since bounds that pin a state leave an interior-point method no interior.
        low, high = steps.lower / scales.states[1:], steps.upper / scales.states[1:]
        _limit(model.x_scaled, np.maximum(lower - 1e-2, low), np.minimum(upper + 1e-2, high))
        low, high = steps.compiled.input_limits / scales.inputs
        _limit(model.v_scaled, np.tile(low, steps.count), np.tile(high, steps.count))

    def start_from(self, u: Array, inputs: Array, states: Array) -> None:
        self._switching.u = u
        states = _startable(self._steps, self._start, states, inputs)
        _store(self.model.x_scaled, (states / self._scales.states)[1:])
        _store(self.model.v_scaled, inputs / self._scales.inputs)
        self._stages.initialize()

    def _add_variables(self) -> None:
        model, problem = self.model, self._steps.problem
        model.states = pyo.Set(initialize=list(problem.states))
        model.inputs = pyo.Set(initialize=list(problem.inputs))
        model.points = pyo.RangeSet(0, problem.steps)
        model.later_points = pyo.RangeSet(1, problem.steps)
        model.t0 = pyo.Param(initialize=0.0, mutable=True)
        model.x0_scaled = pyo.Param(model.states, initialize=0.0, mutable=True)
        model.x_scale = pyo.Param(model.points, model.states, initialize=1.0, mutable=True)
        model.x_scaled = pyo.Var(model.later_points, model.states, doc="x / x_scale")
        model.x = pyo.Expression(
            model.points, model.states, rule=lambda _, k, j: self._x(k, j).over(), doc="the state"
        )
        model.v_scale = pyo.Param(model.inputs, initialize=1.0, mutable=True)
        model.v_scaled = pyo.Var(model.steps, model.inputs, doc="v / v_scale")
        model.v = pyo.Expression(
            model.steps, model.inputs, rule=lambda _, k, j: self._v(k, j).over(), doc="the input"
        )
        model.stage_scaled = pyo.VarList(doc="states inside a Runge-Kutta step, over x_scale")
        model.stage_equations = pyo.ConstraintList()
        self._stages = Helpers(model.stage_scaled, model.stage_equations)

    def _x(self, k: int, name: str) -> Scaled:
        model = self.model
        body = model.x_scaled[k, name] if k else model.x0_scaled[name]
        return Scaled.of(body, model.x_scale[k, name])

    def _v(self, k: int, name: str) -> Scaled:
        return Scaled.of(self.model.v_scaled[k, name], self.model.v_scale[name])

    def _add_dynamics_and_objective(self, budget: Budget) -> None:
        model, steps = self.model, self._steps
        model.dynamics = pyo.Constraint(model.steps, model.states)
        costs = [steps.switch_cost * Scaled(model.switches)] if steps.switch_cost else []
        for k in model.points:
            budget.require_time()
            algebra = StepAlgebra(self._stages, [model.x_scale[k, name] for name in model.states])
            x = algebra.vector([self._x(k, name) for name in model.states])
            t = Scaled(model.t0 + k * steps.dt)
            if k == steps.count:
                costs.append(steps.terminal_cost(algebra, x, t))
                break
            v = algebra.vector([self._v(k, name) for name in model.inputs])
            u = [Scaled(model.u[k, name]) for name in model.modes]
            following, cost = steps.mixed_step(algebra, u, x, v, t)
            costs.append(cost)
            for name, value in zip(model.states, following, strict=True):
                scale = model.x_scale[k + 1, name]
                model.dynamics[k, name] = model.x_scaled[k + 1, name] == over(value, scale)
        model.cost_scaled = pyo.Expression(expr=sum(over(cost, model.cost_scale) for cost in costs))
        model.cost = pyo.Expression(expr=model.cost_scale * model.cost_scaled, doc="J")
        total = model.cost_scaled
        if hasattr(model, "penalty"):
            total = total + model.weight / model.cost_scale * model.penalty
        model.objective = pyo.Objective(expr=total)


def _require_first_step(steps: Steps, start: Start) -> None:
    """The first step of each mode is a constant of the model, so it must be a number."""
    if steps.inputs and steps.maps is None:  # then it depends on an input yet to be chosen
        return
    for mode, name in enumerate(steps.compiled.mode_names):
        with np.errstate(all="ignore"):
            following = steps.step(mode, start.x, steps.resting_inputs[0], start.time)[0]
        if not np.isfinite(following).all():
            raise InputError(
                f"modes: a step of mode {shown(name)} from x0 overflows or is undefined, and the "
                "Pyomo model holds every mode at every step. Use the method auto or search, "
                "which pass over such steps, or shorter steps."
            )


def _startable(steps: Steps, start: Start, states: Array, inputs: Array) -> Array:
    """The states within their bounds, and where a mode is undefined, the last state at which
    none is: a local solver gives up at once on a point that it cannot evaluate."""
    states = np.vstack([start.x, np.clip(states[1:], steps.lower, steps.upper)])
    good: Any = np.isfinite(states).all(axis=1)
    times = steps.time(start, np.arange(steps.count))
    with np.errstate(all="ignore"):
        for mode in range(steps.modes):
            following, cost = steps.step(mode, states[:-1].T, inputs.T, times)
            good[:-1] &= np.isfinite(following).all(axis=0) & np.isfinite(cost)
    return states[np.maximum.accumulate(np.where(good, np.arange(len(states)), 0))]


def _store(component: Any, values: Array) -> None:
    for entry, value in zip(component.values(), values.ravel().tolist(), strict=True):
        if entry.is_variable_type():
            entry.set_value(value, skip_validation=True)
        else:
            entry.set_value(value)


def _limit(variables: pyo.Var, lower: Array, upper: Array) -> None:
    pairs = zip(lower.ravel().tolist(), upper.ravel().tolist(), strict=True)
    for variable, pair in zip(variables.values(), pairs, strict=True):
        variable.bounds = [end if abs(end) < _LARGEST_BOUND else None for end in pair]
