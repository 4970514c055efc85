"""From a problem to a safe bound: reduce, iterate, certify."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qkdrate._errors import InputError
from qkdrate._html import fields_table
from qkdrate._linalg import EPS, Array, Vector, dagger, frozen
from qkdrate._threads import one_blas_thread
from qkdrate.bounds._certificate import Certificate
from qkdrate.bounds._duality import Dual
from qkdrate.bounds._feasibility import refuse_if_infeasible, violations
from qkdrate.bounds._pattern import by_pattern, unreduced
from qkdrate.bounds._problem import KeyRateProblem
from qkdrate.bounds._reduction import Reduction
from qkdrate.bounds._settings import Settings
from qkdrate.bounds._standard_form import StandardForm
from qkdrate.bounds._tangent import tangent
from qkdrate.bounds._terms import entropy_terms
from qkdrate.optim._methods import METHODS, Iterate, Progress
from qkdrate.optim._newton import NewtonChoice
from qkdrate.optim._objectives import EntropySum
from qkdrate.optim._presolve import presolve
from qkdrate.optim._program import Program

_NATS_PER_BIT = math.log(2)
_SUSPECT_MISS = 8.0  # rounding errors; past this, the constraints may be inconsistent
_FEASIBLE = 1e-11  # violation of a constraint, relative to its operator, that still counts as none


@dataclass(frozen=True, eq=False)
class Bound:
    """Bounds on the minimum of a `KeyRateProblem`, in bits.

    Attributes
    ----------
    lower
        Safe whatever the status.
    upper
        The value at `state`, plus an allowance for its rounding. Infinite if no state was found.
    status
        ``"optimal"`` if the bounds meet the relative tolerance, else ``"inexact"``.
    state
        The best density matrix found.
    reductions
        The structure that the solver used.
    history
        The method's progress at each iterate, in bits.
    """

    lower: float
    upper: float
    status: Literal["optimal", "inexact"]
    state: Array = field(repr=False)
    certificate: Certificate = field(repr=False)
    iterations: int
    reductions: tuple[str, ...]
    history: tuple[Progress, ...] = field(repr=False)

    @property
    def gap(self) -> float:
        """``(upper − lower) / upper``."""
        return 1 - self.lower / self.upper if self.upper > 0 else 0.0

    def to_dict(self) -> dict[str, object]:
        """The result as plain numbers and strings."""
        names = "lower", "upper", "gap", "status", "iterations", "reductions"
        return {name: getattr(self, name) for name in names}

    def _repr_html_(self) -> str:
        return fields_table("Bound, in bits", self.to_dict())


def solve(
    problem: KeyRateProblem,
    *,
    rtol: float = 1e-8,
    method: str = "primal-dual",
    tolerance: float = 0.0,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    newton: str = "auto",
) -> Bound:
    """Bound the minimum of a key-rate problem from both sides.

    Parameters
    ----------
    rtol
        The relative gap to aim for.
    method
        The interior-point method.
    tolerance
        How far each constraint may be off, in absolute terms. The bound holds for every state
        that is within it.
    max_iterations, time_limit
        Stop after this many iterations or seconds, with the best safe bound so far.
    newton
        ``"direct"``, ``"matrix-free"``, or ``"auto"`` to choose between them.

    Raises
    ------
    InfeasibleError
        If no state meets the constraints. It carries the `tolerance` that would admit one.

    Examples
    --------
    A qubit with ⟨X⟩ = 0.9 holds 1 − h(0.05) bits of coherence in the Z basis:

    >>> import numpy as np, qkdrate
    >>> projectors = [np.diag([1, 0]), np.diag([0, 1])]
    >>> seen = qkdrate.Equal([[0, 1], [1, 0]], 0.9)
    >>> bound = solve(qkdrate.KeyRateProblem([np.eye(2)], projectors, [seen]))
    >>> round(bound.lower, 6), bound.status
    (0.713603, 'optimal')
    """
    if not isinstance(problem, KeyRateProblem):
        raise InputError(f"solve needs a KeyRateProblem, not {type(problem).__name__}")
    settings = Settings.checked(rtol, method, tolerance, max_iterations, time_limit, newton)
    search = _Search(problem, settings)
    with one_blas_thread():
        for reduction in _reductions(problem, settings.tolerance):
            search.run(reduction)
            if search.is_optimal or search.is_spent or not search.may_be_misled:
                break
    return search.bound()


def _reductions(problem: KeyRateProblem, tolerance: float) -> Iterator[Reduction]:
    """The boldest reduction first."""
    kraus, table = problem._key_map.kraus, problem._table
    visible = by_pattern(kraus, table, tolerance)
    yield visible
    if visible.names:
        yield unreduced(kraus, table, tolerance)


class _Search:
    """The best bounds so far, in nats, over the runs on one problem."""

    def __init__(self, problem: KeyRateProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.iterations = 0
        self.reductions: tuple[str, ...] = ()
        self._history: list[Progress] = []
        self.may_be_misled = self._feasibility_checked = False
        mixed = np.eye(problem.dimension) / math.sqrt(problem.dimension)
        # The relative entropy is never negative, so zero needs no multipliers.
        self._proof = 0.0, np.zeros(len(problem._table.low)), mixed
        self._upper, self._noise = math.inf, 0.0
        self._state = mixed @ mixed

    @property
    def lower(self) -> float:
        return min(self._proof[0], self._upper)

    @property
    def is_optimal(self) -> bool:
        gap = self._upper - self.lower
        return gap <= self.settings.rtol * self._upper < math.inf or self._upper <= self._noise

    @property
    def is_spent(self) -> bool:
        limits = self.settings
        return self.iterations >= limits.max_iterations or time.monotonic() > limits.deadline

    def run(self, reduction: Reduction) -> None:
        """Iterate on one reduced problem until the bounds meet or stop improving."""
        settings = self.settings
        form = StandardForm.of(reduction)
        terms = entropy_terms(reduction.kraus, self.problem._key_map.symbols, form.layout.sizes)
        program = Program(EntropySum.of(form.layout, terms), form.layout.cone, form.rows, form.values)
        ready = presolve(program, form.guess, settings.deadline)
        if ready.miss > _SUSPECT_MISS and not self._feasibility_checked and not self.is_spent:
            self._feasibility_checked = True
            refuse_if_infeasible(self.problem._table, settings.tolerance)

        def given(multipliers: Vector) -> Vector:
            count = len(self.problem._table.low)
            return reduction.given_multipliers(form.reduced_multipliers(multipliers), count)

        inward = np.array([given(each) for each in ready.inward])
        inward[:, 0] += form.layout.size  # the inverse of the guess

        def certify(iterate: Iterate) -> None:
            factor = reduction.basis @ form.layout.factor(ready.scaling.refined(iterate.scaling))
            multipliers = given(ready.original_multipliers(iterate.multipliers))
            self._record(factor, multipliers, inward, reduction.names)

        previous_gap, certified = math.inf, False
        iterates = METHODS[settings.method](
            ready.program, settings.rtol, NewtonChoice(settings.newton)
        )
        for count, iterate in enumerate(iterates):
            self.iterations += count > 0
            self._history.append(iterate.progress(1 / _NATS_PER_BIT))
            certified = iterate.settled or settings.is_limited or self.is_spent
            if certified:
                certify(iterate)
                if self.is_optimal or self.is_spent:
                    return
            if iterate.settled:
                if not self._upper - self.lower < 0.7 * previous_gap:
                    break
                previous_gap = self._upper - self.lower
        if not certified:
            certify(iterate)
        self.may_be_misled = self._upper == math.inf

    def _record(
        self, factor: Array, multipliers: Vector, inward: Vector, names: tuple[str, ...]
    ) -> None:
        table, tolerance = self.problem._table, self.settings.tolerance
        factor = factor / np.linalg.norm(factor)
        state = factor @ dagger(factor)
        plane = tangent(self.problem._key_map, factor)
        dual = Dual(table, tolerance, plane.slope, plane.margin, state.diagonal().real)
        step = 0.05 * self.settings.rtol * abs(plane.value) / len(state)
        lower, proving = dual.best(multipliers, inward, step)
        # Data that miss feasibility by a hair would allow any bound; none above f is of use.
        lower = min(lower, plane.value)
        if lower > self._proof[0] or not self._proof[0]:
            self.reductions = names
        if lower > self._proof[0]:
            self._proof = lower, proving, factor

        missed = violations(table, tolerance, state)
        if (abs(missed) <= _FEASIBLE * table.magnitudes.max(axis=1)).all():
            upper = max(plane.value, 0) + 2 * abs(multipliers @ missed)
            if upper < self._upper:
                self._upper, self._state, self._noise = upper, state, plane.noise

    def bound(self) -> Bound:
        """The result, in bits."""
        _, multipliers, factor = self._proof
        lower = self.lower / _NATS_PER_BIT * (1 - 4 * EPS)
        certificate = Certificate(
            self.problem,
            lower,
            frozen(multipliers[1:]),
            float(multipliers[0]),
            self.settings.tolerance,
            factor,
        )
        return Bound(
            lower,
            float(self._upper / _NATS_PER_BIT),
            "optimal" if self.is_optimal else "inexact",
            frozen(self._state),
            certificate,
            self.iterations,
            self.reductions,
            tuple(self._history),
        )
