"""How a solver closed its gap."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate.report import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(runs: Any, ax: "Axes | None" = None) -> "Axes":
    """Draw the relative gap of each iterate.

    Parameters
    ----------
    runs
        A `Bound` or an `optim.Solution`, or a mapping from labels to several. A faint line shows
        the barrier weight, which falls even while no bound on the gap is known.
    """
    from matplotlib.ticker import MaxNLocator

    labelled = runs if isinstance(runs, Mapping) else {"gap bound": runs}
    if not all(hasattr(run, "history") for run in labelled.values()):
        raise InputError("give what a solve returned, or a mapping from labels to such results")
    ax = _style.axes_or_new(ax)
    lines, faint = [], []
    for index, run in enumerate(labelled.values()):
        values, gaps, weights = np.array([(p.value, p.gap, p.mu) for p in run.history]).T
        scale, look = abs(values[-1]) or 1.0, _style.style(index)
        known = np.where(np.isfinite(gaps) & (gaps > 0), gaps, np.nan)
        lines += ax.plot(known / scale, markersize=3, markevery=1 + len(gaps) // 60, **look)
        faint += ax.plot(
            np.where(np.isfinite(weights), weights, np.nan) / scale,
            ":",
            color=look["color"],
            alpha=0.6,
        )
    ax.set(xlabel="iteration", ylabel="gap, relative to the final value", yscale="log")
    if max(len(run.history) for run in labelled.values()) > 200:
        ax.set_xscale("symlog", linthresh=10)
        ax.set_xlim(left=0)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.25)
    labels = [_style.literal(str(label)) for label in labelled]
    ax.legend([*lines, *faint[:1]], [*labels, "barrier weight"], fontsize="small")
    return ax
