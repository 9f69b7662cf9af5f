"""`locmesh.plan`."""

from __future__ import annotations

import io
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from locmesh import terminal
from locmesh.api.outputs import File, Outputs
from locmesh.api.running import hint_at_speed
from locmesh.pages.repeat import toml
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.dotted import overridden, plain
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.loading import read_scenario
from locmesh.scenarios.planning.brief import read_brief
from locmesh.scenarios.planning.search import Design, Search, Watcher
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.design import TRAITS, sensor_rows
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.writer import OutputWriter
from locmesh.scenarios.scenario import Scenario, plan_of
from locmesh.scenarios.site.plan import Plan, make_plan
from locmesh.scenarios.trials.pool import check_jobs, local_workers


def plan(
    scenario: Scenario | Mapping[str, Any] | File,
    *,
    settings: Mapping[str, Any] | None = None,
    out: File | None = None,
    jobs: int = 1,
    progress: bool = False,
    overwrite: bool = False,
) -> Result:
    """Add the fewest sensors that meet a scenario's `[require]`, and return the trials of that layout.

    A scenario that has no sensors yet is given as a file, or as a dict of its tables. `settings` are dotted keys, as
    for `Scenario.replace`. If no layout passes, this is the best that was found, and its verdict says so.
    `Scenario(**result.scenario)` is the design, and `result.options["plan"]` has the record of the search.
    With `out`, that folder gets the sensors, a scenario that runs as it is, and the report.
    `jobs` processes share the trials, and the result is the same.
    `overwrite` also replaces files that were edited, that locmesh did not write, or that another command wrote.
    """
    outputs = Outputs(out, overwrite=overwrite)
    with outputs.log_changes(progress):
        result = solve(scenario, settings or {}, outputs, jobs, progress)
        outputs.save_result(result)
    return result


def solve(
    scenario: Scenario | Mapping[str, Any] | File, changes: Mapping[str, Any], outputs: Outputs, jobs: int, shown: bool
) -> Result:
    """All of `plan` but saving the trials and the report."""
    check_jobs(jobs)
    if isinstance(scenario, Scenario):
        given, origin = plan_of(scenario).given, plan_of(scenario).origin
    else:
        given, origin = (plain(scenario), Origin()) if isinstance(scenario, Mapping) else read_scenario(scenario)
    try:
        for key in ("sensors", "event.area", "plan.sites"):
            if isinstance(path := plain(changes.get(key)), str):
                origin.adopt(path)
        brief = read_brief(overridden(given, changes), origin)
    except InputError as error:
        raise origin.blame(error) from None
    names = [storage.SENSORS, storage.SCENARIO, storage.RESULT, storage.REPORT]
    if brief.area.geodetic:
        names.append(storage.DESIGN)
    outputs.reserve_files("plan", names, origin.paths)
    say, before = (terminal.note, hint_at_speed) if shown else (lambda _: None,) * 2
    try:
        with local_workers(jobs) as workers:
            design = Search(brief, workers, Watcher(partial(terminal.progress_bar, shown=shown), say, before)).run()
    except InputError as error:
        raise origin.blame(error) from None
    if outputs.directory is not None:
        _save_design(outputs.writer, design, outputs.directory)
    return design.result


def _save_design(writer: OutputWriter, design: Design, directory: Path) -> None:
    table = io.StringIO()
    storage.write_csv(table, sensor_rows(design.result))
    tables = _with_table(design.tables, table.getvalue()) or design.tables
    remark = "" if "sensors" in tables else f" It lists its sensors itself, and {storage.SENSORS} is a copy."
    script = " It lacks the script, which only Python can supply." * ("script" in tables)
    with writer.open_text(directory / storage.SENSORS) as file:
        file.write(table.getvalue())
    with writer.open_text(directory / storage.SCENARIO) as file:
        file.write(f"# Written by locmesh plan. A run repeats the trials of its report.{remark}{script}\n\n")
        file.write(toml(tables | {"script": None}))


def _with_table(tables: dict[str, Any], table: str) -> dict[str, Any] | None:
    """The same scenario with its sensors in this table. None if it would differ, as when a name has to be escaped."""
    heads = {
        cluster["name"]: {
            key: value for key, value in cluster.items() if key not in ("name", "sensors", "ids", *TRAITS)
        }
        for cluster in tables["clusters"]
    }
    short = tables | {"sensors": storage.SENSORS, "clusters": {name: own for name, own in heads.items() if own}}
    try:
        read_back = make_plan(short, Origin(files={storage.SENSORS: table.encode()}))
    except InputError:
        return None
    return short if _deployed(read_back) == _deployed(make_plan(tables, Origin())) else None


def _deployed(plan: Plan) -> list[Any]:
    layout = plan.layout
    arrays = (layout.sensors, layout.heads, layout.facings, *layout.traits.values())
    return [list(layout.rows.items()), layout.ids, *(array.tolist() for array in arrays)]
