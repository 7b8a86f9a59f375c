"""Bounds from sets of forms, against every schedule costed here without the package's help.

For a longer check, call `survey(range(2000))`.
"""

import itertools
import logging
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.exact.quadratic_forms import proof, prove, takes
from pyomo_switch._engines.exact.quadratic_forms.loss_control import LossControl
from pyomo_switch._engines.exact.quadratic_forms.pruning import prune
from pyomo_switch._engines.exact.quadratic_forms.tuning import TUNING
from pyomo_switch._engines.runtime.threads import load_compiled
from pyomo_switch._engines.toolkit import Toolkit

LONG = Path(__file__).parents[2] / "cases" / "long"


@dataclass
class Case:
    """In discrete time, on z = [x, 1, v]. A series adds wave[k] times `drifts` to the maps."""

    x0: np.ndarray
    maps: np.ndarray
    drifts: np.ndarray
    wave: np.ndarray
    stages: np.ndarray
    terminal: np.ndarray
    tolls: np.ndarray
    rules: dict
    state_units: np.ndarray
    cost_unit: float


def random_case(seed, most_schedules):
    rng = np.random.default_rng(seed)
    n, modes, m = int(rng.integers(1, 5)), int(rng.integers(2, 4)), int(rng.choice([0, 0, 1, 2]))
    width, longest = n + 1 + m, int(math.log(most_schedules, modes))
    steps = int(rng.integers(1, longest + 1)) if rng.random() < 0.15 else longest
    affine = rng.random() < 0.5
    used = np.array([1.0] * n + [affine] + [1.0] * m)
    maps = rng.normal(size=(modes, n, width)) * used * rng.choice([0.4, 0.8, 1.5])
    if rng.random() < 0.4:  # a fine grid
        maps = np.eye(n, width) + maps * rng.choice([0.2, 0.02])
    if rng.random() < 0.15:  # singular
        maps[0, :, 0] = maps[-1, -1] = 0.0
    if rng.random() < 0.15:  # identical, or nearly so
        maps[1] = maps[0] * (1 + rng.choice([0.0, 1e-13, 1e-6]))

    def form(size, kind):
        rows = rng.normal(size=(1 if kind == "thin" else size, size)) * used[:size]
        rows[:, n + 1 :] *= kind != "state"
        if kind == "linear":
            return np.outer(rows[0], np.eye(size)[n]) + np.outer(np.eye(size)[n], rows[0])
        signs = {"zero": 0, "concave": -1, "mixed": rng.choice([-1, 1], len(rows))}.get(kind, 1)
        return (rows.T * signs) @ rows

    kinds = ["full", "thin", "zero", "state"] + ([] if m else ["concave", "mixed", "linear"])
    kind = rng.choice(kinds)
    stages = np.array([form(width, kind) for _ in range(modes)]) * rng.choice([1.0, 0.02])
    if rng.random() < 0.5:
        stages[:] = stages[0]
    stages[:, n + 1 :, n + 1 :] += np.eye(m) * rng.choice([1.0, 0.01])
    terminal = form(n + 1, rng.choice(kinds))
    x0 = rng.normal(size=n) * (rng.random(n) < 0.9)
    if rng.random() < 0.12:  # the same problem about another origin
        offset, move = rng.normal(size=n) * 30, np.eye(width)
        move[:n, n] = -offset
        x0, maps, stages = x0 + offset, maps @ move, move.T @ stages @ move
        maps[:, :, n] += offset
        terminal = move[: n + 1, : n + 1].T @ terminal @ move[: n + 1, : n + 1]
    choices = {
        "min_dwell": int(rng.integers(2, 4)),
        "max_dwell": int(rng.integers(3, 5)),
        "max_switches": int(rng.integers(0, 6)),
        "forbidden": [("1", "2")],
        "initial_mode": "1",
    }
    rules = {key: value for key, value in choices.items() if rng.random() < 0.13}
    if "initial_mode" in rules:
        rules["served"] = int(rng.integers(1, 3))
    odd = rng.random() < 0.4
    return Case(
        x0,
        maps,
        rng.normal(size=maps.shape) * used * 0.2 * (rng.random() < 0.2),
        rng.normal(size=steps),
        stages,
        terminal,
        rng.random((modes, modes)) * (1 - np.eye(modes)) * rng.choice([0, 0, 0, 0.01, 1]),
        rules,
        10.0 ** (rng.integers(-12, 13, width) * odd * (np.arange(width) != n)),
        10.0 ** (int(rng.integers(-12, 13)) * odd),
    )


