"""Solvers for the Newton system of a scaled program, and the choice between them."""

from qkdrate.optim._newton.base import NewtonSystem, Step
from qkdrate.optim._newton.choice import NEWTON_SYSTEMS, NewtonChoice

__all__ = ["NEWTON_SYSTEMS", "NewtonChoice", "NewtonSystem", "Step"]
