"""From the evidence to the weight that is judged, and to the verdict on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_switch._budget import INTERRUPTED, Budget, interrupted
from pyomo_switch._errors import InputError
from pyomo_switch._methods.penalty_method import PointT
from pyomo_switch._pyomo.solvers import is_global
from pyomo_switch._verification.evidence import Evidence
from pyomo_switch._verification.report import Verdict


@dataclass(frozen=True)
class Wording:
    """What a reason calls things. The defaults are a problem's."""

    solution: str = "schedule"
    beats: str = "costs less than"
    whole: str = "one-hot"
    remedy: str = "A longer time limit or fewer steps"
    sign: int = 1  # -1 shows the figures of a maximisation in its own sense


def require_global(solver: str | None) -> None:
    if not is_global(str(solver)):
        raise InputError(
            f"solver: found {solver!r}, which proves nothing about the global optimum; "
            "expected 'scip' or 'couenne'."
        )


def find_weight(
    known: Evidence[Any],
    unit: float,
    prove: Callable[[float, Budget], None],
    budget: Budget,
    can_prove: Callable[[], bool] = lambda: True,
) -> float:
    """Raise the weight past each refutation until one is proved. Gives the weight to judge."""
    weight = unit
    while known.upper == math.inf and known.lower < math.inf and can_prove():
        weight = max(weight, 4 * known.lower)
        if budget.expired:  # return a weight that is undecided, not the last one refuted
            break
        prove(weight, budget)
        if known.lower <= weight:
            break
    return weight if known.upper == math.inf else known.upper


def findings(
    known: Evidence[PointT],
    weight: float,
    budget: Budget,
    words: Wording,
    as_witness: Callable[[PointT], object],
    notes: list[str],
) -> dict[str, Any]:
    """The fields of `Findings` that follow from the evidence."""
    verdict, reason = _judge(known, weight, budget, words)
    point = known.best_point(weight) if verdict is Verdict.REFUTED else None
    return {
        "verdict": verdict,
        "reason": reason,
        "witness": as_witness(point) if point else None,
        "threshold": known.threshold,
        "weight": float(weight),
        "seconds": budget.elapsed,
        "warnings": notes + known.notes + [INTERRUPTED] * interrupted(),
    }


def _judge(
    known: Evidence[Any], weight: float, budget: Budget, words: Wording
) -> tuple[Verdict, str]:
    """The verdict at this weight, and its reason."""
    point, solution = known.best_point(weight), words.solution
    reached = f"{words.sign * point.objective(weight):.7g}" if point else ""
    if point and weight < known.lower:
        beaten = f"no {solution} {words.beats} {words.sign * min(known.bound, known.cost):.7g}"
        if known.bound == math.inf:
            beaten = f"no {solution} is feasible"
        scope = ", so no weight is enough" if known.lower == math.inf else ""
        reason = f"A fractional point has the objective {reached}, while {beaten}{scope}."
        return Verdict.REFUTED, reason
    if known.proof and weight >= known.upper:
        scope = f"from the weight {known.upper:.6g} on" if known.upper else "at every weight"
        return Verdict.CONFIRMED, f"The theorem holds {scope}, proved by {known.proof.source}."
    if known.bound == math.inf:
        why = f"No {solution} is feasible, and no feasible fractional point was found either."
        return Verdict.UNDECIDED, why
    if known.cost == math.inf:
        why = f"No {solution} was found, and it is not proved that there is none"
    elif known.is_optimum_proved:
        why = "No better fractional point was found at this weight, and nothing rules one out"
    elif point and point.objective(weight) < known.cost - known.gap * abs(known.cost):
        why = (
            f"A fractional point with the objective {reached} beats the best {solution} found, "
            f"{words.sign * known.cost:.7g}, but that {solution} is not proved optimal"
        )
    else:
        why = f"Neither the {words.whole} nor the relaxed optimum could be proved"
    if known.proof:
        why += f"; the theorem is proved only from the weight {known.upper:.6g} on"
    timed_out = budget.remaining < 1 and not interrupted()
    advice = f" {words.remedy} may decide it." if timed_out else ""
    return Verdict.UNDECIDED, f"{why}.{_how_near(known, weight, solution)}{advice}"


def _how_near(known: Evidence[Any], weight: float, solution: str) -> str:
    """The limits on the relaxed optimum, as shares of the cost."""
    lower, upper = known.relaxed_optimum(weight)
    if not (known.cost and math.isfinite(known.cost - lower)):
        return ""
    least, most = (100 * (known.cost - each) / abs(known.cost) for each in (upper, lower))
    return (
        f" The relaxed optimum beats the best {solution} found by between {least:.3g}% and "
        f"{most:.3g}% of its cost."
    )
