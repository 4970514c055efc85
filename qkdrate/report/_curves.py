"""Key rate against one parameter."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qkdrate._errors import InputError
from qkdrate._html import as_text
from qkdrate._linalg import Array, Vector
from qkdrate.report import _style
from qkdrate.study._results import Curve, Point, Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOSS_AXES = "loss_db", "distance_km", "loss_a_db", "loss_b_db"
_MOST_MARKERS = 40


class Samples(NamedTuple):
    """The numbers of some points. What is not known is NaN."""

    lower: Vector
    upper: Vector
    inexact: Array
    unknown: Array  # failed, or inexact with bounds on both sides of zero

    @classmethod
    def of(cls, points: list[Point]) -> "Samples":
        """Collect them."""
        lower, upper = np.array([(p.lower, p.upper) for p in points], dtype=float).T
        inexact = np.array([point.status == "inexact" for point in points])
        unknown = np.isnan(lower) | (inexact & (lower <= 0) & (upper > 0))
        return cls(np.where(unknown, np.nan, lower), upper, inexact & ~unknown, unknown)


def plot_rates(
    results: Results | Iterable[Results], ax: "Axes | None" = None, *, log: bool | None = None
) -> "Axes":
    """Draw the curves of one or several sweeps along the same parameter.

    Parameters
    ----------
    log
        Whether the rate axis is logarithmic. By default it is against loss, distance and signals.
    """
    from matplotlib.ticker import NullLocator

    sweeps = as_sweeps(results)
    axis = sweeps[0].axes[0]
    if any([each.name for each in sweep.axes] != [axis.name] for sweep in sweeps):
        raise InputError("curves on one figure need the same single axis; two axes need plot_map")
    if log is None:
        has_key = any(point.rate for sweep in sweeps for point in sweep.points)
        log = has_key and axis.name in (*_LOSS_AXES, "signals")
    ax = _style.axes_or_new(ax)
    ax.set_yscale("log" if log else "linear")
    ax.set_xscale("log" if _style.is_logarithmic(axis) else "linear")

    entries: list[tuple[Any, str]] = []
    keys: dict[str, Any] = {}
    for number, sweep in enumerate(sweeps, start=1):
        for index, curve in enumerate(sweep.curves):
            points = [point for point in sweep.points if point.curve == index]
            points.sort(key=lambda point: point.values[axis.name])
            x = np.array([point.values[axis.name] for point in points])
            ends, look = sweep.thresholds[index], _style.style(len(entries))
            line = _draw(ax, x, Samples.of(points), ends, look, log, keys)
            label = _distinct_label(curve, number, sweeps)
            edge = f" (threshold {', '.join(f'{end:.4g}' for end in ends)})" if ends else ""
            entries.append((line, _style.literal(label) + edge))
    if axis.name in _LOSS_AXES and log:
        _repeaterless(ax, sweeps, axis.name, keys)
    if not log:
        ax.set_ylim(0, 1.06 * ax.dataLim.ymax if ax.dataLim.ymax > 0 else 1)
    ax.set(xlabel=_style.axis_label(axis), ylabel=_style.RATE_LABEL)
    _style.titled(ax, " | ".join(dict.fromkeys(sweep.title for sweep in sweeps)))
    if log and np.log10(ax.get_ylim()[1] / ax.get_ylim()[0]) > 3:
        ax.yaxis.set_minor_locator(NullLocator())  # they would crowd, and are slow to draw
    ax.grid(alpha=0.25)
    entries += [(artist, name) for name, artist in keys.items()]
    legend = ax.legend([artist for artist, _ in entries], ["x"] * len(entries), fontsize="small")
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)  # set afterwards, or a leading underscore would hide the entry
    return ax


def as_sweeps(results: Results | Iterable[Results]) -> list[Results]:
    """One or several results as a list."""
    sweeps = list(results) if isinstance(results, Iterable) else [results]
    if not sweeps or not all(isinstance(sweep, Results) for sweep in sweeps):
        raise InputError("give what qkdrate.sweep or qkdrate.read_results returned")
    return sweeps


def _distinct_label(curve: Curve, number: int, sweeps: list[Results]) -> str:
    """Curves with one label are told apart by a setting or two, or else by their sweep's number."""
    alike = [
        each.settings for sweep in sweeps for each in sweep.curves if each.label == curve.label
    ]
    if len(alike) == 1:
        return curve.label
    differing = [
        f"{name}={as_text(value)}"
        for name, value in curve.settings.items()
        if value is not None and any(other.get(name) != value for other in alike)
    ]
    is_telling = 0 < len(differing) <= 2 and alike.count(curve.settings) == 1
    return " ".join([curve.label, *(differing if is_telling else [f"[{number}]"])])


def _draw(
    ax: "Axes",
    x: Vector,
    samples: Samples,
    thresholds: tuple[float, ...],
    look: dict[str, Any],
    log: bool,
    keys: dict[str, Any],
) -> Any:
    colour = look["color"]
    y = np.where(samples.lower <= 0, np.nan if log else 0.0, samples.lower)
    # On a linear scale the line reaches zero at the threshold, not at the next point.
    extra = () if log else thresholds
    order = np.argsort([*x, *extra], kind="stable")
    marked = np.append(~samples.inexact & (len(x) <= _MOST_MARKERS), np.zeros(len(extra), bool))
    (line,) = ax.plot(
        np.append(x, extra)[order],
        np.append(y, np.zeros(len(extra)))[order],
        markevery=marked[order].tolist(),
        markersize=3.5,
        clip_on=False,
        **look,
    )
    is_wide = (samples.upper > 1.01 * y) & np.isfinite(samples.upper) & (y > 0)
    if is_wide.any():
        top = np.where(np.isfinite(samples.upper), np.maximum(samples.upper, y), y)
        keys["between the bounds"] = ax.fill_between(x, y, top, color=colour, alpha=0.2, lw=0)
    if (samples.inexact & (y >= 0)).any():
        (keys["inexact, but safe"],) = ax.plot(
            x[samples.inexact], y[samples.inexact], "o", mfc="white", mec=colour, clip_on=False
        )
    if samples.unknown.any():
        (keys["failed or undecided"],) = ax.plot(
            x[samples.unknown],
            np.full(samples.unknown.sum(), 0.97),
            "x",
            color=colour,
            transform=ax.get_xaxis_transform(),
        )
    for threshold in thresholds:
        # Only part of the height, which leaves the top corners to the legend.
        ax.axvline(threshold, ymax=0.55, color=colour, linestyle=":", linewidth=1)
    return line


def _repeaterless(ax: "Axes", sweeps: list[Results], name: str, keys: dict[str, Any]) -> None:
    """−log₂(1 − η) for each distinct channel, without the detectors."""
    channels: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for number, sweep in enumerate(sweeps):
        for point in sweep.points:
            if point.transmittance is not None and 0 < point.transmittance < 1:
                pair = point.values[name], point.transmittance
                channels.setdefault((number, point.curve), []).append(pair)
    for pairs in {tuple(sorted(pairs)) for pairs in channels.values()}:
        x, eta = np.array(pairs).T
        lowest = ax.dataLim.minposy
        (keys["repeaterless bound"],) = ax.plot(
            x, -np.log1p(-eta) / np.log(2), "--", color=_style.GREY, linewidth=1
        )
        if np.isfinite(lowest) and ax.dataLim.minposy < lowest / 10:
            ax.set_ylim(lowest / 10, ax.dataLim.ymax * 3)
