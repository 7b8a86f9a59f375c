"""Pyomo's own test models that have a discrete choice and a known optimum. None is copied."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

MINDTPY = {
    "constraint_qualification_example": "ConstraintQualificationExample",
    "eight_process_problem": "EightProcessFlowsheet",
    "feasibility_pump1": "FeasibilityPump1",
    "feasibility_pump2": "FeasibilityPump2",
    "from_proposal": "FromProposalModel",
    "minlp_simple": "MinlpSimple",
    "minlp2_simple": "Minlp2Simple",
    "minlp3_simple": "Minlp3Simple",
    "minlp4_simple": "Minlp4Simple",
    "minlp5_simple": "Minlp5Simple",
    "nonconvex1": "Nonconvex1",
    "nonconvex2": "Nonconvex2",
    "nonconvex3": "Nonconvex3",
    "nonconvex4": "Nonconvex4",
    "online_doc_example": "OnlineDocExample",
}
# Pyomo's tests assert the first eight. The rest are worked out from the few disjuncts.
GDP = {
    "why_indicator_vars_are_not_always_local": 9,
    "twoDisj_twoCircles_easy": 9,
    "makeExpandedNetworkDisjunction": 0.42,
    "makeNestedNonlinearModel": math.sqrt(2),
    "makeLogicalConstraintsOnDisjuncts": 8,
    "makeLogicalConstraintsOnDisjuncts_NonlinearConvex": 4,
    "makeBooleanVarsOnDisjuncts": 8,
    "make_non_nested_model_declaring_Disjuncts_on_each_other": 1020,
    "oneVarDisj_2pts": 0,
    "twoSegments_SawayaGrossmann": 0,
    "localVar": 1 + 1,
    "makeTwoTermDisj_boxes": 3 + 2 * 1,
    "makeNestedDisjunctions_NestedDisjuncts": 1.1,
    "grossmann_oneDisj": 2 + 2 * 10,
    "grossmann_twoDisj": 2 + 2 * 8,
    "to_break_constraint_tolerances": 2 + 2 * 127,
    "fourCircles": 2 + 7,
    "makeBetweenStepsPaperExample": math.sqrt(2),
    "makeNonQuadraticNonlinearGDP": 2**0.75,
    "make_indexed_equality_model": 1 + 1,
}
# Worked out too: the installed package lacks the files with these models' solutions.
SOLVERS = {
    "MILP_simple": 3 + 3 * 1,
    "MILP_discrete_var_bounds": -2,
    "MILP_unused_vars": 4,
    "MIQP_simple": 3**2 + 3 * 1,
    "MIQCP_simple": 0,
    "SOS1_simple": 2 + 2 * 1,
    "SOS2_simple": 0,
}


@dataclass(frozen=True)
class Case:
    family: str
    name: str
    build: Callable[[], pyo.ConcreteModel]
    optimum: float
    precision: float = 0.0  # how far the true optimum may be from the figure given


def all_cases():
    for name, builder in MINDTPY.items():
        build = getattr(importlib.import_module(f"pyomo.contrib.mindtpy.tests.{name}"), builder)
        optimum = build().optimal_value
        decimals = len(str(optimum).partition(".")[2])
        yield Case("MindtPy", name, build, optimum, 10.0**-decimals if decimals > 1 else 0.0)
    gdp_models = importlib.import_module("pyomo.gdp.tests.models")
    for name, optimum in GDP.items():
        yield Case("GDP", name, getattr(gdp_models, name), optimum)
    for name, optimum in SOLVERS.items():
        yield Case("solvers", name, partial(_solver_test, name), optimum)
    yield Case("GDPopt", "four_stage_dynamic_model", _four_stages, -23.305325, 1e-4)


def _solver_test(name):
    test = getattr(importlib.import_module(f"pyomo.solvers.tests.models.{name}"), name)()
    test.generate_model()
    return test.model


def _four_stages():
    """With the discretization and the bounds on slopes for which Pyomo states the optimum."""
    module = importlib.import_module("pyomo.contrib.gdpopt.tests.four_stage_dynamic_model")
    model = module.build_model(mode_transfer=True)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=10, ncp=3)
    # pyomo.dae does not extend constraints inside disjuncts to the new points.
    for disjunct in model.component_data_objects(Disjunct):
        for rows in disjunct.component_objects(pyo.Constraint):
            for t in rows.index_set():
                if t not in rows:
                    rows.add(t, rows.rule(disjunct, t))
    for slope in (model.dxdt1, model.dxdt2, model.dxdt3, model.dxdt4):
        for each in slope.values():
            each.bounds = -300, 300
    return model
