"""Checks of the keys of a moving event, and of what is to follow it."""

import math
from dataclasses import replace
from itertools import pairwise

from locmesh.actors.protocol import MOST_ROUNDS, Profile
from locmesh.network.wiring import Wiring
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.model import Keys
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.site.conditions import check_point, check_vector
from locmesh.scenarios.site.layout import Layout
from locmesh.scenarios.tables.positions import read_path

FOLLOWERS = (
    "the Kalman filters, the ADMMs, fusion, central and diffusion can, as can a protocol whose Profile has follows=True"
)
MOST_MEASUREMENTS = 1_000_000
"""Where each of them has to be simulated, whether or not the heads take it."""
MIN_PACED_ROUNDS = 2
"""For each measurement, so that a head's estimate rests on more than its neighbours' readings."""


def with_path(keys: Keys, layout: Layout, origin: Origin) -> Keys:
    """With the rows of `event.path` in place of a file's name, and by default its last time as the duration."""
    rows = keys.event.path
    if rows is None or origin.locating:
        return keys
    if isinstance(rows, str):
        try:
            rows, notes = read_path(origin.read(rows), rows, layout.coordinates == "wgs84", layout.frame.given)
        except InputError as error:
            raise InputError(f"event.path: {error}") from None
        layout.notes.extend(notes)
    for index, (before, row) in enumerate(pairwise([[0.0], *rows])):
        if row[0] < before[0]:
            raise InputError(f"event.path.{index}: its time, {row[0]:g} s, is before {before[0]:g} s")
        check_point(f"event.path.{index}, after its time", row[1:], layout)
    rows = [[time, *layout.frame.completed(place)[: layout.frame.given].tolist()] for time, *place in rows]
    changes = {"path": rows, "duration": keys.event.duration or rows[-1][0] or None}
    return keys.model_copy(update={"event": keys.event.model_copy(update=changes)})


def limit_paced_rounds(keys: Keys, wiring: Wiring, profile: Profile, degree: int) -> Keys:
    """Return `keys` with no more `protocol.rounds` than a shared channel carries in one `event.interval`.

    Further rounds would make the heads skip measurements, which costs more accuracy than the rounds gain.
    `degree` is the maximum number of neighbours of a head.
    """
    interval = keys.event.interval
    if interval is None or wiring.sharing is None or not wiring.links:
        return keys
    message_count = degree if profile.messages is None else profile.messages
    if wiring.broadcast and profile.alike:
        message_count = 1
    sending_time = wiring.hop_time(message_count, profile.size, wiring.reliable)
    round_time = max(sending_time, wiring.crowd_time(message_count, profile.size))
    max_rounds = max(math.floor(interval / round_time), MIN_PACED_ROUNDS)
    protocol = keys.protocol.model_copy(update={"rounds": min(keys.protocol.rounds, max_rounds)})
    return keys.model_copy(update={"protocol": protocol})


def check_following(keys: Keys, layout: Layout, wiring: Wiring, profile: Profile, locating: bool) -> Profile:
    """Returns the protocol's profile, with the most estimates that a head reports on the event's way."""
    event, protocol = keys.event, keys.protocol
    moving = ["velocity", "path", "interval", "duration", *["wander"] * (not locating)]
    if not (given := [key for key in moving if getattr(event, key) is not None]):
        return profile
    if locating:
        raise InputError(f"event.{given[0]}: is for a simulated event; to follow a recorded one, add --track")
    if event.interval is None or event.duration is None:
        raise InputError(
            f"event.{'interval' if event.interval is None else 'duration'}: is missing; to follow an event, "
            "the sensors measure every event.interval seconds, for event.duration seconds"
        )
    check_vector("event.velocity", event.velocity, layout)
    for name, cluster in layout.clusters.items():
        for key in (key for key in ("ranges", "arrivals", "readings") if getattr(cluster, key) is not None):
            raise InputError(f"clusters.{name}.{key}: are of one moment, so event.duration has nothing to follow")
    if not profile.follows:
        raise InputError(f"protocol.name: {protocol.name} cannot follow a moving event; {FOLLOWERS}")
    if (event.wander or wiring.reporting) and event.duration / event.interval > MOST_MEASUREMENTS:
        raise InputError(f"event.duration: holds over {MOST_MEASUREMENTS:,} measurements, which is the limit")

    hop = wiring.hop_time(1, profile.size, False) if wiring.links else 0.0
    step = hop + max(layout.compute_times.values())
    if not protocol.iterative:
        measurements = event.duration / max(event.interval, 2 * step)
        return replace(profile, rounds=(math.floor(measurements) + 1) * min(profile.rounds or 1, 3))
    if profile.paced:
        step = max(step, event.interval / protocol.rounds)
    if not step:
        raise InputError(
            "event.duration: rounds go on until then, and these take no time; "
            f"set protocol.compute_time{' or network.delay' if wiring.links else ''}"
        )
    if event.duration / step > MOST_ROUNDS:
        raise InputError(f"event.duration: holds over {MOST_ROUNDS:,} rounds of {step:.3g} s, which is the limit")
    return replace(profile, rounds=math.ceil(event.duration / step))
