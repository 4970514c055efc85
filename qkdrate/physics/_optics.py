"""Polarisation states, coherent states and threshold detectors."""

import math

import numpy as np

from qkdrate._linalg import Array, Vector
from qkdrate.physics._channel import Channel
from qkdrate.physics._factors import kron

_HALF = math.sqrt(0.5)
_NEGLIGIBLE = 1e-36  # a probability whose amplitude is below rounding

BASES: dict[str, Array] = {
    "Z": np.eye(2),
    "X": np.array([[_HALF, _HALF], [_HALF, -_HALF]]),
    "Y": np.array([[_HALF, 1j * _HALF], [_HALF, -1j * _HALF]]),
}
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1], [1, 0]], [[1, 0], [0, -1]]], float)


def rotation(misalignment: float) -> Array:
    """The turn of linear polarisation that gives this error probability in Z and in X."""
    sine, cosine = math.sqrt(misalignment), math.sqrt(1 - misalignment)
    return np.array([[cosine, -sine], [sine, cosine]])


def pauli_weights(qber: float) -> Vector:
    """The probabilities of `PAULIS` in depolarising noise with this error rate."""
    return np.array([1 - 1.5 * qber, qber / 2, qber / 2, qber / 2])


def qber_per_arm(qber: float) -> float:
    """The error rate of each of two depolarising arms that together give `qber`."""
    return qber / (1 + math.sqrt(1 - 2 * qber))


def qubit_noise(qber: float, unitary: Array) -> Channel:
    """Depolarising noise with this error rate, then a unitary."""
    return Channel._of(np.sqrt(pauli_weights(qber))[:, None, None] * (unitary @ PAULIS))


def squashed_detection(transmittance: float, dark_count: float) -> Channel:
    """Loss, then two threshold detectors, as a channel from a qubit to a qubit or vacuum.

    A double click counts as a random bit.
    """
    false_click = dark_count * (2 - dark_count)
    units = np.eye(4).reshape(4, 2, 2)
    kraus = np.zeros((7, 3, 2))
    kraus[0, :2] = math.sqrt(transmittance * (1 - dark_count)) * np.eye(2)
    random = transmittance * dark_count + (1 - transmittance) * false_click
    kraus[1:5, :2] = math.sqrt(random / 2) * units
    kraus[5:, 2] = math.sqrt(1 - transmittance) * (1 - dark_count) * np.eye(2)
    return Channel._of(kraus)


def bell_measurement(dark_count: float) -> list[Array]:
    """The POVM (Ψ+, Ψ−, failure) of a beam splitter and four threshold detectors.

    Each input is a polarisation qubit or vacuum. Success needs exactly one H and one V detector.
    """
    h, v, _ = np.eye(3)
    photon, vacuum = np.diag([1.0, 1, 0]), np.diag([0.0, 0, 1])
    one_photon = kron(photon, vacuum) + kron(vacuum, photon)
    same = sum(kron(np.outer(ket, ket), np.outer(ket, ket)) for ket in (h, v))
    accidental = dark_count * (same + one_photon) + 2 * dark_count**2 * kron(vacuum, vacuum)
    bell_states = [_HALF * (np.kron(h, v) + sign * np.kron(v, h)) for sign in (1, -1)]
    successes = [(1 - dark_count) ** 2 * (np.outer(ket, ket) + accidental) for ket in bell_states]
    return [*successes, np.eye(9) - sum(successes)]


def clicks(mean_photons: Vector, dark_count: float) -> tuple[Vector, Vector]:
    """The probabilities that a threshold detector clicks, and does not, on coherent light."""
    exponent = math.log1p(-dark_count) - mean_photons
    return -np.expm1(exponent), np.exp(exponent)


def poisson(mean: float, count: int | None = None) -> Vector:
    """The first `count` photon-number probabilities; by default, all that are not negligible."""
    probabilities = [math.exp(-mean)]
    while (len(probabilities) < count) if count else (probabilities[-1] * mean > _NEGLIGIBLE):
        probabilities.append(probabilities[-1] * mean / len(probabilities))
    return np.array(probabilities)


def coherent(mean_photons: float, quarter_turns: int) -> Array:
    """The coherent state with this mean photon number and the phase iᵏ, in the Fock basis."""
    moduli = np.sqrt(poisson(mean_photons))
    return moduli * np.array([1, 1j, -1, -1j])[quarter_turns * np.arange(len(moduli)) % 4]
