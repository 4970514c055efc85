"""Bring a program to the form that methods start from.

Afterwards the rows are orthonormal and the cone's identity is a feasible point well inside the
feasible set. A set that is thin, or has no interior at all, is thereby stretched to a round one.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from qkdrate._linalg import EPS, TINY, Indices, Vector
from qkdrate.optim._cones import Cone, Scaling
from qkdrate.optim._newton.base import RowSpace, solve_triangle
from qkdrate.optim._program import Program

_DEPENDENT = 1e-11  # distance of a unit row from the span of the others
_MOST_STEPS = 120
_TO_BOUNDARY = 0.95
NOISE = 16


@dataclass(frozen=True)
class Presolved:
    """A program in scaled coordinates, and the way back to the original ones.

    Attributes
    ----------
    scaling
        Maps the points of `program` to original points.
    miss
        The largest residual of the starting point over all original rows, in units of that row's
        rounding error. Up to about 1, the constraints are met as well as they can be told.
    """

    program: Program
    scaling: Scaling
    miss: float
    _kept: Indices
    _triangle: Vector
    _row_count: int

    def original_multipliers(self, multipliers: Vector) -> Vector:
        """Multipliers of the original rows; those of dependent rows are zero."""
        original = np.zeros(self._row_count)
        original[self._kept] = solve_triangle(self._triangle, multipliers)
        return original


def presolve(program: Program, guess: Vector, deadline: float = np.inf) -> Presolved:
    """Drop dependent rows, find an interior point, and make it the identity.

    `guess` is the spectrum of a diagonal point of about the right size. The new values are those
    that the interior point really has, so the new program is strictly feasible whatever `miss` is.
    """
    cone = program.cone
    kept = independent_rows(program.rows, program.values)
    rows = program.rows[kept]
    scaling = _interior_point(cone, rows, program.values[kept], guess, deadline).graded()
    x = scaling.apply(cone.identity)
    residual = program.values - program.rows @ x
    miss = (abs(residual) / _rounding(cone, abs(program.rows), program.values, x)).max()
    basis, triangle, order = _graded_qr(scaling.adjoint(rows))
    scaled = Program(program.objective.scaled(scaling), cone, basis, basis @ cone.identity)
    return Presolved(scaled, scaling, float(miss), kept[order], triangle, len(program.rows))


def independent_rows(rows: Vector, values: Vector) -> Indices:
    """A basis among the rows that favours small values.

    A rare event is known far more precisely than one minus all the others.
    """
    rows = rows[:, rows.any(axis=0)]
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows)) + TINY
    smallness = abs(values) / norms
    priority = (smallness / (smallness.max() + TINY) + 1e-16) ** (-1 / 8)
    packed, pivots = _pivoted_qr((rows * (priority / norms)[:, None]).T)[:2]
    pivots = pivots[: min(packed.shape)]
    return pivots[abs(packed.diagonal()) > _DEPENDENT * priority[pivots]]


def _interior_point(
    cone: Cone, rows: Vector, values: Vector, guess: Vector, deadline: float
) -> Scaling:
    """Primal-dual Newton steps toward the point of the affine set that is nearest to the guess.

    Nearest is meant in the Bregman distance of the barrier. Where the set has no interior, the
    steps stop when the residual reaches rounding, which leaves a point of a set just that thick.
    """
    scaling, spectrum = cone.stretch(guess), np.ones(cone.rank)
    magnitudes = abs(rows)
    best, least_miss, stalls = (scaling, spectrum), np.inf, 0
    for _ in range(_MOST_STEPS):
        point = cone.diagonal(spectrum)
        x = scaling.apply(point)
        residual = values - rows @ x
        miss = (abs(residual) / _rounding(cone, magnitudes, values, x)).max()
        if miss < least_miss:
            best, least_miss = (scaling, spectrum), miss
        if miss <= 1 or stalls >= 5 or time.monotonic() > deadline:
            break
        centring = cone.diagonal(1 / spectrum - spectrum)
        try:
            dx = RowSpace(scaling.adjoint(rows)).solve(centring, residual * (1 - 0.5 / miss)).x
            ds = centring - dx
            limits = cone.steps_to_boundary(spectrum, np.array([dx, ds]))
            primal, dual = np.minimum(1, _TO_BOUNDARY * limits)
            step, spectrum = cone.nesterov_todd(point + primal * dx, point + dual * ds)
        except np.linalg.LinAlgError:
            break
        scaling = scaling.refined(step)
        stalls = stalls + 1 if primal < 1e-3 else 0
    scaling, spectrum = best
    return scaling.refined(cone.stretch(spectrum))


def _rounding(cone: Cone, magnitudes: Vector, values: Vector, x: Vector) -> Vector:
    """For each row, the residual that rounding in the data and in x can explain."""
    traces = cone.block_traces(x)
    left, right = cone.peirce
    roots = np.sqrt(abs(x[left == right]))
    by_entry, by_block = (magnitudes @ np.array([roots[left] * roots[right], traces]).T).T
    # An exact zero sets no scale of its own, so it is judged against the blocks that it touches.
    scale = np.where(abs(values) > EPS * by_block, by_entry + abs(values), by_block)
    return NOISE * EPS * scale + EPS**3 * magnitudes.max(axis=1) + TINY


def _graded_qr(rows: Vector) -> tuple[Vector, Vector, Indices]:
    """Orthonormal rows Q, a triangle R and an order with ``rows[order] == R.T @ Q``.

    Sorting the coordinates and pivoting the rows keeps the error of each coordinate small beside
    that coordinate (Cox and Higham, 1998), which a thin feasible set needs.
    """
    by_size = np.argsort(-abs(rows).max(axis=0))
    packed, order, reflectors = _pivoted_qr(rows.take(by_size, axis=1).T)
    triangle = packed[: len(rows)].copy(order="F")
    basis = np.empty(rows.shape)
    basis[:, by_size] = lapack.dorgqr(packed, reflectors, lwork=64 * len(rows))[0].T
    return basis, triangle, order


def _pivoted_qr(columns: Vector) -> tuple[Vector, Indices, Vector]:
    packed, pivots, reflectors, _, _ = lapack.dgeqp3(columns, lwork=64 * (columns.shape[1] + 1))
    return packed, pivots - 1, reflectors
