"""The reference cases: relaxed beside its controls, and minlp beside do-mpc and GEKKO."""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyomo_switch as ps
from studies.controls import SINGLE_START, by_flips
from studies.peers import PEERS, run_peer
from studies.tables import machine, markdown

HERE = Path(__file__).parent
CASES = HERE.parent.parent / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
SECONDS = 30
WITH_PEERS = ["two-mode", "three-mode", "random-n4-m2-k40", "lotka", "three-tank"]


def load(name: str) -> ps.Problem:
    path = CASES / f"{name}.toml"
    return ps.load(path if path.exists() else name)


def cell(name: str, cost: float | None, seconds: float) -> str:
    reference = EXPECTED[name].get("optimum") or EXPECTED[name]["best_known"]
    return f"{'none' if cost is None else format(cost / reference, '.5g')}, {seconds:.2g} s"


def solved(name: str, **options: object) -> str:
    result = ps.solve(load(name), **options)
    return cell(name, result.cost, result.seconds)


def beside_peers(name: str, tool: str) -> str:
    if tool in PEERS:
        return cell(name, *run_peer(tool, load(name), SECONDS))
    return solved(name, method="minlp", time_limit=SECONDS)


def main() -> None:
    ps.solve(load("lotka").replace(steps=4, dt=0.1), "relaxed")  # imports are not timed
    rows = []
    for name in (name for name in EXPECTED if "infeasible" not in EXPECTED[name]):
        own = [solved(name, method="relaxed"), solved(name, **SINGLE_START)]
        rows.append([name, *own, cell(name, *by_flips(load(name)))])
        print(*rows[-1], sep=" | ", flush=True)
    tools = ["minlp, Bonmin", *PEERS]
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        jobs = [[pool.submit(beside_peers, name, tool) for tool in tools] for name in WITH_PEERS]
        peers = [
            [name, *(job.result() for job in row)]
            for name, row in zip(WITH_PEERS, jobs, strict=True)
        ]
    text = (
        f"# The reference cases\n\n{machine()} Each cell is the cost over the optimum or the best "
        "known, and the time.\n\n## `relaxed` and its controls\n\nDefault options, one run at a "
        "time, after the imports.\n\n"
        + markdown(["case", "relaxed", "single start", "plain flips"], rows)
        + f"\n## `minlp` and its peers\n\nTwo runs at a time, each in a new process, limited to "
        f"{SECONDS} s. {versions()}\n\n" + markdown(["case", *tools], peers)
    )
    (HERE / "cases.md").write_text(text, "utf-8")
    print(text)


def versions() -> str:
    from importlib.metadata import version

    return f"do-mpc is {version('do-mpc')}, with Bonmin; GEKKO is {version('gekko')}, with APOPT."


if __name__ == "__main__":
    main()
