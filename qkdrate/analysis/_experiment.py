"""A protocol together with what it observed, in the limit of many signals."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qkdrate._errors import InputError
from qkdrate._inputs import MatrixLike, as_list, as_real
from qkdrate._linalg import Array, Vector
from qkdrate.analysis._decoy import yield_bounds
from qkdrate.analysis._leak import leak
from qkdrate.bounds._constraints import Between, Constraint
from qkdrate.bounds._problem import KeyRateProblem
from qkdrate.physics._parties import Source
from qkdrate.physics._protocol import Protocol

LARGEST_INTENSITY = 10.0


class Experiment:
    """A protocol with its statistics, simulated or measured.

    Parameters
    ----------
    statistics
        Joint probabilities, with one axis for the `labels` of each party.
    f_ec
        Error correction reveals this multiple of the Shannon limit.
    beta
        Reconciliation efficiency, as continuous-variable work states it: a further share 1 − β of
        the mutual information is lost.
    constraints
        What is observed, if not every entry of `statistics`. Those then give only the leak.
    """

    def __init__(
        self,
        protocol: Protocol,
        statistics: MatrixLike,
        *,
        f_ec: float = 1.0,
        beta: float = 1.0,
        constraints: Iterable[Constraint] | None = None,
    ) -> None:
        if not isinstance(protocol, Protocol):
            raise InputError(f"protocol must be a qkdrate.Protocol, not {type(protocol).__name__}")
        self.protocol, self.statistics = protocol, protocol._checked(statistics)
        self.f_ec, self.beta = as_real(f_ec, "f_ec"), as_real(beta, "beta")
        if self.f_ec < 1:
            raise InputError(f"f_ec={self.f_ec:g} is below 1, the Shannon limit")
        if not 0 <= self.beta <= 1:
            raise InputError(f"beta={self.beta:g} must lie between 0 and 1")
        self._constraints = (
            None if constraints is None else as_list(constraints, "constraints", "constraints")
        )
        # One table for each intensity; a protocol without decoy states has a single one.
        self._tables: Vector = self.statistics[None]
        self._intensities: list[tuple[float, ...]] = [()]
        self._shares = np.ones(1)

    @property
    def leak(self) -> float:
        """What error correction reveals, in bits per signal sent."""
        return leak(self.protocol, self.statistics, self.f_ec, self.beta)

    @property
    def weight(self) -> float:
        """The share of the signals that `problem` describes."""
        return 1.0

    def problem(self) -> KeyRateProblem:
        """The problem whose minimum, times `weight`, is the entropy per signal sent."""
        if self._constraints is not None:
            return self.protocol.problem(self._constraints)
        return self.protocol.problem(self.protocol.constraints(self.statistics))

    def _problem_within(self, events: Array, low: Vector, high: Vector) -> KeyRateProblem:
        """The problem if each event, a mask over the table, has bounds at each intensity."""
        return self._bounded(events, low[0], high[0])

    def _bounded(self, events: Array, low: Vector, high: Vector) -> KeyRateProblem:
        protocol = self.protocol
        return protocol.problem(
            Between(sum(protocol._effect(cell) for cell in np.argwhere(event)), *ends)
            for event, *ends in zip(events, low, high, strict=True)
        )


class DecoyExperiment(Experiment):
    """A protocol run with phase-randomised laser pulses of several intensities.

    Key is credited only to rounds in which every sender emitted one photon.

    Parameters
    ----------
    protocol
        The protocol for single photons.
    intensities
        The mean photon number of each setting, or a pair of them if both parties send. The first
        setting makes the key.
    statistics
        One table of joint probabilities for each setting.
    shares
        How test rounds are divided among the settings; equally by default. Only a finite number of
        signals makes it matter.
    """

    def __init__(
        self,
        protocol: Protocol,
        intensities: Sequence[float | Sequence[float]],
        statistics: Sequence[MatrixLike],
        *,
        f_ec: float = 1.0,
        shares: Sequence[float] | None = None,
    ) -> None:
        if not len(statistics) == len(intensities) > 0:
            raise InputError(f"{len(intensities)} intensities but {len(statistics)} tables")
        super().__init__(protocol, statistics[0], f_ec=f_ec)
        senders = sum(isinstance(party, Source) for party in protocol._parties)
        self._intensities = [_setting(each, senders) for each in intensities]
        if len(set(self._intensities)) < len(intensities):
            raise InputError(
                "the intensities of the signal and the decoys must all differ, unlike "
                + ", ".join("/".join(f"{mean:g}" for mean in each) for each in self._intensities)
            )
        self._tables = np.array([protocol._checked(table) for table in statistics])
        given = np.ones(len(intensities)) if shares is None else shares
        self._shares = np.array([as_real(share, "a share of the test rounds") for share in given])
        if len(self._shares) != len(intensities) or self._shares.min() <= 0:
            raise InputError(f"give one positive share for each of {len(intensities)} intensities")
        self._shares /= self._shares.sum()

    @property
    def weight(self) -> float:
        return math.prod(mean * math.exp(-mean) for mean in self._intensities[0])

    def problem(self) -> KeyRateProblem:
        gains = self._tables.reshape(len(self._tables), -1)
        cells = np.eye(gains.shape[1], dtype=bool).reshape(-1, *self.protocol.shape)
        return self._problem_within(cells, gains, gains)

    def _problem_within(self, events: Array, low: Vector, high: Vector) -> KeyRateProblem:
        # No photon number makes an event likelier than the senders' settings that it needs.
        chosen, needed = np.ones(self.protocol.shape), events
        for axis, party in enumerate(self.protocol._parties):
            if party._marginal is None:
                needed = needed.max(axis=axis + 1, keepdims=True)
                chosen = chosen.take([0], axis=axis)
            else:
                probabilities = np.einsum("kii,i->k", party._effects, party._marginal).real
                chosen = (chosen.swapaxes(axis, -1) * probabilities).swapaxes(axis, -1)
        ceilings = (needed * chosen).reshape(len(events), -1).sum(axis=1)
        single = (1,) * len(self._intensities[0])
        lower, upper = yield_bounds(self._intensities, low, high, ceilings, [single])
        return self._bounded(events, lower[0], upper[0])


def _setting(value: Any, senders: int) -> tuple[float, ...]:
    means = tuple(as_real(mean, "an intensity") for mean in np.ravel(np.array(value, dtype=object)))
    if len(means) != senders:
        raise InputError(f"each setting needs an intensity for each of {senders} sender(s)")
    if not all(0 <= mean <= LARGEST_INTENSITY for mean in means):
        raise InputError(
            f"intensities must lie between 0 and {LARGEST_INTENSITY:g}, unlike {value}"
        )
    return means
