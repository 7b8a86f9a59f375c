"""A simulation stops soon after the time limit, and the user gets a result all the same."""

import itertools
from types import SimpleNamespace

import pytest
from reference import CASES

import pyomo_switch as ps
from pyomo_switch import _budget
from pyomo_switch._budget import Budget, OutOfTime, stop_if_overdue
from pyomo_switch._core import Steps, check
from pyomo_switch._pyomo.formulation.model import Formulation

SLOW = ps.load(CASES / "faults/long-simulation.toml")


@pytest.fixture
def readings(monkeypatch):
    """A clock that moves on by a hundredth of a second whenever it is read."""
    ticks = itertools.count()
    monkeypatch.setattr(_budget, "time", SimpleNamespace(perf_counter=lambda: next(ticks) / 100))
    return ticks


def test_a_simulation_is_stopped_only_inside_an_enforced_budget(readings):
    steps = Steps.of(SLOW)
    with pytest.raises(OutOfTime), Budget(0.1).enforced(grace=0.1):
        check(steps, steps.start, [0] * steps.count)
    assert next(readings) < 25
    stop_if_overdue()


@pytest.mark.parametrize("method", ["auto", "search", "enumerate", "minlp", "relaxed"])
def test_every_method_gives_up_on_a_long_simulation(method, readings):
    assert ps.solve(SLOW, method, time_limit=1).status == "unknown"
    assert next(readings) < 300


def test_so_do_verify_and_the_controller(readings):
    assert ps.verify(SLOW, time_limit=1).verdict == "undecided"
    with pytest.raises(ps.NoScheduleError, match="longer time limit"):
        ps.Controller(SLOW, time_limit=1).step(SLOW.x0)
    assert next(readings) < 600


def test_the_block_of_a_long_horizon_is_given_up_quietly(readings, caplog):
    steps = Steps.of(SLOW.replace(steps=5000, substeps=1, switching={"min_dwell": 3}))
    with pytest.raises(OutOfTime), Budget(0.1).enforced(grace=0.1):
        Formulation(steps, True, Budget())
    assert not caplog.records
