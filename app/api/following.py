"""`locmesh.Locator`."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from locmesh.recordings.following import Following
from locmesh.recordings.learnt import recall
from locmesh.recordings.logs.measured import Quantity
from locmesh.recordings.recording import sensors_from
from locmesh.recordings.streams.rows import Row, Value
from locmesh.scenarios.errors import InputError, nearest
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.tables.hints import Codes, Columns, Hints
from locmesh.scenarios.tables.matching import match_sensors, unknown_sensor
from locmesh.scenarios.tables.sources import Source

MOST_NOTES = 100


class Locator:
    """Locates events as their readings come in, in bounded memory. Each call returns the events that it made whole.

    The arguments are those of `locmesh.locate`. For other readings than ranges, set `event.measure`.
    With `track`, a Kalman filter follows each tag.
    """

    def __init__(
        self,
        sensors: Source | None = None,
        *,
        learnt: Any = None,
        column: Columns | None = None,
        no_range: Codes | None = None,
        window: float | None = None,
        track: bool = False,
        network: bool | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.notes: deque[str] = deque(maxlen=MOST_NOTES)
        """The latest, such as on lines that were skipped."""
        hints = Hints.of(column, no_range, window, track, network)
        self._following = following(sensors, learnt, "log", hints, settings or {}, self.notes.append)
        self._stream, self._measure = self._following.stream, self._following.plan.deployment.measure

    def feed(self, text: str | bytes) -> list[Trial]:
        """Take the next piece of a log. A line counts once its end has come."""
        return list(map(self._following.locate, self._stream.feed(text)))

    def add(
        self,
        sensor: str | int,
        value: float | Decimal | str,
        *,
        event: str | int | None = None,
        time: float | Decimal | str | None = None,
        tag: str | None = None,
        noise: float | None = None,
        model: str | None = None,
    ) -> list[Trial]:
        """Take one reading, in its model's unit or, for an arrival, in seconds. Of several, name its `model`."""
        names, models = self._stream.sensors.names, [own.name for own in self._measure.models]
        if (index := match_sensors([str(sensor)], names).get(str(sensor))) is None:
            raise InputError(unknown_sensor(str(sensor), names))
        if model not in models and (model is not None or len(models) > 1):
            raise InputError(f"model: should be one that is measured; {nearest(str(model), models)}")
        if noise is not None and not 0 < noise < math.inf:
            raise InputError(f"noise: should be a standard deviation above zero, not {noise!r}")
        kind, exact = models.index(model) if model else 0, _decimal("value", value)
        numbers = {"value": float(exact), "noise": math.nan if noise is None else float(noise)}
        if self._measure.natures[kind].is_timed:
            numbers |= dict.fromkeys(("timing_noise", "speed", "temperature"), math.nan)
            numbers |= {"whole": float(int(exact)), "value": float(exact % 1)}
        name, seconds = None if event is None else str(event), None if time is None else _decimal("time", time)
        row = Row([Value(kind, index, numbers)], name, None if time is None else str(time), seconds, tag)
        return list(map(self._following.locate, self._stream.add([row])))

    def flush(self) -> list[Trial]:
        """Locate the events that still wait for readings, as at the end of a log."""
        return list(map(self._following.locate, self._stream.end()))


def following(
    sensors: Source,
    learnt: Any,
    name: str,
    hints: Hints,
    settings: Mapping[str, Any],
    note: Callable[[str], None],
    given: Sequence[Quantity] = (),
) -> Following:
    if learnt is not None:
        known, settings = recall(learnt, settings)
        sensors = known if sensors is None else sensors
    if sensors is None:
        raise InputError("sensors: are needed before the first reading; give --sensors or --learnt")
    return Following(sensors_from(sensors, hints), name, hints, settings, note, given)


def _decimal(name: str, number: object) -> Decimal:
    try:
        if (exact := Decimal(str(number))).is_finite() and abs(exact) <= 10**12:
            return exact
    except InvalidOperation:
        pass
    raise InputError(f"{name}: should be a finite number, not {number!r}")
