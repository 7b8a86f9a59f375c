"""Expressions in text. They are parsed here and never reach Python's own compiler."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem.arrays import UNSIGNED, plain
from pyomo_switch._problem.formula import FUNCTIONS, Comparison, apply
from pyomo_switch._problem.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

_TOKEN = re.compile(rf"(?P<number>{UNSIGNED})|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)")
_SPELLINGS = str.maketrans(
    {"×": "*", "·": "*", "⋅": "*", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_CALLABLE = {name: name for name in FUNCTIONS if name != "div"} | {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
}
_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


def parse(text: str, names: Mapping[str, Any]) -> Any:
    """The value of `text`, where `names` gives a Symbol or a number for each name."""
    return _Parser(text, names).whole()


def parse_comparisons(text: str, names: Mapping[str, Any]) -> list[Comparison]:
    """From "a <= b", or two of them from "a <= b <= c"."""
    return _Parser(text, names).comparisons()


class _Parser:
    """Recursive descent, with Python's precedence: -x**2 is -(x**2), and ** groups rightwards."""

    def __init__(self, text: str, names: Mapping[str, Any]) -> None:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"found an expression of {len(text):,} characters; "
                f"the limit is {MAX_EXPRESSION_LENGTH:,}."
            )
        self.text = text = plain(text).translate(_SPELLINGS)
        self.names = names
        self.tokens = [(m.lastgroup, m.group(), m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.position = 0
        self.depth = 0

    def whole(self) -> Any:
        value = self.sum()
        self.expect("", "an operator (+ - * / **); a product needs its *")
        return value

    def comparisons(self) -> list[Comparison]:
        found, left = [], self.sum()
        while sign := self.take("<=", ">=", "=="):
            right = self.sum()
            sides = (right, left) if sign == ">=" else (left, right)
            found.append(Comparison(*sides, equal=sign == "=="))
            left = right
        if not found or self.take("") is None:
            raise self.unexpected('<=, >= or == between two expressions, as in "x1 + x2 <= 5"')
        return found

    def sum(self) -> Any:
        value = self.product()
        while sign := self.take("+", "-"):
            value = apply(_BINARY[sign], value, self.product())
        return value

    def product(self) -> Any:
        value = self.signed()
        while sign := self.take("*", "/"):
            value = apply(_BINARY[sign], value, self.signed())
        return value

    def signed(self) -> Any:
        self.depth += 1
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise InputError(f"found nesting deeper than the limit of {MAX_EXPRESSION_DEPTH}.")
        if sign := self.take("+", "-"):
            value = apply("neg", self.signed()) if sign == "-" else self.signed()
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = apply("pow", value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Any:
        if self.take("("):
            value = self.sum()
            self.expect(")", "')'")
            return value
        kind, text, _ = self.tokens[self.position]
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if kind == "number":
            return apply("mul", float(text), 1.0)  # refuses 1e999
        if self.take("("):
            return self.call(text)
        if text not in self.names and text not in _CONSTANTS:
            raise InputError(unknown_name("name", text, self.names))
        return self.names[text] if text in self.names else _CONSTANTS[text]

    def call(self, text: str) -> Any:
        name = _CALLABLE.get(text.casefold())
        if name is None:
            raise InputError(unknown_name("function", text, _CALLABLE))
        values = [self.sum()]
        while self.take(","):
            values.append(self.sum())
        self.expect(")", "')'")
        if name in ("min", "max") and len(values) > 1:
            return reduce(lambda left, right: apply(name, left, right), values)
        if len(values) != FUNCTIONS[name].nin:
            raise InputError(
                f"found {text} with {len(values)} argument(s); expected {FUNCTIONS[name].nin}."
            )
        return apply(name, *values)

    def take(self, *signs: str) -> str | None:
        text = self.tokens[self.position][1]
        if text not in signs:
            return None
        self.position += 1
        return text

    def expect(self, sign: str, expected: str) -> None:
        if self.take(sign) is None:
            raise self.unexpected(expected)

    def unexpected(self, expected: str) -> InputError:
        _, text, column = self.tokens[self.position]
        found = f"{shown(text)} at character {column + 1}" if text else "the end"
        return InputError(f"found {found} of {shown(self.text)}; expected {expected}.")
