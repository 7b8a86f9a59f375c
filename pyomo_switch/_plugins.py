"""Registers the `switch.*` solvers and transformation once Pyomo is imported, by anyone.

Importing this package alone must not import Pyomo, which takes most of a second.
"""

import logging
import warnings
from typing import Any


def register_solvers() -> list[str]:
    """Let Pyomo's names "ipopt" and "bonmin" mean ours, where Pyomo finds no such executable.

    MindtPy, parmest and many scripts ask for these names. Returns those that now mean ours.
    """
    import pyomo.environ  # noqa: F401  # it would register its own "ipopt" over ours

    from pyomo_switch._pyomo.solvers import factories

    return factories.register_plain_names()


def _register(_environ: Any) -> None:
    """This runs inside the user's own import, which no fault here may break."""
    faults = []
    for register in (_register_solvers, _register_transformation):
        try:
            register()
        except Exception as error:
            faults.append(f"{type(error).__name__}: {error}")
    if faults:
        _warn("; ".join(dict.fromkeys(faults)))


def _register_solvers() -> None:
    from pyomo_switch._pyomo.solvers import factories

    factories.register_own_names()


def _register_transformation() -> None:
    from pyomo.core import Transformation, TransformationFactory

    @TransformationFactory.register(
        "switch.regularize", doc="Relax the binaries and add a penalty that favours 0 and 1."
    )
    class Regularize(Transformation):
        def _apply_to(self, model: Any, **options: Any) -> None:
            # Not before now: that module may be the very one that is importing Pyomo.
            from pyomo_switch._pyomo.formulation.regularize import regularize
            from pyomo_switch._pyomo.solvers.turns import pyomo_turn

            with pyomo_turn():
                regularize(model, **options)


def _warn(cause: str) -> None:
    message = (
        f"pyomo_switch could not register its switch.* names with Pyomo ({cause}). Pyomo itself "
        "is not affected. Run `pip check`, and update or reinstall pyomo-switch."
    )
    try:
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    except RuntimeWarning:  # the user has made warnings errors
        logging.getLogger("pyomo_switch").warning(message)


try:
    from wrapt import register_post_import_hook

    register_post_import_hook(_register, "pyomo.environ")
except Exception as error:
    _warn(f"{type(error).__name__}: {error}")
