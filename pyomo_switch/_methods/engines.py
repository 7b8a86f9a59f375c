"""The numerical engines. Each says what it accepts, and offers a plan, a bound or both."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from pyomo_switch._budget import Budget, OutOfTime, on_another_problem
from pyomo_switch._core import Blend, Plan, Start, check, matrices_of
from pyomo_switch._core.degree import cost_degree
from pyomo_switch._core.enclosure import enclose
from pyomo_switch._engines.exact import merged_states
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.exact.enumeration import exhaust
from pyomo_switch._engines.exact.matrix import MatrixSearch
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.heuristic.cell_search import CellSearch
from pyomo_switch._engines.heuristic.descent import descend
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._errors import InputError
from pyomo_switch._methods.options import Options
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.coarse import Coarse
from pyomo_switch._reductions.elastic import Elastic
from pyomo_switch._reductions.like_cost import LikeCost, lacks_only_squares_at_the_end

PROOF_SECONDS = 4.0  # what auto gives a proof that is unlikely to bring a better schedule
_DOUBTFUL = 0.25  # a plan this share above the relaxed cost may be far from the optimum
_PERSISTENCE = 12.0  # seconds in all, for a cell search that is widened
_LISTED_AT_ONCE = 50_000  # schedules; listing them is quicker than making matrices that vary
_SAMPLES_OF_REST = 20  # for which a controller skips branch and bound after it has failed
_STEPS_OF_A_DESCENT = 300  # the most on which descent follows an unproved matrix search
_FINE_GRID, _COARSE_GRIDS = 2_000, (500, 1_000)  # steps
_SLOW_CELLS = 64  # steps, from which the cell search takes over a second to fit inputs
_WORTH_LISTING = 2e7  # schedules, if constraints may rule out most of them


@dataclass(eq=False)
class Job:
    """One request for a plan, and the best plan and bound that the engines have found so far."""

    start: Start
    budget: Budget
    plan: Plan | None
    bound: float | None = None
    tried: set[type] = field(default_factory=set)
    cell_search: CellSearch | None = None
    close_enough: bool = False  # the plan is from a coarse grid that resembles this one

    @property
    def doubtful(self) -> bool:
        """Whether there is no plan, or one that may be far from the optimum."""
        if self.plan is None or self.cell_search is None:
            return self.plan is None
        least = max(self.cell_search.relaxed_cost, -math.inf if self.bound is None else self.bound)
        return self.plan.cost - least > _DOUBTFUL * abs(self.plan.cost)


class Engine:
    """One way to a plan, a bound or both. It is run only on a job that it accepts."""

    name: str  # as a result gives it
    solver: str | None = None

    def __init__(self, kit: Toolkit, options: Options, repeated: bool) -> None:
        """If `repeated`, it serves a controller, which asks again at every sample."""
        self.kit, self.steps, self.options, self.repeated = kit, kit.steps, options, repeated
        self.hurried = options.method == "auto"  # later engines need their share of the time
        self.prepare()

    def prepare(self) -> None:
        """Whatever can be done before the first job."""

    def accepts(self, job: Job) -> bool:
        return True

    def run(self, job: Job) -> Found:
        raise NotImplementedError


class Enumeration(Engine):
    """Every schedule, with no pruning by cost."""

    name = "enumeration"

    def prepare(self) -> None:
        if self.steps.inputs:
            raise InputError(
                "inputs: the method enumerate cannot go through continuous inputs; use auto, "
                "search or minlp."
            )
        if self.kit.tree is None:
            raise InputError(
                "switches: the method enumerate cannot list so many combinations of values and "
                "rule states; use auto, search or minlp."
            )

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        return exhaust(self.kit.tree, job.start, job.budget, job.plan)


class MatrixProof(Engine):
    """The matrix search, for affine modes whose costs are sums of squares."""

    name = "matrix search"
    _search: MatrixSearch | None = None

    def prepare(self) -> None:
        steps = self.steps
        if not (steps.inputs or steps.core.general or steps.varies) and self._fits(steps.start):
            self._make(steps.start)

    def _fits(self, start: Start) -> bool:
        matrices, n = matrices_of(self.steps, start), self.steps.states
        if matrices is None or not (self.kit.sweeps_whole and self.kit.tree):
            return False
        # It prunes by the cost of the state, so it is no use if the costs ignore the state.
        weighs_state = matrices.factors[..., :n].any() or matrices.terminal[:, :n].any()
        return bool(weighs_state or not matrices.factors.any())

    def _make(self, start: Start) -> None:
        assert self.kit.tree is not None
        automaton, memory = self.kit.tree.automaton, self.kit.memory_limit
        self._search = MatrixSearch(self.steps, start, automaton, memory, self.repeated)

    def accepts(self, job: Job) -> bool:
        steps = self.steps
        if not steps.varies or steps.inputs or steps.core.general:
            return self._search is not None
        return self.kit.schedules(job.start) > _LISTED_AT_ONCE and self._fits(job.start)

    def run(self, job: Job) -> Found:
        if self._search is None:
            self._make(job.start)
        assert self._search is not None
        budget = job.budget
        if self.hurried and self._long:
            budget = budget.part(at_most=max(budget.remaining / 5, min(budget.remaining / 2, 6.0)))
        return self._search.run(job.start, budget, job.plan, self.options.gap)

    @cached_property
    def _long(self) -> bool:
        """On a long horizon with a running cost, pruning gives a proof soon or not at all."""
        steps = self.steps
        accrues = any(not term.is_zero for term in steps.core.step_costs)
        bits = steps.count * math.log2(steps.combinations.count)
        return accrues and self.kit.expandable and bits > 48


class FewSchedules(Engine):
    """Enumeration, where there are so few schedules that it is the quickest way."""

    name = "enumeration"

    def accepts(self, job: Job) -> bool:
        kit, steps = self.kit, self.steps
        if kit.few_schedules(job.start):
            return True
        prunes = steps.core.requirements and not (steps.inputs or self.repeated)
        merges = cost_degree(steps, False) <= 2  # then MergedStates is quicker still
        return bool(
            prunes and not merges and kit.tree and kit.schedules(job.start) <= _WORTH_LISTING
        )

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        floors = cost_floors(self.steps, job.start) if job.plan else None
        if self.kit.few_schedules(job.start):
            return exhaust(self.kit.tree, job.start, job.budget.part(0.7), job.plan, floors)
        budget = job.budget.part(0.5, at_most=2 * PROOF_SECONDS)
        return exhaust(self.kit.tree, job.start, budget, job.plan, floors, patience=2.0)


class Reachability(Engine):
    """Proves that no schedule is feasible, from the rules or from boxes around the states."""

    name = "reachability"

    def accepts(self, job: Job) -> bool:
        return job.plan is None

    def run(self, job: Job) -> Found:
        stuck = self.kit.stuck(job.start)
        if not stuck and self.steps.core.requirements:
            with suppress(OutOfTime):
                stuck = enclose(self.steps, job.start, job.budget.part(0.1)).empty
        return Found(None, math.inf if stuck else None)


class FirstPlan(Engine):
    """A quick first plan, since the next engines could use up a short time limit without one."""

    name = "cell search"

    def accepts(self, job: Job) -> bool:
        return job.plan is None and not self.steps.inputs and cost_degree(self.steps, False) <= 2

    def run(self, job: Job) -> Found:
        return Found(CellSearch(self.kit, job.start, job.budget.part(0.3), None).glance())


class CoarseGrid(Engine):
    """On a very fine grid, searches a coarse one and repeats each of its steps."""

    name = "coarse grid"

    def accepts(self, job: Job) -> bool:
        return self.steps.count >= _FINE_GRID and self.steps.scheme != "discrete"

    def run(self, job: Job) -> Found:
        plan, kit = None, self.kit
        for count in _COARSE_GRIDS:
            if job.budget.remaining < job.budget.elapsed:
                break
            coarse = Chain(self.steps, job.start, Coarse(count))
            smaller = Toolkit(coarse.steps, kit.memory_limit, kit.seed)
            cell_search = CellSearch(
                smaller, coarse.start, job.budget.part(0.4), None, self.repeated
            )
            with on_another_problem():
                found = cell_search.run(2 * self.hurried)
            if found and (plan := coarse.back(found)):
                job.close_enough = abs(plan.cost - found.cost) <= 0.01 * abs(plan.cost)
                break
        return Found(plan)


class MergedStates(Engine):
    """Exact where few states are reachable, and a bound for one or two states."""

    name = "merged states"

    def prepare(self) -> None:
        steps = self.steps
        self._fits = not (steps.inputs or steps.needs_newton)

    def accepts(self, job: Job) -> bool:
        return self._fits and self.kit.sweeps_whole and cost_degree(self.steps, False) <= 2

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        budget = job.budget.part(0.3 if self.hurried else 0.5)
        if self.hurried:
            budget = budget.part(at_most=0.6 if self.repeated else max(budget.remaining / 3, 1.0))
        gap, memory = self.options.gap, self.kit.memory_limit
        return merged_states.prove(self.kit.tree, job.start, budget, job.plan, gap, memory)


class Cells(Engine):
    """The cell search, which finds a good plan for any problem."""

    name = "cell search"

    def accepts(self, job: Job) -> bool:
        # Without guides, this is weaker than the heuristics of the matrix search.
        weaker = MatrixProof in job.tried and job.plan and not self.kit.expandable
        return not (weaker or job.close_enough)

    def run(self, job: Job) -> Found:
        job.cell_search = CellSearch(self.kit, job.start, job.budget, job.plan, quick=self.repeated)
        bound = -math.inf if job.bound is None else job.bound
        enough = bound + 0.99 * self.options.gap * abs(bound) if math.isfinite(bound) else bound
        return Found(job.cell_search.run((self.options.starts or 2) if self.hurried else 0, enough))


class Repair(Cells):
    """With no feasible schedule yet, looks for the least violation, and goes on from there."""

    def accepts(self, job: Job) -> bool:
        return job.plan is None and bool(self.steps.core.requirements)

    def run(self, job: Job) -> Found:
        chain = Chain(self.steps, job.start, Elastic(interlocks=True))
        kit = Toolkit(chain.steps, self.kit.memory_limit, self.kit.seed)
        budget = job.budget.part(0.3, at_most=PROOF_SECONDS)
        with on_another_problem():
            least = CellSearch(kit, job.start, budget, None, self.repeated).run(int(self.hurried))
        if not (plan := chain.back(least)):
            return Found(None)
        job.cell_search = CellSearch(self.kit, job.start, job.budget, plan, self.repeated)
        return Found(job.cell_search.run(0))


class Descent(Engine):
    """The iterated local search of the method relaxed. It can find schedules far from the plan."""

    name = "descent"

    def accepts(self, job: Job) -> bool:
        unproved_matrices = MatrixProof in job.tried and self.steps.count <= _STEPS_OF_A_DESCENT
        return bool(job.plan) and not self.repeated and (job.doubtful or unproved_matrices)

    def run(self, job: Job) -> Found:
        assert job.plan is not None
        budget, first = job.budget.part(0.3, at_most=PROOF_SECONDS), Blend.of(self.steps, job.plan)
        return Found(descend(self.kit, job.start, budget, first, quick=True).plan)


class _SlowBound(Engine):
    """Proves a lower bound for an existing plan. It is too slow for a controller."""

    def accepts(self, job: Job) -> bool:
        return job.plan is not None and not self.repeated and type(self) not in job.tried


class QuadraticForms(_SlowBound):
    """For affine modes and quadratic costs, also with inputs and on long horizons."""

    name = "quadratic forms"

    def accepts(self, job: Job) -> bool:
        return super().accepts(job) and self._takes(job)

    def _takes(self, job: Job) -> bool:
        from pyomo_switch._engines.exact.quadratic_forms import takes

        return takes(self.kit, job.start)

    def run(self, job: Job) -> Found:
        from pyomo_switch._engines.exact.quadratic_forms import prove

        return prove(self.kit, job.start, job.budget.part(0.85), job.plan, self.options.gap)


class FormsBeforeCells(QuadraticForms):
    """A short try before there is a plan. With inputs it can be far quicker than a cell search."""

    def accepts(self, job: Job) -> bool:
        steps = self.steps
        if job.plan or self.repeated or not steps.inputs or steps.core.requirements:
            return False
        return steps.count >= _SLOW_CELLS and self._takes(job)

    def run(self, job: Job) -> Found:
        return super().run(replace(job, budget=job.budget.part(0.5, at_most=PROOF_SECONDS)))


class CostToGo(_SlowBound):
    """For up to three states and no inputs, also with nonlinear modes."""

    name = "cost to go"

    def accepts(self, job: Job) -> bool:
        if not super().accepts(job):
            return False
        from pyomo_switch._engines.exact.cost_to_go import takes

        return takes(self.kit)

    def run(self, job: Job) -> Found:
        from pyomo_switch._engines.exact.cost_to_go import prove

        return prove(self.kit, job.start, job.budget.part(0.85), job.plan, self.options.gap)


class Surrogate(Engine):
    """The matrix search, with a quadratic in place of a terminal cost that it cannot take."""

    name = "matrix search on a like cost"

    def accepts(self, job: Job) -> bool:
        kit = self.kit
        fits = job.plan and not (self.repeated or self.steps.core.general) and kit.sweeps_whole
        return bool(fits) and lacks_only_squares_at_the_end(self.steps, job.start)

    def run(self, job: Job) -> Found:
        assert job.plan is not None
        assert self.kit.tree is not None
        plan, budget = job.plan, job.budget.part(0.4, at_most=2 * PROOF_SECONDS)
        for _ in range(4):
            if budget.expired or not (
                like := LikeCost.through(self.steps, job.start, plan.states[-1])
            ):
                break
            chain = Chain(self.steps, job.start, like)
            search = MatrixSearch(
                chain.steps, chain.start, self.kit.tree.automaton, self.kit.memory_limit
            )
            with on_another_problem():
                first = check(chain.steps, chain.start, plan.schedule)
                better = chain.back(search.run(chain.start, budget.part(0.6), first).plan)
            if not (better and better.cost < plan.cost):
                break
            plan = better
        return Found(plan)


class BranchAndBound(Engine):
    """Enumeration that cuts off whatever cannot beat the plan."""

    name = "branch and bound"
    _resting = 0

    def accepts(self, job: Job) -> bool:
        if MatrixProof in job.tried or self.steps.inputs or self.kit.tree is None:
            return False
        self._resting -= 1
        return self._resting < 0 or job.plan is None

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        # A proof is worth all the time where it may bring a far better schedule, or show none.
        brief = self.hurried and job.plan and (self.repeated or not job.doubtful)
        budget = job.budget.part(at_most=PROOF_SECONDS if brief else math.inf)
        floors = cost_floors(self.steps, job.start)
        found = exhaust(self.kit.tree, job.start, budget, job.plan, floors, 0.25 if brief else 0.5)
        if self.repeated and self.hurried and found.bound is None:
            self._resting = _SAMPLES_OF_REST  # the next samples are much like this one
        return found


class IntervalBound(Engine):
    """Proves a plan that costs as little as anything could, such as zero."""

    name = "interval bound"

    def accepts(self, job: Job) -> bool:
        return job.plan is not None and job.plan.cost <= cost_floors(self.steps, job.start)[0]

    def run(self, job: Job) -> Found:
        return Found(job.plan, job.plan.cost if job.plan else None)


class WiderCells(Engine):
    """Goes on with a wider cell search, where a narrow one may have missed a far better plan."""

    name = "cell search"

    def accepts(self, job: Job) -> bool:
        # Where switches move in blocks, other blocks may gain again.
        worthwhile = job.doubtful or not self.kit.sweeps_whole
        return not self.repeated and job.cell_search is not None and worthwhile

    def run(self, job: Job) -> Found:
        assert job.cell_search is not None
        return Found(job.cell_search.persist(job.plan, _PERSISTENCE))
