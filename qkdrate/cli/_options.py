"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qkdrate


def _certificate_path(path: Path | None) -> Path | None:
    """Checked before the solve, which may be long."""
    if path is not None:
        from qkdrate.files._certificates import refuse_other_file

        refuse_other_file(path)
    return path


Protocol = Annotated[
    str,
    typer.Argument(metavar="PROTOCOL", help="A name from `qkdrate list`, or your own .py file."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME=VALUE]...", help="Such as qber=5%, or intensity=opt:0.1:1."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Rtol = Annotated[float, typer.Option(help="The relative gap to aim for.")]
Method = Annotated[
    str, typer.Option(help="primal-dual, long-step, short-step or potential-reduction.")
]
MaxIterations = Annotated[
    int | None, typer.Option(help="Stop each solve after so many iterations.")
]
TimeLimit = Annotated[float | None, typer.Option(help="Stop each solve after so many seconds.")]
Certificate = Annotated[
    Path | None,
    typer.Option(
        metavar="OUT", callback=_certificate_path, help="Write a proof for `qkdrate verify`."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace other results.")]


def parameters_of(
    model: "qkdrate.Model", words: list[str] | None, also: tuple[str, ...] = ()
) -> dict[str, Any]:
    """NAME=VALUE words as a dictionary. Each name is the model's or in `also`."""
    values: dict[str, Any] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not equals or not name:
            raise qkdrate.InputError(f"{word!r} is not of the form name=value, with no spaces")
        if name in values:
            raise qkdrate.InputError(f"{name} is given twice")
        if name not in also:
            model._parameter(name)
        values[name] = value
    return values
