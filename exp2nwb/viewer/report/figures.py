"""Matplotlib figures as SVG that follows the page's light or dark colours."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from exp2nwb.viewer.report.blocks import clipped

WIDTH = 10.0  # inches
SECONDS = "time from the session's start (s)"
COLOURS = ("#3b82d6", "#e08a1e", "#2ba37a", "#b06ad0")
ALARM = "#e0484d"
_INK = "#010203"  # stands for the page's text colour
_STYLE: dict[Any, Any] = {
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), _INK),
    **dict.fromkeys(("xtick.color", "ytick.color", "grid.color"), _INK),
    "axes.linewidth": 0.5,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "font.size": 8.5,
    "grid.alpha": 0.12,
    "legend.frameon": False,
    "savefig.transparent": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "exp2nwb",
    "svg.image_inline": True,
    "text.parse_math": False,  # a name with dollar signs is a name
    "text.usetex": False,
}


@contextmanager
def report_style() -> Iterator[None]:
    """Whatever the user's own matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings(action="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure((width, height))


def as_svg(figure: Figure, dpi: int = 110) -> str:
    file = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(file, format="svg", dpi=dpi, metadata=nothing)
    svg = file.getvalue()
    return svg[svg.index("<svg") :].replace(f": {_INK}", ": currentColor")


def label(text: object, most: int = 44) -> str:
    """One line. The end of a long name is what tells it from its neighbours."""
    line = " ".join(clipped(text).split())
    return line if len(line) <= most else "…" + line[1 - most :]
