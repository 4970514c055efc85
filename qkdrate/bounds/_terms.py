"""The relative entropy as a signed sum of small entropies."""

import numpy as np

from qkdrate._linalg import Array, Indices, components, dagger, generic, svd
from qkdrate.bounds._reduction import Reduction
from qkdrate.optim._objectives import EntropyTerm


def entropy_terms(reduction: Reduction, symbols: Indices) -> list[EntropyTerm]:
    """Split Tr G ln G − Σ_z Tr Z_zG ln Z_zG over the diagonal blocks of the state."""
    kraus, sizes = reduction.kraus, reduction.layout.sizes
    blocks = np.arange(len(sizes)).repeat(sizes)
    maps = [(1.0, kraus), *((-1.0, kraus[symbols == z]) for z in range(symbols.max() + 1))]
    return [
        EntropyTerm(weight, part)
        for weight, operators in maps
        for part in _orthogonal_parts(operators, blocks, reduction.noise)
    ]


def _orthogonal_parts(kraus: Array, blocks: Indices, noise: float) -> list[Array]:
    """Maps with orthogonal ranges that sum to this one, each compressed to its range.

    A piece is one Kraus operator on one block; pieces whose ranges overlap stay together.
    """
    outputs, count, inputs = kraus.shape
    squares = (abs(kraus) ** 2).sum(axis=0)
    largest = squares.max(axis=1)
    live = np.flatnonzero(squares > (noise / 10) ** 2 * largest[:, None])
    if not len(live):
        return []
    columns = kraus.reshape(outputs, count * inputs)[:, live]
    columns = columns[columns.any(axis=1)]
    operators, reads = np.divmod(live, inputs)
    is_start = np.diff(operators * inputs + blocks[reads], prepend=-1) != 0
    starts, pieces = np.flatnonzero(is_start), is_start.cumsum() - 1
    # One generic vector from each piece's range shows whether two ranges are orthogonal.
    probes = np.add.reduceat(columns * generic(len(live)), starts, axis=1)
    norms = np.linalg.norm(probes, axis=0)
    errors = noise * np.sqrt(largest[operators[starts]])[:, None] * norms
    linked = abs(dagger(probes) @ probes) > errors + errors.T

    parts = []
    for members in components(linked):
        is_member = np.zeros(len(starts), dtype=bool)
        is_member[members] = True
        chosen = np.flatnonzero(is_member[pieces])
        _, values, right = svd(columns[:, chosen])
        rank = np.count_nonzero(values > noise / 10 * values[0])
        slots = (np.diff(operators[chosen], prepend=-1) != 0).cumsum() - 1
        part = np.zeros((rank, slots[-1] + 1, inputs), dtype=kraus.dtype)
        part[:, slots, reads[chosen]] = values[:rank, None] * right[:rank]
        parts.append(part)
    return parts
