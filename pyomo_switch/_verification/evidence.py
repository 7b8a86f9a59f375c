"""All that is known about the relaxed optimum V(weight), and what follows from it.

V is concave and never falls as the weight grows, so a fact at one weight limits V at all others.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

from pyomo_switch._engines.bounds import engine_fault, undercuts, within_gap
from pyomo_switch._methods.penalty_method import PointT
from pyomo_switch._verification.report import Bracket

# A witness must win by more than rounding could, as a share of the one-hot optimum.
_MARGIN = 1e-9


@dataclass(frozen=True)
class Proof:
    """The theorem holds from this weight on."""

    weight: float
    source: str  # completes "... is proved by"
    shortfall: float = 0.0  # how far below the one-hot optimum V may yet be; within the gap


class Evidence(ABC, Generic[PointT]):
    """Points, bounds and proofs. A problem and a user's model each check their own points."""

    def __init__(
        self, gap: float, floor: float, bound: float | None, solver: str | None = None
    ) -> None:
        """`floor` is below the cost at any u, and `bound` below that of any whole solution.

        That bound is from this `solver`, or else from our searches.
        """
        self._integer_source = solver or "the search for the optimum"
        self._ours = set() if solver else {self._integer_source}  # sources that are no solver
        self.gap, self.floor = gap, floor
        self.bound = self._integer_bound = floor if bound is None else max(bound, floor)
        self.proof: Proof | None = None
        self.points: list[PointT] = []  # fractional, and checked to keep every constraint
        self.discarded: list[str] = []  # sources of bounds that a checked point fell below
        self._bounds = [(0.0, floor, "the cost being as low as any u could make it")]
        self._proofs: list[Proof] = []

    @property
    @abstractmethod
    def cost(self) -> float:
        """That of the best whole solution; infinite if there is none."""

    def _closes(self, cost: float, bound: float) -> bool:
        return within_gap(cost, bound, self.gap)

    def _margin(self, bound: float) -> float:
        """By how much a witness must win."""
        return _MARGIN * abs(bound)

    @property
    def is_optimum_proved(self) -> bool:
        return self.cost < math.inf and self._closes(self.cost, self.bound)

    @property
    def to_beat(self) -> float:
        """A fractional point below this is below every whole solution."""
        bound = min(self.bound, self.cost)
        return bound - self._margin(bound) if math.isfinite(bound) else bound

    def add_bound(self, weight: float, bound: float, source: str, ours: bool = False) -> None:
        """V(weight) >= bound, for as long as no checked point says otherwise."""
        self._bounds.append((weight, bound, source))
        self._ours |= {source} if ours else set()
        self._review()

    def add_proof(self, proof: Proof) -> None:
        self._proofs.append(proof)
        self._review()

    def _review(self) -> None:
        if undercuts(self.cost, self._integer_bound) and self._integer_bound > self.floor:
            self._discard(self._integer_source, self._integer_bound, self.cost)
            self._integer_bound = self.floor
        for entry in self._bounds[1:]:
            weight, bound, source = entry
            seen = self._least_seen(weight)
            if bound > seen + _MARGIN * abs(seen):
                self._bounds.remove(entry)
                self._discard(source, bound, seen)
        # A solution is a relaxed point too, so a bound on V is one on its cost.
        self.bound = max(self._integer_bound, *(bound for _, bound, _ in self._bounds))
        closed = [
            Proof(weight, source)
            for weight, bound, source in self._bounds
            if self.cost < math.inf and self._closes(self.cost, bound)
        ]
        self.proof = min(self._proofs + closed, key=lambda proof: proof.weight, default=None)

    def _discard(self, source: str, bound: float, seen: float) -> None:
        self.discarded.append(source)
        if source in self._ours:
            engine_fault(source, bound, seen)

    def _least_seen(self, weight: float) -> float:
        return min([self.cost, *(point.objective(weight) for point in self.points)])

    def refutes_below(self, point: PointT) -> float:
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
        """The threshold is no more than this. A witness overrules a proof, which has a gap."""
        return max(self.proof.weight, self.lower) if self.proof else math.inf

    @property
    def threshold(self) -> Bracket:
        return Bracket(float(self.lower), float(self.upper) if self.upper < math.inf else None)

    @property
    def notes(self) -> list[str]:
        return [
            f"{source[0].upper()}{source[1:]} gave a false bound, which was discarded as a checked "
            "point lies below it."
            for source in dict.fromkeys(self.discarded)
        ]

    def best_point(self, weight: float) -> PointT | None:
        return min(self.points, key=lambda point: point.objective(weight), default=None)

    @property
    def best_witness(self) -> PointT | None:
        """The point that refutes the most, if any refutes."""
        return max(self.points, key=self.refutes_below) if self.lower else None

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
        return weight >= self.upper or (upper < math.inf and self._closes(upper, lower))
