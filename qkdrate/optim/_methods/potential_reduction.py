"""Faybusovich's primal-dual potential reduction.

The dual point is s = ∇f(x) − Aᵀy itself, so ⟨x, s⟩ always bounds the gap. Each step follows the
generalised Nesterov–Todd direction and lowers ρ ln⟨x, s⟩ − ln det x − ln det s.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qkdrate._linalg import Vector
from qkdrate.optim._cones import Scaling
from qkdrate.optim._methods.base import Iterate, Options, Target
from qkdrate.optim._methods.path_following import Path
from qkdrate.optim._objectives import LocalModel
from qkdrate.optim._program import Program

_MOST_CENTRING = 100
_LENGTHS = 1.9 * 0.7 ** np.arange(24)  # 2 would aim at a gap of zero


@dataclass(frozen=True)
class _Pair:
    """x and s, which both equal ``diagonal(spectrum)`` in the coordinates of `scaling`."""

    scaling: Scaling
    spectrum: Vector
    multipliers: Vector

    @property
    def gap(self) -> float:
        return float(self.spectrum @ self.spectrum)

    @property
    def potential(self) -> float:
        """With ρ = 2r, the largest value for which the paper proves a fall."""
        return 2 * len(self.spectrum) * math.log(self.gap) - 2 * float(np.log(self.spectrum).sum())


def potential_reduction(program: Program, options: Options) -> Iterator[Iterate]:
    """Centre until a dual point is known, and then yield the iterates of the method."""
    cone, path, target = program.cone, Path.of(program, options), Target(program, options)
    newton = yield from path.start(None)
    with suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_CENTRING):
            if newton.decrement < 0.1 and newton.iterate(0).gap < math.inf:
                break
            yield newton.iterate(0)
            newton = newton.taken(newton.best_length()).newton(newton.beta)
        point = newton.point
        slack = point.model.gradient - newton.multipliers @ point.rows
        inner, spectrum = cone.nesterov_todd(cone.identity, slack)
        pair: _Pair | None = _Pair(point.scaling.refined(inner), spectrum, newton.multipliers)
        while pair is not None:
            model = program.objective.scaled(pair.scaling).at(cone.diagonal(pair.spectrum))
            settled = pair.gap <= 2 * target.gap(model, pair.multipliers)
            yield Iterate(
                pair.scaling.refined(cone.stretch(pair.spectrum)),
                pair.multipliers,
                model.value,
                pair.gap,
                pair.gap / cone.rank,
                settled,
                potential=pair.potential,
            )
            if settled and not target.lower():
                return
            pair = _reduced(path, pair, model)


def _reduced(path: Path, pair: _Pair, model: LocalModel) -> _Pair | None:
    """The pair of least potential among some steps along the direction, if one is lower."""
    program, cone = path.program, path.program.cone
    objective, rows = program.objective.scaled(pair.scaling), pair.scaling.adjoint(program.rows)
    v, mu = cone.diagonal(pair.spectrum), pair.gap / (2 * cone.rank)
    # The paper's Γ(v) = v⁻¹ − ρv/⟨v, v⟩, times ⟨v, v⟩/ρ.
    wanted = cone.diagonal(mu / pair.spectrum - pair.spectrum)
    accuracy = 0.01 * pair.spectrum.min()
    dx, dy = path.choice.system(model, rows).solve(wanted, program.values - rows @ v, accuracy)
    best = pair
    for length in _LENGTHS[cone.steps_to_boundary(pair.spectrum, dx) > _LENGTHS]:
        x, multipliers = v + length * dx, pair.multipliers + length * dy
        try:
            inner, spectrum = cone.nesterov_todd(x, objective.at(x).gradient - multipliers @ rows)
        except np.linalg.LinAlgError:
            continue
        moved = _Pair(pair.scaling.refined(inner), spectrum, multipliers)
        if moved.potential < best.potential:
            best = moved
        elif best is not pair:
            break
    return None if best is pair else best
