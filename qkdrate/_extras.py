"""Optional dependencies."""

from importlib import import_module
from typing import Any

from qkdrate._errors import QkdrateError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise QkdrateError(
            f"{purpose} needs {module}; install it with: pip install 'qkdrate[{extra}]'"
        ) from None
