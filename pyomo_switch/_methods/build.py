"""`build_model`: either formulation as an ordinary Pyomo model."""

import math
import warnings
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import blend
from pyomo_switch._core.choice_of_scheme import stable_steps
from pyomo_switch._core.scaling import cost_size
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.options import configure
from pyomo_switch._methods.problem_model import first_point
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import choice
from pyomo_switch._pyomo.formulation.hull import Hull, require_hull
from pyomo_switch._pyomo.formulation.model import Formulation


def build_model(
    problem: Problem, formulation: str = "minlp", *, weight: Any = None, penalty: Any = None
) -> Any:
    """A ConcreteModel of a formulation, bounded, scaled and started.

    That is "minlp", "relaxed", or for affine modes "linear": the one-hot model with no products.

    Read `u[step, mode]`, `x[point, state]`, `v[step, input]` and `cost` from it. The objective is
    (cost + weight * penalty) / cost_scale, where `cost_scale` is 1 unless costs are very large or
    small. `weight` is a mutable Param; for "auto" it is set to make the penalty as large as the
    cost.
    """
    kind = choice(formulation, "formulation", ("minlp", "relaxed", "linear"))
    relaxed = kind == "relaxed"
    problem, _ = configure(problem, weight=weight, penalty=penalty)
    (steps, on_the_scheme), unlimited = stable_steps(problem), Budget()
    for note in on_the_scheme:
        warnings.warn(note, stacklevel=2)
    start = steps.start
    point = first_point(Toolkit(steps, math.inf, 0), start, unlimited, None)
    size = cost_size(steps, start, point)
    if kind == "linear":
        require_hull(steps)
    built = (Hull if kind == "linear" else Formulation)(steps, relaxed, unlimited)
    built.fit_to(start, point.states, 1.0 if 1e-2 <= size <= 1e4 else size / 10, unlimited)
    if relaxed:
        fixed = steps.core.weight
        built.model.weight = size / (steps.count * steps.dt) if fixed is None else fixed
        even = blend(steps, start, np.ones_like(point.u), point.inputs)
        point = even if math.isfinite(even.cost) else point
    built.start_from(point.u, point.inputs, point.states)
    return built.model
