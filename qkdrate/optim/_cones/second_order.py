"""The second-order cone t ≥ ‖u‖, whose algebra is the spin factor.

Its coordinates are (t + u₁, t − u₁, √2·u₂, …), like the entries of a 2×2 matrix whose
off-diagonal entry is a vector.
"""

from dataclasses import dataclass

import numpy as np

from qkdrate._linalg import Vector
from qkdrate.optim._cones.base import Cone, Scaling


class SecondOrder(Cone):
    """The cone of vectors (t, u) of length `size`, at least 2."""

    rank = 2

    def __init__(self, size: int) -> None:
        self.identity = np.concatenate([np.ones(2), np.zeros(size - 2)])
        self.peirce = np.array([0, 1] + [0] * (size - 2)), np.array([0] + [1] * (size - 1))
        # Orthogonal; it takes the coordinates to √2·(t, u), and back.
        self.frame = np.eye(size)
        self.frame[:2, :2] = np.sqrt(0.5) * np.array([[1, 1], [1, -1]])

    def product(self, x: Vector, y: Vector) -> Vector:
        shared = (x[..., 2:] * y[..., 2:]).sum(axis=-1, keepdims=True) / 2
        traces = x[..., :2].sum(axis=-1, keepdims=True), y[..., :2].sum(axis=-1, keepdims=True)
        between = (traces[0] * y[..., 2:] + traces[1] * x[..., 2:]) / 2
        return np.concatenate([x[..., :2] * y[..., :2] + shared, between], axis=-1)

    def eigenvalues(self, points: Vector) -> Vector:
        first, second = points[..., 0], points[..., 1]
        coupling = (points[..., 2:] ** 2).sum(axis=-1) / 2
        middle, radius = (first + second) / 2, np.sqrt(((first - second) / 2) ** 2 + coupling)
        # The eigenvalue nearer to zero comes from the determinant, which cancels less.
        far = middle + np.copysign(radius, middle)
        near = (first * second - coupling) / np.where(far == 0, 1, far)
        return np.stack([np.maximum(far, near), np.minimum(far, near)], axis=-1)

    def diagonalise(self, x: Vector) -> tuple["Dense", Vector]:
        axis = (self.frame @ x)[1:]
        turn = np.eye(self.dim)
        if length := np.linalg.norm(axis):
            mirror = axis / length
            sign = -1.0 if mirror[0] > 0 else 1.0
            mirror[0] -= sign
            reflection = turn[1:, 1:] - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
            turn[1:, 1:] = sign * reflection
        return Dense(self.frame @ turn @ self.frame), self.eigenvalues(x)

    def nesterov_todd(self, x: Vector, s: Vector) -> tuple["Dense", Vector]:
        rotation, spectrum = self._of_interior(x)
        root = rotation.refined(self.stretch(spectrum))
        rotation, squares = self._of_interior(root.adjoint(s))
        return root.refined(rotation).refined(self.stretch(squares**-0.5)), np.sqrt(squares)

    def stretch(self, spectrum: Vector) -> "Dense":
        return Dense(np.diag(np.sqrt(spectrum[self.peirce[0]] * spectrum[self.peirce[1]])))

    def block_traces(self, x: Vector) -> Vector:
        return np.full(self.dim, x[0] + x[1])

    def _of_interior(self, x: Vector) -> tuple["Dense", Vector]:
        rotation, spectrum = self.diagonalise(x)
        if not spectrum.min() > 0:
            raise np.linalg.LinAlgError("the point is not inside the second-order cone")
        return rotation, spectrum


@dataclass(frozen=True, slots=True)
class Dense(Scaling):
    """A scaling given by its matrix."""

    matrix: Vector

    def apply(self, points: Vector) -> Vector:
        return points @ self.matrix.T

    def adjoint(self, points: Vector) -> Vector:
        return points @ self.matrix

    def refined(self, inner: "Dense") -> "Dense":
        return Dense(self.matrix @ inner.matrix)

    def graded(self) -> "Dense":
        return self
