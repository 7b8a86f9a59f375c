"""A limit on how fast an input may change, as a whole feature in one file.

It is the test of the design: no engine, model or tolerance knows of it. A new last state remembers
the input, which a jump stores in it on each step, and two rows compare the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._problem.constraints import Requirement, Where
from pyomo_switch._problem.dependence import Slots
from pyomo_switch._problem.formula import Formula
from pyomo_switch._problem.terms import Affine, Expressions, Squares, VectorFormula
from pyomo_switch._reductions import Reduction


@dataclass(frozen=True)
class RateLimit(Reduction):
    input: int
    most: float  # in one step
    initial: float

    def apply(self, steps, start):
        core, n, names = steps.core, steps.states, steps.core.names
        slots = Slots.of(n + 1, steps.inputs, len(names.series), len(names.switches))
        v, keeps = slots.inputs[self.input], steps.scheme == "discrete"

        def moved(formula, *more):
            def shifted(operands):
                return tuple(each + (each >= n) if type(each) is int else each for each in operands)

            operations = tuple((name, shifted(each)) for name, each in formula.operations)
            return Formula(operations, (*shifted(formula.outputs), *more))

        def wider(term, *more):
            if isinstance(term, Affine):
                matrix = np.insert(term.matrix, n, 0.0, axis=1)
                return Affine(np.vstack([matrix, keeps * np.eye(matrix.shape[1])[n]]))
            if isinstance(term, Squares):
                factor = np.insert(term.factor, n, 0.0, axis=1)
                return Squares(factor, term.written and moved(term.written))
            kinked = term.kinked is not term.formula and moved(term.kinked, *more)
            return type(term)(formula := moved(term.formula, *more), kinked or formula)

        def costs(part, *kinds):
            return {kind: wider(getattr(part, kind)) for kind in ("running", "stage", *kinds)}

        def row(first, second):
            sides = Formula((("sub", (first, second)),), (slots.count, self.most))
            return Requirement("rate", "a rate", Expressions(sides, sides), where=Where.STEPS)

        store = Formula((), (*range(n), v))
        own = {"jump": VectorFormula(store, store)}
        rows = [replace(each, sides=wider(each.sides)) for each in core.requirements]
        return replace(
            core,
            slots=slots,
            names=replace(names, states=(*names.states, "last input")),
            start=replace(start, x=np.append(start.x, self.initial)),
            modes=tuple(
                replace(
                    mode, dynamics=wider(mode.dynamics, n if keeps else 0.0), **costs(mode), **own
                )
                for mode in core.modes
            ),
            requirements=(*rows, row(v, n), row(n, v)),
            **costs(core, "terminal"),
        )
