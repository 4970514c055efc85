"""A proof, in ball arithmetic, that a certificate's bound holds. Stored numbers count as exact.

Let G have the Kraus operators K, let Z pinch by the symbols of the outputs, and let
f(ρ) = D(G(ρ) ‖ Z(G(ρ))). For Hermitian L and M, with M commuting with the key projectors:

1. If exp M ⪰ Z(exp L), then M ⪰ ln Z(exp L), since ln is operator monotone.
2. Data processing then gives f(ρ) ≥ Tr Wρ for every ρ ⪰ 0, with W = Σ K†(L − M)K.
3. If W − Σ yᵢΓᵢ ⪰ 0, then Tr Wρ ≥ Σ yᵢ Tr Γᵢρ ≥ Σ min(yᵢ·lowᵢ, yᵢ·highᵢ) for every feasible ρ.

Constraint 0 is Tr ρ = 1. The others may be off by `tolerance`.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from flint import acb, acb_mat, arb, ctx

from qkdrate.proof._claim import Block, Claim

_PRECISIONS = 128, 256, 1024  # bits; a higher one is tried only if a test stays undecided


class DisprovedError(Exception):
    """A step of the argument does not hold."""


class _UndecidedError(DisprovedError):
    """The balls are too wide to tell."""


def prove(claim: Claim) -> None:
    """Return if the minimum of f is at least `claim.lower` bits, and else raise."""
    if claim.lower <= 0:
        return None  # a relative entropy between operators of equal trace is never negative
    before = ctx.prec
    try:
        for ctx.prec in _PRECISIONS:
            try:
                return _prove(claim)
            except _UndecidedError:
                if ctx.prec == _PRECISIONS[-1]:
                    raise
    finally:
        ctx.prec = before


def _prove(claim: Claim) -> None:
    if not _dual_value(claim) / arb(2).log() >= claim.lower:
        raise DisprovedError("the multipliers give less than the bound that is claimed")
    slack = acb_mat(claim.dimension, claim.dimension)
    for block in claim.blocks:
        difference = _checked_difference(block, [claim.symbols[row] for row in block.rows])
        for operator in claim.kraus:
            entries = [operator[row] for row in block.rows]
            if any(map(any, entries)):
                kraus = acb_mat(entries)
                slack += kraus.conjugate().transpose() * difference * kraus
    for index in range(claim.dimension):
        slack[index, index] -= claim.trace_multiplier
    for constraint, row, column, entry in claim.entries:
        term = acb(entry) * claim.multipliers[constraint]
        slack[row, column] -= term
        if row != column:
            slack[column, row] -= term.conjugate()
    _require_positive(slack, "W − Σ yΓ")


def _dual_value(claim: Claim) -> Any:
    value = arb(claim.trace_multiplier)
    for multiplier, low, high in zip(claim.multipliers, claim.low, claim.high, strict=True):
        if multiplier > 0:
            value += multiplier * (arb(low) - claim.tolerance)
        elif multiplier < 0:
            value += multiplier * (arb(high) + claim.tolerance)
    return value


def _checked_difference(block: Block, symbols: Sequence[int]) -> Any:
    """L − M on one diagonal block, once step 1 is proved there."""
    difference = _hermitian(block.log_sigma)
    sigma = difference.exp()
    for places in _by_symbol(symbols):
        log_tau = _hermitian([[block.log_tau[i][j] for j in places] for i in places])
        pinched = acb_mat([[sigma[i, j] for j in places] for i in places])
        _require_positive(log_tau.exp() - pinched, "exp M − Z(exp L)")
        for row, i in enumerate(places):
            for column, j in enumerate(places):
                difference[i, j] -= log_tau[row, column]
    return difference


def _by_symbol(symbols: Sequence[int]) -> Iterator[list[int]]:
    for symbol in set(symbols):
        yield [place for place, each in enumerate(symbols) if each == symbol]


def _hermitian(entries: Sequence[Sequence[complex]]) -> Any:
    matrix = acb_mat(entries)
    return (matrix + matrix.conjugate().transpose()) / 2


def _require_positive(matrix: Any, name: str) -> None:
    """Block elimination: a Hermitian matrix is positive if one corner and its complement are."""
    size = matrix.nrows()
    if size == 1:
        if not matrix[0, 0].real > 0:
            error = DisprovedError if matrix[0, 0].real <= 0 else _UndecidedError
            raise error(f"{name} is not positive definite")
        return
    rows, half = matrix.tolist(), size // 2
    corner, side = (
        acb_mat([row[at] for row in rows[:half]]) for at in (slice(half), slice(half, size))
    )
    _require_positive(corner, name)
    try:
        solved = corner.solve(side)
    except ZeroDivisionError:
        raise _UndecidedError(f"{name} is not positive definite") from None
    rest = acb_mat([row[half:] for row in rows[half:]])
    _require_positive(rest - side.conjugate().transpose() * solved, name)
