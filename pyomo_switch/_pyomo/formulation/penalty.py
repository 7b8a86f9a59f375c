"""A penalty psi as Pyomo expressions."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._problem.penalties import Psi
from pyomo_switch._pyomo.formulation.algebra import call_on_pyomo
from pyomo_switch._pyomo.formulation.auxiliary import Helpers


def add_penalty(block: pyo.Block, terms: Iterable[tuple[float, Psi, Any]]) -> Helpers:
    """Set `block.penalty` to the sum of length * psi(u) over the (length, psi, u) in `terms`.

    Call `initialize` on what this returns after giving u new values.
    """
    block.root = pyo.VarList(domain=pyo.NonNegativeReals)
    block.root_definition = pyo.ConstraintList()
    roots = Helpers(block.root, block.root_definition)

    def call(name: str, *operands: Any) -> Any:
        power = 0.5 if name == "sqrt" else operands[-1]
        if name not in ("sqrt", "pow") or not (isinstance(power, float) and 0 < power < 1):
            return call_on_pyomo(name, *operands)
        # u**p has no slope at 0, where the answer lies, but its inverse does.
        root = roots.add(operands[0] ** power)
        roots.constraints.add(call_on_pyomo("pow", root, 1 / power) == operands[0])
        return root

    block.penalty = pyo.Expression(expr=sum(length * psi.of(call, u) for length, psi, u in terms))
    roots.initialize()
    return roots
