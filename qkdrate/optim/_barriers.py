"""Barriers for path following, in the scaling in which the point is the identity.

Anstreicher's volumetric barrier is V = ½ ln det H, where H is the logarithmic barrier's Hessian on
the null space of the rows. Let Π project onto that space, let aᵢ be an orthonormal basis of the
rows and Uₖ one of the null space, and let L(x) multiply by x. With Σ = Σₖ Uₖ²,

    ∇V = −Σ,        Q = L(Σ),        ∇²V = Q + 2 Σᵢ L(aᵢ) Π L(aᵢ).
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Cone

BARRIERS = "logarithmic", "volumetric", "combined", "volumetric-q", "combined-q"


class Volumetric:
    """V at the identity, on the null space of independent `rows`."""

    def __init__(self, cone: Cone, rows: Vector) -> None:
        self._cone, self.basis = cone, np.linalg.qr(rows.T)[0].T
        # The squares of a whole orthonormal basis add up to a diagonal point.
        whole = cone.diagonal(np.bincount(np.concatenate(cone.peirce)) / 2)
        self.gradient = cone.product(self.basis, self.basis).sum(axis=0) - whole

    def q_matrix(self) -> Vector:
        """Q, for which Q ⪯ ∇²V ⪯ 3Q on the null space."""
        return self._multiplication(-self.gradient)

    def hessian_matrix(self) -> Vector:
        """∇²V."""
        hessian = self.q_matrix()
        for row in self.basis:
            product = self._multiplication(row)
            outside = product - (product @ self.basis.T) @ self.basis
            hessian += 2 * outside @ outside.T
        return hessian

    def _multiplication(self, x: Vector) -> Vector:
        return self._cone.product(np.eye(self._cone.dim), x)


@dataclass(frozen=True)
class Barrier:
    """volumetric·V − logarithmic·ln det.

    Attributes
    ----------
    parameter
        The gap on the central path, times β.
    """

    cone: Cone
    volumetric: float
    logarithmic: float
    parameter: float
    is_exact: bool

    @classmethod
    def named(cls, name: str, cone: Cone, row_count: int) -> "Barrier":
        """The barrier with this name, for a program with so many independent rows."""
        freedom, rank = cone.dim - row_count, cone.rank
        if name == "logarithmic" or freedom == 0:
            return cls(cone, 0.0, 1.0, rank, True)
        share = min(1, (freedom - 1) / max(rank - 1, 1)) if name.startswith("combined") else 0.0
        # The least scale at which a step of unit length stays in the cone (Theorems 4.3 and 5.4).
        scale = (1 + math.sqrt(rank)) / (2 * math.sqrt(share * (rank - 1) + 1))
        return cls(cone, scale, scale * share, scale * (freedom + share * rank), name[-2:] != "-q")

    def gradient(self, rows: Vector) -> Vector:
        """The gradient at the identity."""
        gradient = -self.logarithmic * self.cone.identity
        if not self.volumetric:
            return gradient
        return gradient + self.volumetric * Volumetric(self.cone, rows).gradient

    def hessian_matrix(self, rows: Vector) -> Vector:
        """A positive matrix that is the Hessian on the null space, or within a factor 2 of it."""
        local = Volumetric(self.cone, rows)
        hessian = local.hessian_matrix() if self.is_exact else 2 * local.q_matrix()
        regular = self.logarithmic * np.eye(self.cone.dim) + local.basis.T @ local.basis
        return self.volumetric * hessian + regular

    def slope(self, rows: Vector, direction: Vector, step: float) -> float:
        """The derivative along `direction`, after this step from the identity."""
        cone = self.cone
        rotation, changes = cone.diagonalise(direction)
        spectrum = 1 + step * changes
        moved = rotation.refined(cone.stretch(spectrum)).adjoint(rows) if self.volumetric else rows
        return float(self.gradient(moved) @ cone.diagonal(changes / spectrum))
