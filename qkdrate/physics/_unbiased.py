"""Mutually unbiased bases."""

import itertools
from collections.abc import Iterator

import numpy as np

from qkdrate._linalg import Array, Indices
from qkdrate.physics._factors import kron


def most_bases(dimension: int) -> int:
    """How many unbiased bases `unbiased_bases` can give: d + 1 for a prime power."""
    return 1 + min(prime**power for prime, power in _factorised(dimension))


def unbiased_bases(dimension: int, count: int) -> list[Array]:
    """`count` mutually unbiased bases, with kets as rows; the first is the standard one."""
    factors = [_of_prime_power(prime, power) for prime, power in _factorised(dimension)]
    others = (kron(*bases) for bases in zip(*factors, strict=False))
    return [np.eye(dimension), *itertools.islice(others, count - 1)]


def _factorised(number: int) -> Iterator[tuple[int, int]]:
    for prime in range(2, number + 1):
        power = 0
        while number % prime == 0:
            number, power = number // prime, power + 1
        if power:
            yield prime, power


def _of_prime_power(prime: int, power: int) -> Iterator[Array]:
    """Fourier bases twisted by quadratic forms whose differences are all invertible."""
    points = np.array(list(itertools.product(range(prime), repeat=power)))
    # Over two elements, a quadratic form needs fourth roots of unity.
    order = 4 if prime == 2 else prime
    roots = (
        np.array([1, 1j, -1, -1j]) if prime == 2 else np.exp(2j * np.pi * np.arange(order) / order)
    )
    for form in _field_of_forms(prime, points):
        twist = np.einsum("xi,ij,xj->x", points, form, points)
        yield roots[(twist + order // prime * points @ points.T) % order] / np.sqrt(len(points))


def _field_of_forms(prime: int, points: Indices) -> Indices:
    """The Hankel matrices of all sequences that obey one irreducible linear recurrence."""
    power = points.shape[1]
    for taps in points:
        sequences = points
        for _ in range(power - 1):
            sequences = np.column_stack([sequences, sequences[:, -power:] @ taps % prime])
        forms = sequences[:, np.add.outer(np.arange(power), np.arange(power))]
        if (np.rint(np.linalg.det(forms[1:])) % prime).all():
            return forms
    raise AssertionError("every degree has an irreducible polynomial")
