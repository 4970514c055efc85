"""Twin-field QKD without phase postselection, after Curty, Azuma and Lo (npj QI 5, 64).

Key rounds send |±α⟩, which span an even and an odd cat state. Test rounds send phase-randomised
pulses, which bound the yields of photon-number states and so, by the triangle inequality, those of
the cat states.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qkdrate._linalg import EPS, TINY, Vector
from qkdrate.analysis._decoy import implied_yields, yield_bounds
from qkdrate.analysis._experiment import Experiment
from qkdrate.bounds._constraints import Between, Constraint
from qkdrate.physics._optics import clicks, poisson
from qkdrate.physics._parties import Measurement, Outcome, Signal, Source
from qkdrate.physics._protocol import Protocol
from qkdrate.protocols import _common as common
from qkdrate.protocols._decoy_mdi import BOB_DECOYS, BOB_INTENSITY, COSINES
from qkdrate.protocols._model import Model

_PORTS = "left", "right"
_MOST_PHOTONS = 4  # in both arms together; beyond this, one gain alone bounds a yield
_COUNT = 48  # photon numbers in each arm; the amplitudes of the rest are below 1e-22


def _single_clicks(values: dict[str, Any], means: tuple[float, ...], cosines: Vector) -> Vector:
    """The probability that only the left, or only the right, detector fires."""
    first, second = (eta * mean for eta, mean in zip(common.arms(values), means, strict=True))
    coherent = math.sqrt(first * second)
    imbalance = (math.sqrt(first) - math.sqrt(second)) ** 2 / 2
    contrast = (1 - 2 * values["misalignment"]) * cosines
    fired, silent = clicks(
        imbalance + coherent * np.array([1 + contrast, 1 - contrast]), values["dark_count"]
    )
    return fired * silent[::-1]


def _cat_source(mean: float) -> Source:
    even, odd = math.sqrt((1 + math.exp(-2 * mean)) / 2), math.sqrt(-math.expm1(-2 * mean) / 2)
    return Source(Signal([even, sign * odd], 1 / 2, bit) for bit, sign in enumerate((1, -1)))


def _cat_constraints(
    protocol: Protocol, values: dict[str, Any], means: tuple[float, float]
) -> Iterator[Constraint]:
    settings = list(itertools.product(values["decoys"], values["decoys_b"] or values["decoys"]))
    if not settings:
        return
    gains = np.array([_single_clicks(values, each, COSINES).mean(axis=1) for each in settings])
    numbers = itertools.product(range(_MOST_PHOTONS + 1), repeat=2)
    photons = [pair for pair in numbers if sum(pair) <= _MOST_PHOTONS and sum(pair) % 2 == 0]
    _, upper = yield_bounds(settings, gains, gains, np.ones(2), photons, upper_only=True)
    first, second = (np.sqrt(poisson(mean, _COUNT)) for mean in means)
    weights = np.array([np.outer(poisson(a, _COUNT), poisson(b, _COUNT)) for a, b in settings])
    weights[weights <= TINY**0.5] = 0  # too small to be accurate, so they bound nothing
    implied = np.minimum(implied_yields(weights.reshape(len(settings), -1), gains), 1)
    for port, bounds, yields in zip(
        _PORTS, upper.T, implied.reshape(-1, _COUNT, _COUNT), strict=True
    ):
        yields[tuple(np.transpose(photons))] = bounds
        terms = np.outer(first, second) * np.sqrt(yields)
        for parity, sign in enumerate((1, -1)):
            cat = np.array([[1, sign], [sign, 1]]) / 2
            # The margin also covers the photon numbers that are left out.
            amplitude = terms[parity::2, parity::2].sum() * (1 + 256 * EPS) + 1e-21
            yield Between(protocol.observable(cat, cat, port), -math.inf, amplitude**2)


def _twin_field(**values: Any) -> Experiment:
    means = values["intensity"], values["intensity_b"] or values["intensity"]
    # The relay's operators are never used: the statistics come from the formula above.
    relay = Measurement(Outcome(np.eye(4) / 3, announcement=name) for name in (*_PORTS, "none"))
    protocol = Protocol(_cat_source(means[0]), _cat_source(means[1]), _one_click, relay=relay)
    singles = _single_clicks(values, means, np.array([[1.0, -1.0], [-1.0, 1.0]]))
    statistics = np.dstack([*singles, 1 - singles.sum(axis=0)]) / 4
    constraints = [*protocol.constraints(statistics), *_cat_constraints(protocol, values, means)]
    return Experiment(protocol, statistics, f_ec=values["f_ec"], constraints=constraints)


def _one_click(bit: int, announcements: tuple[str, ...]) -> int | None:
    return bit if announcements[2] in _PORTS else None


TWIN_FIELD = Model(
    "twin-field",
    "coherent states interfered at a relay, tested with decoy states; key from single clicks",
    _twin_field,
    [
        *common.ARMS,
        common.intensity(0.02),
        common.decoys(0.5, 0.1, 0.02, 0.0),
        BOB_INTENSITY,
        BOB_DECOYS,
        replace(common.MISALIGNMENT, description="error rate from imperfect interference"),
        common.DARK_COUNT,
        common.EFFICIENCY,
        common.F_EC,
    ],
    [
        common.COLLECTIVE,
        "Key pulses are exactly |±α⟩ with a shared phase reference, and nearly all pulses are.",
        "Decoy pulses have exactly the stated intensities and a secret, uniformly random phase.",
        "There is no photon cutoff: the yields of all photon numbers are bounded.",
        common.UNTRUSTED_RELAY,
    ],
    finite_size=False,
    transmittance=common.transmittance,
)
