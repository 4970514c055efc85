"""The largest problems that qkdrate accepts."""

from qkdrate._errors import InputError
from qkdrate._inputs import LARGEST_SIDE

LARGEST_STATE = 1024
MOST_CONSTRAINTS = 20_000
MOST_KRAUS_ENTRIES = 1 << 26
MOST_CONSTRAINT_ENTRIES = 1 << 29


def check_size(*, state: int, output: int = 1, kraus: int = 1, constraints: int = 0) -> None:
    """Refuse a problem by its dimensions alone, so that nothing need be allocated first."""
    sizes = (
        ("the dimension of the state", state, LARGEST_STATE),
        ("the output dimension of the Kraus operators", output, LARGEST_SIDE),
        ("the number of constraints", constraints, MOST_CONSTRAINTS),
        ("the number of Kraus entries", kraus * output * state, MOST_KRAUS_ENTRIES),
        ("constraints × dimension²", constraints * state**2, MOST_CONSTRAINT_ENTRIES),
    )
    for what, size, limit in sizes:
        if size > limit:
            raise InputError(f"too large a problem: {what} is {size:,}; the limit is {limit:,}")
