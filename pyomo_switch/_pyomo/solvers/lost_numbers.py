"""Numbers in a written model that a solver would take for 0 or for infinity.

It then solves another model than ours, and says nothing of that. So where such numbers can matter
over the variables' ranges, what it claims is not passed on.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers.nl import NLModel, write_nl
from pyomo_switch._pyomo.solvers.nl_reader import Function, Program, Range, read_nl
from pyomo_switch._pyomo.solvers.nl_terms import Term, Terms, implied_bounds, span
from pyomo_switch._pyomo.solvers.outcome import Reply, Stop
from pyomo_switch._pyomo.solvers.written import Written

HUGE = 1e15  # HiGHS refuses such a coefficient, and SCIP stops reasoning about its row
_INFINITE = 1e20
_ZERO, _ZERO_COST = 1e-9, 1e-7
_ZERO_OPTIONS = ("small_matrix_value", "numerics/epsilon")
_ZERO_COST_OPTIONS = ("dual_feasibility_tolerance", "numerics/dualfeastol")
_NEGLIGIBLE = 1e-7  # in a row: the solvers' feasibility tolerance
_FAR = 1e9  # stands for the size of a variable that nothing bounds
_UNSEEN_COST = 1e-5  # Bonmin takes no smaller gain
_REMEDY = "rescale the model, or tighten the bounds of its variables"


class LostNumbers:
    """`in_rows` and each method give a reason not to believe the solver, or None."""

    def __init__(self, written: NLModel, options: Mapping[str, Any], far: float = _FAR) -> None:
        self._written, self._program = written, read_nl(written.text)
        self._zero = _largest(_ZERO, options, _ZERO_OPTIONS)
        self._zero_cost = _largest(_ZERO_COST, options, _ZERO_COST_OPTIONS)
        self._far = far
        self._implied: list[Range] | None = None
        self.in_rows = self._first(self._reasons_in_rows)

    def in_objective(self, margin: float) -> str | None:
        """`margin` is how far the solver's bound may be off."""

        def reasons(reader: Terms) -> Iterator[str | None]:
            objective = self._program.objective
            linear, rest = reader.linear(objective), reader.nonlinear(objective)
            sums = [(linear, self._zero_cost), (rest, self._zero)]
            yield self._reason(None, reader, sums, margin / 3)

        return self._first(reasons)

    def _reasons_in_rows(self, reader: Terms) -> Iterator[str | None]:
        for row, function, (low, high) in _rows(self._written, self._program):
            if low >= _INFINITE or high <= -_INFINITE:
                yield f"it would take the limit of {row.name} for infinite; {_REMEDY}"
            terms = reader.linear(function) + reader.nonlinear(function)
            yield self._reason(row, reader, [(terms, self._zero)], _NEGLIGIBLE)

    def _first(self, reasons: Callable[[Terms], Iterator[str | None]]) -> str | None:
        """The declared bounds mostly do. The implied ones take longer to find."""

        def within(bounds: list[Range]) -> str | None:
            finite = [_finite(ends, self._far) for ends in bounds]
            return next(filter(None, reasons(Terms(self._program, finite))), None)

        if within(self._program.bounds) is None:
            return None
        self._implied = self._implied or implied_bounds(self._program)
        return within(self._implied)

    def _reason(
        self, row: Any, reader: Terms, sums: list[tuple[list[Term], float]], allowed: float
    ) -> str | None:
        """Each sum comes with the coefficient that counts as 0 in it."""
        tests = [(terms, zero, allowed) for terms, zero in sums]
        while reader.inner:
            terms = reader.inner.pop()
            tests.append((terms, self._zero, allowed * min(1, max(term.size for term in terms))))
        for terms, zero, bearable in tests:
            errors: dict[Term, float] = {}
            for term in terms:
                coefficient, low, high, column = term
                if column is None:
                    continue
                if abs(coefficient) >= HUGE or max(low, -high) >= _INFINITE:
                    return self._sentence(row, term, "infinite")
                if abs(coefficient) <= zero:
                    errors[term] = errors.get(term, 0.0) + term.size
                elif high - low <= self._zero:  # it would fix that variable
                    errors[term] = abs(coefficient) * (high - low)
            if sum(errors.values()) > bearable:
                return self._sentence(row, max(errors, key=errors.__getitem__), "0")
        return None

    def _sentence(self, row: Any, term: Term, taken_for: str) -> str:
        assert term.column is not None
        return (
            f"it would take the term of {self._written.variables[term.column].name} in "
            f"{_name(row)} for {taken_for}, though it may matter; {_REMEDY}"
        )


def local_doubt(model: Any, written: Written, reply: Reply) -> str | None:
    """Why Ipopt's or Bonmin's "optimal" or "infeasible" does not hold even locally, or None."""
    converged = reply.stop is Stop.CONVERGED and reply.values
    judged = converged or reply.stop is Stop.INFEASIBLE
    if written.libraries or not (judged and written.has_tiny_numbers):
        return None
    found = ComponentMap(zip(written.variables, reply.values or (), strict=False))
    if not isinstance(written, NLModel):
        written = write_nl(model, "bonmin", False, Budget())
    if converged:
        return _unseen(written, [found.get(v, v.value or 0.0) for v in written.variables])
    # These solvers drop nothing, so a variable with no bound is not taken to be far out.
    return LostNumbers(written, {}, far=1.0).in_rows


def _unseen(written: NLModel, values: list[float]) -> str | None:
    """A row that the point breaks, or the objective, whose every term is below tolerance."""
    program = read_nl(written.text)
    reader = Terms(program, [(value, value) for value in values])
    objective = None, program.objective, (-math.inf, math.inf)
    for row, function, (low, high) in [*_rows(written, program), objective]:
        terms = reader.linear(function) + reader.nonlinear(function)
        varying = [term for term in terms if term.column is not None]
        largest = max((abs(term.coefficient) for term in varying), default=0.0)
        if 0 < largest <= _ZERO_COST:
            size, (least, most) = sum(term.size for term in varying), span(terms)
            broken = max(low - most, least - high) > 1e-4 * max(size, largest)
            if broken or (row is None and size < _UNSEEN_COST):
                return f"all of {_name(row)} lies below its tolerances; rescale the model"
    return None


def _rows(written: NLModel, program: Program) -> Iterator[tuple[Any, Function, Range]]:
    return zip(written.constraints, program.rows, program.limits, strict=True)


def _largest(default: float, options: Mapping[str, Any], names: tuple[str, ...]) -> float:
    for name in names:
        with contextlib.suppress(TypeError, ValueError):  # the solver refuses such a value
            default = max(default, float(options.get(name, 0)))
    return default


def _name(row: Any) -> str:
    return "the objective" if row is None else row.name


def _finite(ends: Range, far: float) -> Range:
    low, high = ends
    low = min(-far, 2 * high) if low <= -_INFINITE else low
    return low, max(far, 2 * low) if high >= _INFINITE else high
