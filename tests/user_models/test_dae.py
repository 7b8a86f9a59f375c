import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_switch as ps

EDGES = [0, 0.5, 1, 2, 2.5, 3]
INFLOW = {"shut": 0.0, "half": 1.0, "open": 3.0}
TARGETS = [0.2, 1.0, 0.3, 1.2, 0.6]
# The factor by which each scheme shrinks the solution of x' = -x over a step h.
SCHEMES = {
    "LAGRANGE-RADAU": lambda h: math.exp(-h),
    "LAGRANGE-LEGENDRE": lambda h: math.exp(-h),
    "BACKWARD": lambda h: 1 / (1 + h),
    "FORWARD": lambda h: 1 - h,
}


def discretized(scheme):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=EDGES)
    m.x = pyo.Var(m.t, bounds=(-1, 4))
    m.slope = DerivativeVar(m.x, bounds=(-9, 9))
    if scheme and scheme.startswith("LAGRANGE"):
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=5, ncp=5, scheme=scheme)
    elif scheme:
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=5, scheme=scheme)
    return m


def tank(scheme="BACKWARD", **rules):
    m = discretized(scheme)
    m.valve = ps.switching_block(m.t, list(INFLOW), **rules)
    m.balance = pyo.Constraint(
        m.t,
        rule=lambda m, t: (
            m.slope[t] == sum(q * m.valve.on[t, i] for i, q in INFLOW.items()) - m.x[t]
        ),
    )
    m.x[0].fix(0)
    m.cost = pyo.Objective(
        expr=sum((m.x[t] - r) ** 2 for t, r in zip(EDGES[1:], TARGETS, strict=True))
    )
    return m


def cost_of(schedule, scheme="BACKWARD"):
    x = total = 0.0
    for mode, (begin, end), target in zip(
        schedule, itertools.pairwise(EDGES), TARGETS, strict=True
    ):
        x = INFLOW[mode] + (x - INFLOW[mode]) * SCHEMES[scheme](end - begin)
        total += (x - target) ** 2
    return total


def schedule_of(model):
    return [mode for (_, mode), u in model.valve.u.items() if u.value > 0.5]


def runs(schedule):
    return [(mode, len(list(run))) for mode, run in itertools.groupby(schedule)]


SCHEDULES = list(itertools.product(INFLOW, repeat=5))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_mode_is_constant_on_each_element(scheme):
    model = tank(scheme)
    result = ps.solve_model(model)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(cost_of(schedule_of(model), scheme), rel=1e-5)
    assert result.cost == pytest.approx(min(cost_of(s, scheme) for s in SCHEDULES), rel=1e-5)


@pytest.mark.parametrize(
    ("rules", "keeps"),
    [
        ({"min_dwell": 2}, lambda s: all(n >= 2 for _, n in runs(s)[:-1])),
        ({"min_dwell": {"open": 3}}, lambda s: all(n >= 3 for m, n in runs(s)[:-1] if m == "open")),
        ({"max_switches": 1, "initial_mode": "open"}, lambda s: len(runs(["open", *s])) <= 2),
        (
            {"forbidden": [("shut", "open")]},
            lambda s: ("shut", "open") not in itertools.pairwise(s),
        ),
    ],
)
@pytest.mark.slow
def test_rules_hold_under_both_formulations(rules, keeps):
    best = min(cost_of(s) for s in SCHEDULES if keeps(s))
    assert best > min(map(cost_of, SCHEDULES))
    for options in ({"solver": "scip"}, {"weight": 0}, {"method": "relaxed"}):
        model = tank(**rules)
        result = ps.solve_model(model, **options)
        assert keeps(schedule_of(model))
        assert result.cost == pytest.approx(cost_of(schedule_of(model)))
        assert "solver" not in options or result.cost == pytest.approx(best)


def test_the_block_s_penalty_and_the_transformation_s_are_integrals():
    own = tank(penalty="quadratic")
    assert all(u.is_continuous() for u in own.valve.u.values())
    relaxed = pyo.TransformationFactory("switch.regularize").create_using(tank())
    for penalty in (own.valve.penalty, relaxed.regularization.penalty):
        assert pyo.value(penalty) == pytest.approx(3 * 3 * (1 / 3) * (2 / 3))


def test_refusals():
    ready = discretized("BACKWARD").t
    for time, modes, rules, said in [
        (discretized(None).t, ["a"], {}, "not discretized"),
        (discretized("CENTRAL").t, ["a"], {}, "central difference"),
        ([0, 1], ["a"], {}, "ContinuousSet"),
        (ready, ["a", "a"], {}, "different names"),
        (ready, ["a"], {"min_dwell": 1.5}, "min_dwell"),
        (ready, ["a"], {"min_dwell": {"b": 2}}, "unknown mode 'b'"),
    ]:
        with pytest.raises(ps.InputError, match=said):
            ps.switching_block(time, modes, **rules)
    model = discretized(None)
    model.cost = pyo.Objective(expr=model.x[3])
    with pytest.raises(ps.InputError, match="slope is not discretized"):
        ps.solve_model(model)
