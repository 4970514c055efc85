"""The ``qkdrate`` command."""

from qkdrate.cli._main import main

__all__ = ["main"]
