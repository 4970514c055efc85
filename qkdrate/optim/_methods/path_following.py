"""Newton's method on β·f + barrier for rising β, in long steps and in short ones.

The long-step method is Faybusovich and Zhou's. The short-step one is from Zhang's lecture notes.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate._linalg import TINY, Vector
from qkdrate.optim._barriers import Barrier
from qkdrate.optim._cones import Scaling
from qkdrate.optim._methods.base import Iterate, Options, Target, duality_gap
from qkdrate.optim._newton import DenseSystem, NewtonChoice, NewtonSystem
from qkdrate.optim._objectives import Linear, SumModel
from qkdrate.optim._program import Program

_LONG_CENTRED, _SHORT_CENTRED = 1 / 3, 1 / 4  # Newton decrements
_THETA = 10.0
_MOST_CENTRING = 40
_MOST_IDLE = 60  # steps at one β
_ACCURACY = 1e-3  # of a matrix-free solve, in units of the barrier's gradient
_TO_BOUNDARY = 0.999


class Point:
    """A feasible point, which is the identity in the coordinates of `scaling`."""

    def __init__(self, path: "Path", scaling: Scaling, multipliers: Vector) -> None:
        self.path, self.scaling, self.multipliers = path, scaling, multipliers
        self.objective = path.program.objective.scaled(scaling)
        self.model = self.objective.at(path.program.cone.identity)
        self.rows = scaling.adjoint(path.program.rows)
        # The gradient is taken less the last multipliers, or β times it would be all cancellation.
        self.slack = self.model.gradient - multipliers @ self.rows
        self.barrier_gradient = path.barrier.gradient(self.rows)

    @cached_property
    def barrier_hessian(self) -> Vector:
        """The barrier's Hessian less the identity, as the Newton systems expect it."""
        return self.path.barrier.hessian_matrix(self.rows) - np.eye(len(self.slack))

    def newton(self, beta: float) -> "Newton":
        """The Newton step for β·f + barrier."""
        program = self.path.program
        flat = Linear(self.slack).at(self.slack)
        model = SumModel([(beta, self.model)]) if beta else flat
        system: NewtonSystem
        if self.path.barrier.volumetric:
            system = DenseSystem(model.hessian_matrix() + self.barrier_hessian, self.rows)
        else:
            system = self.path.choice.system(model, self.rows)
        descent = -(beta * self.slack + self.barrier_gradient)
        residual = program.values - self.rows @ program.cone.identity
        step, change = system.solve(descent, residual, _ACCURACY)
        descent = descent + change @ self.rows
        multipliers = self.multipliers + change / beta if beta else self.multipliers
        return Newton(self, beta, system, step, descent, multipliers)


@dataclass(frozen=True)
class Newton:
    """A Newton step; `descent` is the Hessian times it."""

    point: Point
    beta: float
    system: NewtonSystem
    step: Vector
    descent: Vector
    multipliers: Vector

    @property
    def decrement(self) -> float:
        """The length of the step in the Hessian's norm."""
        return math.sqrt(max(float(self.step @ self.descent), 0))

    def iterate(self, wanted: float) -> Iterate:
        """The point with the best dual bound at hand."""
        point, program = self.point, self.point.path.program
        gap, multipliers = math.inf, self.multipliers
        # A volumetric slack is singular where the rows fix the point; they then hold the identity.
        shifts = (0, 0.1, 0.003) if point.path.barrier.volumetric else (0,)
        for shift in shifts if self.beta else ():
            moved = self.multipliers
            if shift:
                inward = np.linalg.lstsq(point.rows.T, program.cone.identity)[0]
                moved = moved - shift / self.beta * inward
            slack = point.model.gradient - moved @ point.rows
            if (found := duality_gap(program.cone, np.ones(program.cone.rank), slack)) < math.inf:
                gap, multipliers = found, moved
                if shift:
                    break
        mu = 1 / self.beta if self.beta else math.inf
        settled = gap <= 2 * wanted
        return Iterate(
            point.scaling, multipliers, point.model.value, gap, mu, settled, self.decrement
        )

    def taken(self, length: float) -> Point:
        """The point that this share of the step leads to, or the last one inside the cone."""
        point, cone = self.point, self.point.path.program.cone
        rotation, changes = cone.diagonalise(self.step)
        length = min(length, _TO_BOUNDARY / max(-changes.min(), TINY))
        scaling = point.scaling.refined(rotation.refined(cone.stretch(1 + length * changes)))
        return Point(point.path, scaling, self.multipliers)

    def best_length(self) -> float:
        """Minimise along the step, by the Illinois rule on the slope with its pole divided out."""
        point, cone = self.point, self.point.path.program.cone
        limit = min(1 / max(-cone.eigenvalues(self.step).min(), TINY), 1e4)
        at_start = point.model.gradient @ self.step

        def slope(length: float) -> float:
            barrier = point.path.barrier.slope(point.rows, self.step, length)
            change = barrier - point.barrier_gradient @ self.step
            if self.beta:
                gradient = point.objective.at(cone.identity + length * self.step).gradient
                change += self.beta * (gradient @ self.step - at_start)
            return float(change - self.decrement**2) * (1 - length / limit)

        return _root(slope, -(self.decrement**2), _TO_BOUNDARY * limit)


