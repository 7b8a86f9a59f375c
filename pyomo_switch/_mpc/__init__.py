"""Model predictive control: plan over the horizon, apply the first step, and plan again."""

from pyomo_switch._mpc.controller import Controller
from pyomo_switch._mpc.loop import ClosedLoop, mpc

__all__ = ["ClosedLoop", "Controller", "mpc"]
