"""MATLAB files of level 5, which `save` writes up to `-v7`.

SciPy's reader allocates whatever a header claims and can crash on a damaged file. This one streams,
and checks each size before it reads.
"""

import math
import struct
import zlib
from typing import BinaryIO, NamedTuple

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Array
from qkdrate.files._matlab import NAMES, Collector, from_sparse

_MATRIX, _COMPRESSED = 14, 15
_CELL, _SPARSE, _NUMERIC, _OPAQUE = 1, 5, range(6, 16), 17
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1"}
_DAMAGED = "the file is truncated or damaged"


class _Header(NamedTuple):
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str


class _Stream:
    """The bytes of one variable, inflated as they are needed."""

    def __init__(self, file: BinaryIO, length: int, order: str, *, compressed: bool) -> None:
        self._file, self._left, self.order = file, length, order
        self._inflater = zlib.decompressobj() if compressed else None

    def read(self, count: int) -> bytes:
        data = self._raw(count) if self._inflater is None else self._inflated(count)
        if len(data) != count:
            raise InputError(_DAMAGED)
        return data

    def finish(self) -> None:
        """Reach the checksum, which alone reveals some damage."""
        if self._inflater is not None:
            self._inflated(64)
            if not self._inflater.eof:
                raise InputError(_DAMAGED)

    def tag(self) -> tuple[int, int]:
        return struct.unpack(self.order + "II", self.read(8))

    def numbers(self, most: int) -> Array:
        """The next element, which may hold up to `most` numbers."""
        (first,) = struct.unpack(self.order + "I", self.read(4))
        kind, length, padding = first & 0xFFFF, first >> 16, 4 - (first >> 16)
        if not length:
            (length,) = struct.unpack(self.order + "I", self.read(4))
            padding = -length % 8
        dtype = np.dtype(self.order + _TYPES.get(kind, "u1"))
        if kind not in _TYPES or padding < 0 or length % dtype.itemsize:
            raise InputError(_DAMAGED)
        if length > most * dtype.itemsize:
            raise InputError(_DAMAGED)
        return np.frombuffer(self.read(length + padding), dtype, length // dtype.itemsize)

    def indices(self, most: int) -> Array:
        numbers = self.numbers(most)
        if numbers.dtype.kind == "f":
            raise InputError(_DAMAGED)
        return numbers.astype(np.intp)

    def _raw(self, count: int) -> bytes:
        data = self._file.read(min(count, self._left))
        self._left -= len(data)
        return data

    def _inflated(self, count: int) -> bytes:
        inflater, pieces = self._inflater, []
        while inflater is not None and count and not inflater.eof:
            source = inflater.unconsumed_tail or self._raw(1 << 14)
            try:
                pieces.append(inflater.decompress(source, count))
            except zlib.error:
                raise InputError(_DAMAGED) from None
            if not source and not pieces[-1]:
                break
            count -= len(pieces[-1])
        return b"".join(pieces)


def read_mat5(file: BinaryIO, collector: Collector) -> None:
    """Give the collector each variable that belongs to a problem."""
    size = file.seek(0, 2)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    while (start := file.tell()) < size:
        kind, length = _Stream(file, 8, order, compressed=False).tag()
        if kind not in (_MATRIX, _COMPRESSED) or start + 8 + length > size:
            raise InputError(_DAMAGED)
        stream = _Stream(file, length, order, compressed=kind == _COMPRESSED)
        if kind == _COMPRESSED and stream.tag()[0] != _MATRIX:
            raise InputError(_DAMAGED)
        header = _header(stream)
        if header.name in NAMES:
            _variable(stream, header, collector)
            stream.finish()
        file.seek(start + 8 + length)


def _header(stream: _Stream) -> _Header:
    flags = stream.indices(2)
    if len(flags) != 2:
        raise InputError(_DAMAGED)
    kind = int(flags[0]) & 0xFF
    shape = () if kind == _OPAQUE else tuple(stream.indices(64).tolist())
    if min(shape, default=0) < 0:
        raise InputError(_DAMAGED)
    name = stream.numbers(4096).tobytes().decode("latin-1")
    return _Header(kind, bool(flags[0] & 0x800), shape, name)


def _variable(stream: _Stream, header: _Header, collector: Collector) -> None:
    if header.kind != _CELL:
        collector.begin(header.name, 1)
        collector.add(_matrix(stream, header, collector))
        return
    collector.begin(header.name, math.prod(header.shape))
    for _ in range(math.prod(header.shape)):
        kind, length = stream.tag()
        if kind != _MATRIX:
            raise InputError(_DAMAGED)
        collector.add(_matrix(stream, _header(stream), collector) if length else np.zeros((0, 0)))


def _matrix(stream: _Stream, header: _Header, collector: Collector) -> Array:
    if header.kind != _SPARSE and header.kind not in _NUMERIC:
        raise InputError(f"{collector.place} is not a numeric matrix")
    collector.announce(header.shape)
    count = math.prod(header.shape)
    if header.kind == _SPARSE:
        rows, starts = stream.indices(count + 1), stream.indices(header.shape[1] + 1)
        entries = _entries(stream, header, count + 1)
        return from_sparse(header.shape, rows, starts, entries, collector.place)
    entries = _entries(stream, header, count)
    if len(entries) != count:
        raise InputError(_DAMAGED)
    return entries.reshape(header.shape, order="F")


def _entries(stream: _Stream, header: _Header, most: int) -> Array:
    real = stream.numbers(most)
    if not header.is_complex:
        return real
    imaginary = stream.numbers(most)
    if len(imaginary) != len(real):
        raise InputError(_DAMAGED)
    entries = real.astype(complex)
    entries.imag = imaginary
    return entries