@dataclass(frozen=True)
class Path:
    """What stays fixed during a run."""

    program: Program
    barrier: Barrier
    choice: NewtonChoice

    @classmethod
    def of(cls, program: Program, options: Options) -> "Path":
        """The path that the options ask for."""
        barrier = Barrier.named(options.barrier, program.cone, len(program.rows))
        return cls(program, barrier, NewtonChoice(options.newton))

    def start(self, beta: float | None) -> Generator[Iterate, None, Newton]:
        """Yield the steps to the analytic centre, and return the first one from there.

        An unbounded set has no centre. The path then starts from the presolve's point.
        """
        cone = self.program.cone
        gradient = self.program.objective.at(cone.identity).gradient
        first = point = Point(self, cone.stretch(np.ones(cone.rank)), self.program.rows @ gradient)
        for _ in range(_MOST_CENTRING):
            newton = point.newton(0)
            if newton.decrement <= _SHORT_CENTRED / 2:
                break
            if cone.eigenvalues(point.scaling.apply(cone.identity)).max() > 1e8:
                point, newton = first, first.newton(0)
                break
            yield newton.iterate(0)
            point = newton.taken(newton.best_length())
        if beta is None:
            pull = newton.system.solve(point.slack, np.zeros(len(point.rows)), 0.0).x
            least = 1e-6 * point.model.magnitude + TINY**0.25
            beta = _SHORT_CENTRED / 2 / max(float(np.linalg.norm(pull)), least)
        return point.newton(beta)


def long_step(program: Program, options: Options) -> Iterator[Iterate]:
    """Multiply β by 1 + θ whenever the decrement is at most 1/3; search along each step."""

    def shifted(newton: Newton, last: float) -> Newton:
        while newton.decrement <= _LONG_CENTRED and newton.beta < last:
            newton = newton.point.newton(min((1 + (options.theta or _THETA)) * newton.beta, last))
        return newton

    return _follow(program, options, shifted, Newton.best_length)


def short_step(program: Program, options: Options) -> Iterator[Iterate]:
    """Take full Newton steps, and after each raise β until the decrement is 1/4 again."""

    def shifted(newton: Newton, last: float) -> Newton:
        point, room = newton.point, _SHORT_CENTRED**2 - newton.decrement**2
        if room <= 0 or newton.beta >= last:
            return newton
        # The present Hessian is below that of any larger β, so it can only overstate the decrement.
        slack = -newton.beta * (point.model.gradient - newton.multipliers @ point.rows)
        pull, change = newton.system.solve(slack, np.zeros(len(point.rows)), _ACCURACY)
        square = max(float(pull @ (slack + change @ point.rows)), 1e-30)
        cross = float(pull @ newton.descent)
        growth = (math.sqrt(cross**2 + square * room) - cross) / square
        return point.newton(min(newton.beta * (1 + growth), last))

    def length(newton: Newton) -> float:
        # Only a start from a poor β₀ is ever outside the region where full steps converge.
        return 1.0 if newton.decrement <= 1.2 * _SHORT_CENTRED else newton.best_length()

    return _follow(program, options, shifted, length)


def _follow(
    program: Program,
    options: Options,
    shifted: Callable[[Newton, float], Newton],
    length: Callable[[Newton], float],
) -> Iterator[Iterate]:
    path, target, idle = Path.of(program, options), Target(program, options), 0
    newton = yield from path.start(options.beta0)
    with suppress(np.linalg.LinAlgError):
        while idle < _MOST_IDLE + 20 * (options.theta or 0):
            iterate = newton.iterate(target.gap(newton.point.model, newton.multipliers))
            yield iterate
            if iterate.settled and not target.lower():
                return
            last = path.barrier.parameter / target.gap(newton.point.model, newton.multipliers)
            beta, newton = newton.beta, shifted(newton, last)
            idle = 0 if newton.beta > 1.001 * beta else idle + 1
            newton = newton.taken(length(newton)).newton(newton.beta)


def _root(slope: Callable[[float], float], at_zero: float, limit: float) -> float:
    low, below, high = 0.0, at_zero, min(1.0, limit)
    while (above := slope(high)) < 0:
        if high == limit or above > 0.01 * at_zero:
            return high
        low, below, high = high, above, min(2 * high, limit)
    length, was_below = high, None
    for _ in range(12):
        if not above > below:
            break
        length = (low * above - high * below) / (above - below)
        found = slope(length)
        if abs(found) <= -0.01 * at_zero * (1 - length / limit):
            break
        if found < 0:
            low, below, above = length, found, above / 2 if was_below is True else above
        else:
            high, above, below = length, found, below / 2 if was_below is False else below
        was_below = found < 0
    return length
