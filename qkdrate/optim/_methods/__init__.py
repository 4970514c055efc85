"""Interior-point methods, by name."""

from qkdrate.optim._methods.base import Iterate, Method, Options, Progress
from qkdrate.optim._methods.path_following import long_step, short_step
from qkdrate.optim._methods.potential_reduction import potential_reduction
from qkdrate.optim._methods.primal_dual import primal_dual

METHODS: dict[str, Method] = {
    "primal-dual": primal_dual,
    "long-step": long_step,
    "short-step": short_step,
    "potential-reduction": potential_reduction,
}
MOST_ITERATIONS = dict(zip(METHODS, (300, 2000, 20_000, 2000), strict=True))
PATH_FOLLOWING = "long-step", "short-step"

__all__ = [
    "METHODS",
    "MOST_ITERATIONS",
    "PATH_FOLLOWING",
    "Iterate",
    "Method",
    "Options",
    "Progress",
]
