"""The one Pyomo discretization. Its two formulations differ in the domain of u and the penalty."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget, stop_if_overdue
from pyomo_switch._core import Start, Steps, limits_of
from pyomo_switch._core.enclosure import Enclosure, enclose
from pyomo_switch._core.kinks import kinks_within
from pyomo_switch._core.program import View, end_part, point_part, step_part
from pyomo_switch._core.scaling import scales_along
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.formulation.algebra import StepAlgebra
from pyomo_switch._pyomo.formulation.auxiliary import Helpers, Kinks
from pyomo_switch._pyomo.formulation.scaled import Scaled, Sum, datum, lifted, over, size_of
from pyomo_switch._pyomo.formulation.switching import SwitchingBlock
from pyomo_switch._pyomo.formulation.undefined import (
    require_first_step,
    startable_states,
    why_no_proof,
)
from pyomo_switch._pyomo.solvers.turns import collector_paused

# Solvers treat larger bounds as noise or as infinite. Leaving one out is always valid.
_LARGEST_BOUND = 1e9


class Formulation:
    """A model that is built once, by the first `fit_to`, and then serves for any start.

    Past the budget it raises OutOfTime. If that cuts the building short, the model is of no use.
    """

    keeps_scales = False

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        self._steps = steps
        self.model = model = pyo.ConcreteModel(name="relaxed" if relaxed else "minlp")
        names, lengths = list(steps.core.names.switches), [steps.dt] * steps.count
        model.switch = pyo.Block(names, doc="each named switch, with a u of its own")
        self._switches = []
        for block, rules, columns in zip(
            [model, *model.switch.values()], steps.switches, steps.combinations.columns, strict=True
        ):
            penalty = steps.core.penalty.per_mode[columns] if relaxed else None
            self._switches.append(SwitchingBlock(block, lengths, rules, penalty))
            budget.require_time()
        self._add_variables()
        budget.require_time()
        model.cost_scale = pyo.Param(initialize=1.0, mutable=True)
        if relaxed:
            model.weight = pyo.Param(initialize=0.0, mutable=True)
            model.penalty.expr += sum(block.penalty for block in model.switch.values())
        self._kinks = Kinks(model, binary=not relaxed)
        self._named_stages: Any = None
        self._states: list[list[Sum]] = []  # by point
        self._origin: Array | None = None
        self._rooms: list[tuple[Any, int, int, float]] = []  # Param, requirement, step, scale
        # Why the model may not hold every schedule, so that its bounds would be no proofs.
        self.doubt: str | None = None

    @property
    def u(self) -> Array:
        return np.hstack([switch.u for switch in self._switches])

    def shares(self, k: int) -> list[Any]:
        """The variables behind one row of u."""
        return [share for switch in self._switches for share in switch.shares(k)]

    @property
    def inputs(self) -> Array:
        scaled = [variable.value or 0.0 for variable in self.model.v_scaled.values()]
        return np.reshape(scaled, (self._steps.count, -1)) * self._scales.inputs

    def fit_to(self, start: Start, typical: Array, cost_scale: float, budget: Budget) -> None:
        """Set the start, valid state bounds, and scales that suit the trajectory `typical`."""
        model, steps = self.model, self._steps
        require_first_step(steps, start)
        for switch, held in zip(self._switches, start.held, strict=True):
            switch.begin_after(held)
        self._start = start
        if self._origin is None or not self.keeps_scales:
            self._scales = scales_along(steps, start, typical, self._origin)
        scales, self._box = self._scales, self._enclose(start, budget)
        self.doubt = why_no_proof(steps, start, self._box.defined)
        model.t0, model.cost_scale = start.time, cost_scale
        _store(model.x0_scaled, (start.x - scales.origin) / scales.states[0])
        _store(model.x_scale, scales.states)
        _store(model.v_scale, scales.inputs)
        _store(model.on_step, steps.on_steps(start)[1:].T)
        _store(model.at_point, steps.at_points(start)[1:].T)
        if self._origin is None:  # only now, as the scales shape the expressions
            with collector_paused():
                self._add_dynamics_and_objective(budget)
            self._origin = scales.origin
        self._set_limits()

    def _enclose(self, start: Start, budget: Budget) -> Enclosure:
        return enclose(self._steps, start, budget)

    def _unit(self, k: int, name: str) -> Any:
        """A state's scale. A number gives far smaller expressions than a Param, but is final."""
        scale = self.model.x_scale[k, name]
        return scale.value if self.keeps_scales else scale

    def _set_limits(self) -> None:
        model, steps, scales = self.model, self._steps, self._scales
        limits = limits_of(steps, self._start)
        # A solver uses inputs to go to the very edge of a limit. So with inputs the model gets half
        # of each tolerance, and the rest is left for the simulation that checks the answer.
        share = 0.5 if steps.inputs else 1.0
        low, high = ends = np.array([limits.lower, limits.upper])
        if steps.inputs:
            low, high = (steps.core.state_limits + ends) / 2
        with np.errstate(over="ignore"):
            lower, upper, low, high = (
                ((each - scales.origin) / scales.states)[1:]
                for each in (self._box.lower, self._box.upper, low, high)
            )
        # A little room, since bounds that pin a state leave an interior-point method no interior.
        _limit(model.x_scaled, np.maximum(lower - 1e-2, low), np.minimum(upper + 1e-2, high))
        low, high = steps.core.input_limits / scales.inputs
        _limit(model.v_scaled, np.tile(low, steps.count), np.tile(high, steps.count))
        for room, number, k, scale in self._rooms:
            room.set_value(share * limits.tolerances[number, k] / scale)
        # Kinks need upper bounds: a solver would gain from a huge one times a u of -1e-9.
        kinks = kinks_within(steps, self._start, self._box.lower, self._box.upper)
        self._kinks.set_limits(kinks)

    def start_from(self, u: Array, inputs: Array, states: Array) -> None:
        for switch, shares in zip(self._switches, self._steps.combinations.split(u), strict=True):
            switch.u = shares
        states = startable_states(self._steps, self._start, states, inputs)
        _store(self.model.x_scaled, ((states - self._scales.origin) / self._scales.states)[1:])
        _store(self.model.v_scaled, inputs / self._scales.inputs)
        # Twice, as the value of a stage may depend on a kink, and that of a kink on a stage.
        for _ in range(2 if len(self._kinks) else 1):
            self._stages.initialize()
            self._kinks.initialize()

    def _add_variables(self) -> None:
        model, steps, names = self.model, self._steps, self._steps.core.names
        model.states = pyo.Set(initialize=list(names.states))
        model.inputs = pyo.Set(initialize=list(names.inputs))
        model.points = pyo.RangeSet(0, steps.count)
        model.later_points = pyo.RangeSet(1, steps.count)
        number = {"initialize": 0.0, "mutable": True, "within": pyo.Any}
        model.t0 = pyo.Param(**number)
        model.on_step = pyo.Param(model.steps, range(steps.data_rows - 1), **number)
        model.at_point = pyo.Param(model.points, range(len(names.series)), **number)
        stop_if_overdue()
        model.x0_scaled = pyo.Param(model.states, **number)
        model.x_scale = pyo.Param(model.points, model.states, initialize=1.0, mutable=True)
        stop_if_overdue()
        model.x_scaled = pyo.Var(model.later_points, model.states, doc="x, shifted and scaled")
        model.v_scale = pyo.Param(model.inputs, initialize=1.0, mutable=True)
        model.v_scaled = pyo.Var(model.steps, model.inputs, doc="v / v_scale")
        model.stage_scaled = pyo.VarList(doc="states inside a Runge-Kutta step, over x_scale")
        model.stage_equations = pyo.ConstraintList()
        self._stages = Helpers(model.stage_scaled, model.stage_equations)

    def _x(self, k: int) -> list[Sum]:
        model, found = self.model, []
        for name, origin in zip(model.states, self._scales.origin.tolist(), strict=True):
            body = model.x_scaled[k, name] if k else model.x0_scaled[name]
            value = Scaled.of(body, self._unit(k, name))
            found.append(Sum(origin, variable=value) if k else Sum(origin, data=value))
        return found

    def _v(self, k: int) -> list[Sum]:
        model = self.model
        return [
            Sum(variable=Scaled.of(model.v_scaled[k, j], model.v_scale[j])) for j in model.inputs
        ]

    def _at(self, k: int, data: pyo.Param, scales: list[float]) -> list[Sum]:
        time = datum(self.model.t0 + k * self._steps.dt, self._steps.count * self._steps.dt)
        return [time, *(datum(data[k, row], scale) for row, scale in enumerate(scales))]

    def _view(self, k: int, algebra: StepAlgebra) -> View:
        u = [Sum(variable=Scaled(share)) for share in self.shares(k)]
        x, v = algebra.vector(self._states[k]), algebra.vector(self._v(k))
        return View(algebra, x, v, self._steps.combinations.means(u))

    def _add_dynamics_and_objective(self, budget: Budget) -> None:
        model, steps, origin = self.model, self._steps, self._scales.origin.tolist()
        model.x = pyo.Expression(model.points, model.states, doc="the state")
        model.v = pyo.Expression(model.steps, model.inputs, doc="the input")
        model.dynamics = pyo.Constraint(model.steps, model.states)
        model.requirement = pyo.Constraint(pyo.Any, doc="[constraint, step, side]")
        model.room = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals, doc="its tolerance")
        costs = [
            Scaled(switch.cost_over_largest, factor=float(rules.costs.max()))
            for switch, rules in zip(self._switches, steps.switches, strict=True)
            if rules.priced
        ]
        data_scales = np.abs(steps.on_steps(self._start)[1:]).max(axis=1).tolist()
        for k in model.points:
            budget.require_time()
            self._states.append(self._x(k))
            for name, value in zip(model.states, self._states[k], strict=True):
                model.x[k, name] = over(value)
        for k in model.steps:
            budget.require_time()
            scales = [self._unit(k, name) for name in model.states]
            algebra = StepAlgebra(self._stages, self._kinks, origin, scales, self._named_stages)
            for name, value in zip(model.inputs, self._v(k), strict=True):
                model.v[k, name] = over(value)
            at = self._at(k, model.on_step, data_scales)
            parts = [step_part(steps, self._view(k, algebra), at, origin)]
            for name, zero, value in zip(model.states, origin, parts[0].following, strict=True):
                scale = self._unit(k + 1, name)
                model.dynamics[k, name] = model.x_scaled[k + 1, name] == over(value - zero, scale)
            x = algebra.vector(self._states[k + 1])
            at = self._at(k + 1, model.at_point, data_scales[: len(steps.core.names.series)])
            parts.append(point_part(steps, algebra, x, at))
            parts += [end_part(steps, algebra, x, at)] if k + 1 == steps.count else []
            costs += [part.cost for part in parts if part.cost]
            for side, row in enumerate(row for part in parts for row in part.rows):
                self._require((row.number, k, side), row.value, row.equal)
        model.cost_scaled = pyo.Expression(expr=sum(over(cost, model.cost_scale) for cost in costs))
        model.cost = pyo.Expression(expr=model.cost_scale * model.cost_scaled, doc="J")
        total = model.cost_scaled
        if hasattr(model, "penalty"):
            total = total + model.weight / model.cost_scale * model.penalty
        model.objective = pyo.Objective(expr=total)

    def _require(self, index: tuple[int, int, int], value: Any, equal: bool) -> None:
        model, value = self.model, lifted(value)
        scale = size_of(Sum(variable=value.variable)) or size_of(value) or 1.0
        steps = self._steps
        if steps.core.general[index[0]].sides.formula.reads(steps.core.slots.switches):
            # Scaled by its big M, x <= 1e6*on would let x pass 0 within a solver's tolerance.
            unit = float(limits_of(steps, self._start).units[index[0]])
            scale = min(scale, max(100 * unit, 1e-6 * scale))
        # A row of data alone, as at step 0, still needs a variable to be a constraint.
        body = over(value, scale) + (0 if value.variable else sum(self._switches[0].shares(0)) - 1)
        if equal:
            model.requirement[index] = body == 0
        else:
            model.room[index] = 0.0
            model.requirement[index] = body <= model.room[index]
            self._rooms.append((model.room[index], index[0], index[1], scale))


def _store(component: Any, values: Array) -> None:
    for entry, value in zip(component.values(), values.ravel().tolist(), strict=True):
        stop_if_overdue()
        if entry.is_variable_type():
            entry.set_value(value, skip_validation=True)
        else:
            entry.set_value(value)


def _limit(variables: pyo.Var, lower: Array, upper: Array) -> None:
    pairs = zip(lower.ravel().tolist(), upper.ravel().tolist(), strict=True)
    for variable, pair in zip(variables.values(), pairs, strict=True):
        variable.bounds = [end if abs(end) < _LARGEST_BOUND else None for end in pair]
