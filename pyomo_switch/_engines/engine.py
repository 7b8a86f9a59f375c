"""What an engine is."""

from dataclasses import dataclass

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.toolkit import Toolkit


@dataclass(frozen=True)
class Settings:
    gap: float = 1e-4
    relaxations: int = 0  # starting points from which the cell search solves the relaxation
    repeated: bool = False  # whether it serves a controller, which asks again at every sample
    verbose: bool = False


@dataclass(eq=False, slots=True)
class Job:
    """One turn of an engine: its time, and the best plan and bound that any has found so far."""

    start: Start
    budget: Budget
    plan: Plan | None = None
    bound: float | None = None


class Engine:
    """One way to a plan, a bound or both. It is run only on a job that it accepts."""

    name: str  # as a result gives it
    solver: str | None = None
    draws_at_random = False  # so that each turn tries something new
    TINY = 4_096  # schedules; among so few, one turn is as good as many

    def __init__(self, kit: Toolkit, settings: Settings) -> None:
        self.kit, self.steps, self.settings = kit, kit.steps, settings
        self.prepare()

    def prepare(self) -> None:
        """Whatever can be done before the first job."""

    def accepts(self, job: Job) -> bool:
        return True

    def is_tireless(self, start: Start) -> bool:
        return self.draws_at_random and self.kit.schedules(start) > self.TINY

    def run(self, job: Job) -> Found:
        raise NotImplementedError
