"""Logs of several kinds of reading as one recording, and the models that they are readings of."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from heapq import merge
from typing import Any

import numpy as np

from locmesh.recordings.logs.arrivals import ARRIVAL
from locmesh.recordings.logs.events import Event
from locmesh.recordings.logs.lazy import Lazy
from locmesh.recordings.logs.measured import RANGE, Quantity
from locmesh.recordings.logs.others import Other
from locmesh.recordings.logs.ranges import Reading
from locmesh.scenarios.errors import InputError, listed
from locmesh.scenarios.keys.choices import choose_measure
from locmesh.scenarios.wording import count
from locmesh.solvers.measurement import Measurement

Key = tuple[str, str | None]
"""An event's name and tag."""


def quantity_of(name: str) -> Quantity:
    """How to read a log of the model with this name."""
    try:
        model = Measurement.registry[str(choose_measure(name))]
    except ValueError as error:
        raise InputError(f"--readings: {error}") from None
    return {"range": RANGE, "arrival": ARRIVAL}.get(model.name) or Other(model)


def check_models(models: Sequence[Measurement], quantities: Sequence[Quantity]) -> list[int]:
    """For each kind of log, its model's place in `event.measure`. A lone log of lengths serves any model of them."""
    names, nouns = [model.name for model in models], [quantity.noun for quantity in quantities]
    if sorted(names) == sorted(nouns):
        return [names.index(noun) for noun in nouns]
    is_lone = len(models) == len(quantities) == 1 and quantities[0].is_length and models[0].unit == "m"
    if is_lone and (quantities[0].absolute or models[0].offset is True):
        return [0]
    given = f"the file is given as {nouns[0]}s" if len(nouns) == 1 else f"the files hold {listed(nouns)}"
    raise InputError(f"event.measure: is {'+'.join(names)!r}, but {given}")


def joined(
    parts: Mapping[str, tuple[list[Event], Sequence[Reading]]], times: Mapping[Key, Decimal] | None = None
) -> tuple[list[Event], Sequence[Reading], list[str]]:
    """`parts` has each kind's events and readings. Events of one name and tag are the same. Returns notes too.

    For a track the kinds need no event in common, and are merged in the order of these `times`.
    """
    events: dict[Key, tuple[Event, list[tuple[int, int]]]] = {}
    for kind, (own, _) in enumerate(parts.values()):
        for number, event in enumerate(own):
            events.setdefault(event[:2], (event, []))[1].append((kind, number))
    order = times and times.keys() == events.keys() and _in_time([own for own, _ in parts.values()], times)
    events = {key: events[key] for key in order} if order else events
    members, readings = [found for _, found in events.values()], [readings for _, readings in parts.values()]
    if (partial := sum(len(found) < len(parts) for found in members)) and max(map(len, members)) == 1 and not order:
        raise InputError(
            f"the files of {' and '.join(f'{noun}s' for noun in parts)} have no event in common; "
            "give each a column 'event', with the same names in all"
        )

    def reading(number: int) -> Reading:
        own = [(kind, readings[kind][index]) for kind, index in members[number]]
        first = next((part for _, part in own if part.timing_noise is not None), own[0][1])
        timing = [
            np.full(len(part.values), np.nan) if part.timing_noise is None else part.timing_noise for _, part in own
        ]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for _, part in own]) for name in ("sensors", "values", "noise")
        }
        kinds = np.concatenate([np.full(len(part.values), kind) for kind, part in own])
        return replace(first, **arrays, timing_noise=np.concatenate(timing), kinds=kinds)

    notes = [f"{count(partial, 'event')} of {len(members):,} lack some kind of reading"] * bool(partial and not order)
    return [event for event, _ in events.values()], Lazy(len(members), reading), notes


def _in_time(kinds: list[list[Event]], times: Mapping[Key, Decimal]) -> list[Key] | None:
    """Each tag's events of all kinds, merged. None if the kinds were not recorded in the same span of time."""
    spans = [[times[event[:2]] for event in own] for own in kinds if own]
    if max(map(min, spans)) > min(map(max, spans)):
        return None
    tags: dict[str | None, list[list[Key]]] = defaultdict(lambda: [[] for _ in kinds])
    for kind, own in enumerate(kinds):
        for event in own:
            tags[event.tag][kind].append(event[:2])
    return [key for strands in tags.values() for key in merge(*strands, key=times.__getitem__)]
