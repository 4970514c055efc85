"""The length of a key from finitely many rounds; docs/finite-size.md derives the formula."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from qkdrate._errors import InfeasibleError, InputError, suggestion
from qkdrate._html import fields_table
from qkdrate._linalg import Array, Vector
from qkdrate.analysis._confidence import binomial_interval
from qkdrate.analysis._counts import Counts, kept_share, require_discrete
from qkdrate.analysis._experiment import Experiment
from qkdrate.analysis._leak import leak
from qkdrate.bounds._problem import KeyRateProblem
from qkdrate.bounds._solve import Bound
from qkdrate.physics._protocol import Protocol

Solver = Callable[[KeyRateProblem], Bound]

DEFAULT_PROOF = "variable-length"


@dataclass(frozen=True, eq=False)
class KeyLength:
    """How many secret bits a run yields, and where the rest went.

    Attributes
    ----------
    key_length
        `entropy` less the `deductions`, rounded down, or zero.
    entropy
        A lower bound on Eve's uncertainty about all kept rounds, in bits.
    deductions
        Each deducted term by name, in bits.
    epsilon, budget
        The security parameter, and its parts by name.
    reason
        Why `key_length` is zero; None if it is not.
    parameters
        The values that `analyse` used, with defaults filled in.
    """

    key_length: int
    signals: float
    kept: float
    entropy: float
    deductions: Mapping[str, float]
    epsilon: float
    budget: Mapping[str, float]
    renyi_order: float
    proof: str
    attacks: str
    reason: str | None
    bound: Bound = field(repr=False)
    _weight: float = field(repr=False)  # entropy = _weight · bound.lower
    parameters: Mapping[str, object] = field(default_factory=dict, repr=False)

    @property
    def status(self) -> str:
        """The status of the solve behind `entropy`. The length is safe whatever it is."""
        return self.bound.status

    def to_dict(self) -> dict[str, object]:
        """The result as plain numbers, strings and dictionaries."""
        names = [name for name in self.__dataclass_fields__ if name not in ("bound", "_weight")]
        return {**{name: getattr(self, name) for name in names}, "status": self.status}

    def _repr_html_(self) -> str:
        return fields_table("Key length", self.to_dict())


@dataclass(frozen=True)
class Region:
    """Bounds on the probabilities of events that all hold, except with a stated probability.

    Attributes
    ----------
    events
        Masks over the table of statistics.
    low, high
        Shape (intensities, events).
    most_kept
        A bound on the probability that a key round is kept.
    """

    events: Array
    low: Vector
    high: Vector
    most_kept: float


def confidence_region(protocol: Protocol, counts: Counts, epsilon: float) -> Region:
    """Exact binomial intervals, with `epsilon` shared equally among them."""
    events = _events(protocol)
    by_intensity = counts.tests.reshape(len(counts.tests), -1)
    each = epsilon / (len(events) * len(by_intensity) + 1)
    seen, trials = by_intensity @ events.reshape(len(events), -1).T, by_intensity.sum(axis=1)
    low, high = binomial_interval(np.minimum(seen, trials[:, None]), trials[:, None], each)
    least, most = binomial_interval(np.array([counts.kept]), np.array([counts.key_rounds]), each)
    # Key rounds use the first intensity, and their sifting is the first event.
    low[0, 0], high[0, 0] = max(low[0, 0], least[0]), min(high[0, 0], most[0])
    if low[0, 0] > high[0, 0]:
        raise InfeasibleError(
            f"sifting keeps {counts.kept / counts.key_rounds:.4g} of the key rounds but would keep "
            f"{seen[0, 0] / trials[0]:.4g} of the test rounds",
            math.inf,
        )
    return Region(events, low, high, float(high[0, 0]))


def _events(protocol: Protocol) -> Array:
    """Sifting, each cell, and for each kept set of announcements its total and its two halves.

    Sums such as "an error in the X basis" are known better than their cells are, one by one.
    """
    kept = protocol._symbols >= 0
    first, second = ([label.value for label in p.labels] for p in protocol._parties[:2])
    agree = np.array([[a == b for b in second] for a in first])
    agree = agree.reshape(agree.shape + (1,) * (kept.ndim - 2))
    events = [kept, *np.eye(kept.size, dtype=bool).reshape(-1, *kept.shape)]
    for transcript in sorted(set(protocol._transcripts[kept].tolist())):
        heard = protocol._transcripts == transcript
        events += [heard, heard & agree, heard & ~agree]
    return np.array(list({event.tobytes(): event for event in events if event.any()}.values()))


def _variable_length(
    experiment: Experiment, counts: Counts, epsilon: float, leak_bits: float, solver: Solver
) -> KeyLength:
    """Tupkary, Tan and Lütkenhaus's proof, with terms that scale with the kept rounds."""
    share = epsilon / 3
    budget = {"estimation": share, "privacy_amplification": share, "verification": share}
    region = confidence_region(experiment.protocol, counts, share)
    bound = solver(experiment._problem_within(region.events, region.low, region.high))
    if bound.upper == math.inf and bound.lower > 0:
        raise InfeasibleError("no state inside the confidence region was found", math.inf)
    weight = counts.kept * experiment.weight / region.most_kept

    spread = math.log2(2 * _symbol_count(experiment) + 1)
    # The proof fixes the order in advance. Eve has no say in the number of key rounds.
    planned = max(1.0, counts.key_rounds * kept_share(experiment))
    excess = min(math.sqrt(math.log2(1 / share) / planned), 0.99) / spread
    deductions = {
        "error_correction": leak_bits,
        "verification": float(math.ceil(math.log2(1 / share))),
        "renyi_correction": counts.kept * excess * spread**2,
        "privacy_amplification": ((1 + excess) * math.log2(1 / (4 * share)) + 2) / excess,
    }
    entropy = weight * bound.lower
    length = max(0, math.floor(entropy * (1 - 1e-14) - math.fsum(deductions.values())))
    return KeyLength(
        key_length=length,
        signals=counts.signals,
        kept=counts.kept,
        entropy=entropy,
        deductions=deductions,
        epsilon=epsilon,
        budget=budget,
        renyi_order=1 + excess,
        proof=DEFAULT_PROOF,
        attacks="collective: independent and identical in every round",
        reason=None if length else _why_no_key(counts, entropy, leak_bits),
        bound=bound,
        _weight=weight,
    )


