"""`locmesh locate`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from locmesh.cli.shared import (
    Codes,
    Figure,
    Headings,
    Json,
    Out,
    Overwrite,
    Plugins,
    Settings,
    changes_of,
    conclude,
    print_json,
)


def locate(
    ranges: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A table of event or time, sensor and range. Repeatable.")
    ] = None,
    arrivals: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A table of event, sensor and time of arrival."),
    ] = None,
    bearings: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A table of event, sensor and bearing, clockwise from north."),
    ] = None,
    strengths: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A table of event, sensor and signal strength (RSSI), in dBm."),
    ] = None,
    readings: Annotated[
        list[str] | None,
        typer.Option(metavar="MODEL=FILE", help="A table for any model of measurement, also a plug-in's."),
    ] = None,
    sensors: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of sensor, x, y and perhaps z, unless the ranges' table has them."),
    ] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="The events' true positions, for errors.")] = None,
    column: Headings = None,
    no_range: Codes = None,
    window: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Ranges this close in time are one event.")
    ] = None,
    no_learn: Annotated[
        bool, typer.Option("--no-learn", help="Estimate one noise, and no offset, scale, bias or tail.")
    ] = False,
    learnt: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the sensors and the noise from an earlier --out.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Print each row as its readings come, from a growing file or from -.")
    ] = False,
    track: Annotated[
        bool,
        typer.Option("--track", help="Smooth each tag's track through all its readings; with --follow, filter it."),
    ] = False,
    network: Annotated[
        bool | None,
        typer.Option(
            "--network/--no-network",
            help="Simulate the heads and count their messages, or fit each event directly, which is faster. "
            "By default they are simulated for ranges alone, arrivals alone, or a --set that is about them.",
        ),
    ] = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Share the events among this many processes.")] = 1,
    settings: Settings = None,
    json: Json = False,
    out: Out = None,
    figure: Figure = None,
    overwrite: Overwrite = False,
    plugin: Plugins = None,
) -> None:
    """Locate events from ranges, arrival times, bearings or strengths, alone or together, and print them as CSV.

    The tables may be CSV, TSV or xlsx, in metres, other units, or latitude and longitude.
    Keys worth setting: event.noise (of a range, in metres), event.height (fixes z) and
    protocol.robust=true (for blocked paths and echoes). For arrivals, also event.speed (m/s).
    """
    from locmesh import terminal
    from locmesh.api.locating import logs_of, prepare
    from locmesh.api.outputs import Outputs
    from locmesh.cli.printing import RowPrinter
    from locmesh.scenarios.tables.hints import Hints
    from locmesh.scenarios.trials.pool import check_jobs

    changes = changes_of(settings, plugin)
    check_jobs(jobs)
    outputs = Outputs(out, figure, overwrite=overwrite)
    kept = out is not None or figure is not None
    hints = Hints.of(column, no_range, window, track, network)
    logs = logs_of(ranges or (), arrivals or (), bearings or (), strengths or (), map(_model_and_file, readings or ()))
    if follow:
        from locmesh.cli.following import follow_log

        needing_the_end = {"--truth": truth, "--json": json, "--out": out, "--figure": figure, "--jobs": jobs != 1}
        follow_log(sensors, learnt, logs, hints, changes, needing_the_end)
        return
    job = prepare(sensors, logs, truth, hints, not no_learn, changes, outputs, True, learnt)
    rows = None if json else RowPrinter(sys.stdout, job.columns, patient=kept)
    # On a terminal the rows show the progress, and a bar would be drawn among them.
    with terminal.progress_bar("events", json or not sys.stdout.isatty()) as advance:
        result = job.solve(advance, jobs, rows.add if rows else None, whole=json or kept)
    conclude(result, print_json if rows is None else lambda _: rows.finish(), outputs)


def _model_and_file(text: str) -> tuple[str, Path]:
    model, _, file = text.partition("=")
    if not (model and file):
        raise typer.BadParameter(
            f"expected MODEL=FILE, as in elevation=angles.csv, not {text!r}", param_hint="--readings"
        )
    return model.strip(), Path(file)
