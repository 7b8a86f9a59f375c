"""The paper's figures: its penalty, and both examples under MPC."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_switch as ps
from studies.common import panels, save, with_penalty
from studies.controls import SINGLE_START, only_flips
from studies.tables import machine, markdown

HERE = Path(__file__).parent
SAMPLES = 50
RELAXED, FLIPS = "relaxed", "plain flips"
PLANNERS: dict[str, dict[str, Any]] = {
    "optimal plans": {},
    RELAXED: {"method": "relaxed"},
    "relaxed, DCA": {"solver": "dca"},
    "single start": SINGLE_START,
    FLIPS: {"method": "relaxed"},
}
_WIDTHS = (8, 5.5, 3, 1.5, 1)  # so that curves which coincide all show
EXAMPLES = ("two-mode", "three-mode")
LOOPS = {
    "Euler model, Euler plant": ("euler", "model"),
    "Euler model, continuous plant": ("euler", "continuous"),
    "exact model, continuous plant": ("exact", "continuous"),
}


def closed_loop(name: str, planner: str, loop: str) -> Any:
    scheme, plant = LOOPS[loop]
    with only_flips() if planner == FLIPS else nullcontext():
        run = ps.mpc(
            ps.load(name).replace(scheme=scheme), SAMPLES, plant=plant, **PLANNERS[planner]
        )
    print(f"{name}, {planner}, {loop}: {np.linalg.norm(run.states[-1]):.6g}", flush=True)
    return run


def draw_penalties() -> None:
    figure, axes = panels(1, 1, (5.5, 3.4))
    u = np.linspace(0, 1, 401)
    for penalty in ("quadratic", "lp", "mcp", "soav"):
        psi = with_penalty(ps.load("two-mode"), penalty)._compiled.penalty.per_mode[0]
        axes.plot(u, psi.values(u), label=penalty, linewidth=3 if penalty == "quadratic" else 1.3)
    axes.set(xlabel="u", ylabel="psi(u)")
    axes.legend(frameon=False)
    save(figure, HERE / "psi.png")


def draw_norms(runs: dict[tuple[str, str, str], Any]) -> None:
    figure, grid = panels(2, 3, (12, 6.4), sharex=True, sharey="row")
    for (name, planner, loop), run in runs.items():
        axes = grid[EXAMPLES.index(name), list(LOOPS).index(loop)]
        times = ps.load(name).dt * np.arange(len(run.states))
        width = _WIDTHS[list(PLANNERS).index(planner)]
        axes.semilogy(times, np.linalg.norm(run.states, axis=1), label=planner, linewidth=width)
        axes.set_title(f"{name}: {loop}", fontsize="medium")
    for axes in grid[:, 0]:
        axes.set_ylabel("norm of x")
    for axes in grid[-1]:
        axes.set_xlabel("time")
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    save(figure, HERE / "norms.png")


def main() -> None:
    draw_penalties()
    pairs = [(name, planner) for name in EXAMPLES for planner in PLANNERS]
    runs = {(*pair, loop): closed_loop(*pair, loop) for pair in pairs for loop in LOOPS}
    draw_norms(runs)
    for name in EXAMPLES:
        save(runs[name, RELAXED, next(iter(LOOPS))].plot(), HERE / f"{name}.png")
    rows = [
        [*pair, *(f"{np.linalg.norm(runs[*pair, loop].states[-1]):.6g}" for loop in LOOPS)]
        for pair in pairs
    ]
    (HERE / "results.md").write_text(
        f"The norm of x after {SAMPLES} samples. It starts at 4.24. The weight is the "
        "paper's.\n\n" + markdown(["example", "planner", *LOOPS], rows) + f"\n{machine()}\n"
    )


if __name__ == "__main__":
    main()
