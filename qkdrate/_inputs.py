"""Checked conversion of what users pass in: arrays, `qutip.Qobj`, sparse matrices and numbers."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Array, dagger, real_if_exact

MatrixLike = Any  # an array, nested lists, a SciPy sparse matrix or a qutip.Qobj

LARGEST_SIDE = 4096
LARGEST_ENTRY = 1e100  # squares and products of such entries stay finite
HERMITIAN_TOLERANCE = 1e-10


def as_array(value: MatrixLike, name: str) -> Array:
    """A finite real or complex array. It may share memory with `value`."""
    shape = getattr(value, "shape", ())
    if isinstance(shape, tuple) and max(shape, default=0) > LARGEST_SIDE:
        raise InputError(f"{name} is {shape_text(shape)}; the limit is {LARGEST_SIDE} on a side")
    if hasattr(value, "full"):
        value = value.full()
    elif hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} has rows of unequal length") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers; pass a NumPy array or a qutip.Qobj")
    array = real_if_exact(array.astype(complex if array.dtype.kind == "c" else float, copy=False))
    if not abs(array).max(initial=0) <= LARGEST_ENTRY:
        fault = (
            f"entries above {LARGEST_ENTRY:g}" if np.isfinite(array).all() else "NaN or infinity"
        )
        raise InputError(f"{name} contains {fault}")
    return array


def as_matrix(value: MatrixLike, name: str) -> Array:
    """A finite matrix with at least one entry."""
    matrix = as_array(value, name)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, but it has shape {matrix.shape}")
    return matrix


def as_hermitian(value: MatrixLike, name: str) -> Array:
    """A new, exactly Hermitian matrix, from one that is Hermitian to rounding."""
    matrix = as_matrix(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} is {shape_text(matrix.shape)} but must be square")
    adjoint = dagger(matrix)
    defect = abs(matrix - adjoint)
    if defect.max() > HERMITIAN_TOLERANCE * abs(matrix).max():
        row, column = np.unravel_index(defect.argmax(), defect.shape)
        raise InputError(
            f"{name} is not Hermitian: entry [{row}, {column}] differs by {defect.max():.3g} "
            f"from the conjugate of entry [{column}, {row}]"
        )
    return real_if_exact((matrix + adjoint) / 2)


def as_list(values: Any, name: str, of: str) -> list[Any]:
    """The items of a collection. One bare matrix is refused, or it would be read as its rows."""
    is_matrix = len(getattr(values, "shape", ())) == 2 and getattr(values, "dtype", None) != "O"
    if is_matrix or isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of {of}; put a single one in brackets")
    return list(values)


def as_real(value: Any, name: str, *, infinite: bool = False) -> float:
    """A real number. An imaginary part at the level of rounding, as a trace leaves, is dropped."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Number):
        raise InputError(f"{name} must be a number, not {type(value).__name__}")
    try:
        number = complex(value)  # type: ignore[call-overload]
    except OverflowError:
        raise InputError(f"{name} is too large") from None
    if math.isnan(number.real) or not (infinite or math.isfinite(number.real)):
        raise InputError(f"{name} is {number.real}, not a finite number")
    if not abs(number.imag) <= HERMITIAN_TOLERANCE * abs(number.real) + 1e-15:
        raise InputError(f"{name} is {number}, but it must be real")
    return number.real


def shape_text(shape: Iterable[int]) -> str:
    """A shape as people write it."""
    return "×".join(map(str, shape))
