"""A convex solver over symmetric cones that knows nothing of QKD."""

from typing import TYPE_CHECKING

from qkdrate._lazy import exports as _exports

if TYPE_CHECKING:
    from qkdrate.optim._expressions import (
        Constraint,
        Expression,
        Variable,
        inner,
        kraus_map,
        linear_map,
        partial_trace,
        partial_transpose,
        trace,
    )
    from qkdrate.optim._functions import (
        INVERSE,
        MINUS_SQRT,
        Objective,
        minus_power,
        relative_entropy,
        trace_function,
        trace_power,
        trace_x_log_x,
    )
    from qkdrate.optim._minimise import Solution, UnboundedError, minimise
    from qkdrate.optim._objectives.differences import MINUS_LOG, ScalarFunction
    from qkdrate.optim._problems import (
        maximise_fidelity,
        minimise_entropy,
        minimise_renyi,
        minimise_trace_inverse,
        relative_entropy_of_entanglement,
    )
    from qkdrate.optim._spaces import Hermitian, Orthant, SecondOrder, Symmetric

__all__ = [
    "INVERSE",
    "MINUS_LOG",
    "MINUS_SQRT",
    "Constraint",
    "Expression",
    "Hermitian",
    "Objective",
    "Orthant",
    "ScalarFunction",
    "SecondOrder",
    "Solution",
    "Symmetric",
    "UnboundedError",
    "Variable",
    "inner",
    "kraus_map",
    "linear_map",
    "maximise_fidelity",
    "minimise",
    "minimise_entropy",
    "minimise_renyi",
    "minimise_trace_inverse",
    "minus_power",
    "partial_trace",
    "partial_transpose",
    "relative_entropy",
    "relative_entropy_of_entanglement",
    "trace",
    "trace_function",
    "trace_power",
    "trace_x_log_x",
]

_HOMES = {
    "_expressions": "Constraint Expression Variable inner kraus_map linear_map partial_trace "
    "partial_transpose trace",
    "_functions": "INVERSE MINUS_SQRT Objective minus_power relative_entropy trace_function "
    "trace_power trace_x_log_x",
    "_minimise": "Solution UnboundedError minimise",
    "_objectives.differences": "MINUS_LOG ScalarFunction",
    "_problems": "maximise_fidelity minimise_entropy minimise_renyi minimise_trace_inverse "
    "relative_entropy_of_entanglement",
    "_spaces": "Hermitian Orthant SecondOrder Symmetric",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = _exports(__name__, _HOMES)
