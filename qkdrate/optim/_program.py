"""The standard form that every method solves."""

from dataclasses import dataclass

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Cone
from qkdrate.optim._objectives import Objective


@dataclass(frozen=True)
class Program:
    """Minimise ``objective(x)`` over x in `cone` with ``rows @ x == values``."""

    objective: Objective
    cone: Cone
    rows: Vector
    values: Vector
