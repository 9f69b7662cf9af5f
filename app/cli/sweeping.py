"""`locmesh sweep` and `locmesh report`."""

from __future__ import annotations

import traceback
from pathlib import Path
from typing import Annotated

import typer

from locmesh.cli.shared import Figure, Overwrite, Plugins, Settings, Source, Table, changes_of
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.wording import printable

Axis = Annotated[
    str | None, typer.Option(metavar="KEY", help="The varied key to draw against; by default one that has an order.")
]


def sweep(
    scenario: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the trials, the tables and report.html.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", help="Values for a key, or FROM:TO:STEP, besides the scenario's [sweep]. Repeatable."
        ),
    ] = None,
    settings: Settings = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Processes to use; by default one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    axis: Axis = None,
    figure: Figure = None,
    table: Table = None,
    overwrite: Overwrite = False,
    plugin: Plugins = None,
) -> None:
    """Run a scenario over a grid of settings.

    The same command resumes a sweep that was cut short, and more `trials` or more values add to a finished one.
    """
    from locmesh import terminal
    from locmesh.api import sweeping
    from locmesh.api.outputs import Outputs
    from locmesh.scenarios.keys.dotted import parse_setting, parse_values
    from locmesh.scenarios.loading import load
    from locmesh.scenarios.sweeps.failure import is_from_a_trial
    from locmesh.scenarios.sweeps.grid import steps
    from locmesh.scenarios.sweeps.table import overview

    changes, grid = changes_of(settings, plugin), {}
    for key, values in (parse_setting(text, "--vary") for text in vary or ()):
        if key in grid or key in changes:
            raise InputError(f"--vary {key}: is also given by {'another --vary' if key in grid else '--set'}")
        grid[key] = steps(f"--vary {key}", values) or parse_values(key, values)
    loaded = load(scenario, changes)
    outputs = Outputs(out, figure, table, overwrite)
    with outputs.log_changes():
        try:
            result = sweeping.run_sweep(loaded, grid, outputs, jobs, scheduler, axis, progress=True)
        except OSError as error:
            if not is_from_a_trial(error):
                raise
            traceback.print_exception(error)  # or it would be cut to a line, as one of the sweep's own files is
            raise typer.Exit(1) from None
        terminal.show_table(overview(result))
        for warning in result.warnings:
            terminal.warn(warning)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out named.")],
    axis: Axis = None,
    figure: Figure = None,
    table: Table = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a folder's report.html again from its stored results."""
    from locmesh.api import folders
    from locmesh.api.outputs import Outputs

    outputs = Outputs(folder, figure, table, overwrite)
    with outputs.log_changes():
        print(printable(str(folders.rebuild_report(folder, axis, outputs))))
