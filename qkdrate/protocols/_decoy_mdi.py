"""MDI with weak coherent pulses and decoy states on both arms."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Vector
from qkdrate.analysis._experiment import DecoyExperiment
from qkdrate.physics._optics import PAULIS, clicks, pauli_weights, qber_per_arm, rotation
from qkdrate.protocols import _common as common
from qkdrate.protocols._decoy_bb84 import BB84_KETS, TEST_SHARES
from qkdrate.protocols._mdi import mdi_protocol
from qkdrate.protocols._model import Model
from qkdrate.protocols._qubits import DEVICES

# The mean over these phases equals that over all, to rounding, for up to 20 photons.
COSINES = np.cos(np.pi * (np.arange(32) + 0.5) / 32)

BOB_INTENSITY = replace(
    common.intensity(0.3, "intensity_b"), default=None, description="Bob's, if it differs"
)
BOB_DECOYS = replace(common.decoys(), name="decoys_b", description="Bob's, if they differ")


def _statistics(values: dict[str, Any], means: tuple[float, float]) -> Vector:
    """Two pulses of random relative phase on a beam splitter, then H and V detectors."""
    turns = PAULIS, rotation(values["misalignment"]) @ PAULIS
    first, second = (
        np.sqrt(eta * mean) * BB84_KETS @ turn.swapaxes(1, 2)
        for eta, mean, turn in zip(common.arms(values), means, turns, strict=True)
    )
    # Axes: Alice's noise and state, Bob's noise and state, polarisation, phase.
    first, second = first[:, :, None, None, :, None], second[:, :, :, None]
    average, beat = (first**2 + second**2) / 2, first * second * COSINES
    (left, no_left), (right, no_right) = (
        clicks(average + sign * beat, values["dark_count"]) for sign in (1, -1)
    )
    only_left, only_right = np.moveaxis(np.array([left * no_right, right * no_left]), -2, 1)
    plus = (only_left[0] * only_left[1] + only_right[0] * only_right[1]).mean(axis=-1)
    minus = (only_left[0] * only_right[1] + only_right[0] * only_left[1]).mean(axis=-1)
    noise = pauli_weights(qber_per_arm(values["qber"]))
    chosen = np.outer(noise, np.repeat([values["p_z"], 1 - values["p_z"]], 2) / 2)
    return np.einsum("ma,nb,rmanb->abr", chosen, chosen, np.array([plus, minus, 1 - plus - minus]))


def _decoy_mdi(**values: Any) -> DecoyExperiment:
    alice = [values["intensity"], *values["decoys"]]
    bob = [values["intensity_b"] or alice[0], *(values["decoys_b"] or alice[1:])]
    settings, shares = list(itertools.product(alice, bob)), values["test_shares"]
    if shares and not len(shares) == len(alice) == len(bob):
        raise InputError("test_shares needs one entry for the signal and each decoy of either arm")
    return DecoyExperiment(
        mdi_protocol(common.qubit_source(common.two_bases(values["p_z"]))),
        settings,
        [_statistics(values, means) for means in settings],
        f_ec=values["f_ec"],
        shares=[a * b for a, b in itertools.product(shares, shares)] or None,
    )


DECOY_MDI = Model(
    "decoy-mdi",
    "MDI with weak coherent pulses and decoy states on both arms; key from Z",
    _decoy_mdi,
    [
        common.QBER,
        *common.ARMS,
        common.intensity(0.3),
        common.decoys(0.05, 0.0),
        BOB_INTENSITY,
        BOB_DECOYS,
        common.P_Z,
        *DEVICES,
        TEST_SHARES,
    ],
    [common.COLLECTIVE, common.PHASE_RANDOMISED, common.ONLY_SINGLES, common.UNTRUSTED_RELAY],
    transmittance=common.transmittance,
)
