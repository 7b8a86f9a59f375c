"""Pictures. They use no pyplot, so they change no global state and need no screen."""

from pyomo_switch._app.plots.figures import near, palette, picture_kind, render
from pyomo_switch._app.plots.run import plot_run
from pyomo_switch._app.plots.theorem import plot_theorem

__all__ = ["near", "palette", "picture_kind", "plot_run", "plot_theorem", "render"]
