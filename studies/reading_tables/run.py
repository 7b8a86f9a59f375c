"""Time and memory of reading a series from a long CSV file and a long workbook."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_switch as ps
from studies.tables import machine, markdown

A_YEAR = 365 * 96  # quarter hours
SIZES = (A_YEAR, 10 * A_YEAR)
ZONE = "Europe/Berlin"
LAYOUTS = {
    "CSV, local dates": ("dates.csv", ["time"]),
    "CSV, date and period number": ("periods.csv", ["date", "period"]),
    "xlsx, date cells": ("dates.xlsx", ["time"]),
}


def write(folder: Path, rows: int) -> None:
    starts = pd.date_range("2015-01-01", periods=rows, freq="15min", tz=ZONE)
    prices = np.random.default_rng(0).normal(80, 30, rows).round(2)
    periods = (starts - starts.normalize()) // pd.Timedelta("15min") + 1
    dated = pd.DataFrame({"time": starts.tz_localize(None), "price": prices})
    dated.to_csv(folder / f"{rows}-dates.csv", index=False)
    dated.to_excel(folder / f"{rows}-dates.xlsx", index=False)
    numbered = pd.DataFrame({"date": starts.date, "period": periods, "price": prices})
    numbered.to_csv(folder / f"{rows}-periods.csv", index=False)


def load(file: Path, columns: list[str]) -> None:
    ps.Problem(
        modes=[ps.Mode(rhs=["price"]), ps.Mode(rhs=["0"])],
        states=["x"],
        x0=[0],
        horizon=ps.Horizon(steps=96, dt=0.25, unit="h", start="2015-01-01", timezone=ZONE),
        series={"price": {"file": file, "column": "price", "time": columns}},
    )


def peak_memory() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(folder: Path, layout: str, rows: int) -> str:
    name, columns = LAYOUTS[layout]
    load(folder / f"96-{name}", columns)  # pays for the imports
    before, began = peak_memory(), time.process_time()
    load(folder / f"{rows}-{name}", columns)
    return f"{time.process_time() - began:.1f} s, {(peak_memory() - before) / 1e6:.0f} MB"


def main() -> None:
    # A new process for each task, so that each has a peak of its own and nothing is cached.
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):
        folder = Path(name)
        for size in (96, *SIZES):
            pool.submit(write, folder, size).result()
        rows = [
            [layout, *(pool.submit(measure, folder, layout, size).result() for size in SIZES)]
            for layout in LAYOUTS
        ]
    header = ["file", *(f"{size:,} rows" for size in SIZES)]
    cells = "Each cell has the processor time of one load, and the growth of the peak memory."
    text = f"# Results\n\n{machine()}\n\n{cells}\n\n{markdown(header, rows)}"
    (Path(__file__).parent / "results.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
