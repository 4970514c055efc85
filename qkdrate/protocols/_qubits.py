"""BB84, BBM92 and the six-state protocol, with single photons."""

from dataclasses import replace
from typing import Any

import numpy as np

from qkdrate.analysis._experiment import Experiment
from qkdrate.physics._channel import Channel
from qkdrate.physics._optics import qubit_noise, rotation, squashed_detection
from qkdrate.physics._protocol import Protocol
from qkdrate.protocols import _common as common
from qkdrate.protocols._model import Model
from qkdrate.protocols._parameter import Parameter

DEVICES = common.MISALIGNMENT, common.DARK_COUNT, common.EFFICIENCY, common.F_EC


def noisy_link(values: dict[str, Any], detected: float) -> Channel:
    """Depolarising noise, misalignment, loss and dark counts."""
    noise = qubit_noise(values["qber"], rotation(values["misalignment"]))
    return noise.then(squashed_detection(detected, values["dark_count"]))


def _bb84(**values: Any) -> Experiment:
    p_z = values["p_z"]
    sent, leaking = common.flawed_sources(
        p_z, values["preparation_error"], values["trojan_photons"]
    )
    bob = common.qubit_receiver(common.two_bases(p_z), values["efficiency_mismatch"])
    protocol = Protocol(sent, bob, common.matching_bases)
    statistics = protocol.simulate(noisy_link(values, common.detected(values)))
    if leaking is not sent:
        protocol = Protocol(leaking, bob, common.matching_bases)
    return Experiment(protocol, statistics, f_ec=values["f_ec"])


def _bbm92(**values: Any) -> Experiment:
    receiver = common.qubit_receiver(common.two_bases(values["p_z"]))
    protocol = Protocol(receiver, receiver, common.matching_bases)
    to_alice, to_bob = common.arms(values)
    statistics = protocol.simulate(
        squashed_detection(to_alice, values["dark_count"]),
        noisy_link(values, to_bob),
        state=np.array([1, 0, 0, 1]) / np.sqrt(2),
    )
    return Experiment(protocol, statistics, f_ec=values["f_ec"])


def _six_state(**values: Any) -> Experiment:
    bases = common.three_bases(values["p_z"])
    protocol = Protocol(
        common.qubit_source(bases), common.qubit_receiver(bases), common.matching_bases
    )
    statistics = protocol.simulate(noisy_link(values, common.detected(values)))
    return Experiment(protocol, statistics, f_ec=values["f_ec"])


BB84 = Model(
    "bb84",
    "prepare-and-measure BB84 with single photons; key from both bases",
    _bb84,
    [
        common.QBER,
        *common.LOSS,
        common.P_Z,
        *DEVICES,
        *common.FLAWS,
        Parameter(
            "efficiency_mismatch", 0.0, "share by which the detector for 1 is less efficient"
        ),
    ],
    [
        common.COLLECTIVE,
        common.SINGLE_PHOTONS,
        common.SQUASHING,
        common.UNTRUSTED_NOISE,
        common.KNOWN_FLAWS,
        "An efficiency mismatch is known and fixed. It rules out squashing, so at most one photon "
        "is then assumed to reach Bob.",
    ],
    transmittance=common.transmittance,
)
BBM92 = Model(
    "bbm92",
    "entanglement-based BB84 with a source between the parties; key from both bases",
    _bbm92,
    [common.QBER, *common.ARMS, common.P_Z, *DEVICES],
    [
        common.COLLECTIVE,
        "Nothing is assumed of the source; it is simulated as one Bell pair per signal.",
        common.SQUASHING,
        common.UNTRUSTED_NOISE,
    ],
    transmittance=common.transmittance,
)
SIX_STATE = Model(
    "six-state",
    "the six-state protocol with single photons; key from all three bases",
    _six_state,
    [common.QBER, *common.LOSS, replace(common.P_Z, default=1 / 3), *DEVICES],
    [
        common.COLLECTIVE,
        common.SINGLE_PHOTONS,
        "At most one photon reaches Bob: three bases have no squashing model without added noise.",
        common.UNTRUSTED_NOISE,
    ],
    transmittance=common.transmittance,
)
