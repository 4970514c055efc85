"""Interior-point methods, by name."""

from qkdrate.optim._methods.base import Iterate, Method, Progress
from qkdrate.optim._methods.primal_dual import primal_dual

METHODS: dict[str, Method] = {"primal-dual": primal_dual}

__all__ = ["METHODS", "Iterate", "Method", "Progress"]
