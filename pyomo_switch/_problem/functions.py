"""A user's Python functions, recorded once as formulas."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, unknown_name
from pyomo_switch._problem.formula import Comparison, Formula, Recorder, apply


@dataclass(frozen=True, eq=False, repr=False)
class Recorded:
    """A user's function, and what it computed when the problem was made.

    Copies of the problem use the record. So they do not change with a variable that the function
    closes over, and they can be pickled for another process, to which the function is not sent.
    """

    formula: Formula  # of [*x, *v, t, *named]
    sizes: tuple[int, int]
    named: tuple[str, ...] = ()  # the series, switches and parameters that it takes
    equalities: tuple[bool, ...] = ()  # of a constraint, whose outputs are pairs of sides
    function: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recorded, (self.formula, self.sizes, self.named, self.equalities)

    def __deepcopy__(self, _memo: object) -> "Recorded":
        return self

    def __repr__(self) -> str:
        return repr(self.function or "a recorded function")

    def replay(self, symbols: Sequence[Any], names: Mapping[str, Any]) -> list[Any]:
        """Its values or comparisons, for the symbols [*x, *v, t] and the values of other names."""
        for name in self.named:
            if name not in names:
                raise InputError(unknown_name("name", name, names))
        values = self.formula.run(apply, [*symbols, *(names[name] for name in self.named)])
        if not self.equalities:
            return values
        return list(map(Comparison, values[0::2], values[1::2], self.equalities))


def record(function: Any, sizes: tuple[int, int], names: Collection[str]) -> Recorded:
    """`names` are those that the function may take besides x, v and t."""
    if isinstance(function, Recorded):
        if function.sizes == sizes:
            return function
        if (function := function.function) is None:
            raise InputError("the number of states or inputs changed; give it again.")
    n, m = sizes
    positional, keywords = _wanted(function, names)
    named = tuple(name for name in [*positional, *keywords] if isinstance(name, str))
    recorder = Recorder(n + m + 1 + len(named))
    x, v, rest = (part.copy() for part in np.split(recorder.symbols, [n, n + m]))
    values = dict(enumerate([x, v, rest[0]])) | dict(zip(named, rest[1:], strict=True))
    returned = function(*(values[each] for each in positional), **{k: values[k] for k in keywords})
    outputs = list(np.array(returned, dtype=object).ravel())
    equalities: tuple[bool, ...] = ()
    if outputs and all(isinstance(each, Comparison) for each in outputs):
        equalities = tuple(each.equal for each in outputs)
        outputs = [side for each in outputs for side in (each.left, each.right)]
    return Recorded(recorder.finish(outputs), sizes, named, equalities, function)


def _wanted(
    function: Callable[..., Any], names: Collection[str]
) -> tuple[list[int | str], list[str]]:
    """Its positional arguments, with 0, 1 and 2 for x, v and t, and those that go by keyword."""
    if isinstance(function, np.ufunc):
        return [0], []
    positional: list[int | str] = []
    keywords, unnamed = [], [0, 1, 2]
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty and name not in ("v", "t"):
            continue
        if parameter.kind == parameter.KEYWORD_ONLY and name in names:
            keywords.append(name)
        elif parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            if name in names and unnamed[:1] != [0]:
                positional.append(name)
            elif name in ("t", "time"):
                positional.append(2)
            elif unnamed:
                positional.append(unnamed.pop(0))
            else:
                raise InputError(f"the function takes an {unknown_name('name', name, names)}")
    return positional, keywords
