"""The choice between the direct and the matrix-free Newton solve."""

from qkdrate._linalg import Vector
from qkdrate.optim._newton.base import NewtonSystem, Step
from qkdrate.optim._newton.direct import DenseSystem, LowRankSystem
from qkdrate.optim._newton.matrix_free import MatrixFreeSystem
from qkdrate.optim._objectives import LocalModel

NEWTON_SYSTEMS = ("auto", "direct", "matrix-free")
LARGEST_DENSE = 8192  # coordinates; the matrix and its factor then take 1 GiB

_ALWAYS_DIRECT = 150  # coordinates; below this, a factorisation costs less than a few products
_MOST_STEPS = 2000


class NewtonChoice:
    """Builds the Newton systems of one run.

    With ``"auto"``, a large program starts matrix-free. It goes over to factorisations for good
    once conjugate gradients cost more than one would.
    """

    def __init__(self, kind: str = "auto") -> None:
        self.kind = kind

    def system(self, model: LocalModel, rows: Vector) -> NewtonSystem:
        """The system for this model and these scaled constraint rows."""
        dim = rows.shape[1]
        if self.kind == "matrix-free":
            return MatrixFreeSystem(model, rows, _MOST_STEPS)
        if dim > _ALWAYS_DIRECT and (low_rank := model.hessian_rows(min(dim // 3, 2 * len(rows)))):
            return LowRankSystem(*low_rank, rows)
        if dim > LARGEST_DENSE:
            return MatrixFreeSystem(model, rows, _MOST_STEPS)
        if self.kind == "auto" and dim > _ALWAYS_DIRECT:
            return _OnTrial(self, model, rows)
        return DenseSystem(model.hessian_matrix(), rows)


class _OnTrial(NewtonSystem):
    def __init__(self, choice: NewtonChoice, model: LocalModel, rows: Vector) -> None:
        self._choice, self._model, self._rows = choice, model, rows
        # A factorisation costs about dim³ and a product dim^1.5; the constant is measured.
        budget = min(_MOST_STEPS, 20 + int(rows.shape[1] ** 1.5 / 400))
        self._system: NewtonSystem = MatrixFreeSystem(model, rows, budget)

    def solve(self, rhs: Vector, residual: Vector, accuracy: float) -> Step:
        step = self._system.solve(rhs, residual, accuracy)
        if isinstance(self._system, MatrixFreeSystem) and not self._system.converged:
            self._choice.kind = "direct"
            self._system = self._choice.system(self._model, self._rows)
            return self._system.solve(rhs, residual, accuracy)
        return step
