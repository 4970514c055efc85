"""Safe bounds on the yields of photon-number states, from the gains of phase-randomised pulses.

Each bound is a linear program. HiGHS only proposes multipliers; the bound is then computed from
them by weak duality, so it holds whatever the solver's tolerances.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from qkdrate._errors import InfeasibleError
from qkdrate._linalg import EPS, TINY, Indices, Vector
from qkdrate.physics._optics import poisson

_ROUNDING = 256 * EPS  # relative; covers the gains, the Poisson weights and the sums below
_TAIL = 1e-10  # of the smallest gain
_PENALTY = 1e6  # on a relative violation; keeps every program feasible and its multipliers bounded
_VIOLATION = 1e-6


def yield_bounds(
    intensities: Sequence[tuple[float, ...]],
    low: Vector,
    high: Vector,
    ceilings: Vector,
    photons: Sequence[tuple[int, ...]],
    *,
    upper_only: bool = False,
) -> tuple[Vector, Vector]:
    """Bound the probability of each event, given that the senders emit these photon numbers.

    Parameters
    ----------
    intensities
        For each setting, the mean photon number of each sender.
    low, high
        Bounds on the gains, with shape (settings, events).
    ceilings
        For each event, a bound that holds at every photon number.

    Returns
    -------
    The lower and the upper bounds, each with shape (photons, events).
    """
    smallest = high[high > 0].min(initial=1.0)
    weights, tails, shape = _photon_weights(intensities, _TAIL * smallest, np.max(photons, axis=0))
    targets = np.ravel_multi_index(tuple(np.transpose(photons)), shape)
    low = np.maximum(low * (1 - _ROUNDING) - tails[:, None] * ceilings, 0).T
    # Yields are measured against their own ceilings and rows against their own gains.
    units = np.minimum(implied_yields(weights, high), ceilings[:, None] * (1 + _ROUNDING))
    scales = high.T * (1 + _ROUNDING) + TINY
    matrices, floors = weights * units[:, None] / scales[:, :, None], low / scales

    # Events that agree to many digits share their multipliers, but not their bounds.
    keys = np.round(np.log(np.column_stack([scales, floors + TINY, ceilings + TINY])), 11)
    _, firsts, twins = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    signs = np.array([-1.0] if upper_only else [-1.0, 1.0])
    costs = signs[:, None, None] * (targets[:, None] == np.arange(weights.shape[1]))
    multipliers = _multipliers(matrices[firsts], floors[firsts], costs)[twins.ravel()]
    least = _dual_bounds(matrices, floors, costs, multipliers) * units[:, None, targets]
    upper = np.clip(-least[:, 0], 0, units[:, targets])
    lower = np.zeros_like(upper) if upper_only else np.maximum(least[:, 1], 0)
    if (lower > upper).any():
        raise _inconsistent()
    return lower.T, upper.T


def implied_yields(weights: Vector, gains: Vector) -> Vector:
    """Upper bounds from weight·yield ≤ gain alone, with shape (events, photons).

    `weights` has shape (settings, photons) and `gains` (settings, events).
    """
    high = gains.T[:, :, None] * (1 + _ROUNDING)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        implied = np.where(weights > 0, high / weights, np.inf).min(axis=1)
    return implied * (1 + _ROUNDING)


def _photon_weights(
    intensities: Sequence[tuple[float, ...]], tail: float, needed: Indices
) -> tuple[Vector, Vector, tuple[int, ...]]:
    """P(photon numbers | setting) up to a cutoff, a bound on the rest, and the cutoffs."""
    means = np.array(intensities)
    shape = tuple(
        next(n for n in itertools.count(least + 1) if _tail(largest, n) <= max(tail, 1e-40))
        for largest, least in zip(means.max(axis=0), needed.tolist(), strict=True)
    )
    weights, tails = [], []
    for setting in intensities:
        joint = np.ones(1)
        for mean, count in zip(setting, shape, strict=True):
            joint = np.outer(joint, poisson(mean, count)).ravel()
        weights.append(joint)
        tails.append(sum(_tail(mean, count) for mean, count in zip(setting, shape, strict=True)))
    return np.array(weights), np.array(tails), shape


def _tail(mean: float, count: int) -> float:
    """A bound on P(n ≥ count): it is below μ^count / count!."""
    return 1.001 * float(np.prod(mean / np.arange(1, count + 1)))


def _multipliers(matrices: Vector, floors: Vector, costs: Vector) -> Vector:
    """Multipliers for min cost·u over 0 ≤ u ≤ 1 with floor ≤ matrix·u ≤ 1, all in one call."""
    from scipy import sparse
    from scipy.optimize import linprog

    events, settings, unknowns = matrices.shape
    goals = costs.reshape(-1, unknowns)
    programs = events * len(goals)
    blocks = sparse.bsr_array(
        (matrices.repeat(len(goals), axis=0), np.arange(programs), np.arange(programs + 1))
    )
    unit = sparse.eye_array(programs * settings)
    rows, variables = blocks.shape
    # matrix·u = gain + excess − shortfall, with the gain inside its interval.
    limits = np.zeros((variables + 3 * rows, 2))
    limits[: variables + rows, 1], limits[variables + rows :, 1] = 1, np.inf
    limits[variables : variables + rows, 0] = floors.repeat(len(goals), axis=0).ravel()
    objective = np.concatenate(
        [np.tile(goals.ravel(), events), np.zeros(rows), np.full(2 * rows, _PENALTY)]
    )
    equations = sparse.hstack([blocks, -unit, -unit, unit])
    for tolerance in 1e-10, 1e-7:
        options = {
            "presolve": False,
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": max(tolerance, 1e-9),
        }
        result = linprog(
            objective, A_eq=equations, b_eq=np.zeros(rows), bounds=limits, options=options
        )
        if result.success:
            if result.x[variables + rows :].max() > _VIOLATION:
                raise _inconsistent()
            return result.eqlin.marginals.reshape(events, *costs.shape[:2], settings)
    return np.zeros((events, *costs.shape[:2], settings))


def _dual_bounds(matrices: Vector, floors: Vector, costs: Vector, multipliers: Vector) -> Vector:
    """cost·u ≥ y·(matrix·u) + (cost − matrixᵀy)·u, with each factor at its worst end."""
    from_rows = np.minimum(multipliers * floors[:, None, None], multipliers).sum(axis=-1)
    from_box = np.minimum(costs - multipliers @ matrices[:, None], 0).sum(axis=-1)
    size = (abs(multipliers) * (1 + matrices.sum(axis=-1))[:, None, None]).sum(axis=-1) + 1
    return from_rows + from_box - _ROUNDING * size


def _inconsistent() -> InfeasibleError:
    return InfeasibleError(
        "no channel gives these gains at these intensities; check the intensities and their order",
        np.inf,
    )
