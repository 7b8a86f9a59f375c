"""A user's Python functions, recorded once as formulas."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, require_known, unknown_name
from pyomo_switch._problem.formula import Comparison, Formula, Recorder, apply

_SHADOWED = (
    "The argument {name} of a function stands where the inputs or the time do, and gets those. "
    "For the parameter {name}, write it after a *, as in lambda x, *, {name}: ..."
)
_BY_LETTER = {"x": 0, "v": 1, "t": 2}


@dataclass(frozen=True, eq=False, repr=False)
class Recorded:
    """A user's function, and what it computed when the problem was made.

    Copies of the problem use the record. So they do not change with a variable that the function
    closes over, and they can be pickled for another process, to which the function is not sent.
    """

    _formula: Formula  # of [*x, *v, t, *named]
    _sizes: tuple[int, int]  # the numbers of states and inputs
    _named: tuple[str, ...] = ()  # the series, switches and parameters that it takes
    _equalities: tuple[bool, ...] = ()  # of a constraint, whose outputs are pairs of sides
    _function: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recorded, (self._formula, self._sizes, self._named, self._equalities)

    def __deepcopy__(self, _memo: object) -> "Recorded":
        return self

    def __repr__(self) -> str:
        return repr(self._function or "a recorded function")


def replay(recorded: Recorded, symbols: Sequence[Any], names: Mapping[str, Any]) -> list[Any]:
    """Its values or comparisons, for the symbols [*x, *v, t] and the values of other names."""
    require_known("name", recorded._named, names)
    values = recorded._formula.run(apply, [*symbols, *(names[name] for name in recorded._named)])
    if not recorded._equalities:
        return values
    return list(map(Comparison, values[0::2], values[1::2], recorded._equalities))


def content_of(recorded: Recorded) -> Any:
    """All that it computes, for a digest. Stored sweeps depend on this form."""
    extra = [recorded._named, recorded._equalities]
    return [recorded._formula, *extra] if any(extra) else recorded._formula


def record(
    function: Any, sizes: tuple[int, int], varying: Collection[str], parameters: Collection[str]
) -> Recorded:
    """Besides x, v and t it may take the `varying` series and switches, and the parameters."""
    if isinstance(function, Recorded):
        if function._sizes == sizes:
            return function
        if (function := function._function) is None:
            raise InputError("the number of states or inputs changed; give it again.")
    n, m = sizes
    positional, keywords = _wanted(function, varying, parameters, m > 0)
    named = tuple(name for name in [*positional, *keywords.values()] if isinstance(name, str))
    recorder = Recorder(n + m + 1 + len(named))
    x, v, rest = (part.copy() for part in np.split(recorder.symbols, [n, n + m]))
    values = dict(enumerate([x, v, rest[0]])) | dict(zip(named, rest[1:], strict=True))
    by_keyword = {name: values[each] for name, each in keywords.items()}
    returned = function(*(values[each] for each in positional), **by_keyword)
    outputs = list(np.array(returned, dtype=object).ravel())
    equalities: tuple[bool, ...] = ()
    if outputs and all(isinstance(each, Comparison) for each in outputs):
        equalities = tuple(each.equal for each in outputs)
        outputs = [side for each in outputs for side in (each.left, each.right)]
    return Recorded(recorder.finish(outputs), sizes, named, equalities, function)


def _wanted(
    function: Callable[..., Any],
    varying: Collection[str],
    parameters: Collection[str],
    has_inputs: bool,
) -> tuple[list[int | str], dict[str, int | str]]:
    """Its positional arguments and those that go by keyword, with 0, 1 and 2 for x, v and t."""
    if isinstance(function, np.ufunc):
        return [0], {}
    positional: list[int | str] = []
    keywords: dict[str, int | str] = {}
    names, unnamed = [*varying, *parameters], [0, 1, 2]
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty and name not in ("v", "t"):
            continue
        if parameter.kind == parameter.KEYWORD_ONLY:
            if name in names or name in _BY_LETTER:
                keywords[name] = name if name in names else _BY_LETTER[name]
            elif parameter.default is parameter.empty:
                raise _unknown(name, names)
        elif parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            # As in format 1, the state comes first even if a parameter has the same name.
            after_a_name = any(isinstance(each, str) for each in positional)
            is_state = 0 in unnamed and (name == "x" or not (name in varying or after_a_name))
            # And in a problem that format 1 could state, the inputs and the time keep their places.
            in_place = unnamed[:1] == [len(positional)] and len(positional) > (not has_inputs)
            taken = name in parameters and in_place and not varying
            if taken:
                warnings.warn(_SHADOWED.format(name=name), stacklevel=2)
            if name in names and not (is_state or taken):
                positional.append(name)
            elif name == "v" and after_a_name and 1 in unnamed:
                positional.append(unnamed.pop(unnamed.index(1)))
            elif name in ("t", "time"):
                positional.append(2)
            elif unnamed and not _misspelt(name, varying):
                positional.append(unnamed.pop(0))
            else:
                raise _unknown(name, names)
    return positional, keywords


def _misspelt(name: str, names: Collection[str]) -> bool:
    """Such an argument would otherwise be given the input or the time, without a word."""
    folded = [each.casefold() for each in names]
    return len(name) > 2 and bool(difflib.get_close_matches(name.casefold(), folded, cutoff=0.8))


def _unknown(name: str, names: Collection[str]) -> InputError:
    return InputError(f"the function takes an {unknown_name('name', name, names)}")
