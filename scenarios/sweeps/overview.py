"""A sweep in a few columns: how it prints itself."""

import json
from collections.abc import Callable, Collection
from typing import Any

from locmesh.scenarios.keys.model import Event
from locmesh.scenarios.results.shares import in_share, percent
from locmesh.scenarios.wording import figure, joules, printable


def format_share(share: float | None) -> str:
    return "–" if share is None else percent(share)


COLUMNS: dict[str, tuple[str, Callable[[float | None], str]]] = {
    "crlb": ("bound, m", figure),
    "tracking_rmse": ("tracking, m", figure),
    "tracking_bound": ("its bound, m", figure),
    "latency": ("latency, s", figure),
    "alarm": ("alarm, s", figure),
    "messages": ("messages", figure),
    "frames": ("frames", figure),
    "collisions": ("collisions", figure),
    "access_failures": ("access failures", figure),
    "reports": ("reports", figure),
    "energy": ("energy", joules),
    "listening": ("listening", joules),
    "days": ("days", figure),
    "lifetime": ("lifetime, events with no time between", figure),
    "target_share": ("within target", format_share),
    "target_time": ("time to target, s", figure),
    "target_messages": ("messages to target", figure),
    "unconverged": ("unconverged", figure),
    "stalled": ("stalled", figure),
    "diverged": ("diverged", figure),
    "no_answer": ("no answer", figure),
    "partial": ("partial", figure),
    "disconnected": ("disconnected", figure),
}
DEFAULT_PROTOCOL = "gs-admm"
ALWAYS = ("latency", "messages", "frames", "target_share")
"""The others are left out where they are zero throughout."""


def get_target(scenario: dict[str, Any], varied_keys: Collection[str]) -> float | None:
    """Return `event.target`, or None if it may differ between the combinations."""
    if "event.target" in varied_keys or "event" in varied_keys:
        return None
    return float(scenario.get("event", {}).get("target", Event.model_fields["target"].default))


def format_header(field: str, header: str, target: float | None) -> str:
    """Return the column `header` of `field`. That of `target_share` states the `target`."""
    return f"{header} ({figure(target, 'm')})" if field == "target_share" and target is not None else header


def setting(value: object) -> str:
    """A value of a varied key."""
    return printable(value if isinstance(value, str) else json.dumps(value))


def method(table: dict[str, Any], tables: list[Any]) -> str:
    """One of the `tables` that `protocol` is varied over: its name, and what tells it from its namesakes."""
    name = table.get("name", DEFAULT_PROTOCOL)
    alike = [other for other in tables if isinstance(other, dict) and other.get("name", DEFAULT_PROTOCOL) == name]
    own = [f"{key} {setting(value)}" for key, value in table.items() if any(o.get(key) != value for o in alike)]
    return printable(", ".join([name, *own]))


def settings_of(keys: list[str], rows: list[dict[str, Any]]) -> list[list[str]]:
    """The varied keys' values in each row."""
    tables = list({setting(row.get("protocol")): row.get("protocol") for row in rows}.values())
    return [
        [
            method(row[key], tables) if key == "protocol" and isinstance(row[key], dict) else setting(row[key])
            for key in keys
        ]
        for row in rows
    ]


def sweep_rows(keys: list[str], rows: list[dict[str, Any]], target: float | None) -> list[list[str]]:
    """A sweep's summary as a header and rows of text. A figure that covers only some trials has their share."""

    def error(row: dict[str, Any]) -> str:
        low, high = row["err_rmse_low"], row["err_rmse_high"]
        interval = f" ({figure(low)}–{figure(high)})" * (low is not None)
        return figure(row["err_rmse"]) + interval + in_share(row, "err_rmse")

    def met(row: dict[str, Any]) -> str:
        if row["met"] is None:
            return "–"
        return f"{percent(row['met'])} ({percent(row['met_low'])}–{percent(row['met_high'])})"

    columns: dict[str, Callable[[dict[str, Any]], str]] = {}
    if any(row.get("verdict") for row in rows):
        columns["verdict"] = lambda row: row["verdict"] or "–"
        columns["met (95%)"] = met
    if any(row["answered"] < 1 for row in rows):
        columns["answered"] = lambda row: percent(row["answered"])
    columns["RMSE, m (95%)"] = error
    for key, (heading, text) in COLUMNS.items():
        if key == "lifetime" and all(row.get("days") or not row.get(key) for row in rows):
            continue
        if key in ALWAYS or any(row.get(key) for row in rows):
            header = format_header(key, heading, target)
            columns[header] = lambda row, key=key, text=text: text(row.get(key)) + in_share(row, key)  # type: ignore[misc]
    body = [
        [*own, *(cell(row) for cell in columns.values())]
        for own, row in zip(settings_of(keys, rows), rows, strict=True)
    ]
    return [[*map(printable, keys), *columns], *body]
