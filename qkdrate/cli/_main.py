"""The entry point: commands by name, and errors as one line and an exit status."""

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from qkdrate._errors import InfeasibleError, InputError, QkdrateError
from qkdrate._version import __version__
from qkdrate.cli import _counts, _problems, _rates, _sweeps
from qkdrate.cli._output import print_json

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "list": _rates.list_protocols,
    "rate": _rates.rate,
    "threshold": _rates.threshold,
    "sweep": _sweeps.sweep,
    "run": _sweeps.run,
    "report": _sweeps.report,
    "solve": _problems.solve,
    "verify": _problems.verify,
    "analyse": _counts.analyse,
    "simulate": _counts.simulate,
}
for _name, _command in _COMMANDS.items():
    _app.command(_name)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qkdrate {__version__}")
        raise typer.Exit


@_app.callback()
def _qkdrate(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Safe, tight and fast key rates for quantum key distribution."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"qkdrate: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit: 0 for a result, 2 for bad input, 1 for a failed check."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    details: dict[str, object] = {}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _app(words, prog_name="qkdrate")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            hint = "; the same command resumes" if words[0] in ("sweep", "run") else ""
            print(f"qkdrate: interrupted{hint}", file=sys.stderr)
        raise
    except BrokenPipeError:
        sys.exit(_FAILED)
    except InfeasibleError as error:
        message, status, details = str(error), _FAILED, {"tolerance": error.tolerance}
        if words[0] == "solve":
            message = message.replace("tolerance=", "--tolerance ")
    except QkdrateError as error:
        message, status = str(error), _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except MemoryError:
        message, status = "there is not enough memory for this problem", _FAILED
    except Exception as error:  # from a user's own protocol, the system, or a fault of ours
        if os.environ.get("QKDRATE_TRACEBACK"):
            raise
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        message = f"{place}: {type(error).__name__}: {error} (QKDRATE_TRACEBACK=1 shows more)"
        status = _FAILED
    print(f"qkdrate: {message}", file=sys.stderr)
    if "--json" in words:
        print_json({"error": message, **details})
    sys.exit(status)
