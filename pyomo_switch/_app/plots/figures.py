"""What all pictures share: colours, labels that stay as typed, and saving."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from pyomo_switch._output import Pathlike, check_suffix
from pyomo_switch._problem.arrays import Array

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=130)
    return stream.getvalue()


def picture_kind(path: Pathlike) -> str:
    return check_suffix(path, (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps"))[1:]


def palette(count: int) -> Array:
    """Distinct RGBA colours, one per row."""
    if count > 20:
        return colormaps["turbo"](np.linspace(0.05, 0.95, count))
    return colormaps["tab20"](np.r_[0:20:2, 1:20:2][:count])


def add_legend(axes: Any, handles: Sequence[Any], names: Sequence[str], **style: Any) -> None:
    # Names are set afterwards, because Matplotlib hides one that starts with an underscore.
    legend = axes.legend(handles, ["name"] * len(names), frameon=False, **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **AS_TYPED)


def short(name: str) -> str:
    return name if len(name) <= 16 else name[:10] + "…" + name[-5:]


def near(levels: Array, values: Array) -> Array:
    """The levels of a limit, with NaN for those so far off that they would flatten the curve."""
    low, high = float(values.min()), float(values.max())
    reach = 2 * (high - low or abs(high) or 1)
    return np.where((low - reach <= levels) & (levels <= high + reach), levels, np.nan)
