"""What all figures share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qkdrate._errors import InputError
from qkdrate._version import __version__
from qkdrate.files._access import writing
from qkdrate.study._results import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = "png", "svg", "pdf"
SIZE = 6.4, 4.4
RATE_LABEL = "key rate (bits per signal sent)"
GREY = "#555555"

# Okabe and Ito's palette without its pale yellow; markers and dashes also tell curves apart.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS = "osD^v<>"
_DASHES = "-", "--", "-."
_NAMES = {
    "qber": "quantum bit error rate",
    "loss_db": "channel loss",
    "distance_km": "distance",
    "signals": "signals sent",
    "p_z": "probability of the Z basis",
    "intensity": "mean photon number",
}


def style(index: int) -> dict[str, Any]:
    """The look of the curve with this index."""
    turn, place = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "linestyle": _DASHES[turn % 3]}


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The user's axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, with no mathematics and no control characters."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def titled(ax: "Axes", title: str) -> None:
    """Set a title that stays inside the figure."""
    import textwrap

    lines = textwrap.wrap(title, 62, max_lines=3, placeholder=" …")
    ax.set_title("\n".join(map(literal, lines)), fontsize="medium")


def axis_label(axis: Axis) -> str:
    """A parameter's name in words, with its unit."""
    name = _NAMES.get(axis.name, axis.name.replace("_", " "))
    return literal(f"{name} ({axis.unit})" if axis.unit else name)


def is_logarithmic(axis: Axis) -> bool:
    """Whether the values span decades and belong on a log scale."""
    values = sorted(axis.values)
    if values[0] <= 0 or values[-1] < 100 * values[0]:
        return False
    return axis.logarithmic or values[len(values) // 2] < values[-1] / 8


def save_figure(figure: "Axes | Figure", path: str | os.PathLike[str]) -> None:
    """Save a figure, or the one that holds some axes, as PNG, SVG or PDF by the file's ending."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path} must end in one of .{', .'.join(FORMATS)}")
    with writing(path) as file:
        render(figure, file, kind)


def render(figure: Any, file: Any, kind: str) -> None:
    """Write the same bytes for the same figure, with fonts that journals accept."""
    from matplotlib import rc_context

    stamp = f"qkdrate {__version__}, figure format 1"
    metadata = {
        "png": {"Software": stamp},
        "svg": {"Creator": stamp, "Date": None},
        "pdf": {"Creator": stamp, "CreationDate": None},
    }
    with rc_context({"svg.hashsalt": "qkdrate", "pdf.fonttype": 42}):
        figure.figure.savefig(file, format=kind, dpi=200, metadata=metadata[kind])
