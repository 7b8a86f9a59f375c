"""The numbers in the .nl text that Pyomo writes. The format is in Gay, "Writing .nl Files"."""

import math
import re
from dataclasses import dataclass, field

Range = tuple[float, float]


@dataclass
class Function:
    """A row's body, the objective or a named expression: a linear part plus a tree."""

    linear: list[tuple[int, float]] = field(default_factory=list)  # columns and coefficients
    tree: list[str] = field(default_factory=lambda: ["n0"])  # in prefix order

    @property
    def constant(self) -> float:
        """Of a linear function, whose tree is only a number."""
        return float(self.tree[0][1:])


@dataclass
class Program:
    rows: list[Function]
    linear_integers: int  # the last columns
    objective: Function = field(default_factory=Function)
    named: list[Function] = field(default_factory=list)  # numbered on from the columns
    limits: list[Range] = field(default_factory=list)  # of the rows
    bounds: list[Range] = field(default_factory=list)  # of the columns


def read_nl(text: str) -> Program:
    *header, rest = text.split("\n", 10)
    rows, integers = int(header[1].split()[1]), sum(map(int, header[6].split()[:2]))
    program = Program([Function() for _ in range(rows)], integers)
    for segment in re.split(r"\n(?=[A-Zdxrbk])", re.sub(r"\t#.*", "", rest)):
        head, *lines = segment.splitlines()
        kind, numbers = head[0], head[1:].split()
        if kind in "CJOG":
            function = program.rows[int(numbers[0])] if kind in "CJ" else program.objective
            if kind in "CO":
                function.tree = lines
            else:
                function.linear = _entries(lines)
        elif kind == "V":
            count = int(numbers[1])
            program.named.append(Function(_entries(lines[:count]), lines[count:]))
        elif kind in "rb":
            (program.limits if kind == "r" else program.bounds).extend(map(_range, lines))
    return program


def _entries(lines: list[str]) -> list[tuple[int, float]]:
    return [(int(column), float(value)) for column, value in map(str.split, lines)]


def _range(line: str) -> Range:
    """A kind and its numbers: both ends, at most, at least, free, or equal to."""
    kind, *numbers = line.split()
    low = float(numbers[0]) if kind in "024" else -math.inf
    return low, float(numbers[-1]) if kind in "014" else math.inf
