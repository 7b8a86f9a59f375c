"""The default method beside Bonmin, the plain penalty method and plain rounding."""

import json
import logging
import re
import time
from pathlib import Path

import pyomo_switch as ps
from studies.tables import gap, machine, markdown

HERE = Path(__file__).parent
CASES = HERE.parent.parent / "tests" / "cases"
PEERS = {
    "Bonmin": {"method": "minlp", "solver": "bonmin"},
    "penalty": {"method": "relaxed", "weight": "auto"},
    "rounding": {"method": "relaxed", "rounding": "cia"},
}
PEER_SECONDS = 15
# Costs of published rounded schedules; each problem file, or expected.json, names the source.
PUBLISHED = {
    "lotka": 1.35480,
    "lotka-2-switches": 1.54744,
    "lotka-4-switches": 1.42143,
    "three-tank": 8.789487,
    "fuller": 2.40274e-5,
    "fuller-multimode": 4.22127e-4,
    "van-der-pol": 1.30274,
}


def problems() -> dict[str, ps.Problem]:
    bundled = ("unstable-uptime", "lotka", "three-tank", "egerstedt", "switched-lqr")
    files = [*CASES.glob("lotka-*.toml"), *HERE.glob("problems/*.toml")]
    named = {name: ps.load(name) for name in bundled}
    named |= {
        path.stem: ps.load(path) for path in sorted(files, key=lambda p: (p.parent != CASES, p))
    }
    named["lotka, fine"] = named["lotka"].replace(steps=400, substeps=1)
    named["fuller, fine"] = named["fuller"].replace(steps=400)
    return named


class Clock(logging.Handler):
    """Notes when each cost is first reported."""

    def __init__(self) -> None:
        super().__init__()
        self.began, self.seen = time.perf_counter(), list[tuple[float, float]]()

    def emit(self, record: logging.LogRecord) -> None:
        if found := re.search(r"cost (?:so far )?(-?[0-9.]+(?:e[-+][0-9]+)?)", record.getMessage()):
            self.seen.append((float(found[1]), time.perf_counter() - self.began))


def watched(problem: ps.Problem) -> tuple[ps.Result, float]:
    """The result, and the time at which its cost was reached to five digits."""
    log, clock = logging.getLogger("pyomo_switch"), Clock()
    log.setLevel(logging.INFO)
    log.addHandler(clock)
    result = ps.solve(problem)
    log.removeHandler(clock)
    times = (when for cost, when in clock.seen if cost <= result.cost + 1e-5 * abs(result.cost))
    return result, next(times, result.seconds)


def over(cost: float | None, reference: float | None) -> str:
    if cost is None or reference is None:
        return ""
    return f"{100 * (cost - reference) / abs(reference):+z.4f}%"


def main() -> None:
    expected = json.loads((CASES / "expected.json").read_text())
    named = problems()
    ours, beside = [], []
    runs_alone = {name: watched(problem) for name, problem in named.items()}
    results = {name: result for name, (result, _) in runs_alone.items()}
    seconds_to_find = {name: seconds for name, (_, seconds) in runs_alone.items()}
    peers = {
        label: ps.compare(
            named,
            methods=options["method"],
            solvers=options.get("solver"),
            weights=options.get("weight"),
            roundings=options.get("rounding"),
            time_limit=PEER_SECONDS,
        ).to_dict()["runs"]
        for label, options in PEERS.items()
    }
    for index, (name, result) in enumerate(results.items()):
        known = expected.get(name, {})
        reference = known.get("optimum") or known.get("best_known")
        figures = [f"{result.cost:.8g}", result.status, gap(result.cost, result.lower_bound)]
        figures += [f"{seconds_to_find[name]:.1f}", f"{result.seconds:.1f}"]
        gaps = [over(result.cost, reference), over(result.cost, PUBLISHED.get(name))]
        ours.append([name, named[name].steps, *figures, *gaps])
        runs = [table[index] for table in peers.values()]
        cells = [f"{over(r['cost'], result.cost) or 'none'}, {r['seconds']:.1f} s" for r in runs]
        beside.append([name, *cells])
    header = [
        "problem",
        "steps",
        "cost",
        "status",
        "proved gap",
        "found after",
        "seconds",
        "over best known",
        "over published",
    ]
    text = (
        f"# Results\n\n{machine()}\n\n## `auto` with default options\n\n{markdown(header, ours)}\n"
        f"## Cost over that of `auto`, and time, with a limit of {PEER_SECONDS} s\n\n"
        + markdown(["problem", *PEERS], beside)
    )
    (HERE / "results.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
