"""From an objective and constraints to the standard form, and back."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qkdrate._errors import InputError
from qkdrate._linalg import Array, Vector
from qkdrate.optim import _cones, _objectives
from qkdrate.optim._expressions import Constraint, Expression, Variable
from qkdrate.optim._functions import Atom, Objective
from qkdrate.optim._objectives.differences import X_LOG_X
from qkdrate.optim._objectives.spectral import PairingModel, TraceModel, WeightedModel, root_of
from qkdrate.optim._program import Program
from qkdrate.optim._spaces import Hermitian, Space, matrices

_MOST_ENTRIES = 1 << 28


class Compiled:
    """A program over the product of the variables' cones and of one slack for each inequality."""

    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self._constraints = [*constraints, *objective._domain]
        entropies = [a for a in objective._atoms if a.g is X_LOG_X and a.x._kraus is not None]
        expressions = [atom.x for atom in (*entropies, *objective._atoms)]
        expressions += [atom.weight for atom in objective._atoms if atom.weight is not None]
        expressions += [objective._linear, *(each.expression for each in self._constraints)]
        found = {id(term.variable): term.variable for e in expressions for term in e._terms}
        self.variables = list(found.values())
        if not found:
            raise InputError("the problem has no variable")

        # Scalar and vector slacks share one orthant, whose first entry is fixed at 1 to make sure
        # that there is a row.
        spaces = [each.expression._space for each in self._constraints if not each.is_equality]
        blocks = [space._cone for space in spaces if not isinstance(space._cone, _cones.Orthant)]
        scalars = sum(space._cone.dim for space in spaces) - sum(cone.dim for cone in blocks)
        has_row = any(each.expression._terms for each in self._constraints)
        cones = [*(variable.cone._cone for variable in self.variables), *blocks]
        cones += [_cones.Orthant(scalars + (not has_row))] if scalars or not has_row else []
        self._layout = None
        if entropies:
            space = self.variables[0].cone
            self._layout = _cones.BlockLayout([space.size], isinstance(space, Hermitian), cones[1:])
        self.cone = self._layout.cone if self._layout else _cones.Product(*cones)
        self._spans = dict(zip(found, self.cone.spans, strict=False))
        rows, values = self._rows(self.cone.spans[len(found) :], has_row)
        self.program = Program(self._objective(objective), self.cone, rows, values)

    def value_of(self, variable: Variable, x: Vector) -> Array:
        """A variable's value at a point."""
        return variable.cone._value(x[self._spans[id(variable)]])

    def multipliers_of(self, multipliers: Vector) -> list[Array]:
        """One multiplier for each constraint, in the shape of its expression."""
        natural, start = [], 0
        for constraint in self._constraints:
            space, shape = constraint.expression._space, constraint.expression.shape
            part = multipliers[start : (start := start + space._cone.dim)]
            natural.append(space._coordinates_adjoint(part).reshape(shape)[()])
        return natural

    def _rows(self, slack_spans: list[slice], has_row: bool) -> tuple[Vector, Vector]:
        count = sum(each.expression._space._cone.dim for each in self._constraints) + (not has_row)
        if count * self.cone.dim > _MOST_ENTRIES:
            raise InputError(
                f"too large a problem: {count:,} equations in {self.cone.dim:,} unknowns; "
                f"their product may be at most {_MOST_ENTRIES:,}"
            )
        rows, values = np.zeros((count, self.cone.dim)), np.ones(count)
        rows[-1, -1] = not has_row
        start, block, scalar = 0, 0, slack_spans[-1].start if slack_spans else 0
        for constraint in self._constraints:
            expression = constraint.expression
            space = expression._space
            at, units = slice(start, (start := start + space._cone.dim)), np.eye(space._cone.dim)
            rows[at] = self._backward(expression, space, units)
            values[at] = -space._coordinates(expression._constant.reshape(space.shape))
            if constraint.is_equality:
                continue
            if isinstance(space._cone, _cones.Orthant):
                rows[at, scalar : (scalar := scalar + space.size)] = -units
            else:
                rows[at, slack_spans[block]] = -units
                block += 1
        return rows, values

    def _objective(self, objective: Objective) -> _objectives.Objective:
        parts: list[tuple[float, _objectives.Objective]] = []
        terms, constant = [], float(objective._linear._constant)
        for atom in objective._atoms:
            kraus = atom.x._kraus
            if (
                atom.g is X_LOG_X
                and kraus is not None
                and atom.x._terms[0].variable is self.variables[0]
            ):
                terms.append(_objectives.EntropyTerm(atom.factor, kraus.swapaxes(0, 1)))
            elif atom.x._terms or (atom.weight is not None and atom.weight._terms):
                parts.append((atom.factor, self._composed(atom)))
            else:
                constant += atom.factor * self._composed(atom).at(self.cone.identity).value
        if self._layout is not None:
            parts.insert(0, (1.0, _objectives.EntropySum.of(self._layout, terms)))
        if objective._linear._terms or not parts:
            cost = self._backward(objective._linear, objective._linear._space, np.ones(1))
            parts.append((1.0, _objectives.Linear(cost)))
        return _objectives.Sum(parts, constant)

    def _composed(self, atom: Atom) -> _objectives.Objective:
        space, arguments = atom.x._space, [atom.x]
        outer: Callable[[Vector], _objectives.LocalModel] = partial(TraceModel, space._cone, atom.g)
        if atom.weight is not None:
            space = matrices(space.size, space, atom.weight._space)
            if atom.weight._terms:
                pair = _cones.Hermitian(space.size, is_complex=space._cone.is_complex, count=2)
                outer, arguments = partial(PairingModel, pair, atom.g), [atom.weight, atom.x]
            else:
                outer = partial(WeightedModel, space._cone, atom.g, root_of(atom.weight._constant))

        def forward(points: Vector) -> Vector:
            return np.concatenate([self._forward(each, space, points) for each in arguments], -1)

        def backward(images: Vector) -> Vector:
            pieces = zip(arguments, np.split(images, len(arguments), axis=-1), strict=True)
            return np.add.reduce([self._backward(each, space, piece) for each, piece in pieces])

        offsets = [space._coordinates(each._constant.reshape(space.shape)) for each in arguments]
        return _objectives.Composed(self.cone, outer, forward, backward, np.concatenate(offsets))

    def _forward(self, expression: Expression, space: Space, points: Vector) -> Vector:
        batch = points.shape[:-1]
        images = np.zeros((*batch, space._cone.dim))
        for variable, forward, _ in expression._terms:
            values = forward(points[..., self._spans[id(variable)]])
            images += space._coordinates(values.reshape((*batch, *space.shape)))
        return images

    def _backward(self, expression: Expression, space: Space, images: Vector) -> Vector:
        batch = images.shape[:-1]
        points = np.zeros((*batch, self.cone.dim))
        if expression._terms:
            values = space._coordinates_adjoint(images).reshape((*batch, *expression.shape))
            for variable, _, backward in expression._terms:
                points[..., self._spans[id(variable)]] += backward(values)
        return points
