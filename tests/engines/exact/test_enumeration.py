"""Branch and bound cuts off no schedule that could be the best."""

import pytest
from random_plants import audit, random_plant, solved

import pyomo_switch as ps
from pyomo_switch._engines import toolkit


@pytest.mark.parametrize("seed", range(200, 220))
def test_cells_and_branch_and_bound(seed, monkeypatch):
    monkeypatch.setattr(toolkit, "_FEW_SCHEDULES", 0)
    plant = random_plant(seed, "any", most_runs=60)
    audit(plant, solved(plant, "search"))


def test_costs_that_can_be_negative_do_not_prune():
    # Paying now is rewarded at the end, so a prefix that costs more than the incumbent may win.
    modes, cost = [ps.Mode(rhs="0"), ps.Mode(rhs="1")], {"stage": "x1^3", "terminal": "-x1^5"}
    result = ps.solve(ps.Problem.linear(modes, [0], steps=8, dt=1, cost=cost), "search")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(sum(k**3 for k in range(8)) - 8**5)
