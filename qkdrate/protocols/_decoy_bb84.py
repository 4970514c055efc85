"""BB84 with weak coherent pulses and decoy states."""

import math
from typing import Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Vector
from qkdrate.analysis._experiment import DecoyExperiment
from qkdrate.physics._optics import BASES, PAULIS, clicks, pauli_weights, rotation
from qkdrate.physics._protocol import Protocol
from qkdrate.protocols import _common as common
from qkdrate.protocols._model import Model
from qkdrate.protocols._parameter import Parameter
from qkdrate.protocols._qubits import DEVICES

BB84_KETS = np.concatenate([BASES["Z"], BASES["X"]])

BACKGROUND = Parameter(
    "background_yield", None, "click probability without light, in place of dark_count", high=0.5
)
TEST_SHARES = Parameter(
    "test_shares",
    (),
    "relative use of the signal and each decoy in test rounds; equal by default",
    low=1e-6,
    high=1e6,
)


def pulse_statistics(values: dict[str, Any], mean_photons: float) -> Vector:
    """What two threshold detectors behind an active basis choice see of coherent pulses."""
    dark_count = values["dark_count"]
    if (background := values["background_yield"]) is not None:
        if dark_count:
            raise InputError("give dark_count or background_yield, not both")
        dark_count = background / (1 + math.sqrt(1 - background))
    arriving = BB84_KETS @ (rotation(values["misalignment"]) @ PAULIS).swapaxes(1, 2)
    shares = (arriving[:, :, None] * BB84_KETS).sum(axis=-1) ** 2  # a matrix product rounds zeros
    fired, silent = clicks(common.detected(values) * mean_photons * shares, dark_count)
    other = [1, 0, 3, 2]
    bases = np.repeat([values["p_z"], 1 - values["p_z"]], 2)
    results = fired * (silent[..., other] + fired[..., other] / 2) * bases
    nothing = (silent * silent[..., other]) @ bases / 2
    table = np.concatenate([results, nothing[..., None]], axis=-1)
    return bases[:, None] / 2 * np.tensordot(pauli_weights(values["qber"]), table, 1)


def _decoy_bb84(**values: Any) -> DecoyExperiment:
    bases = common.two_bases(values["p_z"])
    protocol = Protocol(
        common.qubit_source(bases), common.qubit_receiver(bases), common.matching_bases
    )
    intensities = [values["intensity"], *values["decoys"]]
    statistics = [pulse_statistics(values, mean) for mean in intensities]
    return DecoyExperiment(
        protocol, intensities, statistics, f_ec=values["f_ec"], shares=values["test_shares"] or None
    )


DECOY_BB84 = Model(
    "decoy-bb84",
    "BB84 with weak coherent pulses, decoy states and threshold detectors; key from both bases",
    _decoy_bb84,
    [
        common.QBER,
        *common.LOSS,
        common.intensity(0.5),
        common.decoys(0.1, 0.0),
        common.P_Z,
        *DEVICES,
        BACKGROUND,
        TEST_SHARES,
    ],
    [
        common.COLLECTIVE,
        common.PHASE_RANDOMISED,
        common.ONLY_SINGLES,
        common.SQUASHING,
        common.UNTRUSTED_NOISE,
    ],
    transmittance=common.transmittance,
)
