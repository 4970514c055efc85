"""The errors that qkdrate raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class QkdrateError(Exception):
    """Base class of every error that qkdrate raises on purpose."""


class InputError(QkdrateError, ValueError):
    """An argument or a file is malformed, out of range or too large."""


class InfeasibleError(QkdrateError):
    """No quantum state satisfies the constraints.

    Attributes
    ----------
    tolerance
        The smallest absolute slack on every constraint that makes them consistent, rounded up.
        Pass it to `solve` as ``tolerance``. Infinite where there is no such option.
    certificate
        Multipliers that prove it, if there are any. From `solve`, they are numbers y, one for
        Tr ρ = 1 and then one for each constraint, with Σ yΓ ⪯ 0 although Σ yγ > 0.
    """

    def __init__(self, message: str, tolerance: float, certificate: Any = None) -> None:
        super().__init__(message, tolerance, certificate)
        self.tolerance, self.certificate = tolerance, certificate

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place in front of the message of each `InputError` from inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    from difflib import get_close_matches

    choices = {choice.lower(): choice for choice in known}
    if close := get_close_matches(str(name).lower(), choices, n=1):
        return f"did you mean {choices[close[0]]!r}?"
    return f"choose from {', '.join(choices.values())}"
