"""From a certificate file to a verdict."""

import math
import os
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path

from qkdrate._errors import InputError, located
from qkdrate.proof._checker import DisprovedError, prove
from qkdrate.proof._claim import read_claim

_LARGEST_FILE = 1 << 30


@dataclass(frozen=True)
class Verdict:
    """The outcome of `verify`.

    Attributes
    ----------
    lower
        The proved bound on the minimum of the stored problem, in bits; None if none is proved.
    rate
        For the certificate of a key rate, what follows if its stored weight and cost are right.
    reason
        The step that failed, if one did.
    """

    verified: bool
    lower: float | None = None
    rate: float | None = None
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.verified

    def to_dict(self) -> dict[str, object]:
        """The fields by name."""
        return asdict(self)


def verify(path: str | os.PathLike[str]) -> Verdict:
    """Prove the bound of a certificate file in ball arithmetic, without the solver.

    Raises
    ------
    InputError
        If the file is no certificate. One whose bound does not follow gives a false verdict.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except (OSError, TypeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    with located(path):
        if len(data) > _LARGEST_FILE:
            raise InputError(f"the file is too large; the limit is {_LARGEST_FILE:,} bytes")
        claim = read_claim(data)
    try:
        prove(claim)
    except DisprovedError as error:
        return Verdict(False, reason=str(error))
    if claim.weight is None or claim.cost is None:
        return Verdict(True, claim.lower)
    rate = Fraction(claim.weight) * Fraction(claim.lower) - Fraction(claim.cost)
    return Verdict(True, claim.lower, math.nextafter(float(rate), -math.inf))
