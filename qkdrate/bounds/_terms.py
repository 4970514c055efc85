"""The relative entropy as a signed sum of small entropies."""

import numpy as np

from qkdrate._linalg import Array, Indices, components, dagger, generic, svd
from qkdrate.optim._objectives import EntropyTerm

_ORTHOGONAL = 1e-13  # overlap of two pieces, relative to their norms
_RANK = 1e-14  # singular values, relative to the largest of the same term


def entropy_terms(kraus: Array, symbols: Indices, sizes: tuple[int, ...]) -> list[EntropyTerm]:
    """Split Tr G ln G − Σ_z Tr Z_zG ln Z_zG for a state with diagonal blocks of these sizes."""
    blocks = np.arange(len(sizes)).repeat(sizes)
    terms = [EntropyTerm(1.0, part) for part in _orthogonal_parts(kraus, blocks)]
    for symbol in range(symbols.max() + 1):
        parts = _orthogonal_parts(kraus[symbols == symbol], blocks)
        terms += [EntropyTerm(-1.0, part) for part in parts]
    return terms


def _orthogonal_parts(kraus: Array, blocks: Indices) -> list[Array]:
    """Maps with orthogonal ranges that sum to this one, each compressed to its range.

    A piece is one Kraus operator on one block; pieces whose ranges overlap stay together.
    """
    outputs, count, inputs = kraus.shape
    squares = (abs(kraus) ** 2).sum(axis=0)
    largest = squares.max(axis=1)
    live = np.flatnonzero(squares > _RANK**2 * largest[:, None])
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
    noise = _ORTHOGONAL * np.sqrt(largest[operators[starts]])[:, None] * norms
    linked = abs(dagger(probes) @ probes) > noise + noise.T

    parts = []
    for members in components(linked):
        is_member = np.zeros(len(starts), dtype=bool)
        is_member[members] = True
        chosen = np.flatnonzero(is_member[pieces])
        _, values, right = svd(columns[:, chosen])
        rank = np.count_nonzero(values > _RANK * values[0])
        slots = (np.diff(operators[chosen], prepend=-1) != 0).cumsum() - 1
        part = np.zeros((rank, slots[-1] + 1, inputs), dtype=kraus.dtype)
        part[:, slots, reads[chosen]] = values[:rank, None] * right[:rank]
        parts.append(part)
    return parts
