"""The methods enumerate, search and auto. Each is a lineup of engines for the portfolio."""

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start, Steps
from pyomo_switch._engines import policy
from pyomo_switch._engines.board import Board
from pyomo_switch._engines.engine import Settings
from pyomo_switch._engines.policy import Lineup
from pyomo_switch._engines.portfolio import Portfolio, Turn
from pyomo_switch._engines.runtime.threads import single_threaded_blas
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.catalogue import engines_for
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.second_process import SecondProcess

_TO_CONCLUDE_A_STEP = 1.5e-4  # seconds
_ONLY_CELL_SEARCH = Turn("cell search", 0.7)  # under `search`, which has no rounds to go on in
_NO_SEARCHES = ("solver", "linear solver", "last resort", "solver windows", "windows", "descent")


def lineup_for(method: str, kit: Toolkit, repeated: bool) -> Lineup:
    if method == "enumerate":
        return Lineup((Turn("every schedule"),))
    lineup = (
        policy.CONTROLLER if repeated else policy.LINEUPS[policy.classify(kit, kit.steps.start)]
    )
    if method == "search":  # in one process, and with no rounds
        turns = (*lineup.opening, *lineup.here, *lineup.beside)
        longer = {} if repeated else {"cell search": _ONLY_CELL_SEARCH}
        return Lineup(tuple(longer.get(t.engine, t) for t in turns)).without(*_NO_SEARCHES)
    return lineup


def _less_the_conclusion(steps: Steps, budget: Budget) -> Budget:
    """Leaves time to stop the second process, and to simulate the plan on the continuous plant."""
    left = budget.remaining
    reserve = min(1.0, 0.1 * left) + min(_TO_CONCLUDE_A_STEP * steps.count, 0.5 * left)
    return budget.part(at_most=left - reserve)


class Searches:
    def __init__(self, steps: Steps, options: Options, repeated: bool) -> None:
        relaxations = (options.starts or 2) if options.method == "auto" else 0
        self._settings = Settings(options.gap, relaxations, repeated, options.verbose)
        self._kit = Toolkit(steps, options.memory_limit * 1e9, options.seed)
        self._lineup = lineup_for(options.method, self._kit, repeated)
        self._engines = engines_for(self._lineup.engines, self._kit, self._settings)

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        board, lineup = Board(self._engines, start, self._settings.gap, warm), self._lineup
        Portfolio(board, budget).take_turns(lineup.opening)
        if (lineup.here or lineup.beside) and not (board.is_settled or budget.expired):
            rest = _less_the_conclusion(self._kit.steps, budget)
            other = SecondProcess(self._kit, self._settings, lineup, board, rest)
            with other as shared, single_threaded_blas():
                portfolio = Portfolio(board, shared)
                portfolio.take_turns(lineup.here)
                portfolio.take_rounds(lineup.rounds, lineup.provers)
        return Proposal(
            board.plan,
            board.bound,
            board.notes,
            None,
            board.solver,
            board.found_by,
            board.proved_by,
        )
