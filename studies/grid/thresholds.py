"""Limits on the threshold weight as the steps get shorter, with and without bounds and dwell."""

import itertools
import math
from pathlib import Path

import numpy as np

import pyomo_switch as ps
from studies.common import bracket, panels, save
from studies.grid.run import SYSTEMS
from studies.tables import machine, markdown

HERE = Path(__file__).parent
STEPS = (25, 50, 100, 200)
SECONDS = 12
DWELL = 0.08  # of the horizon
CUBIC = ps.Problem(
    states=["x"],
    x0=[0.8],
    horizon={"steps": 25, "duration": 1.5, "scheme": "rk4", "substeps": 1},
    modes=[{"rhs": ["x**3"]}, {"rhs": ["x**3 - 1"]}],
    cost={"running": "10*(x - 0.7)**2"},
)
# Each plant of one state, with a bound at the level that its cost asks for.
PLANTS = {
    "thermostat": (ps.load("thermostat"), {"air": {"max": 20}}),
    "cubic": (CUBIC, {"x": {"min": 0.7}}),
}


def families() -> dict[str, dict[str, list[ps.Problem]]]:
    """By panel and by curve: the problem on each grid."""

    def on(problem: ps.Problem, counts: tuple[int, ...] = STEPS) -> list[ps.Problem]:
        return [problem.replace(steps=k, duration=problem.steps * problem.dt) for k in counts]

    found = {
        name: {
            "free": on(plant),
            "bound": on(plant.replace(bounds=bounds)),
            "dwell": [
                each.replace(switching={"min_dwell": round(DWELL * each.steps)})
                for each in on(plant)
            ],
        }
        for name, (plant, bounds) in PLANTS.items()
    }
    return found | {
        "two states": {name: on(each, (10, 20, 40, 200)) for name, each in SYSTEMS.items()}
    }


def main() -> None:
    figure, grid = panels(1, 3, (12, 4))
    rows = []
    for (plant, curves), axes in zip(families().items(), grid, strict=True):
        for index, (name, problems) in enumerate(curves.items()):
            limits = []
            for problem in problems:
                found = ps.verify(problem, weight="auto", time_limit=SECONDS)
                best, threshold = found.optimum, found.threshold
                switches = sum(a != b for a, b in itertools.pairwise(best.schedule))
                limits.append([threshold.lower or math.nan, threshold.upper or math.nan])
                rows.append([plant, name, problem.steps, bracket(found), switches])
                rows[-1] += [f"{best.cost:.6g}", best.status]
                print(*rows[-1], flush=True)
            sizes, (lower, upper) = [each.dt for each in problems], np.transpose(limits)
            axes.loglog(sizes, lower, "^-", color=f"C{index}", label=name)
            axes.loglog(sizes, upper, "v:", color=f"C{index}")
        axes.set(title=plant, xlabel="h")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.legend(frameon=False)
    grid[0].set_ylabel("weight: refuted below (solid), enough (dotted)")
    save(figure, HERE / "thresholds.png")
    header = ["plant", "case", "steps", "threshold", "switches", "cost", "status"]
    (HERE / "thresholds.md").write_text(markdown(header, rows) + f"\n{machine()}\n")


if __name__ == "__main__":
    main()
