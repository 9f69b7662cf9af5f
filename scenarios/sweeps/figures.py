"""From stored trials to a row of the summary."""

from collections.abc import Mapping
from typing import Any

from locmesh.scenarios.keys.dotted import overridden
from locmesh.scenarios.results.records import as_data
from locmesh.scenarios.results.summary import Tally
from locmesh.scenarios.results.verdict import required
from locmesh.scenarios.sweeps.store import Row


class Figures:
    def __init__(self, given: Mapping[str, Any] | None = None, point: Mapping[str, Any] | None = None) -> None:
        """The verdict goes by the `[require]` of these keys, as this point of a sweep changes it."""
        changes = {key: value for key, value in (point or {}).items() if key.partition(".")[0] == "require"}
        self._tally = Tally(required(overridden({"require": (given or {}).get("require")}, changes)))
        self._shapes: set[frozenset[str]] = set()
        self._unconverged_count = 0

    def add(self, *trials: Row) -> None:
        """One trial, or several that are not independent."""
        self._tally.add(*trials)
        self._shapes.update(map(frozenset, trials))
        self._unconverged_count += sum(trial.get("unconverged", False) for trial in trials)

    def row(self) -> Row:
        """A field that an earlier release did not store for some of the trials is left empty."""
        patchy = frozenset.union(*self._shapes) - frozenset.intersection(*self._shapes)
        row: Row = {key: None if key in patchy else value for key, value in as_data(self._tally.summary()).items()}
        row["covered"] = {key: number for key, number in row["covered"].items() if key not in patchy}
        is_recorded = all("unconverged" in shape for shape in self._shapes)
        row["unconverged"] = self._unconverged_count if is_recorded else None
        for key, interval in self._tally.intervals().items():
            row[f"{key}_low"], row[f"{key}_high"] = (None, None) if interval is None or key in patchy else interval
        return row
