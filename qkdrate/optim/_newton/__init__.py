"""Solvers for the Newton system of a scaled program, and the choice between them."""

from qkdrate.optim._newton.base import NewtonSystem, Step
from qkdrate.optim._newton.choice import NEWTON_SYSTEMS, NewtonChoice
from qkdrate.optim._newton.direct import DenseSystem

__all__ = ["NEWTON_SYSTEMS", "DenseSystem", "NewtonChoice", "NewtonSystem", "Step"]
