"""Key-rate problems in QICS's dialect of the Conic Benchmark Format."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Array, Indices, Vector
from qkdrate.bounds._constraints import Constraint, Equal
from qkdrate.bounds._limits import MOST_KRAUS_ENTRIES, check_size
from qkdrate.bounds._problem import KeyRateProblem

_VARIABLES = {"@0:SVECQKD": False, "@0:HVECQKD": True}


class _Lines:
    """The lines that hold data, split into words, with the number of the last one read."""

    def __init__(self, text: str) -> None:
        numbered = ((number, line.split()) for number, line in enumerate(text.splitlines(), 1))
        self._lines = [(n, words) for n, words in numbered if words and words[0][0] != "#"]
        self._next, self.number, self.section = 0, 0, ""

    def sections(self) -> Iterator[str]:
        while self._next < len(self._lines):
            self.section = " ".join(self.words())
            yield self.section

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")

    def require(self, count: int) -> None:
        if count > len(self._lines) - self._next:
            raise InputError(f"the file ends inside {self.section}; it is truncated")

    def words(self, count: int | None = None) -> list[str]:
        self.require(1)
        self.number, words = self._lines[self._next]
        self._next += 1
        if count is not None and len(words) != count:
            raise self.error(f"{self.section} needs {count} field(s) here, but has {len(words)}")
        return words

    def whole(self, word: str, below: float = math.inf) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 19):
            raise self.error(f"{word[:30]!r} in {self.section} is not a whole number")
        if int(word) >= below:
            raise self.error(f"the index {word} in {self.section} must be below {below}")
        return int(word)

    def counts(self, count: int) -> list[int]:
        return [self.whole(word) for word in self.words(count)]

    def entries(self, count: int, shape: tuple[int, ...], parts: int) -> tuple[Indices, Vector]:
        """`count` lines of indices below `shape`, each followed by `parts` numbers."""
        self.require(count)
        indices, numbers = [], []
        for _ in range(count):
            words = self.words(len(shape) + parts)
            indices.append([self.whole(w, below) for w, below in zip(words, shape, strict=False)])
            numbers.append([self._finite(word) for word in words[len(shape) :]])
        return (
            np.array(indices, dtype=np.intp).reshape(count, len(shape)).T,
            np.array(numbers, dtype=float).reshape(count, parts).T,
        )

    def _finite(self, word: str) -> float:
        try:
            if math.isfinite(number := float(word)):
                return number
        except ValueError:
            pass
        raise self.error(f"{word[:30]!r} in {self.section} is not a finite number")


@dataclass
class _Parsed:
    kraus: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))
    projectors: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))
    is_complex: bool = False
    variables: int = 0
    constraints: int = 0
    coefficients: tuple[Indices, Vector] = field(
        default_factory=lambda: (np.zeros((2, 0), dtype=np.intp), np.zeros((1, 0)))
    )
    values: Vector = field(default_factory=lambda: np.zeros(0))


def read_cbf(text: str) -> KeyRateProblem:
    """The problem in the text of a file."""
    lines, parsed = _Lines(text), _Parsed()
    seen: list[str] = []
    for section in lines.sections():
        if not seen and section != "VER":
            raise InputError("this is not a CBF file: it does not start with VER")
        if section not in _READERS:
            raise lines.error(
                f"{section[:30]!r} is not a section of a key-rate problem; "
                f"those are {', '.join(_READERS)}"
            )
        if section in seen:
            raise lines.error(f"a second {section} section")
        for earlier in _NEEDS.get(section, ()):
            if earlier not in seen:
                raise lines.error(f"{section} needs a {earlier} section before it")
        _READERS[section](lines, parsed)
        seen.append(section)
    needed = ["VER", "QKDCONES", "VAR", "OBJACOORD"] + ["ACOORD", "BCOORD"] * bool(
        parsed.constraints
    )
    for section in needed:
        if section not in seen:
            raise InputError(f"there is no {section} section; the file is truncated or foreign")
    # A cut inside the last number would leave another valid number.
    if text.rstrip(" \t")[-1] not in "\r\n":
        raise InputError(
            "the last line has no line end, so the file may be truncated; if it is whole, add one"
        )
    return KeyRateProblem(parsed.kraus, parsed.projectors, _constraints(parsed))


def _version(lines: _Lines, parsed: _Parsed) -> None:
    if (version := lines.counts(1)[0]) > 4:
        raise lines.error(f"CBF version {version} is newer than 4, the latest that is read")


def _sense(lines: _Lines, parsed: _Parsed) -> None:
    if lines.words(1) != ["MIN"]:
        raise lines.error("a key-rate problem needs OBJSENSE MIN")


def _cones(lines: _Lines, parsed: _Parsed) -> None:
    if lines.counts(2)[0] != 1:
        raise lines.error("a key-rate problem has exactly one QKD cone")
    parsed.kraus = _operators(lines, are_kraus=True)
    parsed.projectors = _operators(lines, are_kraus=False)


def _operators(lines: _Lines, *, are_kraus: bool) -> Array:
    nonzeros, count, rows, columns, is_complex = lines.counts(5)
    if are_kraus:
        check_size(state=columns, output=rows, kraus=count)
    if not 0 < count * rows * columns <= MOST_KRAUS_ENTRIES:
        raise lines.error(
            f"{count} operators of shape {rows}×{columns}; "
            f"they need 1 to {MOST_KRAUS_ENTRIES:,} entries in all"
        )
    indices, parts = lines.entries(nonzeros, (count, rows, columns), 2 if is_complex else 1)
    operators = np.zeros((count, rows, columns), dtype=complex if is_complex else float)
    np.add.at(operators, tuple(indices), parts[0] + 1j * parts[1] if is_complex else parts[0])
    return operators


def _variables(lines: _Lines, parsed: _Parsed) -> None:
    parsed.variables, blocks = lines.counts(2)
    kind = lines.words(2)[0] if blocks == 1 else ""
    if kind not in _VARIABLES:
        raise lines.error(f"a key-rate problem has one variable block, {' or '.join(_VARIABLES)}")
    parsed.is_complex, size = _VARIABLES[kind], parsed.kraus.shape[2]
    expected = 1 + (size * size if parsed.is_complex else size * (size + 1) // 2)
    if parsed.variables != expected:
        raise lines.error(
            f"there are {parsed.variables} variables, but dimension {size} needs {expected}"
        )


def _domains(lines: _Lines, parsed: _Parsed) -> None:
    total, blocks = lines.counts(2)
    check_size(state=parsed.kraus.shape[2], constraints=total)
    for _ in range(blocks):
        domain, count = lines.words(2)
        if domain != "L=":
            raise lines.error(f"constraints of kind {domain[:30]!r} are not read; only L= is")
        parsed.constraints += lines.whole(count)
    if parsed.constraints != total:
        raise lines.error(f"CON announces {total} constraints but lists {parsed.constraints}")


def _objective(lines: _Lines, parsed: _Parsed) -> None:
    indices, weights = lines.entries(lines.counts(1)[0], (parsed.variables,), 1)
    if indices.tolist() != [[0]] or weights.tolist() != [[1]]:
        raise lines.error("the objective must be the first variable alone, with weight 1")


def _coefficients(lines: _Lines, parsed: _Parsed) -> None:
    shape = parsed.constraints, parsed.variables
    parsed.coefficients = lines.entries(lines.counts(1)[0], shape, 1)
    if (parsed.coefficients[0][1] == 0).any():
        raise InputError("a constraint involves variable 0, which is the objective")


def _values(lines: _Lines, parsed: _Parsed) -> None:
    indices, values = lines.entries(lines.counts(1)[0], (parsed.constraints,), 1)
    parsed.values = np.bincount(indices[0], values[0], parsed.constraints).astype(float)


_READERS = {
    "VER": _version,
    "OBJSENSE": _sense,
    "QKDCONES": _cones,
    "VAR": _variables,
    "CON": _domains,
    "OBJACOORD": _objective,
    "ACOORD": _coefficients,
    "BCOORD": _values,
}
_NEEDS = {
    "VAR": ["QKDCONES"],
    "CON": ["QKDCONES"],
    "OBJACOORD": ["VAR"],
    "ACOORD": ["VAR", "CON"],
    "BCOORD": ["CON"],
}


def _constraints(parsed: _Parsed) -> Iterator[Constraint]:
    size = parsed.kraus.shape[2]
    # Variables run down the upper triangle, column by column; an imaginary part follows its real.
    columns, rows = np.tril_indices(size)
    widths = np.where(parsed.is_complex & (rows != columns), 2, 1)
    columns, rows = columns.repeat(widths), rows.repeat(widths)
    phases = np.where(rows == columns, 0.5, math.sqrt(0.5)).astype(complex)
    phases[widths.cumsum()[widths == 2] - 1] *= 1j
    (owners, variables), (weights,) = parsed.coefficients
    order = np.argsort(owners, kind="stable")
    groups = np.split(order, np.searchsorted(owners[order], np.arange(1, len(parsed.values))))
    for value, group in zip(parsed.values, groups, strict=False):
        at = variables[group] - 1
        upper = np.zeros((size, size), dtype=complex)
        np.add.at(upper, (rows[at], columns[at]), weights[group] * phases[at])
        yield Equal(upper + upper.conj().T, value)
