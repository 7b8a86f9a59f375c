"""A model's patterns as CasADi functions, with their derivatives. Runs in the child process.

CasADi would differentiate the whole model at once, in a time that grows with all of it. Here it
differentiates each pattern. That is mapped over the uses, and the entries are added into place.
"""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_switch._pyomo.solvers.patterns.structure import (
    DATUM,
    OBJECTIVE,
    SUM,
    VARIABLE,
    Indices,
    Numbers,
    Pattern,
    Structure,
    Values,
)

# Setting up a map takes about as long as differentiating this many lines.
_WORTH_MAPPING = 1000
# These are seven times as quick as the operators, which must find out their operands' types.
_unary, _binary = ca.SX.unary, ca.SX.binary


class _Kernel(NamedTuple):
    """Outputs as functions of the symbols x and p, and what those stand for in each use."""

    x: Any
    p: Any
    outputs: Any
    columns: Indices  # [use, entry of x]
    data: Indices  # [use, entry of p]
    rows: Indices  # [use, output]


class _Entries(NamedTuple):
    """Numbers to add into a sparse matrix."""

    rows: Any
    columns: Any
    values: Any


class Functions:
    """The problem for `nlpsol`, with its derivatives."""

    def __init__(self, structure: Structure) -> None:
        self._structure, rare, self._kernels = structure, [], []
        for pattern in structure.patterns:
            if (len(pattern.rows) - 1) * len(pattern.lines) < _WORTH_MAPPING:
                rare.append(pattern)
            else:
                self._kernels.append(_mapped(pattern, structure.literals))
        self._kernels += [_written_out(rare, structure.literals)] if rare else []
        sizes = [1, len(structure.linear.rows), *(kernel.data.size for kernel in self._kernels)]
        x, p = ca.MX.sym("x", structure.columns), ca.MX.sym("p", sum(sizes))
        offset, self._coefficients, *data = ca.vertsplit(p, [0, *itertools.accumulate(sizes)])
        self._arguments = [
            (_taken(x, kernel.columns), ca.reshape(own, *kernel.data.T.shape))
            for kernel, own in zip(self._kernels, data, strict=True)
        ]
        self._x, self._p = x, p
        cost, rows = (ca.densify(self._values(of_cost)) for of_cost in (True, False))
        self.problem = {"x": x, "p": p, "f": offset + cost, "g": rows}

    def parameters(self, numbers: Numbers) -> Values:
        own = (numbers.values[kernel.data].ravel() for kernel in self._kernels)
        linear = self._structure.linear.coefficients(numbers.values)
        return np.concatenate([[numbers.offset], linear, *own])

    def settings(self, with_hessian: bool) -> dict[str, Any]:
        """For `nlpsol`: the functions that it would otherwise build."""
        return self._first_derivatives | ({"hess_lag": self._hessian} if with_hessian else {})

    @cached_property
    def _first_derivatives(self) -> dict[str, Any]:
        """Each is to return its function's values too. The solvers never ask, so zeros do."""
        given, rows = [self._x, self._p], self._structure.rows
        gradient = ca.densify(self._slopes(of_cost=True).T)
        return {
            "grad_f": ca.Function("grad_f", given, [ca.MX(1, 1), gradient]),
            "jac_g": ca.Function("jac_g", given, [ca.MX(rows, 1), self._slopes(of_cost=False)]),
        }

    @cached_property
    def _hessian(self) -> Any:
        """The upper triangle of that of the Lagrangian."""
        size, parts = self._structure.columns, []
        of_cost, of_rows = ca.MX.sym("of_cost"), ca.MX.sym("of_rows", self._structure.rows)
        multipliers = ca.vertcat(of_rows, of_cost)  # OBJECTIVE is the last index
        for number, kernel in enumerate(self._kernels):
            own = ca.SX.sym("multipliers", kernel.outputs.numel())
            triangle = ca.triu(ca.hessian(ca.dot(own, kernel.outputs), kernel.x)[0])
            first, second = (
                kernel.columns[:, index] for index in triangle.sparsity().get_triplet()
            )
            values = self._in_each_use(number, triangle, own, _taken(multipliers, kernel.rows))
            parts.append(_Entries(np.minimum(first, second), np.maximum(first, second), values))
        given = [self._x, self._p, of_cost, of_rows]
        return ca.Function("hess_lag", given, [_added(size, size, parts)])

    def _values(self, of_cost: bool) -> Any:
        rows, columns, coefficients = self._linear(of_cost)
        parts = [_Entries(rows, 0 * rows, coefficients * _taken(self._x, columns[None]))]
        for number, outputs, rows in self._outputs(of_cost):
            parts.append(_Entries(rows, 0 * rows, self._in_each_use(number, ca.densify(outputs))))
        return _added(1 if of_cost else self._structure.rows, 1, parts)

    def _slopes(self, of_cost: bool) -> Any:
        parts = [self._linear(of_cost)]
        for number, outputs, rows in self._outputs(of_cost):
            kernel = self._kernels[number]
            slopes = ca.jacobian(outputs, kernel.x)
            output, variable = slopes.sparsity().get_triplet()
            values = self._in_each_use(number, slopes)
            parts.append(_Entries(rows[:, output], kernel.columns[:, variable], values))
        return _added(1 if of_cost else self._structure.rows, self._structure.columns, parts)

    def _linear(self, of_cost: bool) -> _Entries:
        linear = self._structure.linear
        own = np.flatnonzero((linear.rows == OBJECTIVE) == of_cost)
        rows = np.maximum(linear.rows[own], 0)
        return _Entries(rows, linear.columns[own], _taken(self._coefficients, own[None]))

    def _outputs(self, of_cost: bool) -> Iterator[tuple[int, Any, Indices]]:
        """For each kernel that has any: those of the objective or of the rows, and their rows."""
        for number, kernel in enumerate(self._kernels):
            if own := np.flatnonzero((kernel.rows[0] == OBJECTIVE) == of_cost).tolist():
                yield number, kernel.outputs[own], np.maximum(kernel.rows[:, own], 0)

    def _in_each_use(self, number: int, matrix: Any, symbol: Any = None, given: Any = None) -> Any:
        """The nonzeros of a matrix in a kernel's symbols, one use after another."""
        kernel, more = self._kernels[number], symbol is not None
        nonzeros = ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))
        symbols = [kernel.x, kernel.p, *[symbol] * more]
        # Finding common subexpressions is slow, and pays only over many uses.
        function = ca.Function("pattern", symbols, [nonzeros], {"cse": len(kernel.rows) > 1})
        return ca.vec(function.map(len(kernel.rows))(*self._arguments[number], *[given] * more))


