"""Fractionality and optimality gap against the weight: the global optimum, and local ones."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

import pyomo_switch as ps
from pyomo_switch._core import Steps, check
from studies.common import bracket, panels, save, with_penalty
from studies.controls import SINGLE_START, by_flips
from studies.tables import machine, markdown

HERE = Path(__file__).parent
PENALTIES = ("quadratic", "lp", "mcp")
EXAMPLES = {
    "two-mode": [0.01, 0.03, 0.1, 0.2, 0.3, 1, 10, 100],
    "three-mode": [0.1, 1, 10, 100, 1e4],
}
MULTIPLES = [0.03, 0.3, 0.8, 1.25, 10, 1000]  # of a random system's threshold
FAMILY = 10


@dataclass(frozen=True)
class Point:
    """Fractionality, and the cost of the rounded answer over the optimum."""

    verdict: str
    settled: bool  # whether the global optimum was proved, or is only the best point found
    best: tuple[float, float]
    local: tuple[float, float]
    single: tuple[float, float]


def measure(problem: ps.Problem, weight: float) -> Point:
    found = ps.verify(problem, weight=weight)
    optimum, known = found.optimum.cost, found.relaxed_optimum
    best = (0.0, 1.0) if found.verdict == "confirmed" else (np.nan, np.nan)
    if found.witness:
        steps, u = Steps.of(problem), found.witness.u
        best = (
            np.minimum(u, 1 - u).max(),
            check(steps, steps.start, u.argmax(axis=1)).cost / optimum,
        )
    local = found.local.relaxation.fractionality, found.local.cost / optimum
    alone = ps.solve(problem, weight=weight, **SINGLE_START)
    single = alone.relaxation.fractionality, alone.cost / optimum
    return Point(found.verdict, known.upper - known.lower <= 1e-3 * optimum, best, local, single)


def random_family() -> tuple[list[ps.Problem], int]:
    """The first systems drawn whose threshold is above zero, and how many were drawn."""
    rng, kept, drawn = np.random.default_rng(0), [], 0
    while len(kept) < FAMILY:
        modes, states = 2 + drawn % 2, 2 + drawn // 2 % 2
        matrices, x0 = 2 * rng.normal(size=(modes, states, states)), rng.normal(size=states)
        problem = ps.Problem.linear(list(matrices), x0, steps=12 // modes, duration=1)
        drawn += 1
        if ps.verify(problem, weight=0).verdict == "refuted":
            kept.append(problem)
    return kept, drawn


def draw(column: Any, weights: list[float], runs: list[list[Point]], index: int) -> None:
    """The mean fractionality and the geometric mean cost over the systems in `runs`."""
    for kind, style in (("best", "o-"), ("local", "x--"), ("single", ":")):
        values = np.array([[getattr(point, kind) for point in run] for run in runs])
        means = values[..., 0].mean(axis=0), np.exp(np.log(values[..., 1]).mean(axis=0))
        for axes, mean in zip(column, means, strict=True):
            width = 3.0 - 0.7 * index  # so that curves which coincide all show
            axes.plot(weights, mean, style, c=f"C{index}", markersize=2 + 2 * width, lw=width)


def family_row(penalty: str, multiple: float, points: list[Point]) -> list[object]:
    return [
        penalty,
        multiple,
        *(sum(point.verdict == verdict for point in points) for verdict in ps.Verdict),
        *(
            f"{sum(each[0] <= 1e-5 for each in answers)} one-hot, "
            f"{sum(each[1] <= 1 + 1e-4 for each in answers)} optimal, "
            f"worst {max(each[1] for each in answers):.3g}"
            for answers in ([point.local for point in points], [point.single for point in points])
        ),
    ]


def main() -> None:
    figure, grid = panels(2, 3, (12, 6.4), sharex="col")
    examples, unsettled = [], []
    for column, (name, weights) in zip(grid.T, EXAMPLES.items(), strict=False):
        for index, penalty in enumerate((*PENALTIES, "soav")):
            problem = with_penalty(ps.load(name), penalty)
            tried = [weights[0], weights[-1]] if penalty == "soav" else weights
            points = [measure(problem, weight) for weight in tried]
            draw(column, tried, [points], index)
            unsettled += [name for point in points if not point.settled]
            found = ps.verify(problem)
            costs = [found.local.cost, ps.solve(problem, **SINGLE_START).cost, by_flips(problem)[0]]
            examples.append([name, penalty, bracket(found), f"{found.weight:g}", found.verdict])
            examples[-1] += [f"{cost / found.optimum.cost:.4g}" for cost in costs]
            print(*examples[-1], flush=True)
        column[0].set_title(name)
        column[1].set_xlabel("weight")

    family, drawn = random_family()
    rows = []
    for index, penalty in enumerate(PENALTIES):
        runs = []
        for problem in (with_penalty(each, penalty) for each in family):
            threshold = ps.verify(problem).threshold.lower
            runs.append([measure(problem, multiple * threshold) for multiple in MULTIPLES])
        draw(grid[:, 2], MULTIPLES, runs, index)
        unsettled += ["random" for run in runs for point in run if not point.settled]
        for at, multiple in enumerate(MULTIPLES):
            rows.append(family_row(penalty, multiple, [run[at] for run in runs]))
            print(*rows[-1], flush=True)
    grid[0, 2].set_title(f"mean of {FAMILY} random systems")
    grid[1, 2].set_xlabel("weight / threshold")
    for top, bottom in grid.T:
        top.set(xscale="log", ylim=(-0.02, 0.52))
        bottom.set(yscale="log")
    grid[1, 2].set_yscale("linear")
    grid[0, 0].set_ylabel("fractionality")
    grid[1, 0].set_ylabel("cost after rounding / optimum")
    handles = [Line2D([], [], color=f"C{i}", label=p) for i, p in enumerate((*PENALTIES, "soav"))]
    handles.append(Line2D([], [], color="k", marker="o", label="global, or the best witness"))
    handles.append(Line2D([], [], color="k", marker="x", linestyle="--", label="relaxed"))
    handles.append(Line2D([], [], color="k", linestyle=":", label="single start"))
    figure.legend(handles=handles, loc="outside upper center", ncols=7)
    save(figure, HERE / "weights.png")

    local_columns = ["relaxed", "single start", "plain flips"]
    counts = [*ps.Verdict, "relaxed", "single start"]
    flips = [by_flips(each)[0] / ps.solve(each).cost for each in family]
    open_points = ", ".join(f"{name} {unsettled.count(name)}" for name in (*EXAMPLES, "random"))
    (HERE / "results.md").write_text(
        "## The examples, at the paper's weights\n\nThe last three columns are costs over the "
        "optimum.\n\n"
        + markdown(
            ["example", "penalty", "threshold", "weight", "verdict", *local_columns], examples
        )
        + f"\n## Random systems\n\nOf {drawn} systems drawn, {FAMILY} were refuted at weight 0. "
        "The counts are out of those.\n\n"
        + markdown(["penalty", "weight / threshold", *counts], rows)
        + f"\nPlain flips know no weight. They are optimal on {sum(r <= 1 + 1e-4 for r in flips)} "
        f"of these systems, and at worst cost {max(flips):.3g} times the optimum.\n"
        + f"\nPoints of the figure at which the global optimum was not proved: {open_points}.\n"
        + f"\n{machine()}\n"
    )


if __name__ == "__main__":
    main()
