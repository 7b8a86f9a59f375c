"""The search for matrix modes beside its peers. See README.md.

python -m studies.search_benchmark.run [--quick] [--output FOLDER] [SECTION ...]
"""

import argparse
import json
import math
import tempfile
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pyomo_switch as ps
from studies.search_benchmark.measure import (
    PEERS,
    Peers,
    random_problem,
    search,
    search_with_memory,
)
from studies.tables import machine, markdown

HERE = Path(__file__).parent
CASES = HERE.parents[1] / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
SEEDS = range(5)


@dataclass
class Bench:
    peers: Peers
    output: Path
    quick: bool

    def pick(self, full, quick):
        return quick if self.quick else full


def load(name):
    path = CASES / f"{name}.toml"
    return ps.load(path if path.exists() else name)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"


def against(run, optimum):
    """A run's cost over the optimum, its time, and whether it claimed a proof."""
    if run.status in ("missing", "failed"):
        return run.status
    found = "none" if run.cost is None else f"{run.cost / optimum:.4g}"
    claim = "" if not run.proved else " proved" if is_proof(run, optimum) else " WRONGLY proved"
    return f"{found}{claim}, {duration(run.seconds)}"


def is_proof(run, optimum):
    return run.status == "optimal" and math.isclose(run.cost, optimum, rel_tol=1e-4)


def cases(bench):
    """Reference cases"""
    limit, names = bench.pick(3, 0.5), list(PEERS)[:5]
    problems = {name: load(name) for name, known in EXPECTED.items() if "optimum" in known}
    problems = {name: p for name, p in problems.items() if p.modes[0].rhs is None}
    problems = dict(list(problems.items())[: bench.pick(None, 2)])
    ours = {name: search(problem, 30, repeats=3) for name, problem in problems.items()}
    theirs = bench.peers.run({(c, p): (problems[c], p, limit) for c in problems for p in names})
    rows = [
        [name, f"{len(problem.modes)}^{problem.steps}"]
        + [
            against(run, EXPECTED[name]["optimum"])
            for run in [ours[name], *(theirs[name, peer] for peer in names)]
        ]
        for name, problem in problems.items()
    ]
    return [
        f"Each cell is the cost over the known optimum, and the time. Peers have {limit} s.",
        markdown(["case", "schedules", "search", *names], rows),
    ]


def speedup(bench):
    """Time to proof against the global solvers"""
    limit, names = bench.pick(30, 1), ["SCIP", "Couenne"]
    problems = {name: load(name) for name in ("three-mode", "two-mode-k20")}
    ours = {name: search(problem, limit, repeats=101) for name, problem in problems.items()}
    theirs = bench.peers.run({(c, p): (problems[c], p, limit) for c in problems for p in names})
    rows = []
    for name, run in ours.items():
        optimum, runs = EXPECTED[name]["optimum"], [theirs[name, peer] for peer in names]
        # A peer without a proof needs at least as long as it ran.
        ran = [each for each in runs if each.status not in ("missing", "failed")]
        best = min(ran, key=lambda each: each.seconds)
        ratio = f"{'' if is_proof(best, optimum) else 'over '}{best.seconds / run.seconds:.0f}"
        ratio = ratio if is_proof(run, optimum) else "no proof"
        rows.append([name, *(against(each, optimum) for each in [run, *runs]), ratio])
    return [
        f"The whole of `solve`; for the search, the median of 101 calls. Peers have {limit} s.",
        markdown(["case", "search", *names, "times faster"], rows),
    ]


