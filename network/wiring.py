"""The settings of a network, and the times that follow from them."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from random import Random

from locmesh.network.macs import Mac
from locmesh.network.nanoseconds import SECOND
from locmesh.network.quality import Quality
from locmesh.network.radios import Radio, byte_time
from locmesh.network.sleeping import Node, SleepingMac, Timing

Link = tuple[str, str]

REPORT_SIZE = 12
"""Bytes in a sensor's report: a message's header and one range."""
NARROWEST_LIMIT = 16
"""However few stations are near, the window for a retry may grow to this many turns."""


@dataclass(frozen=True)
class Sharing:
    """How the air is shared under a MAC."""

    mac: Mac
    radio: Radio
    audience: Mapping[str, Mapping[str, float]]
    """For each station, those whom its frames reach, and the power there in units of the radio's sensitivity."""
    has_powers: bool = False
    """Without path loss every power is 1, and there is no noise."""
    threshold: float = 1.0
    """The least power that carrier sense notices."""
    sensors: frozenset[str] = frozenset()
    timing: Timing = field(default_factory=Timing)
    """How a `SleepingMac` times its frames. Other MACs have the default."""

    @cached_property
    def margin(self) -> float:
        """The MAC's, unless a user's class from before there was such a setting means something else by the name."""
        own = [cls for cls in type(self.mac).__mro__ if cls is not Mac and "margin" in inspect.get_annotations(cls)]
        return float(self.mac.margin) if isinstance(self.mac, SleepingMac) or not own else 6.0

    @property
    def wake_up(self) -> float:
        """The most that waking a receiver adds to a frame."""
        return self.timing.preamble + self.timing.repeat

    @cached_property
    def crowds(self) -> dict[str, int]:
        """For each station, itself and the heads that it hears. Sensors are soon done, and do not count."""
        return {
            name: 1 + sum(power >= 1 and other not in self.sensors for other, power in audience.items())
            for name, audience in self.audience.items()
        }

    @cached_property
    def free_share(self) -> float:
        """The share of the cycles that the MAC's own frames leave to the most crowded station."""
        crowd = 1 + max(sum(power >= 1 for power in audience.values()) for audience in self.audience.values())
        return float((1 - self.timing.own_share) ** crowd)

    @cached_property
    def tries(self) -> int:
        """The most transmissions of a frame that is handed to the MAC once."""
        return 1 + self.mac.retries if self.mac.acks else 1

    @cached_property
    def access_time(self) -> float:
        return self.mac.bound(self.radio, len(self.audience))

    def exchange_time(self, size: int, acknowledged: bool) -> float:
        """For how long one try of a frame keeps others from the air."""
        radio = self.radio
        frame = radio.turnaround + radio.air_time(size) + self.mac.spacing(byte_time(radio), size)
        return max(frame + acknowledged * radio.ack_wait() + self.wake_up, self.timing.cycle)

    def silence(self, size: int) -> float:
        """For how long the duty cycle holds up a station after a frame."""
        air_time = self.radio.air_time(size)
        silence = self.radio.busy_time(size) - air_time
        return silence * (1 + self.wake_up / air_time) if silence else 0.0

    def frame_time(self, size: int, crowd: int, acknowledged: bool) -> float:
        """What a frame takes at the head of its queue, while each of a `crowd` has frames to send."""
        radio, tries = self.radio, self.tries if acknowledged else 1
        contended = crowd * self.exchange_time(size, acknowledged) + tries * self.access_time + self.mac.jitter
        contended += (tries - 1) * self.wake_up
        if not (silence := self.silence(size)):
            return contended
        return contended + tries * silence + acknowledged * radio.busy_time(radio.ack_size())

    def answer_time(self, link: Link, size: int) -> float:
        """How long to wait for the answer of a neighbour that may be sending, and may owe other answers."""
        radio = self.radio
        waking = self.wake_up and self.wake_up * radio.busy_time(size) / radio.air_time(size)
        answers = self._rivals(link) / 2 * (self.access_time + radio.busy_time(radio.ack_size()) + waking)
        return radio.busy_time(size) + answers + radio.ack_wait() + waking

    def retry_window(self, link: Link, size: int, failures: int, backlog: int = 1, relapsed: bool = False) -> float:
        """Seconds over which a frame's next try is spread. `backlog` counts the link's frames that wait likewise.

        It doubles until it has room for a frame from each station near the link to each of its neighbours, and for
        all tries of such a backlog from each station that the receiver hears, should they be hidden from one another.
        A `relapsed` link has gone down more than once, so it is crowded rather than dead. In a slotted schedule it
        leaves room for all of those frames' tries, since each takes a whole cycle. Otherwise the probes of such links
        would keep one another down.
        """
        near, far = self.crowds[link[0]], self.crowds[link[1]]
        hidden = self._rivals(link) * self.tries * backlog
        turns = near * far * self.tries if relapsed and self.timing.cycle else near * far / self.tries
        limit = max(2 * turns, 2 * hidden, NARROWEST_LIMIT)
        turn = self.access_time + self.radio.air_time(size) + self.radio.ack_wait() + self.wake_up
        return min(1 << min(failures, 40), limit) * turn

    def _rivals(self, link: Link) -> int:
        """How many stations may want the link's receiver at the same time."""
        sender, receiver = link
        return (
            sum(power >= 1 for power in self.audience[receiver].values()) + 1
            if sender in self.sensors
            else self.crowds[receiver]
        )


