import pyomo.environ as pyo
import pytest
from user_models.plain_models import discs, facilities, one_binary

import pyomo_switch as ps
from pyomo_switch._pyomo.formulation.inspection import find_integers


def regularized(model, **options):
    return pyo.TransformationFactory("switch.regularize").create_using(model, **options)


def objective(model):
    (active,) = model.component_data_objects(pyo.Objective, active=True)
    return active


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("penalty", "psi"), [("quadratic", 0.1875), ("lp", 0.25)])
def test_the_penalty_works_against_the_objective(sign, penalty, psi):
    model = one_binary(sign)
    model.b.set_value(0.25, skip_validation=True)
    relaxed = regularized(model, weight=2, penalty=penalty)
    assert pyo.value(objective(relaxed)) == pytest.approx(sign * (1 + 0.15**2 + 2 * psi))
    assert (relaxed.b.is_continuous(), relaxed.b.bounds) == (True, (0, 1))
    assert model.b.is_binary()
    assert objective(model) is model.cost


def test_ipopt_solves_it_and_the_weight_can_be_changed():
    relaxed = regularized(one_binary(), weight=0.5)
    pyo.SolverFactory("switch.ipopt").solve(relaxed)
    assert relaxed.b.value == pytest.approx(0.3, abs=1e-6)
    relaxed.regularization.weight = 0.9
    pyo.SolverFactory("switch.ipopt").solve(relaxed)
    assert relaxed.b.value == pytest.approx(0, abs=1e-6)


def test_groups_lone_binaries_and_coupling_are_told_apart():
    model = facilities()
    model.once[0].set_value(2 - 2 * sum(model.serves[:, 0]) == 0)
    model.serves["east", 1].fix(0)
    found = find_integers(model)
    groups = [[found.variables[i].index() for i in group] for group in found.groups]
    assert [len(group) for group in groups] == [3, 2, 3, 3]
    assert all(len({customer for _, customer in group}) == 1 for group in groups)
    assert len(found.variables) == 14
    assert found.coupling == list(model.capacity.values())


@pytest.mark.parametrize("reformulation", ["gdp.bigm", "gdp.hull"])
def test_the_binaries_of_a_gdp_reformulation(reformulation):
    model = discs()
    with pytest.raises(ps.InputError, match=r"gdp\.bigm"):
        regularized(model)
    pyo.TransformationFactory(reformulation).apply_to(model)
    assert [len(group) for group in find_integers(model).groups] == [3]
    relaxed = regularized(model, weight=3)
    assert all(disc.binary_indicator_var.is_continuous() for disc in relaxed.disc.values())
    assert pyo.value(relaxed.regularization.penalty) == pytest.approx(2 / 3)


def test_bounds_and_fixed_values_are_kept():
    model = facilities()
    model.open["north"].setlb(1)
    model.open["south"].fix(0)
    model.open["east"].domain, model.open["east"].bounds = pyo.Integers, (0, 1)
    relaxed = regularized(model)
    assert relaxed.open["north"].bounds == (1, 1)
    assert relaxed.open["south"].is_binary()
    assert relaxed.open["east"].is_continuous()


def test_unbounded_integers_are_refused_by_name_before_any_change():
    model = one_binary()
    model.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.fleet = pyo.Constraint(expr=model.trucks >= model.b)
    with pytest.raises(ps.InputError, match="trucks is unbounded"):
        pyo.TransformationFactory("switch.regularize").apply_to(model)
    assert model.b.is_binary()


@pytest.mark.parametrize("penalty", ["quadratic", "lp"])
@pytest.mark.parametrize("bounds", [(-2, 3), (3, 4), (0, 8)])
def test_a_bounded_integer_is_penalised_only_between_whole_numbers(penalty, bounds):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(domain=pyo.Integers, bounds=bounds)
    model.cost = pyo.Objective(expr=model.n)
    for halves in range(2 * bounds[0], 2 * bounds[1] + 1):
        model.n.set_value(halves / 2, skip_validation=True)
        relaxed = regularized(model, penalty=penalty)
        block = relaxed.regularization
        assert (relaxed.n.is_continuous(), relaxed.n.bounds) == (True, bounds)
        assert block.expansion[1].slack() == pytest.approx(0)
        assert (pyo.value(block.penalty) > 0) == bool(halves % 2)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"weight": -1}, "weight"),
        ({"wieght": 1}, "Did you mean 'weight'"),
        ({"penalty": "soav"}, "Assumption 1"),
    ],
)
def test_bad_options(options, said):
    with pytest.raises(ps.InputError, match=said):
        regularized(one_binary(), **options)
