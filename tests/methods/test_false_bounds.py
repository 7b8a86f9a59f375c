"""A false bound from an engine is named, is not used, and does not end the search."""

import logging
import math

import pytest
from reference import case

import pyomo_switch as ps
from pyomo_switch._engines.bounds import OUR_FAULT
from pyomo_switch._engines.engine import Engine
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.policy import Lineup
from pyomo_switch._engines.portfolio import Turn
from pyomo_switch._methods import catalogue, searches

PROBLEM = case("two-mode")


@pytest.fixture(scope="module")
def optimum():
    return ps.solve(PROBLEM, "enumerate").cost


@pytest.fixture
def line_up(monkeypatch):
    """Gives auto these engines. Each of the `claims` is one that only claims a bound."""

    def use(*names, **claims):
        for name, bound in claims.items():
            body = {"name": name, "run": lambda *_, bound=bound: Found(None, bound)}
            monkeypatch.setitem(catalogue.ENGINES, name, type(name, (Engine,), body))
        lineup, others = Lineup(tuple(map(Turn, names))), searches.lineup_for
        monkeypatch.setattr(
            searches, "lineup_for", lambda m, *more: lineup if m == "auto" else others(m, *more)
        )

    return use


@pytest.mark.parametrize("claim", [1e3, math.inf])
def test_the_search_goes_on_to_a_true_proof(claim, optimum, line_up):
    line_up("first plan", "liar", "every schedule", liar=claim)
    with pytest.warns(RuntimeWarning, match="'liar' gave a false bound"):
        result = ps.solve(PROBLEM)
    assert (result.status, result.cost, result.proved_by) == ("optimal", optimum, "enumeration")
    assert any("'liar' gave a false bound" in note for note in result.warnings)


def test_a_later_plan_exposes_it_and_the_next_best_bound_stands_in(optimum, line_up):
    line_up("honest", "liar", "first plan", honest=optimum / 2, liar=1e3)
    with pytest.warns(RuntimeWarning, match="liar"):
        result = ps.solve(PROBLEM)
    assert (result.status, result.lower_bound) == ("feasible", optimum / 2)
    assert result.proved_by == "honest"


def test_a_controller_says_so_too(line_up):
    line_up("first plan", "liar", liar=1e3)
    controller = ps.Controller(PROBLEM)
    with pytest.warns(RuntimeWarning, match="liar"):
        controller.step(PROBLEM.x0)
    assert controller.status == "feasible"
    assert "'liar' gave a false bound" in controller.warnings[0]


def test_in_any_other_test_it_is_an_error(line_up):
    line_up("first plan", "liar", liar=1e3)
    with pytest.raises(RuntimeWarning, match=OUR_FAULT):
        ps.solve(PROBLEM)


def test_progress_shows_no_cost_of_a_problem_that_only_stands_in(caplog, line_up):
    """The search for the least violation reaches the cost 0; every schedule costs 100 or more."""
    problem = ps.Problem(
        x0=[0],
        horizon={"steps": 12, "discrete": True},
        modes=[{"rhs": ["x1 + 1"]}, {"rhs": ["x1 - 1"]}],
        cost={"terminal": "100 + x1^2"},
        constraints=[{"require": "x1 == 4", "at": "end"}],
    )
    line_up("repair")
    with caplog.at_level(logging.INFO, "pyomo_switch"):
        assert ps.solve(problem).cost == 116
        ps.solve(problem.replace(constraints=["x1 >= 99"]), "search")
    costs = [record.args[0] for record in caplog.records if "best cost" in record.msg]
    assert all(cost >= 100 for cost in costs)
    assert any("cost 116" in record.getMessage() for record in caplog.records)
