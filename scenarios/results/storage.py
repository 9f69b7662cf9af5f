"""Results on disk: their file names, their JSON, and CSV that a spreadsheet will not run."""

import csv
import json
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from locmesh.cautions import Caution
from locmesh.network.record import Transmission
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results.migrations import restore_defaults
from locmesh.scenarios.results.positions import position_rows
from locmesh.scenarios.results.records import Columns, Cost, Summary, Track, Trial, as_data
from locmesh.scenarios.results.result import FORMAT, Result, preamble
from locmesh.scenarios.results.summary import DERIVED, Tally, digest
from locmesh.scenarios.results.traffic import Share, Traffic
from locmesh.scenarios.wording import printable

RESULT, POSITIONS, FRAMES, SWEEP = "result.json", "positions.csv", "frames.csv", "sweep.json"
MAP, DESIGN, SCENARIO, SENSORS = "result.geojson", "design.geojson", "scenario.toml", "sensors.csv"
REPORT = "report.html"
DATABASE = "trials.sqlite"
JOURNAL = f"{DATABASE}-journal"
LOCK = ".lock"
SUMMARY = "summary.csv"
TRIALS = "trials.csv"
POOLED = "pooled.csv"
GEOJSON_PREFIX = '{"type": "FeatureCollection", "generator": "locmesh", "features": ['


def write_csv(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_json(file: TextIO, result: Result) -> None:
    """A trial to a line, so that a large result is never in memory twice."""
    file.write("{\n")
    for key, value in preamble(result).items():
        file.write(f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)},\n")
    file.write('"trials": [')
    for number, trial in enumerate(result.trials):
        file.write(f"{',' if number else ''}\n{json.dumps(as_data(trial), allow_nan=False)}")
    file.write("\n]}\n")


def _frame_rows(result: Result) -> Iterator[Iterable[Any]]:
    yield ["trial", *(field.name for field in fields(Transmission))]
    for number, trial in enumerate(result.trials):
        yield from ((number, *astuple(frame)) for frame in trial.frames)


TABLE_ROWS = {POSITIONS: position_rows, FRAMES: _frame_rows}
"""The function that generates the rows of each CSV file of a result."""


def read_json(path: Path, newest: int) -> dict[str, Any]:
    """A stored file, once it is known to be of a format that this version reads."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int or data["format"] < 1:
        raise InputError(f"{path}: was not written by locmesh: it has no format number")
    if data["format"] > newest:
        raise InputError(f"{path}: has format {data['format']}, and this locmesh reads up to {newest}; upgrade it")
    return data


def read_result(path: Path) -> Result:
    data = read_json(path, FORMAT)
    try:
        trials = [_trial(trial, data["scenario"]) for trial in data["trials"]]
        if absent := {"event", "clusters", "network", "protocol"} - data["scenario"].keys():
            raise KeyError(min(absent))
        if not trials:
            raise KeyError("trials")
        summary, options = _summary(data["summary"], trials), data.get("options", {})
        scenario = restore_defaults(data["scenario"], {}, data.get("version"))
        return Result(data["kind"], scenario, summary, trials, data["notes"], options, data.get("version"))
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path}: is damaged: {'it lacks ' * isinstance(error, KeyError)}{error}") from None


def _summary(data: dict[str, Any], trials: list[Trial]) -> Summary:
    if not (absent := [key for key in DERIVED if key not in data]):
        return Summary(**data)
    tally = Tally()
    for trial in trials:
        tally.add(digest(trial, trial.deployment is not None))
    derived = tally.summary()
    return Summary(**data, **{key: getattr(derived, key) for key in absent})


def _trial(data: dict[str, Any], scenario: dict[str, Any]) -> Trial:
    def shares(table: dict[str, Any]) -> dict[str, Share]:
        return {name: Share(**values) for name, values in table.items()}

    def track(steps: list[dict[str, Any]]) -> Track:
        return Track(np.array([[s["round"], s["time"], s["messages"], *s["estimate"]] for s in steps], np.float64))

    def columns(heads: dict[str, dict[str, list[Any]]]) -> dict[str, Columns]:
        return {head: Columns(list(own), np.array(list(own.values()), np.float64).T) for head, own in heads.items()}

    typed: dict[str, Any] = {
        "target": data["target"] and Cost(**data["target"]),
        "traffic": Traffic(**data["traffic"]),
        "traffic_by_head": shares(data["traffic_by_head"]),
        "traffic_by_link": {sender: shares(table) for sender, table in data["traffic_by_link"].items()},
        "history": {head: track(steps) for head, steps in data["history"].items()},
        "history_costs": columns(data.get("history_costs", {})),
        "logs": {name: columns(heads) for name, heads in data.get("logs", {}).items()},
        "warnings": [Caution.from_words(text) for text in data["warnings"]],
        "frames": [Transmission(**frame) for frame in data["frames"]],
    }
    if "spread" not in data and data["disagreement"] is not None:  # format 1, where it follows from the sum over pairs
        typed["spread"] = data["disagreement"] / sum(point is not None for point in data["estimates"].values())
    if "readings" not in data:  # formats 1 and 2, which know one model at a time
        model = scenario["event"].get("measure", "range")
        typed["readings"] = {name: {model: values} for name, values in data["ranges"].items()}
    return Trial(**(data | typed))
