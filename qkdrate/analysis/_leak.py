"""What error correction reveals."""

import numpy as np

from qkdrate._linalg import Indices, Vector
from qkdrate.physics._protocol import Protocol


def leak(protocol: Protocol, table: Vector, f_ec: float, beta: float = 1.0) -> float:
    """f_ec·H(Z|Y,C) + (1 − β)·I(Z;Y|C) over the kept rounds, in bits times the table's unit.

    Z is the key symbol, Y what the other party knows and C the announcements.
    """
    kept = protocol._symbols >= 0
    weights, symbols = table[kept], protocol._symbols[kept]
    heard = protocol._transcripts[kept]
    other = np.indices(table.shape)[1 - protocol._holder][kept]
    unknown = _conditional_entropy(weights, symbols, heard * max(table.shape) + other)
    shared = _conditional_entropy(weights, symbols, heard) - unknown if beta < 1 else 0.0
    return f_ec * unknown + (1 - beta) * shared


def _conditional_entropy(weights: Vector, symbols: Indices, given: Indices) -> float:
    joint = np.zeros((given.max() + 1, symbols.max() + 1))
    np.add.at(joint, (given, symbols), weights)
    # Summing the others, in place of subtracting from the total, keeps rare errors accurate.
    others = joint @ (1 - np.eye(joint.shape[1]))
    seen = joint > 1e-300
    return float(joint[seen] @ np.log1p(others[seen] / joint[seen]) / np.log(2))
