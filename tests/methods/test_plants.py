"""Every method against the reference on random plants in any units, and on real plants."""

import json
import math
import random

import pytest
from random_plants import INPUT_LEVELS, audit, in_units, random_plant, solved
from reference import CASES
from reference_plants import Truth

import pyomo_switch as ps

OPTIMA = json.loads((CASES / "plants/expected.json").read_text())


def random_units(seed):
    rng = random.Random(seed)
    names = ("state", "inputs", "time", "cost")
    units = {name: 10.0 ** rng.choice([-12, -6, 0, 6, 12]) for name in names}
    return units | {"offset": rng.choice([0, 273.15, 101325.0]), "reverse": rng.random() < 0.5}


def agrees_in_other_units(seed, plant, methods):
    units = random_units(seed)
    least = Truth(plant).optimum(INPUT_LEVELS if plant["inputs"] else [()])
    for method in methods:
        plain, other = solved(plant, method), solved(in_units(plant, **units), method)
        proves = not (plant["inputs"] and method == "search")
        audit(plant, plain, least, proves)
        audit(plant, other, least, proves, units["cost"], units["inputs"])
        assert other.status == plain.status
        if plain.schedule:
            assert other.cost / units["cost"] == pytest.approx(plain.cost, rel=2e-4)


@pytest.mark.parametrize("seed", range(25))
def test_the_searches_prove_the_optimum_in_any_units(seed):
    agrees_in_other_units(seed, random_plant(seed, most_runs=60), ["enumerate", "auto"])


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["linear", "squares", "kinked"] * 4)))
def test_scip_proves_the_optimum_in_any_units(seed, kind):
    plant = random_plant(seed, kind, most_runs=30)
    if plant["horizon"].get("scheme") in ("radau", "rk4"):
        plant["horizon"]["scheme"] = "euler"
    agrees_in_other_units(seed, plant, ["scip"])


@pytest.mark.parametrize("seed", range(3))
def test_with_an_input_the_answer_is_the_same_in_any_units(seed):
    plant = random_plant(seed, "linear", inputs=True, most_runs=30)
    agrees_in_other_units(seed, plant, ["auto", "scip"])


@pytest.mark.parametrize("name", sorted(set(OPTIMA) - {"battery", "heat-pump"}))
def test_a_real_plant_reaches_its_optimum(name):
    result, optimum = ps.solve(ps.load(CASES / f"plants/{name}.toml")), OPTIMA[name]["optimum"]
    assert result.cost == pytest.approx(optimum, rel=1e-3)
    assert (result.lower_bound or -math.inf) <= optimum + 1e-8 * abs(optimum)
    assert (result.status == "optimal") != any("No proof" in note for note in result.warnings)


@pytest.mark.parametrize("name", ["battery", "heat-pump"])
def test_a_slow_plant_reaches_the_optimum_of_its_first_hours(name):
    problem = ps.load(CASES / f"plants/{name}.toml").replace(steps=12, dt=0.5)
    result = ps.solve(problem, "minlp", solver="scip")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(ps.solve(problem, "enumerate").cost, rel=1e-4)
