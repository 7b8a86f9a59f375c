"""Small problems with every schedule listed."""

import itertools

from reference import Toy, keeps_rules

from pyomo_switch._core import Steps


def with_schedules(seed):
    toy = Toy(seed, nonlinear=True, steps=6)
    steps = Steps.of(toy.problem().replace(bounds={}))
    every = list(itertools.product(range(toy.count), repeat=6))
    return toy, steps, every, [modes for modes in every if keeps_rules(modes, **toy.rules)]