def problem_of(case):
    n, units = len(case.x0), case.state_units
    inputs = [f"v{j}" for j in range(len(units) - n - 1)]
    names = [*(f"x{i + 1}" for i in range(n)), "1", *inputs]

    def linear(row):
        terms = [f"{float(a)!r}*{name}" for a, name in zip(row / units, names, strict=True) if a]
        return "(" + (" + ".join(terms) or "0") + ")"

    def quadratic(form):
        rows = np.pad(form, [(0, 0), (0, len(units) - len(form))]) * case.cost_unit
        return " + ".join(f"{names[i]}*{linear(row / units[i])}" for i, row in enumerate(rows))

    def mode(maps, drifts, stage):
        rhs = [
            linear(a * unit) + (f" + wave*{linear(b * unit)}" if b.any() else "")
            for a, b, unit in zip(maps, drifts, units[:n], strict=True)
        ]
        return ps.Mode(rhs=rhs, stage=quadratic(stage))

    return ps.Problem(
        x0=case.x0 * units[:n],
        horizon=ps.Horizon(steps=len(case.wave), discrete=True),
        modes=list(map(mode, case.maps, case.drifts, case.stages)),
        inputs=dict.fromkeys(inputs, (None, None)),
        series={"wave": case.wave} if case.drifts.any() else {},
        cost=ps.Cost(terminal=quadratic(case.terminal), switch=case.tolls * case.cost_unit),
        switching=ps.Switching(**case.rules),
    )


def cost_of_switching(case, schedule):
    rules = case.rules
    past = (0,) * rules.get("served", 0)
    runs = [(mode, len(list(run))) for mode, run in itertools.groupby(past + schedule)]
    changes = [(a, b) for (a, _), (b, _) in itertools.pairwise(runs)]
    broken = (
        len(changes) > rules.get("max_switches", math.inf)
        or ("forbidden" in rules and (0, 1) in changes)
        or any(length < rules.get("min_dwell", 1) for _, length in runs[:-1])
        or any(length > rules.get("max_dwell", math.inf) for _, length in runs)
    )
    return math.inf if broken else sum(case.tolls[change] for change in changes)


def optimum_of(case):
    """Riccati's recursion along every schedule, in extended precision and in plain units."""
    size, forms = len(case.x0) + 1, case.terminal[None].astype(np.longdouble)
    for wave in case.wave[::-1]:
        parts = []
        for matrix, stage in zip(case.maps + wave * case.drifts, case.stages, strict=True):
            step = np.vstack([matrix, np.eye(len(stage))[size - 1]])
            joint = step.T @ forms @ step + stage
            while joint.shape[1] > size:
                column = joint[:, :-1, -1:]
                joint = joint[:, :-1, :-1] - column * column.swapaxes(1, 2) / joint[:, -1:, -1:]
            parts.append((joint + joint.swapaxes(1, 2)) / 2)
        forms = np.concatenate(parts)
    y = np.append(case.x0, 1.0)
    schedules = itertools.product(range(len(case.maps)), repeat=len(case.wave))
    costs = forms @ y @ y + [cost_of_switching(case, schedule) for schedule in schedules]
    return float(costs.min()) * case.cost_unit


def proved(problem, gap=1e-4, schedule=None, memory=1e9, seconds=math.inf):
    steps = Steps.of(problem)
    kit, plan = Toolkit(steps, memory, 0), schedule and check(steps, steps.start, schedule)
    assert takes(kit, steps.start)
    return prove(kit, steps.start, Budget(seconds), plan, gap)


def bounds_of(seed, most_schedules=400):
    """The optimum, and what is found with a heavy loss, the usual one, and almost none."""
    case, found = random_case(seed, most_schedules), []
    problem = problem_of(case)
    with patch.dict(vars(TUNING), few_forms=1, largest_for_boxes=(0, 3, 3, 4)[seed % 4]):
        with patch.object(proof, "LossControl", partial(LossControl, share=5.0, caution=0.5)):
            found.append(proved(problem, gap=1e3))
        found += [proved(problem), proved(problem, gap=1e-9)]
    return optimum_of(case), found


def is_above(bound, optimum):
    return bound is not None and bound > optimum + 1e-13 * abs(optimum)


def is_closed(found):
    if found.plan is None or found.bound is None:
        return found.bound == math.inf
    return found.plan.cost - found.bound <= 1e-4 * abs(found.plan.cost)


def survey(seeds):
    """Prints and returns the seeds with a bound above the optimum."""
    wrong, unproved = [], []
    for seed in seeds:
        optimum, found = bounds_of(seed)
        wrong += [seed] * any(is_above(each.bound, optimum) for each in found)
        unproved += [seed] * (optimum != 0 and not is_closed(found[1]))
    print(f"of {len(seeds)}, bound above the optimum: {wrong}; gap left open: {unproved}")
    return wrong


@pytest.mark.parametrize("seed", range(15))
def test_no_bound_is_above_the_optimum_and_the_gap_closes(seed):
    optimum, found = bounds_of(seed)
    assert not any(is_above(each.bound, optimum) for each in found)
    if optimum == math.inf:
        assert found[1].bound == math.inf
    elif optimum != 0:
        assert is_closed(found[1])
        assert found[1].plan.cost == pytest.approx(optimum, rel=1e-4, abs=0)


