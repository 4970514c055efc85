"""The commands analyse and simulate."""

import csv
import sys
import textwrap
from pathlib import Path
from typing import Any

import click

import qkdrate
from qkdrate.cli import _options as options
from qkdrate.cli._output import print_json, print_rows


@click.command()
@options.protocol
@click.argument("counts", type=options.PATH)
@options.assignments
@click.option("--proof", default="variable-length", help="The proof technique.")
@options.rtol
@options.method
@options.json
def analyse(
    protocol: str, counts: Path, parameters: tuple[str, ...], json: bool, **solver: Any
) -> None:
    """Turn a table of counts into the length of a secret key.

    COUNTS is a CSV, TSV or xlsx table. Give the protocol's parameters, epsilon, and leak_bits if it
    was measured.
    """
    from qkdrate.protocols._common import CHANNEL_NAMES
    from qkdrate.study._values import number, setting_text

    model = qkdrate.model(protocol)
    given = options.parameters_of(model, parameters, also=("leak_bits",))
    leak_bits = number("leak_bits", given.pop("leak_bits")) if "leak_bits" in given else None
    length = qkdrate.analyse(model, counts, leak_bits=leak_bits, **solver, **given)
    if json:
        print_json({"protocol": model.name, **length.to_dict()})
        return
    print_deductions(length)
    used = " ".join(
        f"{name}={setting_text(value)}"
        for name, value in length.parameters.items()
        if value not in (None, ()) and name not in CHANNEL_NAMES
    )
    print(textwrap.fill(f"This holds for any channel, given {used}.", 100, subsequent_indent="  "))
    if leak_bits is None:
        print("The error-correction term is an estimate. If more is revealed, pass leak_bits=N.")


def print_deductions(length: "qkdrate.KeyLength") -> None:
    """The way from the entropy to the key length, and what it rests on."""
    rows = [
        ("signals", length.signals),
        ("kept key rounds", length.kept),
        ("entropy (bits)", length.entropy),
        *((f"- {name.replace('_', ' ')}", bits) for name, bits in length.deductions.items()),
        ("key length (bits)", length.key_length),
    ]
    width = max(len(f"{value:,.0f}") for _, value in rows)
    print_rows((name, f"{value:{width},.0f}") for name, value in rows)
    if length.reason:
        print(f"No key: {length.reason}.")
    parts = " + ".join(f"{v:.3g} {name.replace('_', ' ')}" for name, v in length.budget.items())
    print(f"epsilon {length.epsilon:g} = {parts}")
    print(f"Attacks are {length.attacks}. The solve was {length.status}.")


@click.command()
@options.protocol
@options.assignments
@click.option(
    "--out", type=options.PATH, help="A .csv, .tsv or .xlsx file; by default standard output."
)
@click.option("--seed", default=0, help="Of the random sample.")
@options.overwrite
@options.json
def simulate(
    protocol: str,
    parameters: tuple[str, ...],
    out: Path | None,
    seed: int,
    overwrite: bool,
    json: bool,
) -> None:
    """Sample a table of counts from the channel model. It also serves as a template."""
    from qkdrate.files._tables import safe_cells

    model = qkdrate.model(protocol)
    given = options.parameters_of(model, parameters)
    rows = qkdrate.simulate_counts(model, seed=seed, out=out, overwrite=overwrite, **given)
    if json:
        print_json({"protocol": model.name, "seed": seed, "rows": rows})
    elif out is None:
        csv.writer(sys.stdout, lineterminator="\n").writerows(safe_cells(rows))
    else:
        print(f"wrote {len(rows)} rows of simulated counts to {out}")
