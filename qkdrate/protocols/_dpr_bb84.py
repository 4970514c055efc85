"""BB84 with laser pulses whose global phase takes only a few values.

Averaging over N phases leaves a mixture of states with a definite photon number modulo N. Eve
could measure that number without a trace, so she is given it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qkdrate._linalg import Array
from qkdrate.analysis._experiment import Experiment
from qkdrate.physics._optics import poisson
from qkdrate.physics._parties import Signal, Source
from qkdrate.physics._protocol import Protocol
from qkdrate.protocols import _common as common
from qkdrate.protocols._decoy_bb84 import BACKGROUND, pulse_statistics
from qkdrate.protocols._model import Model
from qkdrate.protocols._parameter import Parameter
from qkdrate.protocols._qubits import DEVICES

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


def _signals(mean: float, phases: int, p_z: float) -> Iterator[Signal]:
    """Two pulses with the relative phase iᵏ, in the basis (total mod N, second pulse mod 4).

    All signals lie in the span of those 4N states, so nothing is cut off.
    """
    half = poisson(mean / 2)
    first, second = np.indices((len(half), len(half)))
    weights = np.zeros((phases, 4))
    np.add.at(weights, ((first + second) % phases, second % 4), np.outer(half, half))
    for basis, probability in common.two_bases(p_z).items():
        for bit in 0, 1:
            turned = (
                np.sqrt(weights) * _QUARTER_TURNS[np.arange(4) * (2 * bit + (basis == "X")) % 4]
            )
            for remainder, weight in enumerate(weights.sum(axis=1)):
                if weight > 0:
                    ket: Array = np.zeros((phases, 4), dtype=complex)
                    ket[remainder] = turned[remainder] / math.sqrt(weight)
                    yield Signal(ket.ravel(), min(weight, 1) * probability / 2, bit, basis)


def _dpr_bb84(**values: Any) -> Experiment:
    protocol = Protocol(
        Source(_signals(values["intensity"], values["phases"], values["p_z"])),
        common.qubit_receiver(common.two_bases(values["p_z"])),
        common.matching_bases,
    )
    return Experiment(protocol, pulse_statistics(values, values["intensity"]), f_ec=values["f_ec"])


DPR_BB84 = Model(
    "dpr-bb84",
    "phase-encoded BB84 with discrete phase randomisation and no decoys; key from both bases",
    _dpr_bb84,
    [
        common.QBER,
        *common.LOSS,
        Parameter(
            "phases", 4, "number of equally spaced global phases", low=1, high=16, integer=True
        ),
        common.intensity(0.05),
        common.P_Z,
        *DEVICES,
        BACKGROUND,
    ],
    [
        common.COLLECTIVE,
        "Pulses have exactly the stated intensity. Each global phase is equally likely, "
        "independent of the others and unknown to Eve.",
        "There is no photon cutoff at the source.",
        common.SQUASHING,
        common.UNTRUSTED_NOISE,
    ],
    transmittance=common.transmittance,
)
