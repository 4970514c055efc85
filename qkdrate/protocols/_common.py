"""Parameters, assumptions and parts that several protocols share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Array
from qkdrate.analysis._experiment import LARGEST_INTENSITY
from qkdrate.physics._optics import BASES, coherent
from qkdrate.physics._parties import Measurement, Outcome, Signal, Source
from qkdrate.protocols._parameter import Parameter

_MOST_DB = 200.0
_FAINTEST = 1e-24  # photons; fainter light would be lost to rounding, and Eve can always dim it

QBER = Parameter("qber", 0.0, "error rate that depolarising noise gives in each basis", high=0.5)
MISALIGNMENT = Parameter(
    "misalignment", 0.0, "error rate that a fixed rotation of the polarisation gives", high=0.5
)
DARK_COUNT = Parameter(
    "dark_count", 0.0, "probability of a dark count, per detector and signal", high=0.5
)
EFFICIENCY = Parameter("detector_efficiency", 1.0, "efficiency of each detector", low=1e-6)
F_EC = Parameter("f_ec", 1.0, "error-correction leak over the Shannon limit", low=1, high=10)
P_Z = Parameter("p_z", 0.5, "probability with which each party picks the Z basis")
LOSS = (
    Parameter("loss_db", None, "total channel loss; none by default", high=_MOST_DB, unit="dB"),
    Parameter("distance_km", None, "total fibre length, in place of loss_db", high=2000, unit="km"),
    Parameter("attenuation", 0.2, "fibre loss, for distance_km", high=100, unit="dB/km"),
)
ARMS = (
    *LOSS,
    Parameter("alice_share", 0.5, "share of the total loss that lies in Alice's arm"),
    Parameter("loss_a_db", 0.0, "further loss in Alice's arm", high=_MOST_DB / 2, unit="dB"),
    Parameter("loss_b_db", 0.0, "further loss in Bob's arm", high=_MOST_DB / 2, unit="dB"),
)
FLAWS = (
    Parameter(
        "preparation_error",
        0.0,
        "modulator error δ: an intended phase φ comes out as φ(1 + δ/π)",
        low=-math.pi / 2,
        high=math.pi / 2,
        unit="rad",
    ),
    Parameter("trojan_photons", 0.0, "mean photon number of the coherent state that Eve gets back"),
)
# These shape the simulated statistics, and nothing that a proof takes on trust.
CHANNEL_NAMES = frozenset(
    [
        "background_yield",
        *(each.name for each in (QBER, MISALIGNMENT, DARK_COUNT, EFFICIENCY, *ARMS)),
    ]
)

COLLECTIVE = "Attacks are collective: independent and identical in every round."
SINGLE_PHOTONS = "Each signal is one photon, in exactly the stated state."
SQUASHING = (
    "Bases are chosen actively, the detectors are alike and a double click counts as a random "
    "bit, so that the receiver squashes to a qubit or vacuum."
)
UNTRUSTED_NOISE = "Loss, detector inefficiency and dark counts are all attributed to Eve."
UNTRUSTED_RELAY = "Nothing is assumed of the relay; its model only simulates the statistics."
PHASE_RANDOMISED = (
    "Pulses have exactly the stated intensities and polarisations. Each has a uniformly random "
    "phase that is independent of the others and unknown to Eve."
)
ONLY_SINGLES = "Key is credited to single photons only; the photon-number tail is bounded, not cut."
KNOWN_FLAWS = (
    "Source flaws are known exactly. A Trojan horse gets one coherent state that carries the "
    "signal's phase. That is a model, not a worst case: other light as bright can leak more."
)


def intensity(default: float, name: str = "intensity") -> Parameter:
    """The mean photon number of the pulses that make the key."""
    return Parameter(
        name, default, "mean photon number of the signal", low=1e-6, high=2, logarithmic=True
    )


def decoys(*default: float) -> Parameter:
    """The mean photon numbers of the other pulses."""
    return Parameter("decoys", default, "mean photon numbers of the decoys", high=LARGEST_INTENSITY)


def loss_in_db(values: Mapping[str, Any]) -> float:
    """The total loss that `LOSS` states."""
    if values["distance_km"] is None:
        return values["loss_db"] or 0.0
    if values["loss_db"] is not None:
        raise InputError("give loss_db or distance_km, not both")
    if (loss := values["distance_km"] * values["attenuation"]) > 2 * _MOST_DB:
        raise InputError(f"the fibre loses {loss:g} dB; the limit is {2 * _MOST_DB:g}")
    return loss


def transmittance(values: Mapping[str, Any]) -> float:
    """The transmittance from Alice to Bob, without the detectors."""
    return 10 ** (
        -(loss_in_db(values) + values.get("loss_a_db", 0) + values.get("loss_b_db", 0)) / 10
    )


def detected(values: Mapping[str, Any]) -> float:
    """The probability that a photon of Alice's is detected by Bob."""
    return transmittance(values) * values["detector_efficiency"]


