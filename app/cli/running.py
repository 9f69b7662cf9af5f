"""The commands that run one scenario, list the bundled ones, and check a protocol."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from locmesh.cli.shared import (
    Figure,
    Json,
    Out,
    Overwrite,
    Plugins,
    Settings,
    Source,
    Table,
    changes_of,
    conclude,
    print_json,
)
from locmesh.scenarios.errors import InputError, nearest
from locmesh.scenarios.wording import printable

Jobs = Annotated[int, typer.Option(metavar="N", help="Share the work among N processes; the result is the same.")]


def run(
    scenario: Source,
    settings: Settings = None,
    json: Json = False,
    out: Out = None,
    figure: Figure = None,
    table: Table = None,
    overwrite: Overwrite = False,
    jobs: Jobs = 1,
    live: Annotated[
        bool, typer.Option("--live", help="Run each head as a process, over UDP on this machine, in real time.")
    ] = False,
    plugin: Plugins = None,
) -> None:
    """Run a scenario, and print its accuracy, latency and traffic."""
    from locmesh import terminal
    from locmesh.api import running
    from locmesh.api.outputs import Outputs
    from locmesh.scenarios.loading import load

    outputs = Outputs(out, figure, table, overwrite)
    result = running.solve(load(scenario, changes_of(settings, plugin)), outputs, jobs, progress=True, live=live)
    conclude(result, print_json if json else terminal.show_run, outputs)


def examples(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A scenario, or sensors.csv, ranges.csv or truth.csv.")
    ] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    from locmesh.scenarios.examples import bundled

    texts = bundled() | bundled(".csv")
    if name is None:
        for key, text in bundled().items():
            print(f"{key:<11} {text.splitlines()[0].removeprefix('# ')}", flush=True)
        print(f"note: the sample tables for locate are {', '.join(bundled('.csv'))}", file=sys.stderr)
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"{name}: no such example; {nearest(name, texts)}")


def check(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="That of a protocol, measurement, distribution or solver.")
    ],
    settings: Settings = None,
    plugin: Plugins = None,
) -> None:
    """Run the conformance checks on a plug-in."""
    from locmesh.conformance import checks

    failed = False
    for what, cause in checks(name, changes_of(settings, plugin)):
        print(printable(f"FAIL  {what}: {cause}" if cause else f"pass  {what}"))
        failed |= bool(cause)
    raise typer.Exit(int(failed))
