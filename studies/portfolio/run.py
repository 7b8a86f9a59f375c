"""`auto` beside the other methods, and without each of its engines in turn."""

import argparse
import json
import math
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import pyomo_switch as ps
from pyomo_switch._engines import policy
from pyomo_switch._engines.board import Board
from pyomo_switch._methods.catalogue import ENGINES
from studies.portfolio.problems import FOLDERS, HARD, cases, random_problems
from studies.tables import gap, machine, markdown

HERE = Path(__file__).parent
OTHERS = {
    "search": {"methods": "search"},
    "enumerate": {"methods": "enumerate"},
    "minlp, Bonmin": {"methods": "minlp", "solvers": "bonmin"},
    "minlp, SCIP": {"methods": "minlp", "solvers": "scip"},
    "minlp, HiGHS": {"methods": "minlp", "solvers": "highs"},
    "relaxed": {"methods": "relaxed", "weights": "auto"},
}
WORSE = 2e-3  # the share of the cost that counts as a loss


def cell(run: dict, reference: float | None) -> str:
    if run["cost"] is None or reference is None:
        return run["status"] if run["status"] in ("refused", "infeasible") else "none"
    over = (run["cost"] - reference) / (abs(reference) or 1)
    shown = f"{over:+z.2%}" if over < 10 else f"{1 + over:.2g} times"
    return f"{shown}{', proved' * (run['status'] == 'optimal')}, {run['seconds']:.0f} s"


def beside_the_others(
    named: dict[str, ps.Problem], references: dict[str, float], limit: float
) -> str:
    """`auto` has the machine to itself. The others use one core each, so two run at a time."""
    ours = {name: ps.solve(problem, time_limit=limit).to_dict() for name, problem in named.items()}
    others = [
        ps.compare(named, time_limit=limit, jobs=2, **options).to_dict()["runs"]
        for options in OTHERS.values()
    ]
    rows = []
    for index, (name, run) in enumerate(ours.items()):
        runs = [run, *(table[index] for table in others)]
        least = min((each["cost"] for each in runs if each["cost"] is not None), default=None)
        reference = references.get(name, least)
        proved = "" if run["cost"] in (None, 0) else gap(run["cost"], run["lower_bound"])
        shown = "" if reference is None else f"{reference:.7g}"
        cells = [cell(each, reference) for each in runs]
        rows.append([name, shown, cells[0], proved, *cells[1:]])
    return markdown(["problem", "reference", "auto", "its gap", *OTHERS], rows)


def with_credits(problem: ps.Problem, limit: float) -> tuple[ps.Result, dict[str, float]]:
    """The result, and for each engine that improved the plan or the bound, how much that mattered.

    Credit is 2 for the final plan or bound, and else the share by which it lowered the cost.
    """
    credits, last, running = defaultdict(float), {}, []
    named = {kind.name: key for key, kind in reversed(ENGINES.items())} | {
        "cell search": "cell search"
    }
    run, post = Board.run, Board.post

    def watched_run(board, engine, budget):
        running.append(engine)
        return run(board, engine, budget)

    def watched_post(board, news):
        cost, bound = board.cost, board.bound
        post(board, news)
        own = news.engine == ENGINES[running[-1]].name
        engine = running[-1] if own else named.get(news.engine, "solver")
        if board.cost < cost:
            credits[engine] += min((cost - board.cost) / max(abs(board.cost), 1e-300), 1.0)
            last["plan"] = engine if board.cost + 1e-5 * abs(board.cost) < cost else last["plan"]
        if board.bound != bound:
            last["bound"] = engine

    with (
        patch.object(Board, "run", watched_run),
        patch.object(Board, "post", watched_post),
        patch("pyomo_switch._methods.solve.cause_of_infeasibility", lambda *_: ""),
    ):
        result = ps.solve(problem, time_limit=limit)
    return result, {**credits, **dict.fromkeys(last.values(), 2.0)}


def loss(whole: ps.Result, less: ps.Result) -> str | None:
    """The worst that is lost without an engine."""
    if whole.cost is not None and less.cost is None:
        return "no schedule"
    if whole.cost is not None and less.cost > whole.cost + WORSE * abs(whole.cost):
        return f"+{100 * (less.cost - whole.cost) / abs(whole.cost or 1):,.1f}%"
    if whole.status in ("optimal", "infeasible"):
        if less.status != whole.status:
            return "no proof"
        slower = less.seconds > 2 * whole.seconds + 0.3
        return f"{less.seconds:.1f} s for {whole.seconds:.1f}" if slower else None
    bounds = [-math.inf if each.lower_bound is None else each.lower_bound for each in (whole, less)]
    if whole.cost and whole.cost - bounds[1] > 2 * (whole.cost - bounds[0]) < abs(whole.cost):
        return f"gap {gap(whole.cost, less.lower_bound)} for {gap(whole.cost, whole.lower_bound)}"
    return None


def without_each(named: dict[str, ps.Problem], limit: float, most: int) -> str:
    """An engine is taken out only where it gave something: elsewhere that could only save time."""
    whole = {name: with_credits(problem, limit) for name, problem in named.items()}
    rows = []
    for engine in dict.fromkeys(e for each in policy.LINEUPS.values() for e in each.engines):
        credit = {name: gave[engine] for name, (_, gave) in whole.items() if engine in gave}
        # A fixed shuffle decides among equals, so that no kind of problem comes first.
        chosen = sorted(credit, key=lambda name: (-credit[name], name[::-1]))[:most]
        lineups = {kind: each.without(engine) for kind, each in policy.LINEUPS.items()}
        with patch.dict(policy.LINEUPS, lineups):
            lost = {
                name: loss(whole[name][0], with_credits(named[name], limit)[0]) for name in chosen
            }
        losses = [f"{name}: {what}" for name, what in lost.items() if what]
        rows.append([engine, len(credit), len(chosen), len(losses), "; ".join(losses)])
        print(rows[-1], flush=True)
    runs = [
        [
            name,
            r.status,
            "" if r.cost is None else f"{r.cost:.7g}",
            gap(r.cost, r.lower_bound) if r.cost else "",
            f"{r.seconds:.1f}",
            r.found_by or "",
            r.proved_by or "",
        ]
        for name, (r, _) in whole.items()
    ]
    header = ["engine", "gave something on", "taken out on", "missed on", "what was lost"]
    every = ["problem", "status", "cost", "gap", "seconds", "found by", "proved by"]
    return f"{markdown(header, rows)}\n## With every engine\n\n{markdown(every, runs)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["hard", "random", "engines"])
    parser.add_argument("--most", type=int, default=5, help="problems for each engine")
    given = parser.parse_args()
    ps.solve(ps.load("lotka"))  # imports and compilation are no part of any figure
    for part in given.parts:
        if part == "hard":
            known = json.loads((HARD / "expected.json").read_text())
            references = {name: e.get("optimum") or e["best_known"] for name, e in known.items()}
            title, text = "Hard cases, 30 s", beside_the_others(cases(HARD), references, 30)
        elif part == "random":
            title, text = "Random problems, 6 s", beside_the_others(random_problems(1), {}, 6)
        else:
            named = cases(*FOLDERS) | random_problems(2)
            title, text = "Without each engine, 8 s", without_each(named, 8, given.most)
        (HERE / f"{part}.md").write_text(f"# {title}\n\n{machine()}\n\n{text}", encoding="utf-8")
        print(text)


if __name__ == "__main__":
    main()
