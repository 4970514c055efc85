"""The standard form that every method solves."""

from collections.abc import Callable
from dataclasses import dataclass, field

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Cone
from qkdrate.optim._objectives import Objective


@dataclass(frozen=True)
class Program:
    """Minimise ``objective(x)`` over x in `cone` with ``rows @ x == values``.

    Attributes
    ----------
    value_noise
        Given multipliers, how far the rounding of the data may move the minimum. No method aims
        for a smaller gap.
    """

    objective: Objective
    cone: Cone
    rows: Vector
    values: Vector
    value_noise: Callable[[Vector], float] = field(default=lambda multipliers: 0.0)
