"""Turning a user's matrices, expressions and functions into terms."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Formula, Recorder, explain
from pyomo_switch._problem.limits import MAX_TOTAL_EXPRESSION_LENGTH
from pyomo_switch._problem.parser import parse
from pyomo_switch._problem.parts import Mode
from pyomo_switch._problem.structure import as_cost, as_dynamics
from pyomo_switch._problem.terms import Affine, CostTerm, Dynamics, Squares, square_root


class Recorded:
    """A user's function, and what it computed when the problem was made.

    Copies of the problem use the record. So they do not change with a variable that the function
    closes over, and they can be pickled for another process, to which the function is not sent.
    """

    def __init__(self, formula: Formula, sizes: tuple[int, int], function: Any = None) -> None:
        self.formula, self.sizes, self.function = formula, sizes, function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recorded, (self.formula, self.sizes)

    def __deepcopy__(self, _memo: object) -> "Recorded":
        return self

    def __repr__(self) -> str:
        return repr(self.function or "a recorded function")


class Compiler:
    """Knows the names that expressions may use. Formulas take the arguments [*x, *v, t]."""

    def __init__(
        self, states: Sequence[str], inputs: Sequence[str], parameters: Mapping[str, float]
    ) -> None:
        self.n, self.m = len(states), len(inputs)
        self.variables = [*states, *inputs, "t"]
        self.parameters = parameters
        self.characters = 0

    def mode(self, given: Any, key: str) -> tuple[dict[str, Any], Dynamics]:
        """The checked fields of a Mode, a matrix, a function or a state-space object."""
        mode = self._as_mode(given, key)
        fields: dict[str, Any] = {"name": mode.name, "min_dwell": mode.min_dwell}
        if mode.rhs is not None:
            if any(part is not None for part in (mode.A, mode.b, mode.B)):
                raise InputError(f"{key}: found both rhs and matrices; expected one or the other.")
            rhs = mode.rhs
            if not callable(rhs):
                single = [rhs] if isinstance(rhs, str) else rhs
                rhs = tuple(arrays.listed(single, f"{key}.rhs", "one expression per state"))
            formula = self._formula(rhs, f"{key}.rhs", self.n)
            return fields | {"rhs": self._kept(rhs, formula)}, as_dynamics(formula, self.n + self.m)
        if mode.A is None:
            raise InputError(f"{key}: found neither A nor rhs; expected one of them.")
        whole = np.zeros((self.n, self.n + self.m + 1))
        whole[:, : self.n] = fields["A"] = arrays.matrix(mode.A, f"{key}.A", self.n, self.n)
        if mode.b is not None:
            whole[:, -1] = fields["b"] = arrays.vector(mode.b, f"{key}.b", self.n)
        if mode.B is not None:
            if not self.m:
                raise InputError(f"{key}.B: found B but no inputs; expected them under `inputs`.")
            whole[:, self.n : -1] = fields["B"] = arrays.matrix(mode.B, f"{key}.B", self.n, self.m)
        return fields, Affine(whole)

    def cost(self, given: Any, key: str, target: Array) -> tuple[Any, CostTerm]:
        """The checked value of one cost, and its term. A matrix comes back as an array."""
        if isinstance(given, str) and arrays.is_number_text(given):
            given = arrays.number(given, key)
        if given is None or (isinstance(given, int | float) and given == 0):
            return None, Squares(np.zeros((0, self.n + self.m + 1)))
        if callable(given) or (isinstance(given, str) and "[" not in given[:3]):
            formula = self._formula(given if callable(given) else [given], key, 1)
            if key == "cost.terminal" and formula.reads(range(self.n, self.n + self.m)):
                raise InputError(f"{key}: found an input; expected only states, t and parameters.")
            return self._kept(given, formula), as_cost(formula, self.n + self.m)
        form = arrays.matrix(given, key, self.n, self.n)
        root = square_root(form)
        if root is None:
            least = np.linalg.eigvalsh(form / 2 + form.T / 2)[0]
            raise InputError(
                f"{key}: found a matrix with the eigenvalue {least:.3g}; expected a positive "
                "semidefinite one. Write an indefinite cost as an expression."
            )
        padding = np.zeros((len(root), self.m))
        return form, Squares(np.column_stack([root, padding, -root @ target]))

    def _as_mode(self, given: Any, key: str) -> Mode:
        if isinstance(given, Mode):
            if not _is_state_space(given.A):
                return given
            system = self._as_mode(given.A, key)
            inputs = system.B if given.B is None else given.B
            return Mode(**vars(given) | {"A": system.A, "B": inputs})
        if not _is_state_space(given):
            return Mode(rhs=given) if callable(given) else Mode(A=given)
        if getattr(given, "dt", None):
            raise InputError(
                f"{key}: found a discrete-time system (dt = {given.dt}); expected continuous time."
            )
        if not self.m and np.any(given.B):
            message = f"{key}: the problem has no inputs, so the system runs with zero input."
            warnings.warn(message, stacklevel=2)
        return Mode(A=given.A, B=given.B if self.m else None)

    def _kept(self, source: Any, formula: Formula) -> Any:
        function = source.function if isinstance(source, Recorded) else source
        return Recorded(formula, (self.n, self.m), function) if callable(source) else source

    def _formula(self, source: Any, key: str, length: int) -> Formula:
        if isinstance(source, Recorded):
            if source.sizes == (self.n, self.m) and len(source.formula.outputs) == length:
                return source.formula
            if (source := source.function) is None:
                raise InputError(f"{key}: the number of states or inputs changed; give it again.")
        recorder = Recorder(len(self.variables))
        symbols = recorder.symbols
        names = dict(zip(self.variables, symbols, strict=True)) | dict(self.parameters)
        where = key
        try:
            if callable(source):
                x, v = symbols[: self.n].copy(), symbols[self.n : -1].copy()
                outputs = list(np.array(_call(source, x, v, symbols[-1]), dtype=object).ravel())
            else:
                outputs = []
                for index, entry in enumerate(source):
                    where = f"{key}[{index + 1}]" if len(source) > 1 else key
                    outputs.append(self._expression(entry, names))
            where = key
            if len(outputs) != length:
                expected = f"{length}, one per state" if key.endswith("rhs") else "one"
                raise InputError(f"found {len(outputs)} value(s); expected {expected}.")
            return recorder.finish(outputs)
        except Exception as error:
            raise InputError(f"{where}: {explain(error)}") from None

    def _expression(self, entry: Any, names: Mapping[str, Any]) -> Any:
        if isinstance(entry, int | float) and not isinstance(entry, bool):
            return entry
        if not isinstance(entry, str):
            raise InputError(f"found {shown(entry)}; expected an expression in quotes.")
        value = parse(entry, names)
        self.characters += len(entry)
        if self.characters > MAX_TOTAL_EXPRESSION_LENGTH:
            raise InputError(
                f"the expressions together pass the limit of {MAX_TOTAL_EXPRESSION_LENGTH:,} "
                "characters."
            )
        return value


def _is_state_space(value: Any) -> bool:
    return all(hasattr(value, letter) for letter in "ABCD")


def _call(function: Callable[..., Any], x: np.ndarray, v: np.ndarray, t: Any) -> Any:
    """Call with (x), (x, v), (x, t) or (x, v, t), whichever the function asks for."""
    if isinstance(function, np.ufunc):
        return function(x)
    wanted = [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        and (parameter.default is parameter.empty or name in ("v", "t"))
    ]
    others = [x, v, t]
    return function(*(t if name in ("t", "time") else others.pop(0) for name in wanted))
