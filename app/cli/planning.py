"""`locmesh plan`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from locmesh.cli.running import Jobs
from locmesh.cli.shared import Json, Overwrite, Plugins, Settings, Source, changes_of, conclude, print_json

if TYPE_CHECKING:
    from locmesh.scenarios.results.result import Result


def plan(
    scenario: Source,
    settings: Settings = None,
    json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep sensors.csv, scenario.toml and report.html in this folder.")
    ] = None,
    overwrite: Overwrite = False,
    jobs: Jobs = 1,
    plugin: Plugins = None,
) -> None:
    """Place the fewest sensors that meet a scenario's requirements.

    The scenario needs event.area and [require]. Any sensors that it has are kept.
    """
    from locmesh.api import planning
    from locmesh.api.outputs import Outputs

    outputs = Outputs(out, overwrite=overwrite)
    result = planning.solve(scenario, changes_of(settings, plugin), outputs, jobs, shown=True)
    show = print_json if json else _show if out else _show_with_sensors
    conclude(result, show, outputs)


def _show(result: Result) -> None:
    from locmesh import terminal
    from locmesh.scenarios.results.design import design_rows

    terminal.show_table(list(map(list, design_rows(result))), header=False)


def _show_with_sensors(result: Result) -> None:
    from locmesh import terminal
    from locmesh.scenarios.results.design import sensor_rows
    from locmesh.scenarios.wording import printable

    _show(result)
    print()
    terminal.show_table([[printable(str(cell)) for cell in row] for row in sensor_rows(result)])
