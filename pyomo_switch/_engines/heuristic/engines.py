"""The engines that find plans and prove nothing. Three of them work through a reduction."""

import math

from pyomo_switch._budget import on_another_problem
from pyomo_switch._core import Blend, Steps, check
from pyomo_switch._engines.engine import Engine, Job
from pyomo_switch._engines.exact.matrix import MatrixSearch
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.heuristic.cell_search import CellSearch
from pyomo_switch._engines.heuristic.descent import descend
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.coarse import Coarse
from pyomo_switch._reductions.elastic import Elastic
from pyomo_switch._reductions.like_cost import LikeCost, lacks_only_squares_at_the_end

_FINE_GRID, _COARSE_GRIDS = 2_000, (500, 1_000)  # steps


def is_fine(steps: Steps) -> bool:
    return steps.count >= _FINE_GRID and steps.scheme != "discrete"


class FirstPlan(Engine):
    """The first step of the cell search alone, since other engines start from a plan."""

    name = "cell search"

    def accepts(self, job: Job) -> bool:
        return job.plan is None

    def run(self, job: Job) -> Found:
        return Found(CellSearch(self.kit, job.start, job.budget, None).glance())


class Cells(Engine):
    """The cell search. Each later turn goes on where the last one stopped."""

    name, draws_at_random = "cell search", True
    _search: CellSearch | None = None

    def run(self, job: Job) -> Found:
        settings, search = self.settings, self._search
        if search and search.start is job.start:
            return Found(search.resume(job.plan, job.budget, bool(settings.relaxations)))
        self._search = CellSearch(self.kit, job.start, job.budget, job.plan, settings.repeated)
        bound = -math.inf if job.bound is None else job.bound
        enough = bound + 0.99 * settings.gap * abs(bound) if math.isfinite(bound) else bound
        return Found(self._search.run(settings.relaxations, enough))


class CoarseGrid(Engine):
    """On a very fine grid: the cell search on a coarse one, each of whose steps is repeated."""

    name = "coarse grid"

    def accepts(self, job: Job) -> bool:
        return is_fine(self.steps)

    def run(self, job: Job) -> Found:
        for count in _COARSE_GRIDS:
            chain = Chain(self.steps, job.start, Coarse(count))
            found = _cells_through(chain, self, job, self.settings.relaxations)
            if found.plan or job.budget.expired:
                break
        return found


class Repair(Engine):
    """With no feasible schedule yet: the cell search for the least violation, which may be none."""

    name = "cell search"

    def accepts(self, job: Job) -> bool:
        return job.plan is None and Elastic().accepts(self.steps, job.start)

    def run(self, job: Job) -> Found:
        chain = Chain(self.steps, job.start, Elastic(interlocks=True))
        return _cells_through(chain, self, job, min(self.settings.relaxations, 1))


@on_another_problem()
def _cells_through(chain: Chain, engine: Engine, job: Job, relaxations: int) -> Found:
    kit = Toolkit(chain.steps, engine.kit.memory_limit, engine.kit.seed)
    search = CellSearch(kit, chain.start, job.budget, None, engine.settings.repeated)
    return Found(chain.back(search.run(relaxations)))


class LikeCostSearch(Engine):
    """The matrix search, with a quadratic in place of a terminal cost that it cannot take."""

    name = "matrix search on a like cost"
    FITS = 4  # each through the end of the plan from the last

    def accepts(self, job: Job) -> bool:
        plain = job.plan is not None and self.kit.sweeps_whole and not self.steps.core.general
        return plain and lacks_only_squares_at_the_end(self.steps, job.start)

    @on_another_problem()
    def run(self, job: Job) -> Found:
        plan, kit = job.plan, self.kit
        assert plan is not None
        assert kit.tree is not None
        for _ in range(self.FITS):
            like = LikeCost.through(self.steps, job.start, plan.states[-1])
            if like is None or job.budget.expired:
                break
            chain = Chain(self.steps, job.start, like)
            search = MatrixSearch(chain.steps, chain.start, kit.tree.automaton, kit.memory_limit)
            first = check(chain.steps, chain.start, plan.schedule)
            better = chain.back(search.run(chain.start, job.budget.part(0.6), first).plan)
            if not (better and better.cost < plan.cost):
                break
            plan = better
        return Found(plan)


class Descent(Engine):
    """The iterated local search of the method relaxed, with other random starts on each turn."""

    name, draws_at_random = "descent", True
    _turns = 0

    def accepts(self, job: Job) -> bool:
        return job.plan is not None and self.kit.sweeps_whole  # it is lost among many switches

    def run(self, job: Job) -> Found:
        assert job.plan is not None
        kit, self._turns = self.kit.reseeded(self._turns), self._turns + 1
        return Found(descend(kit, job.start, job.budget, Blend.of(self.steps, job.plan)).plan)
