"""The threshold weight, the number of switches and the optimum as the steps get shorter."""

import itertools
import math
from pathlib import Path

import numpy as np

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._verification.residuals import Residuals
from pyomo_switch._verification.sufficient import sufficient_weight
from studies.common import bracket, panels, save
from studies.grid.off_the_grid import convergence, published
from studies.tables import machine, markdown

HERE = Path(__file__).parent
STEPS = (4, 6, 8, 10, 12, 14, 20, 32)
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
    figure, grid = panels(3, 3, (12, 8), sharex=True)
    sizes, rows = 1 / np.array(STEPS), []
    fine_rows = []
    for (name, problem), column in zip(SYSTEMS.items(), grid.T, strict=True):
        series = []
        for steps in STEPS:
            found = ps.verify(problem.replace(steps=steps, duration=1), weight="auto")
            best, limits = found.optimum, found.threshold
            switches = sum(a != b for a, b in itertools.pairwise(best.schedule))
            series.append([limits.lower or np.nan, limits.upper or np.nan, switches, best.cost])
            rows.append([name, steps, bracket(found), switches, f"{best.cost:.6g}", best.status])
            print(*rows[-1], flush=True)
        fine = [bound_on_finer_grid(problem, best.schedule, count) for count in FINE_STEPS]
        fine_rows.append([name, *(f"{weight:.3g}" for weight in fine)])
        print(*fine_rows[-1], flush=True)
        lower, upper, switches, costs = np.array(series).T
        column[0].loglog(sizes, upper, "v-", label="proved enough")
        column[0].loglog(sizes, lower, "^-", label="refuted below")
        column[1].plot(sizes, switches, "o-", color="0.2")
        column[2].plot(sizes, costs, "o-", color="0.2")
        column[0].set_title(name)
        column[1].set_ylim(0, max(switches.max() + 1, 5))
        column[2].set_xlabel("h")
        column[2].set_xticks([1 / k for k in (32, 16, 8, 4)], ["1/32", "1/16", "1/8", "1/4"])
        column[2].set_xticks([], minor=True)
    grid[2, 2].axhline(INFIMUM, linestyle="--", color="tab:red", label="infimum, exp(-4)")
    grid[2, 2].legend(frameon=False)
    grid[0, 0].legend(frameon=False)
    for axes, label in zip(grid[:, 0], ("threshold weight", "switches", "cost"), strict=True):
        axes.set_ylabel(label)
    save(figure, HERE / "grid.png")
    save(ps.solve(SLIDING.replace(steps=20)).plot(), HERE / "sliding.png")
    header = ["system", "steps", "threshold", "switches", "cost", "status"]
    (HERE / "results.md").write_text(
        markdown(header, rows)
        + "\nWeights proved enough on finer grids:\n\n"
        + markdown(["system", *(f"{count} steps" for count in FINE_STEPS)], fine_rows)
        + "\nThe best schedule on each grid, and the switching times refined from it:\n\n"
        + convergence(SYSTEMS, HERE / "refined.png")
        + "\nProblems with a reference value for free switching times:\n\n"
        + published()
        + f"\n{machine()}\n"
    )


if __name__ == "__main__":
    main()
