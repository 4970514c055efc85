"""Key rate over two parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate.report import _style
from qkdrate.report._curves import Samples
from qkdrate.study._results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_KEY = "#dddddd"


def plot_map(results: Results, ax: "Axes | None" = None, *, curve: int = 0) -> "Axes":
    """Draw one curve of a two-parameter sweep in colour, with the line on which the rate ends."""
    from matplotlib.colors import ListedColormap, LogNorm, Normalize
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if not isinstance(results, Results) or len(results.axes) != 2:
        raise InputError("a map needs the results of a sweep over two parameters")
    if curve not in range(len(results.curves)):
        raise InputError(f"curve={curve!r} must be an index below {len(results.curves)}")
    first, second = results.axes
    points = [point for point in results.points if point.curve == curve]
    points.sort(key=lambda point: (point.values[second.name], point.values[first.name]))
    x, y = np.sort(first.values), np.sort(second.values)
    lower, _, inexact, unknown = (each.reshape(len(y), len(x)) for each in Samples.of(points))

    ax = _style.axes_or_new(ax)
    edges = [_edges(values, _style.is_logarithmic(a)) for values, a in ((x, first), (y, second))]
    keys: dict[str, Any] = {}
    if (lower <= 0).any():
        ax.pcolormesh(*edges, np.where(lower <= 0, 0, np.nan), cmap=ListedColormap([_NO_KEY]))
        keys["no key"] = Patch(color=_NO_KEY)
    if (lower > 0).any():
        rates = np.where(lower > 0, lower, np.nan)
        norm = LogNorm() if np.nanmax(rates) > 100 * np.nanmin(rates) else Normalize(0)
        mesh = ax.pcolormesh(*edges, rates, cmap="viridis", norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=_style.RATE_LABEL)
    if len(keys) and (lower > 0).any() and min(lower.shape) > 1:
        # Rates span decades, so the line is interpolated in the share of the entropy that is left.
        entropy = np.array([point.entropy for point in points], dtype=float).reshape(lower.shape)
        share = lower / (2 * entropy - lower + 1e-300)
        ax.contour(x, y, np.where(lower == 0, -1, share), [0], colors="#D55E00")
        keys["zero rate"] = Line2D([], [], color="#D55E00")
    for name, where, marker in (
        ("inexact, but safe", inexact, "o"),
        ("failed or undecided", unknown, "x"),
    ):
        if where.any():
            rows, columns = np.nonzero(where)
            (keys[name],) = ax.plot(x[columns], y[rows], marker, color="black", mfc="white", ms=4)
    ax.set(
        xlabel=_style.axis_label(first),
        ylabel=_style.axis_label(second),
        xscale="log" if _style.is_logarithmic(first) else "linear",
        yscale="log" if _style.is_logarithmic(second) else "linear",
    )
    several = len(results.curves) > 1
    _style.titled(
        ax, f"{results.title} ({results.curves[curve].label})" if several else results.title
    )
    if keys:
        ax.legend(keys.values(), keys, fontsize="small", loc="upper right")
    return ax


def _edges(values: Any, logarithmic: bool) -> Any:
    """Cell borders halfway between the values, and at the outermost values themselves."""
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) or 1)
    middles = np.sqrt(values[1:] * values[:-1]) if logarithmic else (values[1:] + values[:-1]) / 2
    return np.concatenate([values[:1], middles, values[-1:]])
