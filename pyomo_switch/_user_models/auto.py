"""The method `auto` on a user's model: the solvers that suit it, in turn, until one proves."""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_switch._budget import Budget, progress
from pyomo_switch._engines.portfolio import Portfolio, Turn
from pyomo_switch._errors import InputError
from pyomo_switch._methods.options import Options
from pyomo_switch._problem.penalties import read_psi
from pyomo_switch._pyomo.solvers import Stop, is_global
from pyomo_switch._user_models.answer import Answer
from pyomo_switch._user_models.components import assign
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.fixed_integers import solve_with_fixed_integers
from pyomo_switch._user_models.gdpopt import solve_by_logic
from pyomo_switch._user_models.minlp import solve_minlp
from pyomo_switch._user_models.relaxed.model import RelaxedCopy
from pyomo_switch._user_models.relaxed.search import search_locally
from pyomo_switch._user_models.relaxed.starts import Starts
from pyomo_switch._user_models.working_copy import WorkingCopy

# The last argument is the best solution so far.
Engine = Callable[[WorkingCopy, Options, Budget, Point | None], Answer]


def solve_auto(copy: WorkingCopy, options: Options, budget: Budget) -> Answer:
    lineup = _engines(copy)
    team = _Solvers(copy, options, {str(n): engine for n, (engine, _) in enumerate(lineup)})
    Portfolio(team, budget).take_turns(Turn(str(n), share) for n, (_, share) in enumerate(lineup))
    if not any(answer.solver != "gdpopt" or answer.point for answer in team.answers):
        raise team.refusals[0]
    return _combined(copy, team.answers)


class _Solvers:
    """The portfolio's `Team` for a user's model."""

    def __init__(self, copy: WorkingCopy, options: Options, engines: dict[str, Engine]) -> None:
        self._copy, self._options, self._engines = copy, options, engines
        self.answers: list[Answer] = []
        self.refusals: list[InputError] = []
        self.cost, self.is_settled = math.inf, False
        self._best: Point | None = None

    def is_tireless(self, engine: str) -> bool:
        return False

    def run(self, engine: str, budget: Budget) -> bool:
        copy = self._copy
        assign(copy.variables, copy.start)
        try:
            answer = self._engines[engine](copy, self._options, budget, self._best)
        except InputError as error:  # this solver lacks a function that another may have
            progress.info("passed over: %s", error)
            self.refusals.append(error)
            return False
        self.answers.append(answer)
        best = _combined(copy, self.answers)
        finished = answer.outcome.stop is Stop.CONVERGED and answer.cost < math.inf
        finished = finished and answer.audited(copy, best.cost).bound is not None
        self.is_settled = finished or best.proved(copy, self._options.gap)
        self.cost, self._best = best.cost, best.point if best.cost < math.inf else None
        return True


def _engines(copy: WorkingCopy) -> list[tuple[Engine, float]]:
    """The engines in order, each with its share of the time that is then left."""
    if copy.is_linear:
        return (
            [(_global_solver, 0.3), (_hull, 1.0), (_global_solver, 1.0)]
            if copy.has_exact_hull
            else [(_global_solver, 1.0)]
        )
    if not copy.has_logic:
        return [(_global_solver, 0.6), (_bonmin, 0.6), (_relaxed, 0.7), (_global_solver, 1.0)]
    hull = [(_hull, 0.4)] if copy.has_exact_hull else []
    return [
        (_global_solver, 0.15),
        (_gdpopt, 0.2),
        *hull,
        (_relaxed, 0.55),
        (_bonmin, 0.15),
        (_global_solver, 1.0),
    ]


def _combined(copy: WorkingCopy, answers: list[Answer]) -> Answer:
    """The best point, the best bound that it does not contradict, and how a global solver ended."""
    best = min(answers, key=lambda answer: (answer.cost, answer.outcome.stop is Stop.FAILED))
    answers = [answer.audited(copy, best.cost) for answer in answers]
    bound = max((answer.bound for answer in answers if answer.bound is not None), default=None)
    notes = tuple(note for answer in answers if is_global(answer.solver) for note in answer.notes)
    proving = [a for a in answers if is_global(a.solver) and a.outcome.stop is not Stop.FAILED]
    return Answer(best.solver, (proving or [best])[-1].outcome, bound, best.point, notes=notes)


def _global_solver(
    copy: WorkingCopy, options: Options, budget: Budget, best: Point | None
) -> Answer:
    def solve(solver: str) -> Answer:
        return solve_minlp(copy, replace(options, method="minlp", solver=solver), budget, best)

    return copy.by_linear_solver(solve) if copy.is_linear else solve("scip")


def _hull(copy: WorkingCopy, options: Options, budget: Budget, _: Point | None) -> Answer:
    progress.info("reformulating by gdp.hull")
    hull = WorkingCopy(copy.original, budget, hull=True)
    answer = _global_solver(hull, options, budget, None)
    if answer.point is None:
        return answer
    copy.take_values(dict(zip((v.name for v in hull.variables), answer.point.values, strict=True)))
    point = copy.solution()
    return replace(
        answer, point=point if point.feasible else solve_with_fixed_integers(copy, budget)
    )


def _gdpopt(copy: WorkingCopy, _options: Options, budget: Budget, _best: Point | None) -> Answer:
    return solve_by_logic(copy, budget)


def _bonmin(copy: WorkingCopy, options: Options, budget: Budget, best: Point | None) -> Answer:
    return solve_minlp(copy, replace(options, method="minlp", solver="bonmin"), budget, best)


def _relaxed(copy: WorkingCopy, options: Options, budget: Budget, best: Point | None) -> Answer:
    progress.info("searching with the penalty method")
    relaxation = RelaxedCopy(copy, read_psi("quadratic"), budget)
    options = replace(options, method="relaxed", solver="ipopt")
    return search_locally(Starts(relaxation, options, None, budget), best)
