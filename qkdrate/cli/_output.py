"""What commands print."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def print_json(fields: Mapping[str, object]) -> None:
    """One object on standard output."""
    from qkdrate.files._json import dumped

    print(dumped({**fields, "format_version": 1}))


def print_rows(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    """Cells in aligned columns."""
    table = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def down(value: float) -> str:
    """A lower bound in ten digits that is still one."""
    return _rounded(value, ROUND_FLOOR)


def up(value: float) -> str:
    """An upper bound in ten digits that is still one."""
    return _rounded(value, ROUND_CEILING)


def _rounded(value: float, rounding: str) -> str:
    return f"{float(Context(10, rounding).create_decimal(float(value))):.10g}"
