"""Who shares the air with whom, and the sensors that report over it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from locmesh.network.quality import Quality
from locmesh.network.radios import byte_time
from locmesh.network.sleeping import SleepingMac, Timing
from locmesh.network.wiring import REPORT_SIZE, Link, Reporting, Sharing, Wiring
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys import limits
from locmesh.scenarios.keys.network import Network
from locmesh.scenarios.site.layout import Layout
from locmesh.scenarios.site.powers import FAINTEST, Powers, hazard, ratio
from locmesh.solvers.readings import Array
from locmesh.solvers.settings import LONGEST_TIME

REPORT_TRIES = 16
"""Under reliable delivery, the default window for reports has room for so many tries of each."""
TURNS = 4
"""With a gateway it has room for so many exchanges for each sensor that may hear one event, and for `REPORT_TRIES`."""
MOST_STRETCH = 64
"""Beacons lengthen that window by the inverse of the share of the air that they leave free, up to this factor."""
LEAST_FREE = 1e-3
"""With a smaller share than this, a trial would consist of beacons and take hours to simulate."""
JITTER_AIR_TIMES = {"aloha": 20, "csma": 10}
"""The default jitter by MAC, in air times for each competing station. ALOHA's is a load G of 0.05, at which a frame
survives with the probability exp(-2G) = 0.9. CSMA bears twice that load, since only hidden stations collide.
"""
NOMINAL_MESSAGE_SIZE = 64
"""Bytes in a head's message, for that jitter. It is the same for all protocols, so that they share one MAC."""


class Hearing(NamedTuple):
    """How one event reaches the sensors."""

    reach: float | None
    stagger: float
    """The most seconds between two sensors' readings."""
    is_complete: bool
    """Whether every sensor has a reading of every event."""


def name_sensors(layout: Layout) -> dict[str, tuple[str, ...]]:
    """Each head's sensors as stations: "A/1" is the first of head A."""
    sensors = {
        head: tuple(f"{head}/{number}" for number in range(1, len(cluster.sensors) + 1))
        for head, cluster in layout.clusters.items()
    }
    for name in (name for names in sensors.values() for name in names if name in sensors):
        raise InputError(f"network.reports: a sensor would have the name of the head {name!r}; rename that head")
    return sensors


def share_air(
    network: Network, heads: list[str], links: list[Link], sensors: dict[str, tuple[str, ...]], powers: Powers | None
) -> Sharing:
    mac, radio = network.mac, network.radio
    if not byte_time(radio):
        raise InputError(
            f"network.mac: frames of the radio {radio.name!r} take no time, so they never meet; "
            'set network.radio = "802.15.4", or another'
        )
    try:
        timing = mac.timing(radio) if isinstance(mac, SleepingMac) else Timing()
    except ValueError as error:
        raise InputError(f"network.mac: {error}") from None
    reporters = [name for names in sensors.values() for name in names]
    audience: dict[str, dict[str, float]] = {name: {} for name in heads + reporters}
    if powers is None:
        for a, b in links + _near_sensors(links, sensors):
            audience[a][b] = audience[b][a] = 1.0
        return _with_room(Sharing(mac, radio, audience, sensors=frozenset(reporters), timing=timing))
    threshold = 0.0 if mac.threshold is None else mac.threshold - powers.sensitivity
    wanted = powers.margins(links + [(head, name) for head, names in sensors.items() for name in names])
    for a, b, margin in (*powers.pairs(min(FAINTEST, threshold)), *((*way, m) for way, m in wanted.items())):
        audience[a][b] = audience[b][a] = ratio(margin)
    return _with_room(Sharing(mac, radio, audience, True, ratio(threshold), frozenset(reporters), timing))


def resolve_jitter(network: Network, wiring: Wiring, places: dict[str, Array], hearing: Hearing) -> Wiring:
    """Return `wiring` with the MAC's default jitter, if `network.needs_jitter` and `network.mac.jitter` is unset."""
    sharing = wiring.sharing
    if sharing is None or not network.needs_jitter or "jitter" in network.mac.model_fields_set:
        return wiring

    def compute_jitter(competitor_count: int, message_size: int) -> float:
        frame_size = wiring.radio.frame_sizes(message_size)[0]
        return JITTER_AIR_TIMES[network.mac.name] * competitor_count * wiring.radio.air_time(frame_size)

    jitter = 0.0
    if not wiring.reliable:
        jitter = compute_jitter(max(sharing.crowds.values()) - 1, NOMINAL_MESSAGE_SIZE)
    if network.reports:
        reporter_count = _most_hearers(wiring, places, hearing.reach)
        jitter = max(jitter, compute_jitter(reporter_count - 1, REPORT_SIZE))
    mac = sharing.mac.model_copy(update={"jitter": min(round(jitter, 6), LONGEST_TIME)})
    return replace(wiring, sharing=replace(sharing, mac=mac))


def _with_room(sharing: Sharing) -> Sharing:
    if sharing.timing.own_share and sharing.free_share < LEAST_FREE:
        raise InputError(
            f"network.mac: a cell comes every {sharing.timing.cycle:g} s, and where stations are most crowded their "
            f"beacons and keep-alives take over {1 - LEAST_FREE:.1%} of the cells; shorten network.mac.slotframe, "
            'or set network.mac.schedule = "sender" or network.mac.beacons = false'
        )
    return sharing


