"""Threads that each solve their own model disturb neither each other nor Pyomo."""

import logging
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from user_models.plain_models import DISCS_OPTIMUM, discs

import pyomo_switch as ps
from pyomo_switch._processes import pool
from pyomo_switch._user_models import auto, gdpopt


def corners(count=12):
    """Each pair is cheapest at (2, -2), for -2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count), bounds=(-2, 6)), pyo.Var(range(count), bounds=(-2, 6))
    m.either = Disjunction(
        range(count), rule=lambda m, i: [[m.y[i] >= 3], [m.x[i] - m.y[i] >= 4, m.y[i] <= 0]]
    )
    m.cost = pyo.Objective(expr=sum(m.x[i] + 2 * m.y[i] for i in range(count)))
    return m


@pytest.fixture
def hasty_switching():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.slow
def test_each_kind_of_call_beside_the_others(hasty_switching):
    def regularized():
        m = corners()
        m.on = pyo.Var(range(40), domain=pyo.Binary)
        m.few = pyo.Constraint(range(39), rule=lambda m, i: m.on[i] + m.on[i + 1] <= 1)
        m.del_component(m.either)
        m.del_component(m.either_disjuncts)
        pyo.TransformationFactory("switch.regularize").apply_to(m)
        return pyo.SolverFactory("switch.ipopt").solve(m).problem.upper_bound / 3

    calls = [
        lambda: ps.solve_model(corners(), time_limit=600).cost,
        lambda: 6 * ps.verify_model(corners(2), weight=100, time_limit=600).optimum.cost,
        lambda: ps.solve_model(corners(), "minlp", solver="scip", time_limit=600).cost,
        regularized,
    ]
    with ThreadPoolExecutor(3) as pool:
        costs = list(pool.map(lambda call: call(), 3 * calls))
    assert costs == pytest.approx([-24] * 12, abs=1e-4)


def test_solvers_run_side_by_side(monkeypatch):
    def receive(stream, real=pool.receive):
        """No answer comes until both solvers have been started."""
        if (message := real(stream)) is not None and waiting:
            waiting.pop()
            both.wait(60)
        return message

    both, waiting = threading.Barrier(2), [1, 2]
    pool.close_idle()
    monkeypatch.setattr(pool, "receive", receive)
    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(ps.solve_model, [corners(2), corners(2)]))
    pool.close_idle()
    assert ([result.status for result in results], both.broken) == (["optimal"] * 2, False)


def test_gdpopt_silences_pyomo_only_in_its_own_thread(monkeypatch, caplog):
    def solve_nonlinear(*arguments, real=gdpopt._solve_nonlinear):
        log.warning("from within")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(log.warning, "from beside").result()
        return real(*arguments)

    log = logging.getLogger("pyomo.core")
    before = logging.getLogger("pyomo").level, list(log.filters)
    monkeypatch.setattr(auto, "_engines", lambda _: [(auto._gdpopt, 1.0)])
    monkeypatch.setattr(gdpopt, "_solve_nonlinear", solve_nonlinear)
    with ThreadPoolExecutor(2) as pool:
        costs = [result.cost for result in pool.map(ps.solve_model, [discs(), discs()])]
    assert costs == pytest.approx([DISCS_OPTIMUM] * 2, rel=1e-5)
    assert set(caplog.messages) == {"from beside"}
    assert (logging.getLogger("pyomo").level, log.filters) == before