@pytest.mark.parametrize("sieve", ["box_sieve", "mix_sieve"])
@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("loss", [1e-9, 0.01, 0.5])
def test_pruning_lowers_the_least_form_by_no_more_than_the_loss(sieve, size, loss):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(200, size, size))
    forms = roots @ roots.swapaxes(1, 2) - 0.2 * np.eye(size)
    axes = np.tril(rng.normal(size=(size, size))) / 3 + np.eye(size)
    kept, lower = prune(
        load_compiled(f"pyomo_switch._engines.exact.quadratic_forms.{sieve}", Budget()).Sieve,
        forms,
        axes,
        loss,
        np.ones(size),
        lambda: None,
    )
    w = rng.normal(size=(4000, size))
    y = (w / np.linalg.norm(w, axis=1, keepdims=True)) @ axes.T
    pairs = (y[:, :, None] * y[:, None]).reshape(len(y), -1).T
    before, after = ((each.reshape(len(each), -1) @ pairs).min(axis=0) for each in (forms, lower))
    assert len(kept) < len(forms)
    assert (after <= before).all()
    assert (after >= before - 1.001 * loss - 1e-10).all()


@pytest.mark.parametrize(
    ("name", "cost"),
    [("two-mode-k200", 0.2047161783), ("running-k200", 4.421966211), ("xu-antsaklis", 9.777386912)],
)
def test_long_horizons_are_proved_without_a_plan_to_start_from(name, cost):
    found = proved(ps.load(LONG / f"{name}.toml"))
    assert is_closed(found)
    assert found.bound <= cost
    assert found.plan.cost == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("scheme", ["euler", "rk4", "radau", "exact"])
def test_schemes_time_and_named_switches_agree_with_the_checker(scheme):
    problem = ps.Problem(
        x0=[1, -1],
        horizon=ps.Horizon(steps=4, duration=1, scheme=scheme),
        modes=[ps.Mode(rhs=["x2 + push", "-x1"]), ps.Mode(rhs=["push - x1", "x1 - x2 + price"])],
        switches={"push": ps.Switch(values=[0, 2], cost=0.02, min_dwell=2)},
        series={"price": [1, -2, 0.5, 3]},
        cost=ps.Cost(running="(x1 - t)^2 + price*x2 + 0.1*push", terminal="x1*x2"),
    )
    steps = Steps.of(problem)
    plans = (check(steps, steps.start, each) for each in itertools.product(range(4), repeat=4))
    optimum, found = min(plan.cost for plan in plans if plan), proved(problem)
    assert found.plan.cost == pytest.approx(optimum)
    assert optimum - 1e-9 < found.bound <= optimum


def scalar(**changes):
    modes = [ps.Mode(rhs=["0.9*x1 + v"]), ps.Mode(rhs=["1.2*x1 + 2*v"])]
    horizon, cost = ps.Horizon(steps=6, discrete=True), ps.Cost(stage="x1^2 + v^2")
    problem = ps.Problem(
        x0=[4], horizon=horizon, modes=modes, cost=cost, inputs={"v": (None, None)}
    )
    return problem.replace(**changes)


def test_limits_on_inputs_are_left_out_of_the_bound_but_not_of_the_plan():
    free, limited = proved(scalar()), proved(scalar(inputs={"v": (-0.2, 0.2)}))
    assert limited.bound == pytest.approx(free.bound, rel=0.05)
    assert limited.bound <= free.plan.cost < limited.plan.cost
    assert np.abs(limited.plan.inputs).max() <= 0.2
    assert "ignores limits" in limited.note


@pytest.mark.parametrize("stage", ["x1^2 - 9*v^2", "x1 + v"])
def test_a_cost_that_inputs_can_lower_without_end_has_no_bound(stage):
    assert proved(scalar(cost=ps.Cost(stage=stage), inputs={"v": (-1, 1)})).bound is None


@pytest.mark.parametrize(
    "changes",
    [
        {"modes": [ps.Mode(rhs=["x1*v"]), ps.Mode(rhs=["v"])]},
        {"modes": [ps.Mode(rhs=["sin(x1)"]), ps.Mode(rhs=["v"])]},
        {"cost": ps.Cost(stage="abs(x1)")},
        {"cost": ps.Cost(terminal="x1^4")},
        {"steps": 10_000},
    ],
)
def test_other_problems_are_not_taken(changes):
    steps = Steps.of(scalar(**changes))
    assert not takes(Toolkit(steps, 1e9, 0), steps.start)


def test_rules_that_leave_no_schedule_give_an_infinite_bound():
    rules = ps.Switching(max_dwell=2, max_switches=1)
    assert proved(scalar(switching=rules)).bound == math.inf


def test_with_no_time_the_plan_comes_back_without_a_bound():
    found = proved(scalar(), schedule=[0] * 6, seconds=0)
    assert (found.plan.schedule.tolist(), found.bound) == ([0] * 6, None)


def test_sets_that_outgrow_the_memory_are_given_up(monkeypatch):
    monkeypatch.setitem(vars(TUNING), "few_forms", 10**9)
    found = proved(scalar(steps=16), memory=5e6)
    assert found.bound is None
    assert "too much time or memory" in found.note


def test_each_pass_is_reported(caplog):
    with caplog.at_level(logging.INFO, logger="pyomo_switch"):
        found = proved(scalar())
    assert f"bound {found.bound:.6g} " in caplog.messages[-1]
