"""The key rate at one set of values."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from qkdrate._errors import InfeasibleError
from qkdrate._threads import one_blas_thread
from qkdrate.analysis._experiment import Experiment
from qkdrate.analysis._rate import KeyRate, asymptotic_rate, finite_rate
from qkdrate.bounds._problem import KeyRateProblem
from qkdrate.bounds._solve import Bound, solve
from qkdrate.optim._methods import Options
from qkdrate.optim._settings import Settings
from qkdrate.protocols._model import Model

_FINEST_RTOL = 1e-12  # about where the certificate's rounding margins begin to show


@dataclass(frozen=True)
class Solver:
    """`solve` with its options fixed and checked."""

    rtol: float = 1e-8
    method: str = "primal-dual"
    max_iterations: int | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        Settings.checked(self.method, Options(self.rtol), self.max_iterations, self.time_limit)

    def __call__(self, problem: KeyRateProblem) -> Bound:
        return solve(problem, **asdict(self))


def evaluate(model: Model, values: Mapping[str, Any], solver: Solver) -> KeyRate:
    """The rate at a plain value of every parameter."""
    with one_blas_thread():
        try:
            experiment = model.experiment(**values)
            if values.get("signals") is None:
                rate = _tight_rate(experiment, solver)
            else:
                finite = (values[name] for name in ("signals", "test_fraction", "epsilon"))
                rate = finite_rate(experiment, solver, *finite)
        except InfeasibleError as error:
            cure = "; a higher cutoff may admit them" if "cutoff" in values else ""
            raise InfeasibleError(
                f"no state that {model.name} allows gives its statistics{cure} ({error})",
                error.tolerance,
            ) from None
    return replace(rate, parameters=dict(values))


def _tight_rate(experiment: Experiment, solver: Solver) -> KeyRate:
    """The asymptotic rate, solved again if the leak cancels most digits of the entropy."""
    problem = experiment.problem()
    rate, wanted = asymptotic_rate(experiment, solver(problem)), math.sqrt(solver.rtol)
    is_limited = solver.max_iterations is not None or solver.time_limit is not None
    is_loose = rate.entropy > 0 and rate.upper - rate.lower > wanted * rate.upper > 0
    if is_limited or not is_loose or rate.status != "optimal" or solver.rtol <= _FINEST_RTOL:
        return rate
    needed = wanted * max(rate.lower, 0) / rate.entropy
    finer = replace(solver, rtol=max(needed / 2, _FINEST_RTOL))(problem)
    if finer.gap >= rate.bound.gap:
        return rate
    return asymptotic_rate(experiment, replace(finer, status="optimal"))  # by the user's rtol


def merit(rate: KeyRate) -> float:
    """The rate if it is positive; else by what share the entropy falls short, from −1 to 0.

    A negative rate is highest where almost nothing is sent. The share points toward a positive one.
    """
    cost = rate.entropy - rate.lower
    return rate.lower if rate.lower > 0 else rate.lower / cost if cost > 0 else -1.0
