"""Turning a user's matrices, expressions and functions into terms."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import Slots
from pyomo_switch._problem.formula import Comparison, Formula, Recorder, Table, explain
from pyomo_switch._problem.functions import record, replay
from pyomo_switch._problem.limits import MAX_TOTAL_EXPRESSION_LENGTH
from pyomo_switch._problem.parser import parse, parse_comparisons
from pyomo_switch._problem.parts import Mode
from pyomo_switch._problem.structure import as_cost, as_dynamics
from pyomo_switch._problem.terms import Affine, CostTerm, Dynamics, Squares, square_root


class Compiler:
    """Knows the names that expressions may use, and their `slots` among a formula's arguments."""

    def __init__(
        self,
        states: Sequence[str],
        inputs: Sequence[str],
        series: Sequence[str],
        switches: Mapping[str, Table],
        parameters: Mapping[str, float],
    ) -> None:
        self.n, self.m = len(states), len(inputs)
        self.slots = Slots.of(self.n, self.m, len(series), len(switches))
        self._variables = [*states, *inputs, "t", *series]
        self._switches, self._parameters = switches, parameters
        self._varying = [*series, *switches]
        self._characters = 0

    def dynamics(self, mode: Mode, key: str) -> tuple[dict[str, Any], Dynamics]:
        """The checked fields that give a mode's dynamics, and their term."""
        if mode.rhs is not None:
            if any(part is not None for part in (mode.A, mode.b, mode.B)):
                raise InputError(f"{key}: found both rhs and matrices; expected one or the other.")
            rhs = mode.rhs
            if not callable(rhs):
                single = [rhs] if isinstance(rhs, str) else rhs
                rhs = tuple(arrays.listed(single, f"{key}.rhs", "one expression per state"))
            rhs, formula = self._formula(rhs, f"{key}.rhs", self.n)
            return {"rhs": rhs}, as_dynamics(formula, self.slots)
        if mode.A is None:
            raise InputError(f"{key}: found neither A nor rhs; expected one of them.")
        fields, whole = {}, np.zeros((self.n, self.n + self.m + 1))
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
        if key.startswith("modes") and isinstance(given, numbers.Real):
            given = repr(arrays.number(given, key))  # a price for running, not a 1 x 1 matrix
        if given is None or (isinstance(given, int | float) and given == 0):
            return None, Squares(np.zeros((0, self.n + self.m + 1)))
        if callable(given) or (isinstance(given, str) and "[" not in given[:3]):
            kept, formula = self._formula(given if callable(given) else [given], key, 1)
            if key == "cost.terminal" and (kind := self.chosen_on_steps(formula)):
                raise InputError(
                    f"{key}: found {kind}; expected only states, t, series and parameters."
                )
            return kept if callable(given) else given, as_cost(formula, self.slots)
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

    def comparisons(self, source: Any, key: str) -> tuple[Any, list[tuple[Formula, bool]]]:
        """The checked source, and for each comparison its two sides and whether it is ==."""
        recorder, names = self._begin()
        with _blamed_on(key):
            if callable(source):
                source, found = self._called(source, recorder, names)
                if not (found and isinstance(found[0], Comparison)):
                    raise InputError("found no comparison; expected one, as in x[0] <= 5.")
            else:
                found = self._parsed(source, names, parse_comparisons)
            return source, [(recorder.finish([c.left, c.right]), c.equal) for c in found]

    def chosen_on_steps(self, formula: Formula) -> str | None:
        """What the formula names that has no value at a grid point."""
        if formula.reads(self.slots.inputs):
            return "an input"
        return "a switch" if formula.reads(self.slots.switches) else None

    def _begin(self) -> tuple[Recorder, dict[str, Any]]:
        recorder = Recorder(self.slots.count)
        names = dict(zip(self._variables, recorder.symbols, strict=False))
        for slot, (name, values) in zip(self.slots.switches, self._switches.items(), strict=True):
            names[name] = recorder.switch(slot, values)
        return recorder, names | dict(self._parameters)

    def _formula(self, source: Any, key: str, length: int) -> tuple[Any, Formula]:
        recorder, names = self._begin()
        outputs: list[Any] = []
        if callable(source):
            with _blamed_on(key):
                source, outputs = self._called(source, recorder, names)
        else:
            for index, entry in enumerate(source):
                with _blamed_on(f"{key}[{index + 1}]" if len(source) > 1 else key):
                    is_number = isinstance(entry, int | float) and not isinstance(entry, bool)
                    outputs.append(entry if is_number else self._parsed(entry, names, parse))
        with _blamed_on(key):
            formula = recorder.finish(outputs)
            if len(outputs) != length:
                expected = f"{length}, one per state" if key.endswith("rhs") else "one"
                raise InputError(f"found {len(outputs)} value(s); expected {expected}.")
        return source, formula

    def _called(self, function: Any, recorder: Recorder, names: dict[str, Any]) -> tuple[Any, list]:
        recorded = record(function, (self.n, self.m), self._varying, self._parameters)
        return recorded, replay(recorded, list(recorder.symbols[: self.n + self.m + 1]), names)

    def _parsed(self, entry: Any, names: Mapping[str, Any], read: Callable[..., Any]) -> Any:
        if not isinstance(entry, str):
            raise InputError(f"found {shown(entry)}; expected an expression in quotes.")
        value = read(entry, names)
        self._characters += len(entry)
        if self._characters > MAX_TOTAL_EXPRESSION_LENGTH:
            raise InputError(
                f"the expressions together pass the limit of {MAX_TOTAL_EXPRESSION_LENGTH:,} "
                "characters."
            )
        return value


@contextmanager
def _blamed_on(key: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"{key}: {explain(error)}") from None
