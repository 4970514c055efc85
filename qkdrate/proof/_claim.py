"""The content of a certificate file, checked for shape and range. docs/formats.md describes it."""

import json
import math
from dataclasses import dataclass
from typing import Any

from qkdrate._errors import InputError

FORMAT, VERSION = "qkdrate certificate", 1

_LARGEST_SIDE, _MOST_ENTRIES = 4096, 1 << 26
_LARGEST_LOGARITHM = 1e3

Matrix = list[list[complex]]


@dataclass(frozen=True)
class Block:
    """L and M on some outputs. Only their Hermitian parts count, and of M only Z(M)."""

    rows: list[int]
    log_sigma: Matrix
    log_tau: Matrix


@dataclass(frozen=True)
class Claim:
    """A problem, a certificate, and the bound in bits that is said to follow.

    Attributes
    ----------
    entries
        (constraint, row, column, value) for the upper triangles of the constraints' operators.
    blocks
        They share out the outputs; L and M are zero between them.
    weight, cost
        If not None, a key rate of ``weight·lower − cost`` is stated too.
    """

    dimension: int
    kraus: list[Matrix]
    symbols: list[int]
    entries: list[tuple[int, int, int, complex]]
    low: list[float]
    high: list[float]
    tolerance: float
    blocks: list[Block]
    multipliers: list[float]
    trace_multiplier: float
    lower: float
    weight: float | None
    cost: float | None


def read_claim(data: bytes) -> Claim:
    """The claim in the bytes of a file."""
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        raise InputError("the file is truncated or is not JSON, so it is no certificate") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError("this is not a qkdrate certificate")
    if (version := content.get("format_version")) != VERSION:
        raise InputError(f"format_version is {version!r}, but this release reads only {VERSION}")
    try:
        return _claim(content["problem"], content["certificate"], content)
    except KeyError as error:
        raise InputError(f"the certificate is damaged: {error} is missing") from None
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        raise InputError(f"the certificate is damaged: {error}") from None


def _claim(problem: Any, certificate: Any, content: Any) -> Claim:
    size, outputs = _index(problem["dimension"], _LARGEST_SIDE + 1), len(problem["symbols"])
    if (
        not 0 < outputs <= _LARGEST_SIDE
        or not 0 < len(problem["kraus"]) * outputs * size <= _MOST_ENTRIES
    ):
        raise ValueError("the problem is empty or too large")
    kraus = []
    for entries in problem["kraus"]:
        kraus.append([[0j] * size for _ in range(outputs)])
        for row, column, value in _sparse(entries, outputs, size):
            kraus[-1][row][column] = value
    constraints = problem["constraints"]
    entries = [
        (index, *entry)
        for index, constraint in enumerate(constraints)
        for entry in _sparse(constraint["entries"], size, size)
    ]
    if any(row > column or (row == column and value.imag) for _, row, column, value in entries):
        raise ValueError("a constraint is not the upper triangle of a Hermitian matrix")
    if sorted(row for block in certificate["blocks"] for row in block["rows"]) != [*range(outputs)]:
        raise ValueError("the blocks do not hold each output exactly once")
    blocks = [
        Block(
            [_index(row, outputs) for row in b["rows"]],
            *(_dense(b[key], len(b["rows"])) for key in "LM"),
        )
        for b in certificate["blocks"]
    ]
    multipliers = [_number(value) for value in certificate["multipliers"]]
    rate = content.get("key_rate")
    weight, cost = (
        (None, None) if rate is None else (_number(rate["weight"]), _number(rate["cost"]))
    )
    low = [-math.inf if each["low"] is None else _number(each["low"]) for each in constraints]
    high = [math.inf if each["high"] is None else _number(each["high"]) for each in constraints]
    if len(multipliers) != len(constraints):
        raise ValueError("the multipliers do not fit the constraints")
    if _number(problem["tolerance"]) < 0 or any(a > b for a, b in zip(low, high, strict=True)):
        raise ValueError("an interval is empty, or the tolerance is negative")
    if not 0 <= (weight or 0) <= 1 or not 0 <= (cost or 0) <= 1e100:
        raise ValueError("the weight or the cost of the key rate is out of range")
    return Claim(
        size,
        kraus,
        [_index(symbol, _LARGEST_SIDE) for symbol in problem["symbols"]],
        entries,
        low,
        high,
        _number(problem["tolerance"]),
        blocks,
        multipliers,
        _number(certificate["trace_multiplier"]),
        _number(content["lower"]),
        weight,
        cost,
    )


def _sparse(entries: Any, rows: int, columns: int) -> list[tuple[int, int, complex]]:
    checked = [
        (_index(row, rows), _index(column, columns), complex(_number(real), _number(imaginary)))
        for row, column, real, imaginary in entries
    ]
    if len({entry[:2] for entry in checked}) < len(checked):
        raise ValueError("a matrix lists one entry twice")
    return checked


def _dense(parts: Any, size: int) -> Matrix:
    matrix = [
        [complex(_number(real), _number(imaginary)) for real, imaginary in zip(*rows, strict=True)]
        for rows in zip(parts["real"], parts["imag"], strict=True)
    ]
    if not 0 < len(matrix) == size or any(len(row) != size for row in matrix):
        raise ValueError("a logarithm does not have the size of its block")
    if any(abs(entry) > _LARGEST_LOGARITHM for row in matrix for entry in row):
        raise ValueError("a logarithm is too large")
    return matrix


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{str(value)[:30]!r} is not a finite number")
    return float(value)


def _index(value: Any, below: int) -> int:
    if type(value) is not int or not 0 <= value < below:
        raise ValueError(f"{str(value)[:30]!r} is not an index below {below}")
    return value
