"""The exceptions that the package raises on purpose."""

import difflib
import re
from collections.abc import Collection, Iterable


class SwitchError(Exception):
    """Base of every error that pyomo-switch raises on purpose."""


class InputError(SwitchError, ValueError):
    """A problem, file or option is wrong, or the chosen method cannot honour it."""


class SolverError(SwitchError, RuntimeError):
    """A solver is missing or has failed."""


class NoScheduleError(SwitchError, RuntimeError):
    """A controller has no schedule to apply, and no earlier plan to fall back on."""


def shown(value: object, width: int = 60) -> str:
    """A user's value, short enough to quote in a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer or a nesting too large to print
        text = f"a huge {type(value).__name__}"
    return text if len(text) <= width else text[: width - 3] + "..."


# Names that look alike and mean the opposite: one is never suggested for the other.
_OPPOSITES = [
    ("min|least|low|short|few", "max|most|upp|high|long"),
    ("initial|start|first|begin", "terminal|final|last|end"),
    ("allow|permit|unforbid", "forbid"),
    ("hard", "soft"),
    ("input", "output"),
]


def _opposed(typed: str, name: str) -> bool:
    """A slip that could be either, as "mix" for min or max, is opposed to both."""
    return typed != name and any(
        _says(one, typed, slips=True) and _says(other, name) and not _says(one, name)
        for pair in _OPPOSITES
        for one, other in (pair, pair[::-1])
    )


def _says(words: str, text: str, slips: bool = False) -> bool:
    """Whether a part of the text begins or ends with one of the words, or with a slip of it."""
    pattern = "|".join(_with_slips(word) if slips else word for word in words.split("|"))
    return bool(re.search(rf"(?<![a-z])(?:{pattern})|(?:{pattern})(?![a-z])", text))


def _with_slips(word: str) -> str:
    """A pattern in which one letter after the first may be wrong, missing, added or swapped."""
    cuts = [(word[:index], word[index], word[index + 1 :]) for index in range(1, len(word))]
    changed = [f"{head}(?:.?|.{letter}){tail}" for head, letter, tail in cuts]
    swapped = [head[:-1] + letter + head[-1] + tail for head, letter, tail in cuts]
    return "|".join([*changed, *swapped, f".{word[1:]}(?![a-z])"])


def require_known(
    what: str, given: Iterable[object], known: Collection[str], key: str = ""
) -> None:
    """Refuse the first of the `given` names that is not `known`. `key` says where they stand."""
    for name in given:
        if name not in known:
            raise InputError(f"{key}: " * bool(key) + unknown_name(what, name, known))


def unknown_name(what: str, found: object, known: Iterable[str]) -> str:
    """The sentence for a name that is not one of `known`, with the nearest one."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    typed = str(found)[:100].casefold()
    candidates = [name for name in by_folded if not _opposed(typed, name)]
    near = difflib.get_close_matches(typed, candidates, n=1)
    hint = f" Did you mean {by_folded[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"unknown {what} {shown(found)}; expected one of: {listed or '(none defined)'}.{hint}"
