"""What every method takes and yields."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Scaling
from qkdrate.optim._newton import NewtonChoice
from qkdrate.optim._program import Program


@dataclass(frozen=True)
class Iterate:
    """A strictly feasible point, kept in factored form, with multipliers for the rows.

    Attributes
    ----------
    scaling
        Takes the cone's identity to the point.
    gap
        A bound on `value` minus the minimum, up to rounding; infinite while none is known.
    settled
        Whether the method has reached its present target, so that checking the result pays.
    """

    scaling: Scaling
    multipliers: Vector
    value: float
    gap: float
    settled: bool


class Method(Protocol):
    """An algorithm for a presolved program: orthonormal rows, and the identity feasible.

    It yields the start and then each iterate. The caller decides when to stop; asked for more
    after a settled iterate, a method aims lower, and it returns when rounding bars the way.
    """

    def __call__(self, program: Program, rtol: float, newton: NewtonChoice) -> Iterator[Iterate]: ...
