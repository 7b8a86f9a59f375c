"""`verify`: gather evidence by the cheapest routes first, and give the verdict."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, stop_on_ctrl_c
from pyomo_switch._core import Blend, Steps
from pyomo_switch._core.choice_of_scheme import stable_steps
from pyomo_switch._methods.options import Options, configure
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._methods.result import named_shares
from pyomo_switch._methods.solve import conclude
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array, frozen
from pyomo_switch._pyomo.solvers import find_solver
from pyomo_switch._verification.problem_evidence import ProblemEvidence
from pyomo_switch._verification.report import Bracket, Verification, Witness
from pyomo_switch._verification.routes import Routes
from pyomo_switch._verification.verdict import Wording, find_weight, findings, require_global

_LOCAL_SECONDS = 1.5  # Ipopt gets this long even if the time is up
_FEW_SCHEDULES = 200_000
_FEW_SHARES = 2  # on a step, besides the largest of each switch


def verify(
    problem: Problem,
    *,
    weight: float | str | None = None,
    penalty: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    starts: int | None = None,
    seed: int | None = None,
    memory_limit: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
    verbose: bool | None = None,
) -> Verification:
    """Check whether the relaxed global optimum is the one-hot optimum, and from which weight.

    "confirmed" rests on a proof and "refuted" on a fractional witness; with neither, the verdict
    is "undecided". With the weight "auto", the weight judged is the least one that could be proved.

    `solver` is the global solver, "scip" (the default) or "couenne". It runs only where the
    cheaper routes leave something open, and `solver_options` are for it. `starts` is for Ipopt.
    The other options are those of `solve`. At the time limit, or at Ctrl-C, what is known is
    returned.
    """
    problem, options = configure(
        problem,
        method="relaxed",
        weight=weight,
        penalty=penalty,
        solver="scip" if solver is None else solver,
        time_limit=time_limit,
        gap=gap,
        starts=starts,
        seed=seed,
        memory_limit=memory_limit,
        solver_options=solver_options,
        verbose=verbose,
    )
    assert options.solver is not None
    with stop_on_ctrl_c():
        budget = Budget(options.time_limit)
        find_solver(options.solver)
        require_global(options.solver)
        steps, on_the_scheme = stable_steps(problem, options.time_limit)
        report = _verify(problem, steps, options, budget)
        return replace(report, warnings=[*on_the_scheme, *report.warnings])


def _verify(problem: Problem, steps: Steps, options: Options, budget: Budget) -> Verification:
    # Walking through few schedules is quicker than loading the compiled search.
    few = steps.bits <= math.log2(_FEW_SCHEDULES)
    few = few and not steps.inputs and len(steps.switches) == 1
    exact = replace(
        options,
        method="enumerate" if few else "auto",
        solver=None,
        solver_options=None,
        starts=None,
    )
    limit = budget.part(0.5)
    found = propose(prepare(steps, exact), steps.start, limit)
    optimum = conclude(problem, steps, found, exact, limit)
    known = ProblemEvidence(steps, options.gap, found.plan, found.bound)
    routes, weight = Routes(known, options), steps.core.weight
    # The most that one stage spends on what the verdict does not need.
    extra = min(max(options.time_limit / 15, 2.0), 60.0)

    with suppress(OutOfTime), budget.enforced(grace=0.5):
        _without_solvers(routes, weight, budget.part(0.6), extra)
    overdue = max(budget.elapsed - options.time_limit, 0.0)
    limit = Budget(max(budget.remaining / 3, _LOCAL_SECONDS - overdue if known.plan else 0.0))
    local = conclude(problem, steps, routes.local(limit), options, limit)
    with suppress(OutOfTime), budget.enforced():
        routes.descend(weight, budget.part(0.3, extra))
        weight = _decide(routes, weight, budget, extra, few)
    if weight is None:
        weight = known.upper if known.upper < math.inf else routes.unit_weight

    if known.plan is not found.plan or (optimum.lower_bound is None and known.bound > known.floor):
        better = Proposal(
            known.plan, known.bound, found_by="verification", proved_by="verification"
        )
        optimum = conclude(problem, steps, better, exact, budget)

    def as_witness(point: Blend) -> Witness:
        modes, switches = named_shares(steps, point.u)
        return Witness(modes, point.objective(weight), frozen(point.inputs), switches)

    shown = known.best_point(weight) if weight < known.lower else known.best_witness
    return Verification(
        **findings(known, weight, budget, Wording(), as_witness, routes.notes),
        optimum=optimum,
        local=local,
        penalty=steps.core.penalty.name,
        relaxed_optimum=Bracket(*map(_finite, known.relaxed_optimum(weight))),
        _limits=_limits(known, weight, routes.unit_weight),
        _shown=as_witness(shown) if shown else None,
    )


def _limits(known: ProblemEvidence, weight: float, unit: float) -> Array:
    """On V, at weights around the judged one and the threshold."""
    marked = [each for each in (weight, known.lower, known.upper) if 0 < each < math.inf] or [unit]
    weights = np.union1d(np.geomspace(min(marked) / 30, max(marked) * 4, 200), marked)
    return np.array([(each, *known.relaxed_optimum(each)) for each in weights.tolist()])


def _without_solvers(routes: Routes, weight: float | None, budget: Budget, extra: float) -> None:
    routes.bound(budget.part(0.3))
    routes.search(budget.part(0.3, extra))
    if routes.can_branch:
        routes.narrow(routes.branch, 1.001, budget.part(0.3, extra))
        if weight is not None and not routes.known.settles(weight):
            routes.branch(weight, budget.part(0.3, extra))


def _decide(routes: Routes, weight: float | None, budget: Budget, extra: float, few: bool) -> float:
    """The global solver goes first on few schedules, and where a step has many shares."""
    known, steps = routes.known, routes.steps
    if few or steps.combinations.width - len(steps.switches) > _FEW_SHARES:
        _with_global_solver(routes, weight, budget.part(0.5, 4 * extra), extra, narrow=True)
        _over_cells(routes, weight, budget.part(0.5), extra)
        if weight is not None and known.decides(weight):
            return weight
        return _with_global_solver(routes, weight, budget, extra, narrow=False)
    _over_cells(routes, weight, budget.part(0.95), extra)
    return _with_global_solver(routes, weight, budget, extra, narrow=not routes.can_cover)


def _over_cells(routes: Routes, weight: float | None, budget: Budget, extra: float) -> None:
    """The verdict first. Under "auto", limits that are a factor of 4 apart count as part of it."""
    known = routes.known
    is_open = known.upper > 1.5 * known.lower or not (weight is None or known.settles(weight))
    if not (is_open and known.lower < math.inf and routes.can_cover):
        return
    if weight is None:
        routes.cover_heavily(budget.part(0.8))
        routes.close_in(4, budget.part(1.0 if known.lower else 0.5))
    elif not known.decides(weight):
        routes.cover(weight, budget)
    if weight is not None and weight < known.lower and not known.settles(weight):
        routes.cover(weight, budget.part(0.5, extra), settle=True)
    rest = budget.part(at_most=1.5 * extra)
    if weight is not None:
        routes.close_in(4, rest)
    for factor in (2, 1.1):
        if known.upper < 2.1 * factor * known.lower:
            routes.close_in(factor, rest)


def _with_global_solver(
    routes: Routes, weight: float | None, budget: Budget, extra: float, narrow: bool
) -> float:
    """Decide what is still open with all the time left, and return the weight to judge."""
    known, asked = routes.known, weight is not None
    if weight is None:
        weight = find_weight(
            known,
            routes.unit_weight,
            routes.solve_globally,
            budget,
            lambda: routes.can_solve_globally,
        )
    elif not known.decides(weight):
        routes.solve_globally(weight, budget)
    elif not known.settles(weight):
        routes.solve_globally(weight, budget.part(0.5, extra))
    if (
        narrow
        and routes.can_solve_globally
        and known.upper > 1.5 * known.lower
        and routes.refutable
    ):
        routes.narrow(routes.solve_globally, 1.1, budget.part(at_most=1.5 * extra))
    return weight if asked or known.upper == math.inf else known.upper


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
