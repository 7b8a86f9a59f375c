"""The text of a TOML or JSON file, as editors save them, turned into a table."""

import json
import re
import tomllib
from typing import Any

from pyomo_switch._characters import PASTED
from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem.limits import MAX_KEYS

# Closing quotes are optional, so that an open string costs one pass and not one per quote.
_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|(?<!\])'[^'\n]*+'?"
    r'|[“”„][^“”„"\\\n]*+[“”]'
    r"|#[^\n]*+)",
    re.DOTALL,
)
_BARE_MATRIX = re.compile(r"(?<==)[ \t]*+(\[[-+0-9.eE\s,;]*+\]'?;?)")
_NOT_A_TOML_ARRAY = re.compile(r"[;']|[0-9.]\s++[-+0-9.]")
_KEY_OR_TABLE = re.compile(r"=|^[ \t]*+\[[^,\n]*+$", re.MULTILINE)
_DEEP_KEY = re.compile(r'(?:\.[ \t]*+[\w"-]++[ \t]*+){4}')


def parse(text: str, is_json: bool) -> dict[str, Any]:
    text = _tidied(text)
    is_json = is_json or text.lstrip().startswith("{")
    try:
        table = json.loads(text, object_pairs_hook=_once_each) if is_json else tomllib.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(_syntax_error("JSON", error.msg, text, error.lineno)) from None
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
        line = re.match(r"line (\d+)", place)
        number = int(line[1]) if line else text.rstrip().count("\n") + 1
        raise InputError(_syntax_error("TOML", reason, text, number)) from None
    except RecursionError:
        raise InputError("found brackets nested hundreds deep; expected a few levels.") from None
    except InputError:
        raise
    except ValueError:  # Python's own limit on reading an integer
        raise InputError("found a number with thousands of digits; expected a float.") from None
    if not isinstance(table, dict):
        raise InputError(f"found {shown(table)}; expected an object with x0, horizon and modes.")
    return table


def _tidied(text: str) -> str:
    """Mend, outside strings, what pasting brings: minus signs, curly quotes, MATLAB matrices."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[0::2] = [_BARE_MATRIX.sub(_quoted, part.translate(PASTED)) for part in parts[0::2]]
    parts[1::2] = [f'"{part[1:-1]}"' if part[0] in "“”„" else part for part in parts[1::2]]
    # The TOML reader spends a kilobyte on each key, and the square of a dotted key's depth.
    outline = "".join(
        part if index % 2 == 0 else "" if part[0] == "#" else '""'
        for index, part in enumerate(parts)
    )
    if deep := _DEEP_KEY.search(outline):
        raise InputError(f"found a key that goes on {shown(deep[0])}; expected at most 3 parts.")
    if sum(1 for _ in _KEY_OR_TABLE.finditer(outline)) > MAX_KEYS:
        raise InputError(f"found more keys and tables than the limit of {MAX_KEYS:,}.")
    return "".join(parts)


def _quoted(match: re.Match[str]) -> str:
    return f' """{match[1]}"""' if _NOT_A_TOML_ARRAY.search(match[1]) else match[0]


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"found the key {shown(key)} twice; expected each key once.")
        table[key] = value
    return table


def _syntax_error(language: str, reason: str, text: str, number: int) -> str:
    line = text.split("\n", number)[number - 1].strip()
    hints = {
        r"^(//|/\*)": "JSON has no comments; TOML's begin with #.",
        r"^[\]}],?$": "Look at the line before it for a comma too many, or a bracket.",
        r"\\": "Write / in a path, as a backslash starts an escape.",
        r"[=:] *[-+]?[0-9]+,[0-9]": "Use a decimal point, not a comma.",
        r"(?<![0-9\w])\.[0-9]|[0-9]\.(?![0-9\w])": "Write digits on both sides of a point: 0.5.",
        r"= *(?!true|false|inf|nan)[^\W\d]": "Put text and expressions in quotes.",
    }
    hint = next((f" {hint}" for sign, hint in hints.items() if re.search(sign, line[:500])), "")
    return f"line {number}: found {shown(line)}; expected valid {language} ({reason[:200]}).{hint}"