def arms(values: Mapping[str, Any]) -> tuple[float, float]:
    """The probability that a photon in each arm is detected, as `ARMS` state it."""
    total, share = loss_in_db(values), values["alice_share"]
    losses = total * share + values["loss_a_db"], total * (1 - share) + values["loss_b_db"]
    first, second = (values["detector_efficiency"] * 10 ** (-loss / 10) for loss in losses)
    return first, second


def two_bases(p_z: float) -> dict[str, float]:
    """The probabilities of Z and X."""
    return {"Z": p_z, "X": 1 - p_z}


def three_bases(p_z: float) -> dict[str, float]:
    """The probabilities of Z, X and Y."""
    return {"Z": p_z, "X": (1 - p_z) / 2, "Y": (1 - p_z) / 2}


def qubit_source(bases: Mapping[str, float]) -> Source:
    """A sender of single photons in these bases."""
    return Source(
        Signal(ket, probability / 2, bit, basis)
        for basis, probability in bases.items()
        for bit, ket in enumerate(BASES[basis])
    )


def flawed_sources(p_z: float, error: float, trojan_photons: float) -> tuple[Source, Source]:
    """A BB84 source as the channel sees it, and as Eve does, who also gets the reflected light."""
    sent, leaking = [], []
    for basis, probability in two_bases(p_z).items():
        for bit, ket in enumerate(BASES[basis]):
            quarters = 2 * bit + (basis == "X")
            turn = quarters * error / 4
            cosine, sine = math.cos(turn), math.sin(turn)
            state = np.array([[cosine, -sine], [sine, cosine]]) @ ket
            sent.append(Signal(state, probability / 2, bit, basis))
            if trojan_photons:
                state = np.kron(state, coherent(max(trojan_photons, _FAINTEST), quarters))
                leaking.append(Signal(state, probability / 2, bit, basis))
    source = Source(sent)
    return source, Source(leaking) if leaking else source


def qubit_receiver(bases: Mapping[str, float], mismatch: float = 0.0) -> Measurement:
    """A receiver of a qubit or vacuum. The detector for 1 is less efficient by `mismatch`."""
    outcomes, missed = [], np.diag([0.0, 0.0, 1.0])
    for basis, probability in bases.items():
        for bit, ket in enumerate(BASES[basis]):
            operator = probability * projector(np.append(ket, 0))
            outcomes.append(Outcome((1 - bit * mismatch) * operator, bit, basis))
            missed = missed + bit * mismatch * operator
    return Measurement([*outcomes, Outcome(missed, announcement="none")])


def projector(ket: Array) -> Array:
    """|ket⟩⟨ket|."""
    return np.outer(ket, ket.conj())


def matching_bases(bit: int | None, announcements: tuple[str, ...]) -> int | None:
    """Keep the bit if both parties detected or sent it in one basis."""
    return bit if announcements[0] == announcements[1] else None
