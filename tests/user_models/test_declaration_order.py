"""The answer does not depend on the order in which a model's parts are declared."""

import pyomo.environ as pyo
import pytest
from user_models.shuffled_models import ITEMS, Plant

import pyomo_switch as ps

ORDERS = range(3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["auto", "minlp", "relaxed"])
def test_solve_model(seed, method):
    plant, choices = Plant(seed), []
    for order in ORDERS:
        model = plant.model(10 * seed + order)
        result = ps.solve_model(model, method, time_limit=600)
        choices.append(plant.choices_in(model))
        assert plant.sign * result.cost == pytest.approx(plant.cost(*choices[-1]), rel=1e-5)
        assert result.cost == pytest.approx(pyo.value(model.cost))
        assert result.status == ("optimal" if method == "auto" else "feasible")
        if method == "relaxed":
            shares = {item: result.relaxation.u[f"pick[{item}]"] for item in ITEMS}
            assert shares == pytest.approx(
                {item: model.pick[item].value for item in ITEMS}, abs=1e-4
            )
        else:
            assert plant.cost(*choices[-1]) == pytest.approx(plant.optimum())
    assert choices == choices[:1] * len(ORDERS)


@pytest.mark.parametrize("seed", range(2))
def test_verify_model(seed):
    plant, witnesses = Plant(seed), []
    for order in ORDERS:
        model = plant.model(10 * seed + order)
        light = ps.verify_model(model, weight=0, time_limit=600)
        heavy = ps.verify_model(model, weight=500, time_limit=600)
        assert (light.verdict, heavy.verdict) == ("refuted", "confirmed")
        assert plant.sign * heavy.optimum.cost == pytest.approx(plant.optimum(), rel=1e-5)
        assert plant.sign * light.witness.objective < plant.optimum()
        # Nothing ties the items to the units, so even the relaxation picks the best one.
        best = min(ITEMS, key=lambda i: min(plant.cost(i, e, (0, 0)) or 1e9 for e in (0, 1)))
        assert light.witness.u[f"pick[{best}]"] == pytest.approx(1, abs=1e-4)
        witnesses.append(light.witness.objective)
    assert witnesses == pytest.approx(witnesses[:1] * len(ORDERS), rel=1e-5)
