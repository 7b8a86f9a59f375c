"""The optimum as the steps get shorter, and weights that are enough on the finest grids."""

import math
from pathlib import Path

import numpy as np

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._verification.residuals import Residuals
from pyomo_switch._verification.sufficient import sufficient_weight
from studies.common import save
from studies.grid.off_the_grid import convergence, published
from studies.tables import machine, markdown

HERE = Path(__file__).parent
FINE_STEPS = (128, 512, 2048)  # too many for an optimum, but not for a sufficient weight
# Both modes contract fastest on the x1 axis, and each turns the state off it.
SLIDING = ps.Problem.linear([[[-2, 3], [-3, 1]], [[-2, -3], [3, 1]]], [1, 0], steps=4, duration=1)
INFIMUM = math.exp(-4)
SYSTEMS = {
    "two-mode, euler": ps.load("two-mode"),
    "two-mode, exact": ps.load("two-mode").replace(scheme="exact"),
    "sliding, exact": SLIDING,
}


def bound_on_finer_grid(problem: ps.Problem, schedule: list[str], count: int) -> float:
    steps = Steps.of(problem.replace(steps=count, duration=1))
    modes = np.repeat([int(name) - 1 for name in schedule], count // len(schedule))
    cost = check(steps, steps.start, modes).cost
    return sufficient_weight(Residuals(steps), cost, 1e-4, Budget())[0].weight


def main() -> None:
    fine_rows = []
    for name, problem in SYSTEMS.items():
        schedule = ps.solve(problem.replace(steps=32, duration=1)).schedule
        fine = [bound_on_finer_grid(problem, schedule, count) for count in FINE_STEPS]
        fine_rows.append([name, *(f"{weight:.3g}" for weight in fine)])
    save(ps.solve(SLIDING.replace(steps=20)).plot(), HERE / "sliding.png")
    (HERE / "results.md").write_text(
        "Weights proved enough on fine grids:\n\n"
        + markdown(["system", *(f"{count} steps" for count in FINE_STEPS)], fine_rows)
        + "\nThe best schedule on each grid, and the switching times refined from it:\n\n"
        + convergence(SYSTEMS, HERE / "refined.png")
        + "\nProblems with a reference value for free switching times:\n\n"
        + published()
        + f"\n{machine()}\n"
    )


if __name__ == "__main__":
    main()
