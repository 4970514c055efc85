"""Smooth convex objectives with analytic gradients and Hessians."""

from qkdrate.optim._objectives.base import LocalModel, Objective
from qkdrate.optim._objectives.composite import Composed, Sum, SumModel
from qkdrate.optim._objectives.entropy import EntropySum, EntropyTerm
from qkdrate.optim._objectives.linear import Linear

__all__ = [
    "Composed",
    "EntropySum",
    "EntropyTerm",
    "Linear",
    "LocalModel",
    "Objective",
    "Sum",
    "SumModel",
]
