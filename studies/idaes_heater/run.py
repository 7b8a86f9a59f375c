"""Schedule the heater of flowsheet.py by both formulations, and check them against enumeration.

python -m studies.idaes_heater.run
"""

import argparse
import csv
import itertools
import math
from pathlib import Path

import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_switch as ps
from studies.idaes_heater import flowsheet
from studies.idaes_heater.flowsheet import (
    DUTY,
    DWELL,
    FLOW,
    PRICE,
    START,
    STEP,
    TARGET,
    VOLUME,
    feed_temperature,
)
from studies.tables import machine

RUNS = [("minlp", "scip"), ("minlp", "bonmin"), ("relaxed", "scip"), ("relaxed", "ipopt")]
HEAT_CAPACITY = 55388.0 * 75.327  # J/(m3 K): the property package's density times its cp


def simulate(schedule):
    """The cost and the tank's temperatures, from the two energy balances and no Pyomo."""
    heater, tank, cost = START, [START], 0.0
    first, second = (STEP * FLOW / volume for volume in VOLUME.values())
    for k, mode in enumerate(schedule, start=1):
        warmed = feed_temperature(k * STEP) + DUTY[mode] / (HEAT_CAPACITY * FLOW)
        heater = (heater + first * warmed) / (1 + first)
        tank.append((tank[-1] + second * heater) / (1 + second))
        cost += (tank[-1] - TARGET) ** 2 + PRICE * DUTY[mode] / 1e3
    return cost / len(schedule), tank


def keeps_dwell(schedule):
    runs = [len(list(run)) for _, run in itertools.groupby(schedule)]
    return all(length >= DWELL for length in runs[:-1])


def compare(steps, time_limit):
    """One row for enumeration and one for each run."""
    schedules = filter(keeps_dwell, itertools.product(DUTY, repeat=steps))
    best = min(schedules, key=lambda schedule: simulate(schedule)[0])
    optimum = simulate(best)[0]
    rows = [row(steps, "enumerate", "", "optimal", optimum, optimum, None, best)]
    for method, solver in RUNS:
        model = flowsheet.build(steps)
        result = ps.solve_model(model, method, solver=solver, time_limit=time_limit)
        schedule = []
        if result.cost is not None:
            schedule = [mode for (_, mode), u in model.switch.u.items() if u.value > 0.5]
            cost, tank = simulate(schedule)
            loaded = [pyo.value(t) for t in model.fs.tank.outlet.temperature.values()]
            if not (keeps_dwell(schedule) and math.isclose(cost, result.cost, rel_tol=1e-6)):
                raise SystemExit(f"{method} with {solver}: {schedule} does not check")
            if math.dist(tank, loaded) > 1e-5:
                raise SystemExit(f"{method} with {solver}: the temperatures do not check")
        figures = result.cost, result.lower_bound, result.seconds
        rows.append(row(steps, method, solver, result.status, *figures, schedule))
    return rows


def row(steps, method, solver, status, cost, bound, seconds, schedule):
    entry = {
        "steps": steps,
        "method": method,
        "solver": solver,
        "status": str(status),
        "cost": "" if cost is None else f"{cost:.8g}",
        "lower_bound": "" if bound is None else f"{bound:.8g}",
        "seconds": "" if seconds is None else f"{seconds:.1f}",
        "schedule": " ".join(schedule),
    }
    print(*entry.values(), sep="\t", flush=True)
    return entry


def plot(rows, path):
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    styles = {("enumerate", ""): ("optimum", "-"), ("relaxed", "ipopt"): ("relaxed, Ipopt", "--")}
    for entry in rows:
        if (key := (entry["method"], entry["solver"])) in styles and entry["schedule"]:
            (label, line), schedule = styles[key], entry["schedule"].split()
            minutes = [k * STEP / 60 for k in range(len(schedule) + 1)]
            label = f"{label}: cost {float(entry['cost']):.3g}"
            top.plot(minutes, simulate(schedule)[1], line, marker=".", label=label)
            duties = [DUTY[mode] / 1e3 for mode in schedule]
            bottom.stairs(duties, minutes, baseline=None, linestyle=line, linewidth=1.5)
    top.axhline(TARGET, color="grey", linewidth=0.8, label="target")
    top.set_ylabel("tank temperature (K)")
    top.legend()
    bottom.set_yticks(
        [w / 1e3 for w in DUTY.values()], [f"{n} {w / 1e3:g}" for n, w in DUTY.items()]
    )
    bottom.set(xlabel="time (min)", ylabel="heater (kW)")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, nargs="+", default=[6, 12])
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    arguments = parser.parse_args()
    tables = [compare(steps, arguments.time_limit) for steps in arguments.steps]
    with open(arguments.out / "results.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, tables[0][0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(itertools.chain(*tables))
    (arguments.out / "machine.txt").write_text(machine() + "\n", encoding="utf-8")
    plot(tables[-1], arguments.out / "schedules.png")


if __name__ == "__main__":
    main()
