"""The default method on plants with forecasts, switches and constraints, and on long horizons."""

import argparse
import json
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import pyomo_switch as ps
from studies.plants import by_hand
from studies.plants.problems import LARGE
from studies.tables import gap, machine, markdown

HERE = Path(__file__).parent
CASES = HERE.parent.parent / "tests" / "cases"


def measured(source: Path | str) -> tuple[dict[str, Any], float]:
    """A result, and the most memory in GB that this process and its children held."""
    problem = LARGE[source]() if isinstance(source, str) else ps.load(source)
    me, peak, done = psutil.Process(), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            try:
                peak.append(
                    sum(each.memory_info().rss for each in [me, *me.children(recursive=True)])
                )
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    result = ps.solve(problem)
    done.set()
    return result.to_dict(), max(*peak, me.memory_info().rss) / 1e9


def alone(source: Path | str) -> tuple[dict[str, Any], float]:
    """In a new process, so that the time includes loading Pyomo or Numba where they are used."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(measured, source).result()


def figures(result: dict[str, Any]) -> list[Any]:
    return [
        f"{result['cost']:.8g}",
        result["status"],
        gap(result["cost"], result["lower_bound"]),
        result["proved_by"] or "",
        f"{result['seconds']:.2f}",
    ]


COLUMNS = ["cost", "status", "proved gap", "proved by", "seconds"]


def reference_table(
    folder: str, beside: str, time_beside: Callable[[str, ps.Problem, float], str]
) -> str:
    rows = []
    for name, known in json.loads((CASES / folder / "expected.json").read_text()).items():
        path, value = CASES / folder / f"{name}.toml", known.get("optimum") or known["best_known"]
        result = alone(path)[0]
        over = f"{(result['cost'] - value) / abs(value):+z.4%}"
        rows.append([name, over, *figures(result), time_beside(name, ps.load(path), value)])
    return markdown(["case", "over the reference", *COLUMNS, beside], rows)


def plants() -> str:
    """The reference plants"""

    def highs(name: str, problem: ps.Problem, optimum: float) -> str:
        if name not in by_hand.MODELS:
            return ""
        began = time.perf_counter()
        if not np.isclose(by_hand.optimum(name, problem), optimum, rtol=2e-4):
            raise SystemExit(f"The model of {name} by hand has another optimum.")
        return f"{time.perf_counter() - began:.2f}"

    return reference_table("plants", "seconds for HiGHS by hand", highs)


def long() -> str:
    """Long horizons"""

    def enumerated(name: str, problem: ps.Problem, _optimum: float) -> str:
        return f"{ps.solve(problem, 'enumerate').seconds:.2f}" if problem.steps < 10 else ""

    rows = []
    for steps in (1_000, 10_000, 100_000):
        result = ps.solve(ps.load("lotka").replace(steps=steps))
        rows.append([f"{steps:,}", *figures(result.to_dict())])
    table = reference_table("long", "seconds for enumerate", enumerated)
    return f"{table}\n{markdown(['steps of lotka', *COLUMNS], rows)}"


def large() -> str:
    """A week of quarter hours, and 12 switches on 96 steps"""
    runs = {name: alone(name) for name in LARGE}
    rows = [[name, *figures(result), f"{memory:.2f}"] for name, (result, memory) in runs.items()]
    return markdown(["problem", *COLUMNS, "GB"], rows)


def control() -> str:
    """One step of a controller"""
    rng, rows = np.random.default_rng(0), []
    heat_pump, inverter = ps.load("heat-pump"), ps.load("inverter").replace(steps=3)
    controller, seconds, statuses, room = ps.Controller(heat_pump), [], [], 20.0
    for sample in range(48):
        own = {name: each.means(sample / 2, 0.5, 48) for name, each in heat_pump.series.items()}
        forecast = {name: each * rng.uniform(0.9, 1.1, 48) for name, each in own.items()}
        began = time.perf_counter()
        mode = controller.step([room], series=forecast)
        seconds.append(time.perf_counter() - began)
        statuses.append(controller.status)
        room += 0.5 * (0.03 * (forecast["outside"][0] - room) + 1.3 * (mode == "on"))
    runs = {"heat pump, with a new forecast each time": (seconds, statuses)}
    for name, problem, samples in [
        ("inverter on 3 steps", inverter, 800),
        ("four pumps", ps.load("four-pumps"), 24),
    ]:
        run = ps.mpc(problem, samples, plant="model")
        runs[name] = run.step_seconds, run.statuses
    for name, (times, ends) in runs.items():
        spread = [statistics.median(times), np.quantile(times, 0.99), max(times)]
        proved = f"{ends.count('optimal')} of {len(ends)}"
        rows.append([name, proved, *(f"{1e3 * each:.4g} ms" for each in spread)])
    return markdown(["controller", "plans proved", "median", "99th percentile", "longest"], rows)


def main() -> None:
    sections = {each.__name__: each for each in (plants, long, large, control)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(sections)}; default all")
    (HERE / "results").mkdir(exist_ok=True)
    for name in parser.parse_args().sections or sections:
        text = f"# {sections[name].__doc__}\n\n{sections[name]()}\n{machine()}\n"
        (HERE / "results" / f"{name}.md").write_text(text, "utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
