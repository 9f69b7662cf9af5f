"""The result of a run, or of `locate`."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any

from locmesh.scenarios.results.headline import headline_rows
from locmesh.scenarios.results.records import Summary, Trial, as_data
from locmesh.version import VERSION

FORMAT = 3


@dataclass(frozen=True, repr=False)
class Result:
    """What `run`, `plan` or `locate` found. In a notebook it shows as a table."""

    kind: str
    """The command that made it: `run` or `locate`."""
    scenario: dict[str, Any]
    """As plain data, so that a result opens without the plug-ins and files that made it."""
    summary: Summary
    """The figures over all trials."""
    trials: list[Trial]
    """A record of each trial, or of each located event."""
    notes: list[str] = field(default_factory=list)
    """What was guessed, learnt or ignored on the way."""
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords that `locate` was given, such as `window`. `network` is false if events were fitted directly."""
    version: str | None = VERSION
    """Of the locmesh that made it. Those before 0.3.0 did not say."""

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        return preamble(self) | {"trials": as_data(self.trials)}

    def __repr__(self) -> str:
        rows = headline_rows(self.scenario, self.summary, self.trials, central_method(self))
        return "\n".join(f"{label:<12}{text}" for label, text in rows)

    def _repr_html_(self) -> str:
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = headline_rows(self.scenario, self.summary, self.trials, central_method(self))
        return "<table>" + "".join(cell.format(*map(html.escape, row)) for row in rows) + "</table>"


def preamble(result: Result) -> dict[str, Any]:
    """All of result.json but its trials."""
    parts = {"kind": result.kind, "scenario": result.scenario, "notes": result.notes, "summary": result.summary}
    parts |= {"options": result.options} if result.options else {}
    return {"format": FORMAT, "version": result.version, **as_data(parts)}


def central_method(result: Result) -> str | None:
    """What found the positions, if no heads were simulated."""
    return "track" if "track" in result.options else None if result.options.get("network", True) else "direct fit"


def first_run(result: Result) -> int:
    """The trial that stands for all: the first whose field was not in pieces."""
    return next((number for number, trial in enumerate(result.trials) if trial.status != "disconnected"), 0)


def scenario_of(result: Result, trial: int = 0) -> dict[str, Any]:
    """The scenario with one trial's clusters and links, which differ from trial to trial under `field.redraw`."""
    scenario, deployment = result.scenario, result.trials[trial].deployment
    if deployment is None:
        return scenario
    network = scenario["network"] | {"links": deployment["links"], "topology": None, "reach": None}
    return scenario | {"field": None, "clusters": deployment["clusters"], "network": network}
