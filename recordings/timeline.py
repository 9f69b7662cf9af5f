"""A recording's readings at their own times, cut into tracks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from locmesh.recordings.adjustment import Indices
from locmesh.recordings.recording import Recording
from locmesh.recordings.staging import Recorded, slots_of
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.tables.quoting import quoted
from locmesh.solvers.readings import Array

SILENCE = 30.0
"""A tag that is not heard for so many of its usual times between events begins a new track."""
STATES_IN_AN_EVENT = 8
"""At the most, in that usual time. Readings that are closer together share a state, and reach it by its velocity."""


@dataclass(frozen=True)
class Timeline:
    """The readings by track and then by time, and the states that they belong to."""

    slots: Indices
    values: Array
    noise: Array
    """NaN where the log gives none."""
    events: Indices
    states: Indices
    lags: Array
    """Each reading's seconds after its state."""
    times: Array
    """Of the states."""
    tracks: Indices
    """Of the states, from 0."""
    event_states: Indices
    event_lags: Array

    @property
    def gaps(self) -> Array:
        return np.where(np.diff(self.tracks), np.inf, np.diff(self.times))


def timeline_of(heard: Recording, recorded: Sequence[Recorded], plan: Plan) -> Timeline:
    """`recorded` has the events. Their values serve where the readings of one event cannot be taken apart."""
    stamps = event_times(heard)
    starts = np.array([float(time - stamps[0]) for time in stamps])
    if (own := heard.stamped) is None or plan.deployment.measure.unknowns:
        parts = [(event.rows, event.values, event.noise) for event in recorded]
        slots, values, noise = (np.concatenate(part) for part in zip(*parts, strict=True))
        events = np.repeat(np.arange(len(parts)), [len(rows) for rows, _, _ in parts])
        times = starts[events]
    else:
        slots, values, noise, events = slots_of(heard, plan)[own.kinds, own.sensors], own.values, own.noise, own.events
        times = starts[events] + own.lags
    tracks, steps = _tracks(starts, [event.tag for event in heard.events], len(heard.quantities))

    # Events and readings are put in one order, so that an event with no reading has a state too.
    members, moments = np.concatenate([np.arange(len(starts)), events]), np.concatenate([starts, times])
    order = np.lexsort((members, moments, tracks[members]))
    cells = np.floor((moments - moments.min()) / steps[members] * STATES_IN_AN_EVENT)
    apart = members if plan.deployment.measure.unknowns else cells  # each event has offsets of its own
    is_first = np.append(True, (np.diff(apart[order]) != 0) | (np.diff(tracks[members[order]]) != 0))
    states = np.empty(len(order), np.intp)
    states[order] = np.cumsum(is_first) - 1
    # Each state is at the start of its cell, so that no two are very close.
    at = (moments if apart is members else cells * steps[members] / STATES_IN_AN_EVENT + moments.min())[order][is_first]
    lags, rows = moments - at[states], order[order >= len(starts)]
    picked = rows - len(starts)
    return Timeline(
        slots[picked], values[picked], noise[picked], events[picked], states[rows], lags[rows],
        at, tracks[members[order][is_first]], states[: len(starts)], lags[: len(starts)],
    )  # fmt: skip


def event_times(heard: Recording) -> list[Decimal]:
    if all(time is None for time in heard.times):
        raise InputError("--track: needs the readings' times; name their column with --column time=HEADING")
    for event in (event for event, time in zip(heard.events, heard.times, strict=True) if time is None):
        raise InputError(f"--track: event {quoted(event.name)} has no time; give each row one")
    return [time for time in heard.times if time is not None]


def _tracks(starts: Array, tags: list[str | None], kinds: int) -> tuple[Indices, Array]:
    """For each event, the number of its track and the usual time between the events of its tag.

    The events of several `kinds` may take turns, with a short gap and then a long one.
    """
    strands: dict[str | None, list[int]] = defaultdict(list)
    for number, tag in enumerate(tags):
        strands[tag].append(number)
    tracks, steps, count = np.zeros(len(starts), np.intp), np.ones(len(starts)), 0
    for numbers in map(np.array, strands.values()):
        gaps = np.diff(starts[numbers])
        if (gaps < 0).mean() > 0.05 if len(gaps) else False:  # the rows are shuffled; it is no clock that starts again
            numbers = numbers[starts[numbers].argsort(kind="stable")]
            gaps = np.diff(starts[numbers])
        turns = (starts[numbers[kinds:]] - starts[numbers[:-kinds]]) / kinds
        steps[numbers] = step = float(np.median(turns[turns > 0])) if (turns > 0).any() else 1.0
        tracks[numbers] = count + np.cumsum([0, *((gaps > SILENCE * step) | (gaps < -step))])
        count = int(tracks[numbers[-1]]) + 1
    return tracks, steps
