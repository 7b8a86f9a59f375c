"""The penalty method on the Pyomo model, beside the same method written by hand in CasADi."""

import contextlib
import time
from concurrent.futures import ProcessPoolExecutor, wait
from pathlib import Path

import psutil

import pyomo_switch as ps
from studies.pyomo_speed.by_hand import linear, lotka, solve_by_hand
from studies.tables import machine, markdown

CASES = {
    **{f"lotka, {steps} steps": (lotka, steps) for steps in (40, 100, 400)},
    **{
        f"{states} states, {modes} modes, {steps} steps": (linear, states, modes, steps)
        for states, modes, steps in [
            *[(2, 5, 50), (2, 5, 500), (10, 3, 100)],
            *[(20, 5, 50), (20, 5, 200), (20, 5, 500)],
        ]
    },
}


def solved(name: str, by_hand: bool) -> tuple[float | None, float]:
    """The cost and the time. A small problem first pays for the imports."""
    make, *sizes = CASES[name]
    for case in (linear(2, 2, 5), make(*sizes)):
        began = time.perf_counter()
        if by_hand:
            cost = solve_by_hand(case)
        else:
            cost = ps.solve(case.problem, "relaxed", starts=1, time_limit=300).cost
    return cost, time.perf_counter() - began


def measured(name: str, by_hand: bool) -> tuple[float | None, float, float]:
    """Also the most memory that a new process and its children held together, in MB."""
    most = 0
    with ProcessPoolExecutor(1) as pool:
        job = pool.submit(solved, name, by_hand)
        while not wait([job], timeout=0.05).done:
            with contextlib.suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                most = max(most, sum(child.memory_info().rss for child in children))
    return *job.result(), most / 1e6


def main() -> None:
    rows = []
    for name in CASES:
        hand, ours = measured(name, by_hand=True), measured(name, by_hand=False)
        cells = [
            format(figure, style)
            for pair, style in zip(zip(hand, ours, strict=True), (".6g", ".2f", ".0f"), strict=True)
            for figure in pair
        ]
        rows.append([name, *cells[:4], f"{ours[1] / hand[1]:.2g}", *cells[4:]])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["problem", "cost by hand", "ours", "seconds by hand", "ours", "ratio"]
    table = markdown([*header, "MB by hand", "ours"], rows)
    text = f"# Beside CasADi by hand\n\n{machine()}\n\n{table}"
    (Path(__file__).parent / "results.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
