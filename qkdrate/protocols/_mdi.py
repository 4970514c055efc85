"""Measurement-device-independent protocols with single photons."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qkdrate._linalg import Array, Vector
from qkdrate.analysis._experiment import Experiment
from qkdrate.physics._channel import Channel
from qkdrate.physics._optics import bell_measurement, qber_per_arm, qubit_noise, rotation
from qkdrate.physics._parties import Measurement, Outcome, Source
from qkdrate.physics._protocol import Protocol
from qkdrate.protocols import _common as common
from qkdrate.protocols._model import Model
from qkdrate.protocols._parameter import Parameter
from qkdrate.protocols._qubits import DEVICES


def mdi_protocol(source: Source, dark_count: float = 0.0) -> Protocol:
    """Two alike senders and a linear-optics Bell measurement, with key from Z."""
    operators = zip(bell_measurement(dark_count), ("psi+", "psi-", "none"), strict=True)
    relay = Measurement(Outcome(operator, announcement=name) for operator, name in operators)
    return Protocol(source, source, _z_and_success, relay=relay)


def _z_and_success(bit: int, announcements: tuple[str, ...]) -> int | None:
    return bit if announcements[:2] == ("Z", "Z") and announcements[2] != "none" else None


def _simulated(protocol: Protocol, values: dict[str, Any], bob_turn: Array) -> Vector:
    qber = qber_per_arm(values["qber"])
    pairs = zip((np.eye(2), bob_turn), common.arms(values), strict=True)
    return protocol.simulate(*(qubit_noise(qber, u).then(Channel.loss(eta)) for u, eta in pairs))


def _mdi_bb84(**values: Any) -> Experiment:
    sent, leaking = common.flawed_sources(
        values["p_z"], values["preparation_error"], values["trojan_photons"]
    )
    protocol = mdi_protocol(sent, values["dark_count"])
    statistics = _simulated(protocol, values, rotation(values["misalignment"]))
    if leaking is not sent:
        protocol = mdi_protocol(leaking)
    return Experiment(protocol, statistics, f_ec=values["f_ec"])


def _rfi_mdi(**values: Any) -> Experiment:
    source = common.qubit_source(common.three_bases(values["p_z"]))
    protocol = mdi_protocol(source, values["dark_count"])
    frame = np.diag([1, cmath.exp(1j * values["frame_rotation"])])
    statistics = _simulated(protocol, values, frame @ rotation(values["misalignment"]))
    return Experiment(protocol, statistics, f_ec=values["f_ec"])


MDI_BB84 = Model(
    "mdi-bb84",
    "MDI with single photons and a relay that announces Ψ+ and Ψ−; key from Z",
    _mdi_bb84,
    [common.QBER, *common.ARMS, common.P_Z, *DEVICES, *common.FLAWS],
    [common.COLLECTIVE, common.SINGLE_PHOTONS, common.UNTRUSTED_RELAY, common.KNOWN_FLAWS],
    transmittance=common.transmittance,
)
RFI_MDI = Model(
    "rfi-mdi",
    "reference-frame-independent MDI with single photons in three bases; key from Z",
    _rfi_mdi,
    [
        common.QBER,
        *common.ARMS,
        replace(common.P_Z, default=1 / 3),
        Parameter(
            "frame_rotation",
            0.0,
            "angle between the parties' X–Y frames",
            low=-2 * math.pi,
            high=2 * math.pi,
            unit="rad",
        ),
        *DEVICES,
    ],
    [
        common.COLLECTIVE,
        common.SINGLE_PHOTONS,
        common.UNTRUSTED_RELAY,
        "The frames may differ by any angle, but it stays fixed during the run.",
    ],
    transmittance=common.transmittance,
)
