"""The Ipopt in the CasADi wheel, silent, and stopped when a budget expires."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from pyomo_switch._budget import Budget

_SETTINGS = {"print_level": 0, "sb": "yes", "option_file_name": "", "bound_relax_factor": 0.0}
_SETTINGS |= {"mumps_permuting_scaling": 0, "mumps_scaling": 0}


class _Watch(ca.Callback):
    """Stops Ipopt when the budget expires, which Ctrl-C also brings about."""

    def __init__(self) -> None:
        super().__init__()
        self.budget = Budget()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, _arguments: Any) -> list[int]:
        return [int(self.budget.expired)]


class Ipopt:
    def __init__(self, program: Mapping[str, Any], settings: Mapping[str, Any], **own: Any) -> None:
        """`settings` are Ipopt's options, and `own` are CasADi's."""
        self._watch = _Watch()
        options = {
            "ipopt": {**_SETTINGS, **settings},
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "iteration_callback": self._watch,
        }
        self._solver = ca.nlpsol("local", "ipopt", program, options | own)

    def run(self, budget: Budget, **arguments: Any) -> Any:
        """CasADi's result, or None if it has no finite point."""
        self._watch.budget = budget
        try:
            result = self._solver(**arguments)
        except RuntimeError:
            return None
        except SystemError as error:  # how a second Ctrl-C comes out of CasADi on Python 3.13
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        return result if np.isfinite(result["x"].full()).all() else None

    @property
    def converged(self) -> bool:
        """Whether the last run ended at a local optimum."""
        return bool(self._solver.stats()["success"])
