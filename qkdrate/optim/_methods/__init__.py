"""Interior-point methods, by name."""

from qkdrate.optim._methods.base import Iterate, Method, Options, Progress
from qkdrate.optim._methods.primal_dual import primal_dual

METHODS: dict[str, Method] = {"primal-dual": primal_dual}

__all__ = ["METHODS", "Iterate", "Method", "Options", "Progress"]
MOST_ITERATIONS = {"primal-dual": 300}
PATH_FOLLOWING = ()