def _mapped(pattern: Pattern, literals: Values) -> _Kernel:
    """A literal that is the same in all uses goes into the formula."""
    data = np.hstack([pattern.data, pattern.weights])
    numbers = literals[data[0]]
    varies = np.isnan(numbers) | (data != data[0]).any(axis=0)
    x, p = ca.SX.sym("x", pattern.columns.shape[1]), ca.SX.sym("p", int(varies.sum()))
    symbols = iter(ca.vertsplit(p) if p.numel() else [])
    given = [
        next(symbols) if own else ca.SX(n) for own, n in zip(varies, numbers.tolist(), strict=True)
    ]
    outputs = ca.vcat(_evaluated(pattern, ca.vertsplit(x), given))
    return _Kernel(x, p, outputs, pattern.columns, data[:, varies], pattern.rows)


def _written_out(patterns: list[Pattern], literals: Values) -> _Kernel:
    """All the uses of these patterns, as one use of one kernel."""
    tables = [np.hstack([pattern.data, pattern.weights]) for pattern in patterns]
    columns = np.unique(np.concatenate([pattern.columns.ravel() for pattern in patterns]))
    data = np.unique(np.concatenate([table.ravel() for table in tables]))
    varies = np.isnan(literals[data])
    x, p = ca.SX.sym("x", len(columns)), ca.SX.sym("p", int(varies.sum()))
    numbers = ca.SX(ca.DM(np.nan_to_num(literals[data])))
    numbers[np.flatnonzero(varies).tolist(), 0] = p
    outputs = []
    for pattern, table in zip(patterns, tables, strict=True):
        variables = _taken(x, np.searchsorted(columns, pattern.columns).T)
        given = _taken(numbers, np.searchsorted(data, table).T)
        outputs += _evaluated(pattern, ca.horzsplit(variables), ca.horzsplit(given))
    rows = np.concatenate([pattern.rows.T.ravel() for pattern in patterns])
    return _Kernel(x, p, ca.vcat(outputs), columns[None], data[varies][None], rows[None])


def _evaluated(pattern: Pattern, variables: Iterable[Any], data: Iterable[Any]) -> list[Any]:
    """Its outputs. `data` ends with their weights. Each value is of one use, or of all."""
    variables, data, values = iter(variables), iter(data), list[Any]()
    for kind, lines in pattern.lines:
        operands = [values[line] for line in lines]
        if kind in (VARIABLE, DATUM):
            values.append(next(variables if kind == VARIABLE else data))
        elif kind == SUM:
            terms = [_binary(ca.OP_MUL, next(data), operand) for operand in operands]
            values.append(reduce(partial(_binary, ca.OP_ADD), terms))
        elif isinstance(kind, float):
            values.append(_binary(ca.OP_POW, *operands, ca.SX(kind)))
        else:
            code = getattr(ca, f"OP_{kind.upper()}")
            values.append((_binary if operands[1:] else _unary)(code, *operands))
    return [_binary(ca.OP_MUL, next(data), values[line]) for line in pattern.outputs]


def _taken(vector: Any, table: Any) -> Any:
    """vector[table], with a column for each row of the table."""
    places = (table.ravel() % max(vector.numel(), 1)).tolist()
    return ca.reshape(vector[places, 0], *table.T.shape)


def _added(height: int, width: int, parts: list[_Entries]) -> Any:
    """The sparse matrix that is the sum of the entries."""
    keys = [part.columns.ravel().astype(np.int64) * height + part.rows.ravel() for part in parts]
    if not sum(map(len, keys)):
        return ca.MX(height, width)
    places, place_of = np.unique(np.concatenate(keys), return_inverse=True)
    firsts = np.searchsorted(places, np.arange(width + 1) * height)
    sparsity = ca.Sparsity(height, width, firsts.tolist(), (places % height).tolist())
    count = len(place_of)
    adder = ca.Sparsity(len(places), count, list(range(count + 1)), place_of.tolist())
    return ca.MX(sparsity, ca.mtimes(ca.MX.ones(adder), ca.vcat([part.values for part in parts])))
