"""What every method takes and yields."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Scaling
from qkdrate.optim._newton import NewtonChoice
from qkdrate.optim._program import Program


@dataclass(frozen=True)
class Progress:
    """One line of a method's history.

    Attributes
    ----------
    gap
        A bound on `value` minus the minimum, up to rounding; infinite while none is known.
    mu
        The barrier weight, 1/β. On the central path the gap is at most the cone's rank times it.
    decrement
        The Newton decrement, for the path-following methods.
    potential
        The primal-dual potential, for potential reduction.
    """

    value: float
    gap: float
    mu: float
    decrement: float | None = None
    potential: float | None = None


@dataclass(frozen=True)
class Iterate:
    """A strictly feasible point, kept in factored form, with multipliers for the rows.

    Attributes
    ----------
    scaling
        Takes the cone's identity to the point.
    settled
        Whether the method has reached its present target, so that checking the result pays.
    """

    scaling: Scaling
    multipliers: Vector
    value: float
    gap: float
    mu: float
    settled: bool
    decrement: float | None = None
    potential: float | None = None

    def progress(self, unit: float = 1.0) -> Progress:
        """The numbers alone, with the objective multiplied by `unit`."""
        value, gap, mu = (float(unit * each) for each in (self.value, self.gap, self.mu))
        return Progress(value, gap, mu, self.decrement, self.potential)


class Method(Protocol):
    """An algorithm for a presolved program: orthonormal rows, and the identity feasible.

    It yields the start and then each iterate. The caller decides when to stop; asked for more
    after a settled iterate, a method aims lower, and it returns when rounding bars the way.
    """

    def __call__(self, program: Program, rtol: float, newton: NewtonChoice) -> Iterator[Iterate]: ...
