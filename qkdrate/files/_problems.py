"""Problem files, told apart by their content."""

import os
from pathlib import Path

from qkdrate._errors import InputError
from qkdrate.bounds._problem import KeyRateProblem
from qkdrate.files._access import LARGEST_TEXT, decoded, reading
from qkdrate.files._cbf import read_cbf
from qkdrate.files._mat5 import read_mat5
from qkdrate.files._mat73 import read_mat73
from qkdrate.files._matlab import Collector

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_problem(path: str | os.PathLike[str]) -> KeyRateProblem:
    """Read a problem from a MATLAB file (v5 to v7.3) or a CBF file in QICS's dialect.

    A MATLAB file holds the cell arrays ``Klist`` (or ``krausOps``), ``Zlist`` (or ``keyProj``) and
    ``Gamma``, and the vector ``gamma``.

    Raises
    ------
    InputError
        If the file is missing, damaged, foreign or too large. The message names the cause.
    """
    with reading(path) as file:
        head = file.read(520)
        collector = Collector()
        if _HDF5 in (head[:8], head[512:]):
            read_mat73(Path(path), collector)
        elif head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            read_mat5(file, collector)
        elif head.startswith(b"MATLAB "):
            raise InputError("the MATLAB file is truncated or damaged")
        elif Path(path).suffix.lower() == ".mat" and b"VER" not in head:
            raise InputError("this is not a MATLAB file of version 5 to 7.3; save it with -v7")
        else:
            return read_cbf(decoded(head + file.read(LARGEST_TEXT)))
        return collector.problem()
