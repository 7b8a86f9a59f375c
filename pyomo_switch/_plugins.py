"""Registers the `switch.*` solvers and transformation once Pyomo is imported, by anyone.

Importing this package alone must not import Pyomo, which takes most of a second.
"""

from typing import Any

from wrapt import register_post_import_hook


def register_solvers() -> list[str]:
    """Let Pyomo's names "ipopt" and "bonmin" mean ours, where Pyomo finds no such executable.

    MindtPy, parmest and many scripts ask for these names. Returns those that now mean ours.
    """
    import pyomo.environ  # noqa: F401  # it would register its own "ipopt" over ours

    from pyomo_switch._solvers import factories

    return factories.register_plain_names()


def _register(pyo: Any) -> None:
    from pyomo_switch._solvers import factories

    factories.register_own_names()

    @pyo.TransformationFactory.register(
        "switch.regularize", doc="Relax the binaries and add a penalty that favours 0 and 1."
    )
    class Regularize(pyo.Transformation):
        def _apply_to(self, model: Any, **options: Any) -> None:
            # Not before now: that module may be the very one that is importing Pyomo.
            from pyomo_switch._formulation.regularize import regularize

            regularize(model, **options)


register_post_import_hook(_register, "pyomo.environ")
