"""The commands solve and verify."""

from pathlib import Path
from typing import Annotated

import typer

import qkdrate
from qkdrate.cli import _options as options
from qkdrate.cli._output import down, print_json, print_rows, up


def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .mat or .cbf problem.")],
    certificate: options.Certificate = None,
    tolerance: Annotated[float, typer.Option(help="How far each constraint may be off.")] = 0.0,
    rtol: options.Rtol = 1e-8,
    method: options.Method = "primal-dual",
    barrier: Annotated[
        str, typer.Option(help="For path following: logarithmic, volumetric or combined.")
    ] = "logarithmic",
    max_iterations: options.MaxIterations = None,
    time_limit: options.TimeLimit = None,
    json: options.Json = False,
) -> None:
    """Bound the minimum of a key-rate problem from a file, in bits."""
    problem = qkdrate.read_problem(file)
    bound = qkdrate.solve(
        problem,
        rtol=rtol,
        method=method,
        barrier=barrier,
        tolerance=tolerance,
        max_iterations=max_iterations,
        time_limit=time_limit,
    )
    if certificate is not None:
        qkdrate.write_certificate(bound, certificate)
    if json:
        print_json(bound.to_dict())
        return
    print_rows(
        [
            ("lower", f"{down(bound.lower)} bits"),
            ("upper", f"{up(bound.upper)} bits"),
            ("status", f"{bound.status}, relative gap {bound.gap:.1e}"),
            ("iterations", bound.iterations),
            ("reductions", "; ".join(bound.reductions) or "none"),
        ]
    )


def verify(
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE")],
    json: options.Json = False,
) -> None:
    """Prove the bound of a certificate in ball arithmetic."""
    verdict = qkdrate.verify(certificate)
    if json:
        print_json(verdict.to_dict())
    elif verdict.lower is None:
        print(f"not verified: {verdict.reason}")
    else:
        print(f"verified: the minimum of the stored problem is at least {down(verdict.lower)} bits")
        if verdict.rate is not None:
            print(f"if its weight and cost are right, the rate is at least {down(verdict.rate)}")
    if not verdict.verified:
        raise typer.Exit(1)