def plan_reports(
    network: Network,
    wiring: Wiring,
    sensors: dict[str, tuple[str, ...]],
    places: dict[str, Array],
    powers: Powers | None,
    hearing: Hearing,
) -> Reporting:
    links = [(name, head) for head, names in sensors.items() for name in names]
    quality = Quality(network.delay, network.loss, network.duplicate)
    qualities = {way: quality for a, b in links for way in ((a, b), (b, a))}
    if powers is not None:
        qualities = {way: replace(quality, hazard=hazard(margin)) for way, margin in powers.margins(links).items()}
    lengths = {(a, b): math.dist(places[a], places[b]) for a, b in qualities}
    if network.gateway is None:
        window = network.report_window or _report_window(wiring, sensors, network.delay.bound())
        return Reporting(sensors, qualities, lengths, window, window)
    crowd = _most_hearers(wiring, places, hearing.reach)
    usual = hearing.stagger + _gathering_time(wiring, crowd, network.delay.bound())
    if hearing.is_complete and wiring.reliable:  # a head starts at its last report, so a long window costs nothing
        usual = max(usual, _report_window(wiring, sensors, network.delay.bound()))
    window = network.report_window or usual
    return Reporting(sensors, qualities, lengths, window, max(window, usual))


def _most_hearers(wiring: Wiring, places: dict[str, Array], reach: float | None) -> int:
    """How many reports may contend at one head: of the sensors that it hears, the most within `reach` of one."""
    from scipy.spatial import KDTree

    if (sharing := wiring.sharing) is None:
        return 1
    most = 1
    for head in wiring.heads:
        near = [
            places[name] for name, power in sharing.audience[head].items() if power >= 1 and name in sharing.sensors
        ]
        if reach is None or not near:
            most = max(most, len(near))
        else:
            most = max(most, int(np.max(KDTree(near).query_ball_point(near, reach, return_length=True))))
    return most


def _gathering_time(wiring: Wiring, crowd: int, delay: float) -> float:
    """For a crowd of reports that are made at once. A duty cycle's silence is waited out once, for a second try.

    Under a MAC with no acknowledgements of its own, that try comes only after the silences of all the head's
    acknowledgements (`Sharing.answer_time`), so the window covers the first try alone.
    """
    radio, sharing, sizes = wiring.radio, wiring.sharing, wiring.radio.frame_sizes(REPORT_SIZE)
    repeated = wiring.reliable or wiring.mac_acks
    if sharing is None:
        turn, jitter, access = sum(map(radio.air_time, sizes)) + radio.ack_wait(), 0.0, 0.0
        silences = [radio.busy_time(size) - radio.air_time(size) for size in sizes]
    else:
        if len(wiring.heads) == 1:  # the gateway needs no waking
            sharing = replace(sharing, timing=replace(sharing.timing, preamble=0.0, repeat=0.0))
        silences = [sharing.silence(size) for size in sizes]
        turn = sum(sharing.exchange_time(size, repeated) for size in sizes)
        jitter, access = sharing.mac.jitter * len(sizes), sharing.access_time * len(sizes)
        if any(silences) and not wiring.mac_acks:
            repeated = False
    if not repeated:
        return jitter + access + crowd * turn + delay + sum(silences[:-1])
    contending = TURNS * access + max(TURNS * crowd, REPORT_TRIES) * (turn + 2 * delay)
    if sharing is not None:
        contending = (contending + sharing.timing.pause) * min(1 / sharing.free_share, MOST_STRETCH)
    return 2 * jitter + contending + sum(silences)


def _report_window(wiring: Wiring, sensors: dict[str, tuple[str, ...]], delay: float) -> float:
    radio, sharing = wiring.radio, wiring.sharing
    sizes, tries = radio.frame_sizes(REPORT_SIZE), min(REPORT_TRIES, wiring.retries + 1) if wiring.reliable else 1
    if sharing is None:
        one_try = sum(map(radio.busy_time, sizes)) + 2 * delay + radio.ack_wait()
        return tries * one_try
    crowd = max(sum(power >= 1 for power in sharing.audience[head].values()) for head in sensors)
    one_try = sum(sharing.frame_time(size, crowd, wiring.reliable or wiring.mac_acks) for size in sizes)
    if wiring.reliable and not wiring.mac_acks:
        one_try += max(sharing.answer_time((names[0], head), sizes[0]) for head, names in sensors.items())
    return tries * (one_try + 2 * delay)


def _near_sensors(links: list[Link], sensors: dict[str, tuple[str, ...]]) -> list[Link]:
    """A sensor is heard by its own cluster, its head and that head's neighbours."""
    if not sensors:
        return []
    count = sum(len(names) * (len(names) + 1) // 2 for names in sensors.values())
    count += sum(len(sensors[a]) + len(sensors[b]) for a, b in links)
    limits.check("network.reports", count, limits.LINKS, "pairs that hear each other")
    pairs = [(a, b) for head, names in sensors.items() for i, a in enumerate(names) for b in (head, *names[:i])]
    return pairs + [(name, far) for a, b in links for near, far in ((a, b), (b, a)) for name in sensors[near]]
