"""Factorisations that keep the zeros of a matrix, so that the solver can find its blocks."""

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import EPS, Array, Vector, components, dagger, real_if_exact, svd

_NEGATIVE = 1e-10  # of the largest entry
_RARE = 0.25  # a signal's amplitude over a Schmidt coefficient


def without_noise(gram: Array) -> Array:
    """A positive matrix with the entries that are only rounding set to zero."""
    roots = np.sqrt(abs(gram.diagonal()))
    noise = 4 * EPS * roots[:, None] * roots
    real = np.where(abs(gram.real) > noise, gram.real, 0)
    if gram.dtype.kind != "c":
        return real
    return real_if_exact(real + 1j * np.where(abs(gram.imag) > noise, gram.imag, 0))


def root(operator: Array, name: str) -> Array:
    """Independent rows F with F†F equal to a positive semidefinite operator."""
    operator = without_noise(operator)
    size, largest = len(operator), abs(operator).max()
    rows = [np.zeros((0, size))]
    for members in components(operator != 0):
        values, vectors = np.linalg.eigh(operator[members[:, None], members])
        if values[0] < -_NEGATIVE * largest:
            raise InputError(f"{name} is not positive: it has the eigenvalue {values[0]:.3g}")
        kept = values > 2 * len(members) * EPS * abs(values).max()
        rows.append(np.zeros((np.count_nonzero(kept), size), dtype=operator.dtype))
        rows[-1][:, members] = dagger(vectors[:, kept] * np.sqrt(values[kept]))
    return np.concatenate(rows)


def schmidt(amplitudes: Array) -> tuple[Array, Vector]:
    """The left Schmidt vectors and the squared coefficients of a two-party pure state.

    They come from the amplitudes and not from their Gram matrix, whose rounding would hide
    coefficients that still matter.
    """
    overlaps = without_noise(dagger(amplitudes) @ amplitudes)
    vectors, weights = [], []
    for members in components(overlaps != 0):
        readers = np.flatnonzero(amplitudes[:, members].any(axis=1))
        if not len(readers):
            continue
        block = real_if_exact(amplitudes[readers[:, None], members])
        left, values, right = svd(block)
        kept = values > 4 * EPS * values[0]
        left, values, right = left[:, kept], values[kept], right[kept]
        # The decomposition's errors are absolute; a rare signal needs them beside its own size.
        is_rare = np.linalg.norm(block, axis=1)[:, None] < _RARE * values
        left = np.where(is_rare, block @ dagger(right) / values, left)
        vectors.append(np.zeros((len(amplitudes), len(values)), dtype=left.dtype))
        vectors[-1][readers] = left
        weights.append(values**2)
    return np.concatenate(vectors, axis=1), np.concatenate(weights)


def kron(*matrices: Array) -> Array:
    """The Kronecker product of matrices, several times faster than NumPy's on small ones."""
    product = matrices[0]
    for matrix in matrices[1:]:
        shape = len(product) * len(matrix), product.shape[1] * matrix.shape[1]
        product = (product[:, None, :, None] * matrix[:, None]).reshape(shape)
    return product
