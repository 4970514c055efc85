"""Divided differences of scalar functions, accurate also for close or repeated arguments.

Where a quotient would cancel, the difference is taken as a mean of the derivative over the
arguments' hull (Hermite and Genocchi's formula), by Gauss quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qkdrate._linalg import Vector

Elementwise = Callable[[Vector], Vector]

_CLOSE = 0.03  # relative spread; the quotients then lose 1e-13, and so does the quadrature

_INNER, _OUTER = np.sqrt((3 + np.array([-2, 2]) * np.sqrt(1.2)) / 7)
_NODES = (1 + np.array([-_OUTER, -_INNER, _INNER, _OUTER])) / 2
_WEIGHTS = (18 + np.array([-1, 1, 1, -1]) * np.sqrt(30)) / 72


@dataclass(frozen=True)
class ScalarFunction:
    """A function on the positive numbers, with its first two derivatives.

    Each takes and returns a NumPy array.
    """

    value: Elementwise
    first: Elementwise
    second: Elementwise


def first_differences(function: Elementwise, derivative: Elementwise, values: Vector) -> Vector:
    """g[a, b] for all pairs."""
    a, b = np.broadcast_arrays(values[:, None], values)
    close = abs(a - b) <= _CLOSE * np.maximum(a, b)
    heights = function(values)
    differences = (heights[:, None] - heights) / np.where(close, 1, a - b)
    differences[close] = derivative(a[close, None] + (b - a)[close, None] * _NODES) @ _WEIGHTS
    return differences


def second_differences(g: ScalarFunction, values: Vector) -> Vector:
    """g[a, b, c] for all triples of increasing `values`."""
    pairs = first_differences(g.value, g.first, values)
    i, j, k = np.ogrid[: len(values), : len(values), : len(values)]
    low, high = np.minimum(np.minimum(i, j), k), np.maximum(np.maximum(i, j), k)
    middle = i + j + k - low - high
    a, b, c = values[low], values[middle], values[high]
    close = c - a <= _CLOSE * c
    differences = (pairs[middle, high] - pairs[low, middle]) / np.where(close, 1, c - a)
    a, b, c = a[close], b[close], c[close]
    mean = np.zeros(len(a))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        points = (a + node * (b - a))[:, None] + node * (c - b)[:, None] * _NODES
        mean += weight * node * (g.second(points) @ _WEIGHTS)
    differences[close] = mean
    return differences


def power(exponent: float, sign: float) -> ScalarFunction:
    """t ↦ sign · t^exponent."""
    return ScalarFunction(
        lambda t: sign * t**exponent,
        lambda t: sign * exponent * t ** (exponent - 1),
        lambda t: sign * exponent * (exponent - 1) * t ** (exponent - 2),
    )


MINUS_LOG = ScalarFunction(lambda t: -np.log(t), lambda t: -1 / t, lambda t: t**-2.0)
X_LOG_X = ScalarFunction(lambda t: t * np.log(t), lambda t: np.log(t) + 1, lambda t: 1 / t)
