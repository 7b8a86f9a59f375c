"""Which engines each kind of problem gets, in what order, and for how long.

studies/portfolio takes each engine out in turn, and shows what is lost without it.
"""

from enum import StrEnum
from typing import NamedTuple

from pyomo_switch._core import Start
from pyomo_switch._core.degree import cost_degree
from pyomo_switch._engines.exact.engines import fits_matrix_search
from pyomo_switch._engines.heuristic.engines import is_fine
from pyomo_switch._engines.portfolio import Turn
from pyomo_switch._engines.toolkit import Toolkit

_MOST_BITS = 48  # of a schedule; beyond, pruning by a running cost proves soon or not at all


class Kind(StrEnum):
    MATRICES = "matrices"  # affine modes and sums of squares, with no input and only bounds
    LONG_MATRICES = "long matrices"  # the same, with a running cost on a long horizon
    INPUTS = "inputs"  # continuous inputs, or more combinations of switches than can be listed
    PIECEWISE = "piecewise"  # piecewise affine modes and costs up to quadratic
    NONLINEAR = "nonlinear"
    FINE = "nonlinear on a fine grid"  # where the plan from a coarse grid can hardly be bettered


def classify(kit: Toolkit, start: Start) -> Kind:
    steps = kit.steps
    if steps.inputs or kit.tree is None:
        return Kind.INPUTS
    if fits_matrix_search(kit, start):
        accrues = any(not term.is_zero for term in steps.core.step_costs)
        long = steps.bits > _MOST_BITS
        return Kind.LONG_MATRICES if accrues and long and kit.expandable else Kind.MATRICES
    if cost_degree(steps, False) <= 2:
        return Kind.PIECEWISE
    return Kind.FINE if is_fine(steps) else Kind.NONLINEAR


class Lineup(NamedTuple):
    opening: tuple[Turn, ...]  # quick ways to a proof, and a first plan
    here: tuple[Turn, ...] = ()  # what follows in this process,
    beside: tuple[Turn, ...] = ()  # and meanwhile in another
    rounds: tuple[str, ...] = ()  # then in both, by turns, for as long as there is time

    def without(self, *engines: str) -> "Lineup":
        def kept(turns: tuple[Turn, ...]) -> tuple[Turn, ...]:
            return tuple(turn for turn in turns if turn.engine not in engines)

        rounds = tuple(name for name in self.rounds if name not in engines)
        return Lineup(kept(self.opening), kept(self.here), kept(self.beside), rounds)

    @property
    def provers(self) -> tuple[Turn, ...]:
        """Those that a better plan may help, after a round."""
        return tuple(turn for turn in self.here if turn.engine not in self.rounds)

    @property
    def engines(self) -> list[str]:
        turns = (*self.opening, *self.here, *self.beside)
        return list(dict.fromkeys([*(turn.engine for turn in turns), *self.rounds]))


_FEW = (Turn("enumeration", 0.7), Turn("reachability", 0.1))
_FIRST_PLAN = (Turn("coarse grid", 0.4, 9), Turn("first plan", 0.3))
_REPAIR = Turn("repair", 0.25, 4)
_GOOD_PLAN = (_REPAIR, Turn("cell search", 0.3, 9), Turn("interval bound"))
_FORMS, _COST_TO_GO = Turn("quadratic forms", 0.9), Turn("cost to go", 0.95)
_BRANCH, _SOLVER = Turn("branch and bound"), Turn("solver")
_LIKE_COST = Turn("like cost", 0.3)
_FAR_PLANS = (_LIKE_COST, Turn("windows", 0.15, 4), Turn("descent", 0.1, 4))
_UNTIL_A_PLAN = ("repair", "last resort")
_ROUNDS = (*_UNTIL_A_PLAN, "cell search", "windows", "solver windows", "descent", "like cost")

_AFTER_MATRICES = (_FORMS, Turn("merged states", 0.3), _COST_TO_GO)
_BESIDE_MATRICES = (*_GOOD_PLAN, *_FAR_PLANS, _SOLVER)
LINEUPS = {
    Kind.MATRICES: Lineup(
        (Turn("matrix search"), *_FEW), _AFTER_MATRICES, _BESIDE_MATRICES, _ROUNDS
    ),
    Kind.LONG_MATRICES: Lineup(
        (Turn("matrix search", 0.2, 6), *_FEW), _AFTER_MATRICES, _BESIDE_MATRICES, _ROUNDS
    ),
    Kind.INPUTS: Lineup(
        (*_FEW, Turn("quadratic forms", 0.4), *_FIRST_PLAN),
        (*_GOOD_PLAN, _FORMS, Turn("cost to go", 0.4), Turn("solver windows", 0.3, 4)),
        (_SOLVER,),
        _ROUNDS,
    ),
    Kind.PIECEWISE: Lineup(
        (*_FEW, *_FIRST_PLAN),
        (
            Turn("merged states", 0.3, 1),
            Turn("linear forms", 0.5),
            *_GOOD_PLAN,
            _FORMS,
            _BRANCH,
            _LIKE_COST,
            _COST_TO_GO,
        ),
        (_SOLVER,),
        _ROUNDS,
    ),
    Kind.NONLINEAR: Lineup(
        (*_FEW, *_FIRST_PLAN, _REPAIR),
        (*_GOOD_PLAN, _BRANCH, _COST_TO_GO),
        (_BRANCH, *_FAR_PLANS, _SOLVER),
        _ROUNDS,
    ),
    Kind.FINE: Lineup((*_FEW, *_FIRST_PLAN, _REPAIR), (_COST_TO_GO,), _GOOD_PLAN, _ROUNDS),
}
# A controller must answer quickly. Its kind can change from one sample to the next.
CONTROLLER = Lineup(
    (
        Turn("matrix search"),
        *_FEW,
        *_FIRST_PLAN,
        Turn("merged states", 0, 0.6),
        Turn("linear solver", 0, 4),
        Turn("repair", 0, 4),
        Turn("cell search", 0, 9),
        Turn("interval bound"),
        Turn("branch and bound", 0, 4),
        Turn("last resort"),
    )
)
