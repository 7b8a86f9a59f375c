"""All that is known about the relaxed optimum V(weight), and what follows from it.

V is concave and never falls as the weight grows, so each fact found at one weight speaks of all.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._discretization import (
    NUMBERS,
    Blend,
    Plan,
    Steps,
    best,
    blend,
    check,
    keeps_constraints,
)
from pyomo_switch._methods.result import within_gap
from pyomo_switch._problem.arrays import Array
from pyomo_switch._search.floors import cost_floors

# A witness must win by more than rounding could, as a share of the one-hot optimum.
_MARGIN = 1e-9


@dataclass(frozen=True)
class Proof:
    """The theorem holds from this weight on."""

    weight: float
    source: str  # completes "... is proved by"
    shortfall: float = 0.0  # how far below the one-hot optimum V may yet be; within the gap


@np.errstate(all="ignore")
def _noise(steps: Steps, plan: Plan) -> float:
    """How far rounding in the states can move a cost, which is far around a large offset."""
    x, at = plan.states.T[:, :, None], steps.on_steps(steps.start)[:, :, None]
    ulps = 4 * math.sqrt(steps.count) * np.spacing(np.abs(x))
    moved = x + ulps * np.eye(steps.states, steps.states + 1)[:, None]  # the last is unmoved
    costs = steps.step(plan.schedule, moved[:, :-1], plan.inputs.T[:, :, None], at)[1]
    last = steps.terminal_cost(NUMBERS, moved[:, -1], steps.at_points(steps.start)[:, -1])
    table = np.vstack([np.broadcast_to(costs, moved[0, 1:].shape), last + 0 * moved[0, -1]])
    return float(np.nan_to_num(np.abs(table - table[:, -1:]), posinf=0.0).sum())


class Evidence:
    def __init__(self, steps: Steps, gap: float, plan: Plan | None, bound: float | None) -> None:
        """`plan` is the best schedule, and `bound` is proved to be below the cost of any."""
        self.steps, self.gap, self.plan = steps, gap, plan
        self.floor = float(
            cost_floors(steps, steps.start)[0]
        )  # below J at any u, fractional or not
        self.bound = self._searched = self.floor if bound is None else max(bound, self.floor)
        self.proof: Proof | None = None
        self.points: list[Blend] = []  # fractional, simulated, and keeping every rule and bound
        self.discarded: list[str] = []  # sources of bounds that a simulated point fell below
        self._bounds = [(0.0, self.floor, "the cost being as low as any u could make it")]
        self._proofs: list[Proof] = []
        self._noise = _noise(steps, plan) if plan else 0.0
        if plan and steps.combinations.count == 1:
            self._proofs.append(Proof(0.0, "there being one mode, so that no u is fractional"))
        self._review()

    @property
    def cost(self) -> float:
        return self.plan.cost if self.plan else math.inf

    @property
    def to_beat(self) -> float:
        """A fractional point below this is below every schedule."""
        bound = min(self.bound, self.cost)
        return bound - _MARGIN * abs(bound) - self._noise if math.isfinite(bound) else bound

    def add_plan(self, plan: Plan | None) -> None:
        self.plan = best(self.plan, plan)
        self._review()

    def add_point(self, u: Array, inputs: Array) -> None:
        """Keep a point if it is feasible, or else the same point without a solver's slack."""
        steps = self.steps
        self.add_plan(check(steps, steps.start, steps.combinations.nearest(u), inputs))
        tries = [(np.round(u, digits), inputs) for digits in (16, 7, 5, 3)]
        if self.plan:  # a point on the very edge of a bound may be inside a little nearer to it
            known = Blend.of(steps, self.plan)
            tries += [
                (u + s * (known.u - u), inputs + s * (known.inputs - inputs)) for s in (1e-6, 1e-3)
            ]
        for shares, tried in tries:
            point = blend(steps, steps.start, shares, tried)
            if all(psi.floor == 0 for psi in steps.compiled.penalty.per_mode):
                point = replace(point, penalty=0.0)  # soav: anything else is rounding
            if keeps_constraints(steps, steps.start, point):
                if point.fractionality > 0:
                    self.points.append(point)
                    self._review()
                return

    def add_bound(self, weight: float, bound: float, source: str) -> None:
        """V(weight) >= bound, for as long as no simulated point says otherwise."""
        self._bounds.append((weight, bound, source))
        self._review()

    def add_proof(self, proof: Proof) -> None:
        self._proofs.append(proof)
        self._review()

    def _review(self) -> None:
        for entry in self._bounds[1:]:
            weight, bound, source = entry
            seen = self._least_seen(weight)
            if bound > seen + _MARGIN * abs(seen):
                self._bounds.remove(entry)
                self.discarded.append(source)
        # A schedule is a relaxed point too, so a bound on V is one on its cost.
        self.bound = max(self._searched, *(bound for _, bound, _ in self._bounds))
        closed = [
            Proof(weight, source)
            for weight, bound, source in self._bounds
            if self.plan and within_gap(self.cost, bound, self.gap)
        ]
        self.proof = min(self._proofs + closed, key=lambda proof: proof.weight, default=None)

    def _least_seen(self, weight: float) -> float:
        return min([self.cost, *(point.objective(weight) for point in self.points)])

    def refutes_below(self, point: Blend) -> float:
        """The weight under which this point is a witness."""
        if point.cost >= self.to_beat:
            return 0.0
        return (self.to_beat - point.cost) / point.penalty if point.penalty > 0 else math.inf

    @property
    def lower(self) -> float:
        """The threshold is no less than this."""
        return max(map(self.refutes_below, self.points), default=0.0)

    @property
    def upper(self) -> float:
        """The threshold is no more than this. A proof to the gap gives way to a witness."""
        return max(self.proof.weight, self.lower) if self.proof else math.inf

    def best_point(self, weight: float) -> Blend | None:
        return min(self.points, key=lambda point: point.objective(weight), default=None)

    def decides(self, weight: float) -> bool:
        return not self.lower <= weight < self.upper

    def relaxed_optimum(self, weight: float) -> tuple[float, float]:
        """Limits on V(weight). Being concave, V lies above each chord between known bounds."""
        upper = self._least_seen(weight)
        known = [(at, value) for at, value, _ in self._bounds]
        known += [(proof.weight, self.bound - proof.shortfall) for proof in self._proofs]
        below = [(at, value) for at, value in known if at <= weight]
        chords = [
            value + (later - value) * (weight - at) / (then - at)
            for at, value in below
            for then, later in known
            if then > weight and math.isfinite(later - value)
        ]
        return min(max([value for _, value in below] + chords), upper), upper

    def settles(self, weight: float) -> bool:
        """Whether V(weight) itself is known, to the gap."""
        lower, upper = self.relaxed_optimum(weight)
        return weight >= self.upper or (upper < math.inf and within_gap(upper, lower, self.gap))