def horizon(bench):
    """The longest horizon proved, for 4 states and 2 modes"""
    limit, peer_limit, allowance = bench.pick((60, 4, 330), (10, 0.5, 20))
    ladder = bench.pick([8, 12, 16, 20, 24, 28, 32, 36, 40, 44, 48, 50, 52, 54], [8, 16, 32])
    began, last, ours, ending = time.perf_counter(), 0.0, {}, ""
    for steps in ladder:
        if time.perf_counter() - began + min(2.2 * last, len(SEEDS) * limit) > allowance:
            ending = f" {steps} steps were not tried, to keep the benchmark short."
            break
        ours[steps] = [search_with_memory(random_problem(s, 4, 2, steps), limit) for s in SEEDS]
        last = sum(run.seconds for run, _ in ours[steps])
        if not all(run.proved and run.seconds <= limit for run, _ in ours[steps]):
            break

    # Each peer climbs the same ladder, on one seed, until it has no proof.
    theirs, climbing = {}, ["enumeration", "SCIP", "Couenne"]
    for steps in ours:
        problem = random_problem(1, 4, 2, steps)
        runs = bench.peers.run({peer: (problem, peer, peer_limit) for peer in climbing})
        climbing = [peer for peer in climbing if is_proof(runs[peer], ours[steps][1][0].cost)]
        for peer in climbing:
            theirs.setdefault(peer, {})[steps] = runs[peer].seconds
    draw(ours, theirs, bench.output / "horizon.png")

    rows = [
        [steps]
        + [duration(run.seconds) + ("" if run.proved else ", no proof") for run, _ in runs]
        + [f"{max(memory for _, memory in runs):.2f}"]
        for steps, runs in ours.items()
    ]
    reach = ", ".join(f"{peer} {max(times)}" for peer, times in theirs.items()) or "none"
    return [
        f"Time to proof, with a limit of {limit} s and the default 4 GB.{ending}",
        markdown(["steps", *(f"seed {seed}" for seed in SEEDS), "peak GB"], rows),
        f"Steps that peers prove on seed 1 in {peer_limit} s: {reach}.",
        "![Time to proof against the horizon](horizon.png)",
    ]


