"""Pictures. They use no pyplot, so they change no global state and need no screen."""

from pyomo_switch._app.plots.figures import near, palette, picture_kind, render
from pyomo_switch._app.plots.run import plot_run

__all__ = ["near", "palette", "picture_kind", "plot_run", "render"]
