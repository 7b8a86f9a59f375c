"""Solve Pyomo's own test models by `auto` and `relaxed`, and check every claim.

python -m studies.user_models.run
"""

import argparse
import logging
from dataclasses import dataclass
from pathlib import Path

import pyomo.environ as pyo

import pyomo_switch as ps
from studies.tables import machine
from studies.user_models.cases import Case, all_cases

METHODS = ("auto", "relaxed")
RELATIVE, ABSOLUTE = 1e-4, 1e-6  # how near a cost must be to the optimum


@dataclass(frozen=True)
class Run:
    status: str
    cost: float | None = None
    seconds: float = 0.0
    reached: bool = False
    false_claim: str = ""


def solve(case: Case, method: str, time_limit: float) -> Run:
    model = case.build()
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    try:
        result = ps.solve_model(model, method, time_limit=time_limit)
    except ps.InputError:
        return Run("refused")
    sign, slack = int(objective.sense), case.precision + ABSOLUTE
    near = slack + RELATIVE * abs(case.optimum)
    excess = None if result.cost is None else sign * (result.cost - case.optimum)
    bound = result.lower_bound if sign > 0 else result.upper_bound
    reached = excess is not None and abs(excess) <= near
    claims = {
        "infeasible": result.status == "infeasible",
        "optimal": result.status == "optimal" and not reached,
        "a bound past the optimum": bound is not None and sign * (bound - case.optimum) > slack,
        "a cost past the optimum": excess is not None and excess < -near,
        "a cost that was not loaded": excess is not None
        and abs(pyo.value(objective) - result.cost) > ABSOLUTE,
    }
    false = ", ".join(claim for claim, made in claims.items() if made)
    return Run(str(result.status), result.cost, result.seconds, reached, false)


def cells(run: Run) -> list[str]:
    cost = "none" if run.cost is None else f"{run.cost:.8g}"
    status = run.status + (f" (FALSE: {run.false_claim})" if run.false_claim else "")
    return [cost if run.reached else f"**{cost}**", status, f"{run.seconds:.1f}"]


def table(header: list[str], rows: list[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def report(results: list[tuple[Case, list[Run]]], time_limit: float) -> str:
    summary = []
    for method, runs in zip(METHODS, zip(*(runs for _, runs in results), strict=True), strict=True):
        reached = sum(run.reached for run in runs)
        summary.append(
            [
                f"`{method}`",
                f"{reached} of {len(runs)} ({reached / len(runs):.0%})",
                sum(run.status == "optimal" for run in runs),
                sum(run.status == "refused" for run in runs),
                sum(bool(run.false_claim) for run in runs),
                f"{sum(run.seconds for run in runs):.0f}",
            ]
        )
    each = [
        [case.family, case.name, f"{case.optimum:.8g}", *(c for run in runs for c in cells(run))]
        for case, runs in results
    ]
    columns = [name for method in METHODS for name in (f"`{method}`", "status", "s")]
    parts = [
        "# Results",
        f"{machine()} Each run has {time_limit:g} s. A cost in bold is not the optimum.",
        table(["method", "optimum reached", "proved", "refused", "false claims", "s"], summary),
        table(["family", "model", "optimum", *columns], each),
    ]
    return "\n\n".join(parts) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the models to run; all by default")
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    arguments = parser.parse_args()
    logging.getLogger("pyomo").setLevel(logging.ERROR)  # some models use deprecated forms
    cases = {case.name: case for case in all_cases()}
    if unknown := set(arguments.names) - cases.keys():
        parser.error(f"no model is called {min(unknown)}; results.md lists them")
    results = []
    for name in arguments.names or cases:
        runs = [solve(cases[name], method, arguments.time_limit) for method in METHODS]
        print(name, *(cell for run in runs for cell in cells(run)), sep="\t", flush=True)
        results.append((cases[name], runs))
    text = report(results, arguments.time_limit)
    (arguments.out / "results.md").write_text(text, encoding="utf-8")
    if any(run.false_claim for _, runs in results for run in runs):
        raise SystemExit("a claim is false; see results.md")


if __name__ == "__main__":
    main()
