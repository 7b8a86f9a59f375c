"""The one Pyomo discretization. Its two formulations differ in the domain of u and the penalty."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget, stop_if_overdue
from pyomo_switch._discretization import Start, Steps, limits_of
from pyomo_switch._discretization.enclosure import Enclosure, enclose
from pyomo_switch._discretization.kinks import has_kinks, kinks_within
from pyomo_switch._discretization.program import View, end_part, point_part, step_part
from pyomo_switch._discretization.scaling import scales_along
from pyomo_switch._discretization.sizes import sizes
from pyomo_switch._errors import InputError, shown
from pyomo_switch._formulation.algebra import Helpers, Kinks, StepAlgebra
from pyomo_switch._formulation.scaled import Scaled, Sum, datum, lifted, over, size_of
from pyomo_switch._formulation.switching import SwitchingBlock
from pyomo_switch._problem.arrays import Array

# Solvers treat larger bounds as noise or as infinite. Leaving one out is always valid.
_LARGEST_BOUND = 1e9


class Formulation:
    """A model that is built once, by the first `fit_to`, and then serves for any start.

    Past the budget it raises OutOfTime. If that cuts the building short, the model is of no use.
    """

    _keeps_scales = False

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        self._steps = steps
        self.model = model = pyo.ConcreteModel(name="relaxed" if relaxed else "minlp")
        names, lengths = list(steps.problem.switches), [steps.dt] * steps.count
        model.switch = pyo.Block(names, doc="each named switch, with a u of its own")
        self._switches = []
        for block, rules, columns in zip(
            [model, *model.switch.values()], steps.switches, steps.combinations.columns, strict=True
        ):
            penalty = steps.compiled.penalty.per_mode[columns] if relaxed else None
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
        _require_first_step(steps, start)
        for switch, held in zip(self._switches, start.held, strict=True):
            switch.begin_after(held)
        self._start = start
        if self._origin is None or not self._keeps_scales:
            self._scales = scales_along(steps, start, typical, self._origin)
        scales, self._box = self._scales, self._enclose(start, budget)
        self.doubt = _doubt(steps, start, self._box.defined)
        model.t0, model.cost_scale = start.time, cost_scale
        _store(model.x0_scaled, (start.x - scales.origin) / scales.states[0])
        _store(model.x_scale, scales.states)
        _store(model.v_scale, scales.inputs)
        _store(model.on_step, steps.on_steps(start)[1:].T)
        _store(model.at_point, steps.at_points(start)[1:].T)
        if self._origin is None:  # only now, as the scales shape the expressions
            self._add_dynamics_and_objective(budget)
            self._origin = scales.origin
        self._set_limits()

    def _enclose(self, start: Start, budget: Budget) -> Enclosure:
        return enclose(self._steps, start, budget)

    def _unit(self, k: int, name: str) -> Any:
        """A number makes for far smaller expressions than a Param, but cannot be changed."""
        scale = self.model.x_scale[k, name]
        return scale.value if self._keeps_scales else scale

    def _set_limits(self) -> None:
        model, steps, scales = self.model, self._steps, self._scales
        limits = limits_of(steps, self._start)
        # Inputs go to the very edge, so they get half of the tolerance. The simulation may need
        # the rest, and a solver's own tolerance is wider than either.
        share = 0.5 if steps.inputs else 1.0
        low, high = ends = np.array([limits.lower, limits.upper])
        if steps.inputs:
            low, high = (steps.compiled.state_limits + ends) / 2
        with np.errstate(over="ignore"):
            lower, upper, low, high = (
                ((each - scales.origin) / scales.states)[1:]
                for each in (self._box.lower, self._box.upper, low, high)
            )
        # A little room, since bounds that pin a state leave an interior-point method no interior.
        _limit(model.x_scaled, np.maximum(lower - 1e-2, low), np.minimum(upper + 1e-2, high))
        low, high = steps.compiled.input_limits / scales.inputs
        _limit(model.v_scaled, np.tile(low, steps.count), np.tile(high, steps.count))
        for room, number, k, scale in self._rooms:
            room.set_value(share * limits.tolerances[number, k] / scale)
        # A kink with no ceiling, times a u that is -1e-9, would be a gain to a solver.
        kinks = kinks_within(steps, self._start, self._box.lower, self._box.upper)
        self._kinks.settle(kinks)

    def start_from(self, u: Array, inputs: Array, states: Array) -> None:
        for switch, shares in zip(self._switches, self._steps.combinations.split(u), strict=True):
            switch.u = shares
        states = _startable(self._steps, self._start, states, inputs)
        _store(self.model.x_scaled, ((states - self._scales.origin) / self._scales.states)[1:])
        _store(self.model.v_scaled, inputs / self._scales.inputs)
        # A stage may need a kink before it, and a kink a stage.
        for _ in range(2 if len(self._kinks) else 1):
            self._stages.initialize()
            self._kinks.initialize()

    def _add_variables(self) -> None:
        model, steps, problem = self.model, self._steps, self._steps.problem
        model.states = pyo.Set(initialize=list(problem.states))
        model.inputs = pyo.Set(initialize=list(problem.inputs))
        model.points = pyo.RangeSet(0, problem.steps)
        model.later_points = pyo.RangeSet(1, problem.steps)
        number = {"initialize": 0.0, "mutable": True, "within": pyo.Any}
        model.t0 = pyo.Param(**number)
        model.on_step = pyo.Param(model.steps, range(steps.data_rows - 1), **number)
        model.at_point = pyo.Param(model.points, range(len(problem.series)), **number)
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
        x, v = algebra.vector(self._x(k)), algebra.vector(self._v(k))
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
            for name, value in zip(model.states, self._x(k), strict=True):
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
            x = algebra.vector(self._x(k + 1))
            at = self._at(k + 1, model.at_point, data_scales[: len(steps.problem.series)])
            parts.append(point_part(steps, algebra, x, at))
            parts += [end_part(steps, algebra, x, at)] if k + 1 == steps.count else []
            costs += [part.cost for part in parts]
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
        if steps.compiled.general[index[0]].sides.formula.reads(steps.compiled.slots.switches):
            # Divided by the factor in x <= 1e6*on, the row would hardly hold x.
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


class Condensed(Formulation):
    """The same model for a local solver, with names and not variables for the explicit stages.

    Its linear systems are many times smaller. A global solver would bring the variables back.
    """

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        super().__init__(steps, relaxed, budget)
        # Pyomo evaluates a name anew at each use, which starting a kink would ask for.
        if not has_kinks(steps):
            self._named_stages = self.model.stage = pyo.Expression(pyo.Any)

    def _enclose(self, start: Start, budget: Budget) -> Enclosure:
        """Boxes around nonlinear steps take long and soon say nothing, and no proof needs them."""
        if self._steps.maps is not None or has_kinks(self._steps):
            return super()._enclose(start, budget)
        limits, shape = limits_of(self._steps, start), (self._steps.count + 1, self._steps.states)
        lower, upper = (np.broadcast_to(end, shape) for end in (limits.lower, limits.upper))
        return Enclosure(lower, upper, defined=False, empty=False)


class CondensedOnce(Condensed):
    """For one start, so that the scales of the states need never change."""

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        super().__init__(steps, relaxed, budget)
        self._keeps_scales = steps.maps is None


def _doubt(steps: Steps, start: Start, defined: bool) -> str | None:
    if not defined:
        return (
            "the model evaluates every mode at every step, and a mode may be undefined, or an "
            "implicit step unsolvable, on states that cannot be ruled out. Tighter state bounds "
            "and shorter steps, or the method search, can give a proof."
        )
    if steps.inputs and not sizes(steps, start).inputs_sure:
        return (
            "the size of an input is unclear, and a solver overlooks what is far from its scale. "
            "A min and a max for each input can give a proof."
        )
    return None


def _require_first_step(steps: Steps, start: Start) -> None:
    """The first step of each mode is a constant of the model, so it must be a number."""
    if steps.maps is None and (steps.inputs or len(steps.switches) > 1):
        return  # it depends on what is yet to be chosen
    for mode, name in enumerate(steps.compiled.mode_names):
        with np.errstate(all="ignore"):
            following = steps.step(
                mode, start.x, steps.resting_inputs[0], steps.on_steps(start)[:, 0]
            )[0]
        if not np.isfinite(following).all():
            raise InputError(
                f"modes: a step of mode {shown(name)} from x0 overflows or is undefined, and the "
                "Pyomo model holds every mode at every step. Use the method auto or search, "
                "which pass over such steps, or shorter steps."
            )


def _startable(steps: Steps, start: Start, states: Array, inputs: Array) -> Array:
    """The states within their bounds, and where a mode is undefined, the last state at which
    none is: a local solver gives up at once on a point that it cannot evaluate."""
    limits = limits_of(steps, start)
    states = np.vstack([start.x, np.clip(states[1:], limits.lower, limits.upper)])
    good: Any = np.isfinite(states).all(axis=1)
    with np.errstate(all="ignore"):
        for code in steps.branch_codes:
            following, cost = steps.step(code, states[:-1].T, inputs.T, steps.on_steps(start))
            good[:-1] &= np.isfinite(following).all(axis=0) & np.isfinite(cost)
    return states[np.maximum.accumulate(np.where(good, np.arange(len(states)), 0))]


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
