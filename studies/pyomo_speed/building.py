"""Time and memory of `build_model` as the horizon grows."""

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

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


def measure(name: str, steps: int) -> str:
    """Memory is read from the system, as tracing allocations slows a build several times over."""
    ps.build_model(*problems(10)[name])  # pays for the imports
    problem, formulation = problems(steps)[name]
    process = psutil.Process()
    before, began = process.memory_info().rss, time.perf_counter()
    model = ps.build_model(problem, formulation)
    seconds, grown = time.perf_counter() - began, process.memory_info().rss - before
    del model  # held until the memory was read
    return f"{seconds:.2f} s, {grown / 1e6:.1f} MB"


def main() -> None:
    # A new process for each build, so that none reuses the memory that another has freed.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = [
            [name, formulation, *(pool.submit(measure, name, steps).result() for steps in STEPS)]
            for name, (_, formulation) in problems(10).items()
        ]
    header = ["problem", "formulation", *(f"{steps:,} steps" for steps in STEPS)]
    cells = "Each cell has the time of one build, and the growth of the process's resident memory."
    text = f"# Building the model\n\n{machine()}\n\n{cells}\n\n{markdown(header, rows)}"
    (Path(__file__).parent / "building.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
