"""The commands sweep, run and report."""

import re
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import qkdrate
from qkdrate.cli import _options as options
from qkdrate.cli._output import print_json

_RESULTS = Path("results")

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder; by default one inside results/.")
]
Workers = Annotated[
    int | None, typer.Option(help="Local processes; by default all cores once that pays.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler.")
]


def sweep(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="PROTOCOL... NAME=VALUE...",
            help="One or two values are start:stop:count[:log] or a comma list.",
        ),
    ],
    out: Out = None,
    title: Annotated[str | None, typer.Option(help="For the figure and the page.")] = None,
    overwrite: options.Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    rtol: options.Rtol = 1e-8,
    method: options.Method = "primal-dual",
    max_iterations: options.MaxIterations = None,
    time_limit: options.TimeLimit = None,
    json: options.Json = False,
) -> None:
    """Compute key rates over one or two parameters; write tables, figures and a page.

    After an interruption, the same command resumes.
    """
    models = [qkdrate.model(name) for w in words if "=" not in w for name in w.split(",")]
    if not models:
        raise qkdrate.InputError("name a protocol, as in: qkdrate sweep bb84 qber=0:0.12:25")
    given = options.parameters_of(models[0], [word for word in words if "=" in word])
    if out is None:
        varied = [name for name, text in given.items() if re.search("[:,]", text)]
        out = _RESULTS / re.sub(r"[^\w-]", "_", "-".join([*(m.name for m in models), *varied]))
    with _executor(scheduler) as executor:
        results = qkdrate.sweep(
            models,
            out=out,
            title=title,
            overwrite=overwrite,
            workers=workers,
            executor=executor,
            progress=True,
            rtol=rtol,
            method=method,
            max_iterations=max_iterations,
            time_limit=time_limit,
            **given,
        )
    _summarise(results, out, json)


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML study file.")],
    out: Out = None,
    load: Annotated[
        list[str] | None, typer.Option(metavar="FILE.py", help="Your own protocol, for the study.")
    ] = None,
    overwrite: options.Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: options.Json = False,
) -> None:
    """Run the sweep of a study file. After an interruption, the same command resumes."""
    out = out or _RESULTS / study.stem
    with _executor(scheduler) as executor:
        results = qkdrate.run_study(
            study,
            models=load or (),
            out=out,
            overwrite=overwrite,
            workers=workers,
            executor=executor,
            progress=True,
        )
    _summarise(results, out, json)


def report(
    saved: Annotated[
        list[Path], typer.Argument(metavar="RESULTS...", help="Folders, or results.json files.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default the sweep's own, or results/comparison."),
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Redraw saved results, or compare several, without solving."""
    from qkdrate.report._page import FIGURE_NAMES, PAGE_NAME

    sweeps = [qkdrate.read_results(path) for path in saved]
    own = saved[0] if saved[0].is_dir() else saved[0].parent
    out = out or (own if len(saved) == 1 else _RESULTS / "comparison")
    qkdrate.write_report(sweeps, out, overwrite=overwrite)
    if json:
        print_json({"out": str(out), "files": [*FIGURE_NAMES, PAGE_NAME]})
    else:
        print(f"wrote {out / FIGURE_NAMES[0]} and {out / PAGE_NAME}")


def _executor(scheduler: str | None) -> AbstractContextManager[Any]:
    from qkdrate.study._execution import dask_executor

    return nullcontext() if scheduler is None else dask_executor(scheduler)


def _summarise(results: "qkdrate.Results", out: Path, json: bool) -> None:
    from qkdrate.workflows._saving import OUTPUTS

    statuses = [point.status for point in results.points]
    counts = {status: statuses.count(status) for status in ("optimal", "inexact", "failed")}
    if counts["failed"]:
        first = results.points[statuses.index("failed")]
        print(f"qkdrate: {counts['failed']} point(s) failed; first: {first.error}", file=sys.stderr)
    if json:
        about = {"out": str(out), "files": OUTPUTS, "thresholds": results.thresholds}
        print_json({**about, **counts, "points": results.rows()})
    else:
        print(", ".join(f"{count} {status}" for status, count in counts.items() if count))
        for curve, ends in zip(results.curves, results.thresholds, strict=True):
            for end in ends:
                print(f"{curve.label}: threshold at {results.axes[0].name}={end:.6g}")
        print(f"wrote to {out}: {' '.join(OUTPUTS)}")
    if counts["failed"] == len(statuses):
        raise typer.Exit(1)
