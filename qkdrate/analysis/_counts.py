"""What a run of finitely many rounds records."""

from dataclasses import dataclass

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Vector
from qkdrate.analysis._experiment import Experiment

MOST_SIGNALS = 1e18


@dataclass(frozen=True)
class Counts:
    """The tallies of one run.

    Attributes
    ----------
    tests
        Test rounds, by intensity and by the labels of each party.
    kept, discarded
        Key rounds. Their values stay secret, so only the outcome of sifting is counted.
    """

    tests: Vector
    kept: float
    discarded: float

    @property
    def key_rounds(self) -> float:
        """The number of rounds that were not tests."""
        return self.kept + self.discarded

    @property
    def signals(self) -> float:
        """The number of all rounds."""
        return float(self.tests.sum()) + self.key_rounds


def kept_share(experiment: Experiment) -> float:
    """The probability that a key round survives sifting."""
    return min(1.0, float(experiment.statistics[experiment.protocol._symbols >= 0].sum()))


def expected_counts(experiment: Experiment, signals: float, test_fraction: float) -> Counts:
    """The mean tallies, which need not be whole numbers."""
    tests = signals * test_fraction * _test_probabilities(experiment)
    key_rounds, share = signals * (1 - test_fraction), kept_share(experiment)
    return Counts(tests, key_rounds * share, key_rounds * (1 - share))


def sampled_counts(experiment: Experiment, signals: int, test_fraction: float, seed: int) -> Counts:
    """Tallies drawn at random."""
    mean = expected_counts(experiment, 1.0, test_fraction)
    probabilities = np.append(mean.tests, [mean.kept, mean.discarded])
    # The sampler gives the remainder to the last entry, so rare events must come first.
    order = np.argsort(probabilities, kind="stable")
    drawn = np.empty(len(order))
    drawn[order] = np.random.default_rng(seed).multinomial(
        signals, probabilities[order] / probabilities.sum()
    )
    return Counts(drawn[:-2].reshape(mean.tests.shape), drawn[-2], drawn[-1])


def require_discrete(experiment: Experiment) -> None:
    """Refuse an experiment whose observations are not the entries of its table."""
    if experiment._constraints is not None:
        raise InputError(
            "a finite number of signals needs a protocol that observes its table of statistics, "
            "but this one has constraints of its own"
        )


def _test_probabilities(experiment: Experiment) -> Vector:
    return (experiment._tables.T * experiment._shares).T
