"""Where the optimum goes as the steps shrink, and published optima with free switching times."""

from pathlib import Path

import numpy as np

import pyomo_switch as ps
from studies.common import panels, save
from studies.tables import markdown

CASES = Path(__file__).parents[2] / "tests" / "cases" / "long"
STEPS = (4, 8, 16, 32, 64, 128)
TIME_LIMIT = 10


def limited(problem: ps.Problem, switches: int) -> ps.Problem:
    return problem.replace(switching=ps.Switching(initial_mode="1", max_switches=switches))


def published() -> str:
    stellato, xu = (ps.load(CASES / f"{name}.toml") for name in ("running-k200", "xu-antsaklis"))
    cases = [
        ("Stellato, 1 switch", limited(stellato, 1), "5.2545429449"),
        ("Stellato, 5 switches", limited(stellato, 5), "4.5047943"),
        ("Lotka, 8 switches", limited(ps.load("lotka"), 8), "1.3452956"),
        *(
            ("Xu and Antsaklis", xu.replace(steps=k), "9.766549")
            for k in (25, 50, 100, 200, 400, 1600)
        ),
    ]
    rows = []
    for name, problem, reference in cases:
        result = ps.solve(problem, refine=True, time_limit=TIME_LIMIT)
        found = result.refined
        costs = [f"{result.cost:.8g}", f"{found.cost:.11g}", reference]
        rows.append([name, problem.steps, *costs, f"{found.times[1]:.7f}", ended(found)])
        rows[-1].append(f"{result.seconds:.1f}")
        print(*rows[-1], flush=True)
    header = ["problem", "steps", "on the grid", "refined", "reference", "first switch"]
    return markdown([*header, "ended", "seconds"], rows)


def ended(refined) -> str:
    return "local optimum" if refined.local_optimum else "stopped early"


def convergence(systems: dict[str, ps.Problem], picture: Path) -> str:
    figure, grid = panels(1, len(systems), (12, 3.4))
    rows = []
    for (name, problem), axes in zip(systems.items(), grid, strict=True):
        costs = []
        for steps in STEPS:
            on_grid = problem.replace(steps=steps, duration=1)
            result = ps.solve(on_grid, refine=True, time_limit=TIME_LIMIT)
            found = result.refined
            costs.append([result.cost, result.continuous_cost, found.cost])
            figures = [f"{cost:.7g}" for cost in costs[-1]]
            rows.append([name, steps, result.status, *figures, len(found.modes) - 1, ended(found)])
            print(*rows[-1], flush=True)
        labels = ["best on the grid", "that schedule on the plant", "refined"]
        for column, label, style in zip(np.array(costs).T, labels, ("o-", "x:", "s-"), strict=True):
            axes.loglog(1 / np.array(STEPS), column, style, label=label)
        axes.set(title=name, xlabel="h")
        axes.set_xticks(1 / np.array(STEPS), [f"1/{steps}" for steps in STEPS])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:g}")
        if np.max(costs) < 10 * np.min(costs):
            axes.yaxis.set_minor_formatter("{x:g}")
    grid[0].set_ylabel("cost")
    grid[0].legend(frameon=False)
    save(figure, picture)
    header = ["system", "steps", "status", "on the grid", "on the plant", "refined"]
    return markdown([*header, "refined switches", "ended"], rows)
