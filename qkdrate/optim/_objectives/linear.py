"""The linear objective."""

from dataclasses import dataclass

import numpy as np

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Scaling
from qkdrate.optim._objectives.base import LocalModel, Objective


@dataclass(frozen=True)
class Linear(Objective):
    """x ↦ ⟨cost, x⟩."""

    cost: Vector

    def at(self, x: Vector) -> LocalModel:
        return _LinearModel(float(self.cost @ x), self.cost, float(abs(self.cost) @ abs(x)))

    def scaled(self, scaling: Scaling) -> "Linear":
        return Linear(scaling.adjoint(self.cost))


@dataclass(frozen=True)
class _LinearModel(LocalModel):
    value: float
    gradient: Vector
    magnitude: float
    is_flat = True

    def hessian(self, direction: Vector) -> Vector:
        return np.zeros_like(direction)

    def hessian_matrix(self) -> Vector:
        return np.zeros((len(self.gradient), len(self.gradient)))

    def hessian_rows(self, most: int) -> tuple[Vector, Vector]:
        return np.zeros((0, len(self.gradient))), np.zeros(0)
