"""The key rate of an experiment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qkdrate._html import fields_table
from qkdrate._linalg import EPS
from qkdrate.analysis._counts import expected_counts
from qkdrate.analysis._experiment import Experiment
from qkdrate.analysis._finite_size import KeyLength, Solver, key_length
from qkdrate.bounds._solve import Bound


@dataclass(frozen=True, eq=False)
class KeyRate:
    """A key rate, in bits per signal sent.

    Attributes
    ----------
    lower
        The safe bound. It may be negative.
    upper
        The most that an exact solve of the same problem could give.
    entropy
        The safe bound before anything is deducted.
    leak
        What error correction reveals.
    parameters
        The values used, with defaults and optimised ones filled in.
    finite_size
        With a finite number of signals, the key length and each deducted term.
    """

    lower: float
    upper: float
    entropy: float
    leak: float
    bound: Bound = field(repr=False)
    _weight: float = field(repr=False)  # entropy = _weight · bound.lower
    finite_size: KeyLength | None = field(default=None, repr=False)
    parameters: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def rate(self) -> float:
        """`lower`, or zero if that is negative."""
        return max(self.lower, 0.0)

    @property
    def status(self) -> str:
        """``"optimal"`` or ``"inexact"``. The rate is safe either way."""
        return self.bound.status

    def to_dict(self) -> dict[str, object]:
        """The result as plain numbers, strings and dictionaries."""
        names = "rate", "lower", "upper", "entropy", "leak", "status"
        fields = {**{name: getattr(self, name) for name in names}, "parameters": self.parameters}
        return {**fields, "finite_size": self.finite_size.to_dict()} if self.finite_size else fields

    def _repr_html_(self) -> str:
        kind = "Asymptotic" if self.finite_size is None else "Finite-size"
        return fields_table(f"{kind} key rate, in bits per signal sent", self.to_dict())


def asymptotic_rate(experiment: Experiment, bound: Bound) -> KeyRate:
    """The Devetak–Winter rate, from a bound on the experiment's problem."""
    leak = experiment.leak
    return _rate(bound, experiment.weight, leak, leak)


def finite_rate(
    experiment: Experiment, solver: Solver, signals: float, test_fraction: float, epsilon: float
) -> KeyRate:
    """The key length of a run that shows exactly the expected counts, per signal."""
    counts = expected_counts(experiment, signals, test_fraction)
    length = key_length(experiment, counts, epsilon, solver)
    leak = length.deductions["error_correction"] / signals
    # One more bit is the most that rounding the length down can cost.
    cost = (sum(length.deductions.values()) + 1) / signals
    return _rate(length.bound, length._weight / signals, leak, cost, length)


def _rate(
    bound: Bound, weight: float, leak: float, cost: float, length: KeyLength | None = None
) -> KeyRate:
    entropy = weight * bound.lower
    # The margin covers the rounding of the weight and of the leak.
    lower = entropy - cost - 32 * EPS * (entropy + cost)
    upper = weight * bound.upper - cost if weight else -cost
    return KeyRate(lower, upper, entropy, leak, bound, weight, length)
