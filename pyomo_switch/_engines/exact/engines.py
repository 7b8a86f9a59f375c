"""The engines that prove bounds: what each accepts. The module that it calls says how it works."""

import math

from pyomo_switch._core import Start, matrices_of
from pyomo_switch._core.degree import cost_degree
from pyomo_switch._core.enclosure import enclose
from pyomo_switch._engines.engine import Engine, Job
from pyomo_switch._engines.exact import linear_forms, merged_states
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.exact.enumeration import exhaust
from pyomo_switch._engines.exact.matrix import MatrixSearch
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._errors import InputError


def fits_matrix_search(kit: Toolkit, start: Start) -> bool:
    """Affine modes and sums of squares, with no input and no constraint but bounds."""
    steps, n = kit.steps, kit.steps.states
    if steps.inputs or steps.core.general or not (kit.sweeps_whole and kit.tree):
        return False
    if steps.varies and kit.schedules(start) <= MatrixProof.LISTED_AT_ONCE:
        return False
    if (matrices := matrices_of(steps, start)) is None:
        return False
    # It prunes by the cost of the state, so it is no use if the costs ignore the state.
    weighs_state = matrices.factors[..., :n].any() or matrices.terminal[:, :n].any()
    return bool(weighs_state or not matrices.factors.any())


class MatrixProof(Engine):
    name = "matrix search"
    LISTED_AT_ONCE = 50_000  # schedules; listing them is quicker than making matrices that vary
    _search: MatrixSearch | None = None

    def prepare(self) -> None:
        if not self.steps.varies and fits_matrix_search(self.kit, self.steps.start):
            self._search = self._made(self.steps.start)

    def _made(self, start: Start) -> MatrixSearch:
        assert self.kit.tree is not None
        automaton, memory = self.kit.tree.automaton, self.kit.memory_limit
        return MatrixSearch(self.steps, start, automaton, memory, self.settings.repeated)

    def accepts(self, job: Job) -> bool:
        if self.steps.varies:
            return fits_matrix_search(self.kit, job.start)
        return self._search is not None

    def run(self, job: Job) -> Found:
        self._search = self._search or self._made(job.start)
        return self._search.run(job.start, job.budget, job.plan, self.settings.gap)


class EverySchedule(Engine):
    """The method enumerate: no pruning by cost, and no giving up."""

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


class FewSchedules(Engine):
    """Enumeration, where there are so few schedules that it is the quickest way."""

    name = "enumeration"
    WORTH_LISTING = 2e7  # schedules, if constraints may rule out most of them
    PATIENCE = 2.0  # seconds, in which that must show

    def accepts(self, job: Job) -> bool:
        kit, steps = self.kit, self.steps
        if kit.few_schedules(job.start):
            return True
        if not steps.core.requirements or steps.inputs or self.settings.repeated or not kit.tree:
            return False
        merges = cost_degree(steps, False) <= 2  # then MergedStates is quicker still
        return not merges and kit.schedules(job.start) <= self.WORTH_LISTING

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        floors = cost_floors(self.steps, job.start) if job.plan else None
        patience = math.inf if self.kit.few_schedules(job.start) else self.PATIENCE
        return exhaust(self.kit.tree, job.start, job.budget, job.plan, floors, patience)


class BranchAndBound(Engine):
    """Enumeration that cuts off whatever cannot beat the plan, and gives up if it cannot end."""

    name = "branch and bound"
    PATIENCE = 0.3  # seconds before it judges whether it can
    SAMPLES_OF_REST = 20  # for which a controller then skips it: they are much like this one
    _resting = 0

    def accepts(self, job: Job) -> bool:
        self._resting -= 1
        awake = self._resting < 0 or job.plan is None
        return awake and not self.steps.inputs and self.kit.tree is not None

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        floors = cost_floors(self.steps, job.start)
        found = exhaust(self.kit.tree, job.start, job.budget, job.plan, floors, self.PATIENCE)
        if self.settings.repeated and found.bound is None:
            self._resting = self.SAMPLES_OF_REST
        return found


class Reachability(Engine):
    """Proves that no schedule is feasible, from the rules or from boxes that hold every state."""

    name = "reachability"

    def accepts(self, job: Job) -> bool:
        return job.plan is None

    def run(self, job: Job) -> Found:
        stuck = self.kit.stuck(job.start)
        if not stuck and self.steps.core.requirements:
            stuck = enclose(self.steps, job.start, job.budget).empty
        return Found(None, math.inf if stuck else None)


class IntervalBound(Engine):
    """The least that interval arithmetic lets any cost be, where that proves or beats a bound."""

    name = "interval bound"

    def accepts(self, job: Job) -> bool:
        floor = cost_floors(self.steps, job.start)[0]
        proves = job.plan is not None and job.plan.cost <= floor
        return proves or (job.bound is not None and job.bound < floor)

    def run(self, job: Job) -> Found:
        floor = float(cost_floors(self.steps, job.start)[0])
        return Found(None, min(floor, job.plan.cost) if job.plan else floor)


class MergedStates(Engine):
    name = "merged states"

    def prepare(self) -> None:
        steps = self.steps
        explicit = not (steps.inputs or steps.needs_newton)
        self._fits = explicit and self.kit.sweeps_whole and cost_degree(steps, False) <= 2

    def accepts(self, job: Job) -> bool:
        return self._fits

    def run(self, job: Job) -> Found:
        assert self.kit.tree is not None
        gap, memory = self.settings.gap, self.kit.memory_limit
        return merged_states.prove(self.kit.tree, job.start, job.budget, job.plan, gap, memory)


class LinearForms(Engine):
    name = "linear forms"

    def accepts(self, job: Job) -> bool:
        # Its bound leaves out what soft constraints cost, so it would stay far too low.
        soft = any(row.soft for row in self.steps.core.general)
        return not soft and linear_forms.takes(self.kit, job.start)

    def run(self, job: Job) -> Found:
        return linear_forms.prove(self.kit, job.start, job.budget, job.plan, self.settings.gap)


class QuadraticForms(Engine):
    name = "quadratic forms"
    SLOW_CELLS = 64  # steps, from which it finds a plan sooner than the cell search does

    def accepts(self, job: Job) -> bool:
        from pyomo_switch._engines.exact.quadratic_forms import takes

        steps = self.steps
        needs_no_plan = steps.count >= self.SLOW_CELLS and not steps.core.requirements
        return bool(job.plan or needs_no_plan) and takes(self.kit, job.start)

    def run(self, job: Job) -> Found:
        from pyomo_switch._engines.exact.quadratic_forms import prove

        return prove(self.kit, job.start, job.budget, job.plan, self.settings.gap)


class CostToGo(Engine):
    name = "cost to go"

    def accepts(self, job: Job) -> bool:
        from pyomo_switch._engines.exact.cost_to_go import takes

        return job.plan is not None and takes(self.kit)

    def run(self, job: Job) -> Found:
        from pyomo_switch._engines.exact.cost_to_go import prove

        return prove(self.kit, job.start, job.budget, job.plan, self.settings.gap)
