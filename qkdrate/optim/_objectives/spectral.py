"""Tr g(x) on any cone, and Tr C·g(X) on matrices, to second order. Hessians take batches."""

from functools import cached_property

import numpy as np

from qkdrate._linalg import EPS, Array, Vector, dagger
from qkdrate.optim._cones import Cone, Hermitian
from qkdrate.optim._objectives.base import LocalModel
from qkdrate.optim._objectives.differences import (
    ScalarFunction,
    first_differences,
    second_differences,
)


class TraceModel(LocalModel):
    """Tr g(x). Its Hessian is diagonal in the Peirce decomposition of x."""

    def __init__(self, cone: Cone, g: ScalarFunction, x: Vector) -> None:
        self._cone, self._g = cone, g
        self._rotation, spectrum = cone.diagonalise(x)
        self._spectrum = _positive(spectrum)
        heights, slopes = g.value(self._spectrum), g.first(self._spectrum)
        self.value = float(heights.sum())
        self.magnitude = float(abs(heights).sum() + abs(slopes) @ self._spectrum)
        self.gradient = self._rotation.apply(cone.diagonal(slopes))

    @cached_property
    def _curvatures(self) -> Vector:
        left, right = self._cone.peirce
        if (left == right).all():
            return self._g.second(self._spectrum)
        return first_differences(self._g.first, self._g.second, self._spectrum)[left, right]

    def hessian(self, direction: Vector) -> Vector:
        return self._rotation.apply(self._curvatures * self._rotation.adjoint(direction))


class PairingModel(LocalModel):
    """Tr C·g(X) as a function of the point (C, X), two matrices of one size."""

    def __init__(self, cone: Hermitian, g: ScalarFunction, point: Vector) -> None:
        self._cone, self._g = cone, g
        weight, matrix = cone.matrices(point)
        spectrum, self._basis = np.linalg.eigh(matrix)
        self._spectrum = _positive(spectrum)
        self._weight = dagger(self._basis) @ weight @ self._basis
        self._slopes = first_differences(g.value, g.first, self._spectrum)
        heights, populations = g.value(self._spectrum), self._weight.diagonal().real
        self.value = float(populations @ heights)
        sizes = abs(heights) + abs(self._slopes.diagonal()) * self._spectrum
        self.magnitude = float(abs(populations) @ sizes)
        self.gradient = self._outward(np.array([np.diag(heights), self._slopes * self._weight]))

    @cached_property
    def _kernel(self) -> Array:
        """Entry [j, i, k] is g[λᵢ, λⱼ, λₖ]·Cᵢₖ."""
        return second_differences(self._g, self._spectrum) * self._weight

    def hessian(self, direction: Vector) -> Vector:
        size = len(self._basis)
        changes = dagger(self._basis) @ self._cone.matrices(direction) @ self._basis
        of_weight, of_matrix = changes.reshape(-1, 2, size, size).swapaxes(0, 1)
        half = (self._kernel @ np.ascontiguousarray(of_matrix.T)).T
        images = self._slopes * of_matrix, self._slopes * of_weight + half + dagger(half)
        return self._outward(np.stack(images, axis=1).reshape(changes.shape))

    def _outward(self, matrices: Array) -> Vector:
        return self._cone.coordinates(self._basis @ matrices @ dagger(self._basis))


def _positive(spectrum: Vector) -> Vector:
    """Eigenvalues below rounding are noise, and may even be negative."""
    return np.maximum(spectrum, EPS * abs(spectrum).max() / 16 + 1e-100)
