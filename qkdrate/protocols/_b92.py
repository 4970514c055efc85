"""B92: two non-orthogonal states, which Bob tells apart now and then."""

import math
from typing import Any

import numpy as np

from qkdrate.analysis._experiment import Experiment
from qkdrate.physics._parties import Measurement, Outcome, Signal, Source
from qkdrate.physics._protocol import Protocol
from qkdrate.protocols import _common as common
from qkdrate.protocols._model import Model
from qkdrate.protocols._parameter import Parameter
from qkdrate.protocols._qubits import DEVICES, noisy_link


def _b92(**values: Any) -> Experiment:
    even, odd = (math.sqrt((1 + sign * values["overlap"]) / 2) for sign in (1, -1))
    signals, outcomes = [], [Outcome(np.diag([0, 0, 1]), announcement="none")]
    for bit, sign in enumerate((1, -1)):
        signals.append(Signal([even, sign * odd], 1 / 2, bit))
        # Bob tests for one of the two states at random; if the test fails, the other was sent.
        outcomes.append(Outcome(common.projector(np.array([odd, sign * even, 0])) / 2, bit, "yes"))
        passed = common.projector(np.array([even, sign * odd, 0])) / 2
        outcomes.append(Outcome(passed, bit, "maybe"))
    protocol = Protocol(Source(signals), Measurement(outcomes), _conclusive)
    statistics = protocol.simulate(noisy_link(values, common.detected(values)))
    return Experiment(protocol, statistics, f_ec=values["f_ec"])


def _conclusive(bit: int, announcements: tuple[str, ...]) -> int | None:
    return bit if announcements[1] == "yes" else None


B92 = Model(
    "b92",
    "two non-orthogonal single-photon states; key from Bob's conclusive results",
    _b92,
    [
        common.QBER,
        *common.LOSS,
        Parameter("overlap", math.sqrt(0.5), "inner product of the two states"),
        *DEVICES,
    ],
    [
        common.COLLECTIVE,
        common.SINGLE_PHOTONS,
        "At most one photon reaches Bob, and he can tell vacuum from an inconclusive result.",
        common.UNTRUSTED_NOISE,
    ],
    transmittance=common.transmittance,
)
