"""Time and memory of `build_model` as the horizon grows."""

import time
import tracemalloc
from pathlib import Path

import pyomo_switch as ps
from studies.tables import machine, markdown

STEPS = (100, 1_000, 10_000)


def problems(steps: int) -> dict[str, tuple[ps.Problem, str]]:
    rules = ps.Switching(min_dwell=5, max_switches=20, forbidden=[("1", "2")])
    grid = {"steps": steps, "duration": 1}
    return {
        "two-mode": (ps.load("two-mode").replace(**grid), "relaxed"),
        "three-mode with rules": (ps.load("three-mode").replace(**grid, switching=rules), "minlp"),
        "lotka, rk4": (ps.load("lotka").replace(steps=steps, substeps=1), "minlp"),
    }


def measure(problem: ps.Problem, formulation: str) -> str:
    began = time.perf_counter()
    ps.build_model(problem, formulation)
    seconds = time.perf_counter() - began
    tracemalloc.start()  # in a second build, as tracing slows it
    ps.build_model(problem, formulation)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f} s, {peak / 1e6:.1f} MB"


def main() -> None:
    rows = {}
    for name, (problem, formulation) in problems(10).items():
        ps.build_model(problem, formulation)  # pays for the imports
        rows[name] = [name, formulation]
    for steps in STEPS:
        for name, (problem, formulation) in problems(steps).items():
            rows[name].append(measure(problem, formulation))
    header = ["problem", "formulation", *(f"{steps:,} steps" for steps in STEPS)]
    text = f"# Results\n\n{machine()}\n\n{markdown(header, rows.values())}"
    (Path(__file__).parent / "results.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