def draw(ours, theirs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    times = [[run.seconds for run, _ in runs] for runs in ours.values()]
    proved = np.array([all(run.proved for run, _ in runs) for runs in ours.values()])
    steps, times = np.array(list(ours))[proved], np.array(times)[proved]
    axes.plot(steps, np.median(times, axis=1), "o-", label="search (median and range of 5 seeds)")
    axes.fill_between(steps, times.min(axis=1), times.max(axis=1), alpha=0.2)
    for peer, seconds in theirs.items():
        axes.plot(list(seconds), list(seconds.values()), "s--", label=f"{peer} (seed 1)")
    axes.set(yscale="log", xlabel="steps", ylabel="seconds to proof", title="4 states, 2 modes")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def mpc(bench):
    """A proved MPC step"""
    rows = []
    for name in ("two-mode", "three-mode"):
        problem, rng = load(name), np.random.default_rng(0)
        maps = {mode.name: np.eye(2) + problem.dt * mode.A for mode in problem.modes}
        began = time.perf_counter()
        controller = ps.Controller(problem)
        prepared, seconds, proved = time.perf_counter() - began, [], 0
        for loop in range(bench.pick(40, 4)):
            controller.reset()
            x = 3 * rng.normal(size=2) if loop else problem.x0
            for _ in range(50):
                began = time.perf_counter()
                mode = controller.step(x)
                seconds.append(time.perf_counter() - began)
                proved += controller.status == "optimal"
                x = maps[mode] @ x
        times = [prepared, *np.percentile(seconds, [50, 99])]
        rows.append([name, f"{proved} of {len(seconds)}", *map(duration, times)])
    return [
        "The whole of `Controller.step`, in closed loops of 50 samples from random states.",
        markdown(["model", "steps proved", "preparation", "median", "99th percentile"], rows),
    ]


def large(bench):
    """20 states, 5 modes, beyond any proof"""
    steps, limit, peer_limit = bench.pick((500, 10, 60), (30, 1, 2))
    # Long steps suit a search and short ones a relaxation, so there is one problem of each.
    problems = {dt: random_problem(0, 20, 5, steps, dt) for dt in (0.1, 0.004)}
    names = list(PEERS)[1:]
    pairs = [(0.1, peer) for peer in names[:4]] + [(0.004, peer) for peer in names[3:]]
    ours = {dt: search(problem, limit) for dt, problem in problems.items()}
    theirs = bench.peers.run({(dt, peer): (problems[dt], peer, peer_limit) for dt, peer in pairs})

    def cell(run):
        if run is None or run.status in ("missing", "failed"):
            return run.status if run else "not run"
        return f"{'none' if run.cost is None else format(run.cost, '.4g')}, {duration(run.seconds)}"

    rows = [[dt, cell(ours[dt]), *(cell(theirs.get((dt, p))) for p in names)] for dt in problems]
    return [
        f"{steps} steps; cost and time. The search has {limit} s and each peer {peer_limit} s.",
        markdown(["step length", "search", *names], rows),
    ]


def growth(bench):
    """Heuristic time and memory against the horizon"""
    # `solve` runs for as long as it gains, so equal work has to be asked for from the inside.
    from pyomo_switch._budget import Budget
    from pyomo_switch._core import Steps, check, matrices_of
    from pyomo_switch._core.automaton import Automaton
    from pyomo_switch._engines.exact.matrix import heads, plant
    from pyomo_switch._engines.exact.matrix.heuristics import (
        beam_search,
        relaxed_weights,
        window_search,
    )
    from pyomo_switch._engines.runtime import threads

    def each_heuristic(steps):
        began, budget = time.perf_counter(), Budget()
        automaton = Automaton.of(steps.switches[0], steps.count)
        arrays = plant.Plant(steps, matrices_of(steps, steps.start), automaton)
        z, even = arrays.point(steps.start), steps.combinations.even(steps.count)
        with np.errstate(all="ignore"), threads.single_threaded_blas():
            guide = beam_search.guide(
                arrays, relaxed_weights.optimise_weights(arrays, z, even, 10, budget), False, budget
            )
            modes = beam_search.beam(arrays, heads.Heads.at(z, 0), guide, 32, True, budget)
            path = check(steps, steps.start, modes).states
            window_search.improve_windows(arrays, modes, path, 0, 5, bool, budget, 4e9)
        return time.perf_counter() - began

    counts, seconds, peaks = bench.pick([250, 500, 1000, 2000], [50, 100]), [], []
    for count in counts:
        steps = Steps.of(random_problem(0, 20, 5, count, dt=0.01))
        seconds.append(each_heuristic(steps))
        tracemalloc.start()
        each_heuristic(steps)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    rows = zip(counts, map(duration, seconds), (f"{peak / 1e6:.1f}" for peak in peaks), strict=True)
    powers = [np.polyfit(np.log(counts), np.log(each), 1)[0] for each in (seconds, peaks)]
    return [
        "Ten steps of descent, a beam of 32 and 5-step windows, for 20 states and 5 modes.",
        markdown(["steps", "time", "peak MB"], rows),
        f"By a fit, time grows as steps^{powers[0]:.2f} and memory as steps^{powers[1]:.2f}.",
    ]


SECTIONS = {each.__name__: each for each in (cases, speedup, horizon, mpc, large, growth)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--output", type=Path, help="default results/, or temporary if --quick")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    output = given.output or (Path(tempfile.mkdtemp()) if given.quick else HERE / "results")
    output.mkdir(parents=True, exist_ok=True)

    search(random_problem(0, 3, 2, 30), math.inf)  # compiles the kernels, or loads them
    bench = Bench(Peers(), output, given.quick)
    try:
        for name in given.sections or SECTIONS:
            began, section = time.perf_counter(), SECTIONS[name]
            parts = [f"# {section.__doc__}", *section(bench)]
            parts.append(f"Written by `python -m studies.search_benchmark.run {name}`. {machine()}")
            (output / f"{name}.md").write_text(
                "\n\n".join(map(str.rstrip, parts)) + "\n", encoding="utf-8"
            )
            print(*parts[:-1], f"({time.perf_counter() - began:.0f} s)\n", sep="\n\n", flush=True)
    finally:
        bench.peers.close()
    print(f"Results are in {output}")


if __name__ == "__main__":
    main()
