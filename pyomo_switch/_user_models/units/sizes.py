"""How large each continuous variable is, judged from the model's numbers alone.

The idea is Curtis and Reid's ("On the automatic scaling of matrices for Gaussian elimination",
1972): the terms of a sum are of about one size. In logarithms each term gives a linear equation
between the sizes of its variables and that of its sum, and all are fitted at once. A change of
units only shifts the solution, so the sizes follow the units.

Integers have the size 1, and constants and bounds anchor the rest. Each equation is a *vote*, and
some mislead: a big M, a loose bound, a rounding residue. So a limit counts for little when the
size lies below it, and the fit is by iteratively reweighted least squares, in which a vote far
from the others loses its weight.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from pyomo_switch._user_models.units.anchors import RESIDUE, Origins, RangedRow, anchors
from pyomo_switch._user_models.units.sums import Operation, Sum

_WEAK = 0.35  # the weight of a vote that often misleads
_FIRM = 4.0
_FLOOR = 0.7  # of x >= c, above it: c may only keep x off 0
# In powers of two: a vote that is missed by this much has half its weight.
_OUTLIER, _NEGLIGIBLE_TERM = 32.0, 20.0
_SETTLED = 0.05  # powers of two
_MOST_ROUNDS = 40
_RIDGE = 1e-6  # towards the user's units, for sizes that nothing anchors
_NEAR_ONE = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atanh")

# A logarithm to base 2, as a number plus multiples of the unknowns.
LogSize = tuple[float, dict[int, float]]


def estimate_sizes(
    rows: list[RangedRow],
    objective: Sum,
    operations: list[Operation],
    origins: Origins,
    given: list[tuple[Any, float]],
) -> list[tuple[Any, float]]:
    """Each continuous variable with its size. `given` holds the sizes that the user suggests."""
    votes = _Votes(origins)
    for operation in operations:
        votes.add_operation(operation)
    votes.add_rows([row for row in rows if _sized(row.body.continuous_terms)])
    votes.add_terms(objective.terms)
    for variable, size in given:
        votes.anchor(votes.size_of(variable), size, 2.0, 2.0)
    if not votes.variables:
        return []
    logs = votes.fit()
    return [(v, min(2.0 ** logs[column], _width(v))) for v, column in votes.variables.values()]


class _Votes:
    def __init__(self, origins: Origins) -> None:
        self._origins = origins
        self.variables: dict[int, tuple[Any, int]] = {}  # by id: each, and its unknown
        self._operations: dict[int, LogSize] = {}
        self._unknowns = 0
        # Each says that a log size is 0, with its weights for when that is above and below, and
        # how far below it begins to fade.
        self._votes: list[tuple[LogSize, float, float, float]] = []

    def anchor(self, size: LogSize, value: float, above: float, below: float) -> None:
        self._votes.append(((size[0] - math.log2(value), size[1]), above, below, _OUTLIER))

    def size_of(self, atom: Any) -> LogSize:
        if isinstance(atom, Operation):
            return self._operations[id(atom)]
        if not atom.is_continuous():
            return 0.0, {}
        if id(atom) not in self.variables:
            self.variables[id(atom)] = atom, self._new_unknown()
            self._add_bounds(atom)
        return 0.0, {self.variables[id(atom)][1]: 1.0}

    def add_terms(self, terms: list[tuple[float, Any]]) -> LogSize:
        """The size of their sum. A term is more often far below that than far above."""
        sizes = [_combined([(1, self.size_of(a))], math.log2(abs(c))) for c, a in _sized(terms)]
        if len(sizes) == 1:
            return sizes[0]
        whole = 0.0, {self._new_unknown(): 1.0}
        for size in sizes:
            share = _combined([(1, size), (-1, whole)])
            self._votes.append((share, 1.0, 0.5, _NEGLIGIBLE_TERM))
        return whole

    def add_operation(self, operation: Operation) -> None:
        sizes = list(map(self._add_argument, operation.arguments))
        size: LogSize = 0.0, {}
        if operation.degrees:
            size = _combined(list(zip(operation.degrees, sizes, strict=True)))
        elif operation.function in _NEAR_ONE:
            self.anchor(sizes[0], 1.0, _WEAK, _WEAK)
            if operation.function == "exp":
                size = operation.arguments[0].nearest_zero / math.log(2), {}
        elif operation.function is None:
            size = 0.0, {self._new_unknown(): 1.0}
        self._operations[id(operation)] = size

    def add_rows(self, rows: list[RangedRow]) -> None:
        anchored = [(row, list(anchors(row, self._origins))) for row in rows]
        # However many big Ms limit a variable, together they have one weak vote.
        limits = Counter(
            id(atom)
            for row, found in anchored
            for _, is_limit in found
            for _, atom in row.body.continuous_terms
            if is_limit
        )
        for row, found in anchored:
            terms = row.body.continuous_terms
            size, shares = self.add_terms(terms), max(limits[id(atom)] for _, atom in terms)
            # A row's constant speaks for each of its terms, or in a long sum it would be outvoted.
            count = len(terms)
            demand = _FLOOR if count == 1 and row.low != row.high else min(count, 2.0)
            for value, is_limit in found:
                above, below = (1.0, _WEAK / shares) if is_limit else (demand, 1.0)
                self.anchor(size, value, count * above, count * below)

    def fit(self) -> list[float]:
        from scipy import sparse  # slow to import
        from scipy.sparse.linalg import cg

        logs = np.zeros(self._unknowns)
        if not self._votes:
            return logs.tolist()
        sizes, above, below, depth = zip(*self._votes, strict=True)
        numbers = np.array([number for number, _ in sizes])
        starts = np.cumsum([0, *(len(multiples) for _, multiples in sizes)])
        columns = [column for _, multiples in sizes for column in multiples]
        entries = [entry for _, multiples in sizes for entry in multiples.values()]
        matrix = sparse.csr_array((entries, columns, starts), (len(sizes), len(logs)))
        ridge, weights = _RIDGE * sparse.eye_array(len(logs)), np.minimum(above, below)
        for _ in range(_MOST_ROUNDS):
            weighted = matrix.T * weights
            normal = (weighted @ matrix + ridge).tocsr()
            slope = weighted @ (matrix @ logs + numbers) + _RIDGE * logs
            jacobi = sparse.diags_array(1 / normal.diagonal())
            step = cg(normal, -slope, rtol=1e-6, atol=1e-9, M=jacobi)[0]
            logs += step
            misses = matrix @ logs + numbers
            last = weights
            weights = np.where(
                misses > 0, _trust(misses, above, _OUTLIER), _trust(misses, below, depth)
            )
            if np.abs(step).max() < _SETTLED and np.allclose(last, weights, rtol=0.5):
                break
        return np.clip(logs, -300, 300).tolist()

    def _new_unknown(self) -> int:
        self._unknowns += 1
        return self._unknowns - 1

    def _add_bounds(self, variable: Any) -> None:
        size = self.size_of(variable)
        if (width := _width(variable)) < math.inf:
            self.anchor(size, width, _FIRM, _WEAK / 2)
        else:
            for end in filter(None, variable.bounds):  # as likely 1e-8 or 1e20 as a true size
                self.anchor(size, abs(end), _WEAK / 2, _WEAK / 2)

    def _add_argument(self, argument: Sum) -> LogSize:
        if not _sized(argument.terms):
            return math.log2(abs(argument.constant) or 1.0), {}
        size = self.add_terms(argument.terms)
        for value, _ in anchors(RangedRow(None, 0.0, argument, 0.0), self._origins):
            # A constant that cannot cancel, as in log(x + 1e-9), may only keep clear of a pole.
            weight = _WEAK / 2 if argument.nearest_zero else 1.0
            self.anchor(size, value, weight, weight)
        return size


def _trust(misses: Any, weights: Any, reach: Any) -> Any:
    """A vote's pull grows as the root of its miss, so that the fit compromises, and then fades."""
    return weights / (np.sqrt(np.maximum(np.abs(misses), 1.0)) * (1 + (misses / reach) ** 8))


def _sized(terms: list[tuple[float, Any]]) -> list[tuple[float, Any]]:
    return [term for term in terms if 0 < abs(term[0]) < math.inf]


def _combined(parts: list[tuple[float, LogSize]], number: float = 0.0) -> LogSize:
    """The number plus a multiple of each log size."""
    multiples: dict[int, float] = {}
    for factor, (own, unknowns) in parts:
        number += factor * own
        for unknown, multiple in unknowns.items():
            multiples[unknown] = multiples.get(unknown, 0.0) + factor * multiple
    return number, multiples


def _width(variable: Any) -> float:
    """Of its range. One that its bounds hold still has its value for a size, if that is not 0."""
    low, high = variable.bounds
    if low is None or high is None:
        return math.inf
    reach = max(abs(low), abs(high))
    return high - low if high - low > 100 * RESIDUE * reach else reach or math.inf