PROOFS = {DEFAULT_PROOF: _variable_length}


def key_length(
    experiment: Experiment,
    counts: Counts,
    epsilon: float,
    solver: Solver,
    *,
    leak_bits: float | None = None,
    proof: str = DEFAULT_PROOF,
) -> KeyLength:
    """The key length for these counts. Of `experiment`'s statistics, only its plan is used."""
    require_discrete(experiment)
    if not isinstance(proof, str) or proof not in PROOFS:
        raise InputError(f"proof={proof!r} is unknown; {suggestion(proof, PROOFS)}")
    if leak_bits is None:
        tested = float(counts.tests[0][experiment.protocol._symbols >= 0].sum())
        revealed = leak(experiment.protocol, counts.tests[0], experiment.f_ec, experiment.beta)
        per_round = revealed / tested if tested else math.log2(_symbol_count(experiment))
        leak_bits = counts.kept * per_round
    return PROOFS[proof](experiment, counts, epsilon, leak_bits, solver)


def _symbol_count(experiment: Experiment) -> int:
    return int(experiment.protocol._symbols.max()) + 1


def _why_no_key(counts: Counts, entropy: float, leak_bits: float) -> str:
    if not counts.kept:
        return "no key round was kept"
    if not counts.tests.any():
        return "there are no test rounds, so nothing bounds Eve's information"
    if entropy <= leak_bits:
        return (
            f"error correction reveals {leak_bits:.4g} bits, but the test rounds prove only "
            f"{entropy:.4g} bits of entropy: there is too much noise, or too few test rounds"
        )
    return (
        f"the {entropy - leak_bits:.4g} bits left after error correction do not cover the "
        "finite-size terms: more signals are needed"
    )