@dataclass(frozen=True)
class Reporting:
    """Sensors that send their ranges to their heads over the air."""

    sensors: Mapping[str, tuple[str, ...]]
    """Each head's, by their names as stations."""
    qualities: Mapping[Link, Quality]
    """Both directions between each sensor and its head."""
    lengths: Mapping[Link, float]
    window: float
    """Seconds after which a head starts without the reports that have not come."""
    first_wait: float
    """Seconds after which a head starts if no report at all has come."""


@dataclass(frozen=True)
class Wiring:
    """What every trial's network is built from."""

    heads: tuple[str, ...]
    links: list[Link]
    qualities: Mapping[Link, Quality]
    """Both directions of each link."""
    lengths: Mapping[Link, float]
    radio: Radio
    trace_duration: float
    reliable: bool
    retries: int
    broadcast: bool
    patience: float = 0.0
    """Seconds between checks on silent neighbours and down links. It follows the protocol, so it is set last."""
    sharing: Sharing | None = None
    """None where there is no MAC."""
    reporting: Reporting | None = None
    gateway: str | None = None
    loads: Mapping[str, float] = field(default_factory=dict)
    """The amperes that each node draws all the time, beside its radio."""
    notes: list[str] = field(default_factory=list)
    """What was chosen for the user, such as the reach."""
    cautions: list[str] = field(default_factory=list)

    @cached_property
    def nodes(self) -> list[str]:
        """The heads, and then any sensors that report."""
        sensors = self.reporting.sensors.values() if self.reporting else ()
        return [*self.heads, *(name for names in sensors for name in names)]

    def node(self, name: str, phase: float, random: Random) -> Node:
        """What a `SleepingMac` is told of a station."""
        neighbours, parents = self._neighbours[name], self._parents
        children = tuple(other for other in neighbours if parents.get(other) == name)
        root, number = next(iter(parents)), self._numbers[name]
        return Node(
            name, number, self.radio, neighbours, root, parents.get(name), children, name == self.gateway,
            self.broadcast, phase, random,
        )  # fmt: skip

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes, 1)}

    @cached_property
    def _neighbours(self) -> dict[str, dict[str, int]]:
        ways = [*self.qualities, *(self.reporting.qualities if self.reporting else ())]
        found: dict[str, dict[str, int]] = {name: {} for name in self.nodes}
        for a, b in sorted(ways, key=lambda way: self._numbers[way[1]]):
            found[a][b] = self._numbers[b]
        return found

    @cached_property
    def _parents(self) -> dict[str, str | None]:
        """Breadth first, from the root."""
        order = [self.gateway or self.heads[0]]
        parents: dict[str, str | None] = {order[0]: None}
        for name in order:
            children = [other for other in self._neighbours[name] if other not in parents]
            parents.update(dict.fromkeys(children, name))
            order += children
        return parents

    @property
    def mac_acks(self) -> bool:
        return self.sharing is not None and self.sharing.mac.acks

    @cached_property
    def longest_delay(self) -> float:
        return max((quality.bound for quality in self.qualities.values()), default=0) / SECOND

    def hop_time(self, messages: int, size: int, reliable: bool) -> float:
        """The longest that a head takes to get `messages` of `size` bytes to its neighbours, without loss.

        Under a MAC that is with all of the MAC's own tries, while no other station wants the air.
        """
        radio, sizes = self.radio, self.radio.frame_sizes(size)
        if (sharing := self.sharing) is None:
            ack = radio.turnaround + radio.busy_time(radio.ack_size()) if reliable else 0.0
            each = sum(radio.busy_time(n) + ack for n in sizes)
        else:
            each = sum(sharing.frame_time(n, 1, self._acknowledged(messages, reliable)) for n in sizes)
        return self.longest_delay + messages * each

    def crowd_time(self, messages: int, size: int) -> float:
        """For how long the air is taken where it is most crowded, if every head there sends these messages."""
        if (sharing := self.sharing) is None:
            return 0.0
        acknowledged = self._acknowledged(messages, self.reliable)
        each = sum(sharing.exchange_time(n, acknowledged) for n in self.radio.frame_sizes(size))
        return max(sharing.crowds.values()) * messages * each

    def _acknowledged(self, messages: int, reliable: bool) -> bool:
        return reliable or (self.mac_acks and not (self.broadcast and messages == 1))
