"""A user's solver options, checked, and in one spelling for a library and an executable alike."""

import math
import os
import re
import shlex
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path

from pyomo_switch._errors import InputError, shown

HALT = "halt_on_ampl_error"
# The executables' command line has names that Ipopt itself lacks.
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}


class OverDefaults(dict[str, object]):
    """A user's options over some of ours. Kept apart, so that no message blames ours."""

    def __init__(self, given: Mapping[str, object], defaults: Mapping[str, object]) -> None:
        self.users, earlier = layers(given)
        self.defaults = {**defaults, **earlier}
        super().__init__({**self.defaults, **self.users})


def layers(options: Mapping[str, object]) -> tuple[Mapping[str, object], dict[str, object]]:
    """The user's own, and our defaults."""
    return (options.users, options.defaults) if isinstance(options, OverDefaults) else (options, {})


def read_options(solver: str, given: Mapping[str, object]) -> dict[str, object]:
    """Plain Python values, which the child can read and an options file can hold."""
    options = {_name(name): value for name, value in given.items()}
    if solver in ("ipopt", "bonmin"):
        options = _without_ampl(solver, options)
    return {name: _value(name, value) for name, value in options.items()}


def _without_ampl(solver: str, given: dict[str, object]) -> dict[str, object]:
    options = {_ALIASES.get(name, name).removeprefix("OF_"): each for name, each in given.items()}
    if path := options.pop("option_file_name", None):
        options |= _read_file(path)  # it wins, as with the executables
    options.pop("wantsol", None)  # the solution always comes back
    if options.get(HALT, "no") not in ("yes", "no"):
        raise InputError(f"the {solver} option {HALT} is yes or no, not {shown(options[HALT])}")
    return options


def _read_file(path: object) -> dict[str, object]:
    try:
        text = Path(str(path)).read_text(encoding="utf-8")
        words = shlex.split(text.replace("\\", "\\\\"), comments=True)
        pairs = list(zip(words[::2], words[1::2], strict=True))
    except OSError as error:
        raise InputError(f"option_file_name: cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{path}: expected an option's name and value on each line.") from None
    return {_name(name): value for name, value in reversed(pairs)}  # Ipopt keeps the first


def _name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[\w./-]+", name, re.ASCII):
        raise InputError(f"{shown(name)} is not the name of a solver option")
    return name


def _value(name: str, value: object) -> object:
    if name == "output_file":
        return _output_path(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and not math.isnan(value):
        return float(value)
    if isinstance(value, str) and re.fullmatch(r'[^\s"#]+', value):
        return str(value)
    raise InputError(f"the solver option {name} must be a number or one word, not {shown(value)}")


def _output_path(value: object) -> str:
    """In full, since the solver works in a folder of its own."""
    path = os.path.abspath(value) if isinstance(value, str | os.PathLike) else ""
    if re.search(r'["\n]', path) or os.path.isdir(path) or not os.path.isdir(os.path.dirname(path)):
        raise InputError(
            f"output_file: found {shown(value)}; expected a file in a folder that exists."
        )
    return path
