"""The one-hot MINLP against its relaxation, as steps, modes and states grow."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from matplotlib.figure import Figure

import pyomo_switch as ps
from studies.controls import by_flips
from studies.tables import machine, markdown

HERE = Path(__file__).parent
SECONDS, NONLINEAR_SECONDS = 2, 8
SEEDS = 3
BASE = {"steps": 10, "modes": 2, "states": 4}
SIZES = {"steps": [5, 10, 20, 40, 80], "modes": [2, 3, 5, 8], "states": [2, 4, 8, 16]}
NONLINEAR = {"lotka": [25, 100], "three-tank": [100]}
SAME_COST = 1e-4
NAMES = {
    "auto": "auto",
    "minlp bonmin": "MINLP, Bonmin",
    "minlp scip": "MINLP, SCIP",
    "minlp couenne": "MINLP, Couenne",
    "relaxed ipopt, nearest": "relaxed",
    "relaxed ipopt": "relaxed, single start",
    "flips": "plain flips",
    "relaxed ipopt, sur": "relaxed, sum-up rounding",
}


def random_system(seed: int, steps: int, modes: int, states: int) -> ps.Problem:
    """Random modes whose mean is just stable, so that switching pays. The horizon lasts 2."""
    rng = np.random.default_rng([seed, modes, states])
    matrices = 2 * rng.normal(size=(modes, states, states)) / np.sqrt(states)
    growth = np.linalg.eigvals(matrices.mean(axis=0)).real.max()
    matrices -= (growth + 0.1) * np.eye(states)
    return ps.Problem.linear(list(matrices), rng.normal(size=states), steps=steps, duration=2)


def problems() -> tuple[dict[str, ps.Problem], pd.DataFrame]:
    """The problems by name, and the place of each in the tables."""
    named, places = {}, []
    for varied, sizes in SIZES.items():
        for size in sizes:
            for seed in range(SEEDS):
                shape = BASE | {varied: size}
                name = "k{steps}-m{modes}-n{states}".format(**shape) + f"-seed{seed}"
                named[name] = random_system(seed, **shape)
                places.append((name, varied, size, SECONDS))
    for model, sizes in NONLINEAR.items():
        for steps in sizes:
            named[f"{model}-k{steps}"] = ps.load(model).replace(steps=steps)
            places.append((f"{model}-k{steps}", f"steps of {model}", steps, NONLINEAR_SECONDS))
    return named, pd.DataFrame(places, columns=["problem", "varied", "size", "limit"])


def as_table(rows: list[dict[str, object]]) -> str:
    return markdown(rows[0], (row.values() for row in rows))


def cell(runs: pd.DataFrame) -> str:
    ratio, proved = runs.ratio.median(), (runs.status == "optimal").sum()
    cost = f"{ratio:.4g}" if np.isfinite(ratio) else "none"
    return f"{cost}, {runs.seconds.median():.2g} s" + (f", {proved} proved" if proved else "")


def totals(runs: pd.DataFrame) -> str:
    rows = [
        {
            "method": name,
            "best cost": f"{(own.excess <= SAME_COST).sum()} of {len(own)}",
            "within 1%": (own.excess <= 0.01).sum(),
            "proved": (own.status == "optimal").sum(),
            "no schedule": own.cost.isna().sum(),
            "median ratio": f"{own.ratio.median():.4g}",
            "worst ratio": f"{own.ratio.max():.4g}",
            "median seconds": f"{own.seconds.median():.2g}",
        }
        for name, own in runs.groupby("name", sort=False)
    ]
    return as_table(rows)


def write_tables(runs: pd.DataFrame) -> None:
    once = runs.drop_duplicates(["problem", "name"])
    linear = once.varied.isin(list(SIZES))
    text = [
        "# Results\n",
        f"{machine()} Two runs at a time, "
        f"{SECONDS} s each ({NONLINEAR_SECONDS} s on nonlinear models). The load average at the "
        f"end was {psutil.getloadavg()[1]:.1f}; well above 2, other work slowed the runs. A ratio "
        "is a cost over the best that any method found.\n",
        f"## All random linear systems\n\n{totals(once[linear])}",
        f"## All nonlinear models\n\n{totals(once[~linear])}",
        "Below, each cell has the median ratio, the median time and the number of proofs.\n",
    ]
    for varied, part in runs.groupby("varied", sort=False):
        rows = [
            {varied: size} | {name: cell(own) for name, own in line.groupby("name", sort=False)}
            for size, line in part.groupby("size")
        ]
        text.append(f"## Against {varied}\n\n{as_table(rows)}")
    (HERE / "results.md").write_text("\n".join(text), "utf-8")
    columns = ["problem", "name", "status", "cost", "gap", "excess", "switches", "seconds"]
    once[columns].to_csv(HERE / "runs.csv", index=False, float_format="%.6g")


def draw(runs: pd.DataFrame) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    grid = figure.subplots(2, len(SIZES), sharex="col", sharey="row")
    for (quality, time), (varied, sizes) in zip(grid.T, SIZES.items(), strict=True):
        groups = runs[runs.varied == varied].groupby("name", sort=False)
        for (name, own), marker in zip(groups, "os^vD+*x", strict=False):
            medians = own.groupby("size")[["ratio", "seconds"]].median()
            quality.plot(medians.ratio, marker=marker, fillstyle="none", label=name)
            time.loglog(medians.seconds, marker=marker, fillstyle="none")
        time.set_xticks(sizes, [str(size) for size in sizes])
        time.set_xticks([], minor=True)
        time.set_xlabel(varied)
        time.axhline(SECONDS, color="0.5", linestyle=":")
        quality.grid(alpha=0.25)
        time.grid(alpha=0.25)
    grid[0, 0].set_yscale("log")
    grid[0, 0].yaxis.set_major_formatter("{x:g}")
    grid[0, 0].yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if str(x)[0] in "235" else "")
    grid[0, 0].set_ylabel("cost over the best found (median)")
    grid[1, 0].set_ylabel("seconds (median; dotted: the limit)")
    handles, names = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(HERE / "scaling.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", help="keep the runs in this folder, and resume from it")
    named, places = problems()
    store, tables = parser.parse_args().store, []
    for seconds, part in places.groupby("limit"):
        chosen = {name: named[name] for name in part.problem}
        common = {"time_limit": seconds, "jobs": 2, "store": store}
        methods = ["auto", "minlp:bonmin", "minlp:scip", "minlp:couenne", "relaxed:ipopt"]
        compared = [
            ps.compare(chosen, methods=methods, roundings=["nearest", "sur"], **common),
            ps.compare(chosen, methods=["relaxed"], starts=1, **common),
        ]
        flips = [(name, *by_flips(problem, 0.7 * seconds)) for name, problem in chosen.items()]
        flipped = pd.DataFrame(flips, columns=["problem", "cost", "seconds"])
        flipped = flipped.assign(label="flips", status="feasible")
        table = pd.concat([*(each.table for each in compared), flipped], ignore_index=True)
        table["excess"] = table.cost / table.groupby("problem").cost.transform("min") - 1
        if (table.status == "interrupted").any():
            raise SystemExit("Interrupted; the results were left as they were.")
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    table = table[table.status != "missing"]
    table = table.assign(name=table.label.map(NAMES), ratio=(1 + table.excess).fillna(np.inf))
    runs = places.merge(table, on="problem")
    write_tables(runs)
    draw(runs)
    print((HERE / "results.md").read_text("utf-8"))


if __name__ == "__main__":
    main()
