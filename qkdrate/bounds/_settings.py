"""The checked options of one solve."""

import math
import numbers
import time
from dataclasses import dataclass

from qkdrate._errors import InputError, suggestion
from qkdrate._inputs import as_real
from qkdrate.optim._methods import METHODS
from qkdrate.optim._newton import NEWTON_SYSTEMS

_MOST_ITERATIONS = 300


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`, with the time limit as a reading of the monotonic clock."""

    rtol: float
    method: str
    tolerance: float
    max_iterations: int
    deadline: float
    newton: str
    is_limited: bool

    @classmethod
    def checked(
        cls,
        rtol: float,
        method: str,
        tolerance: float,
        max_iterations: int | None,
        time_limit: float | None,
        newton: str,
    ) -> "Settings":
        """Check each argument and start the clock."""
        rtol, tolerance = as_real(rtol, "rtol"), as_real(tolerance, "tolerance")
        if not 0 < rtol < 1:
            raise InputError(f"rtol={rtol:g} must lie between 0 and 1, such as 1e-8")
        if tolerance < 0:
            raise InputError(f"tolerance={tolerance:g} must not be negative")
        for kind, name, known in ("method", method, METHODS), ("newton", newton, NEWTON_SYSTEMS):
            if not isinstance(name, str) or name not in known:
                raise InputError(f"{kind}={name!r} is unknown; {suggestion(name, known)}")
        iterations = _MOST_ITERATIONS if max_iterations is None else max_iterations
        if not isinstance(iterations, numbers.Integral) or iterations < 0:
            raise InputError(f"max_iterations={iterations!r} must be a whole number, 0 or more")
        seconds = math.inf if time_limit is None else as_real(time_limit, "time_limit", infinite=True)
        if seconds < 0:
            raise InputError(f"time_limit={seconds:g} must not be negative")
        is_limited = max_iterations is not None or time_limit is not None
        deadline = time.monotonic() + seconds
        return cls(rtol, method, tolerance, int(iterations), deadline, newton, is_limited)
