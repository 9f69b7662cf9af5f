"""The whole network of one trial, and what can be done to it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from random import Random

from locmesh.network.access import Access, AtOnce, InTurn
from locmesh.network.antenna import Antenna
from locmesh.network.backoff import Backoff
from locmesh.network.channel import Channel
from locmesh.network.clock import Clock
from locmesh.network.contention import Contender
from locmesh.network.held_timer import HeldTimer
from locmesh.network.ledger import Account, Ledger
from locmesh.network.medium import Medium
from locmesh.network.meters import Meter, SensorMeter, SleepingMeter
from locmesh.network.nanoseconds import SECOND, ticks
from locmesh.network.quality import Quality
from locmesh.network.queues import Activity, Queues
from locmesh.network.radios import budget_window
from locmesh.network.record import Transmission
from locmesh.network.shared import SharedMedium
from locmesh.network.sleeping import SleepingMac
from locmesh.network.sleeping_air import SleepingMedium
from locmesh.network.station import Station
from locmesh.network.timetable import Timetable
from locmesh.network.wiring import Link, Wiring


class Mesh:
    def __init__(
        self,
        clock: Clock,
        wiring: Wiring,
        streams: Callable[..., Random],
        room: int | None,
    ) -> None:
        """`streams(*key)` gives the random stream for a key; `room` is as for `Medium`."""
        self._clock, self._wiring, self._streams = clock, wiring, streams
        radio, sharing = wiring.radio, wiring.sharing
        self.medium: Medium
        if sharing is None:
            self.medium = Medium(clock, radio, room)
        elif isinstance(sharing.mac, SleepingMac):
            self.medium = SleepingMedium(clock, radio, room, sharing, streams)
        else:
            self.medium = SharedMedium(clock, radio, room, sharing, streams)
        self._activity = Activity()
        self.ledger = self.medium.ledger
        self._partitions: list[list[Link]] = []
        self._cuts: set[Link] = set()
        self._radios: dict[str, tuple[Antenna, Access]] = {}
        self._offset = streams("trace").uniform(0, wiring.trace_duration) if wiring.trace_duration else 0.0

        self.stations = self._build(wiring.heads, wiring, self.ledger)
        self.ledger.heads = {name: station.antenna.account for name, station in self.stations.items()}
        self.reporting: dict[str, Station] = {}
        """The sensors' stations, and for each head a second one on its radio that has only the links to those."""
        if (reporting := wiring.reporting) is not None:
            sensors = wiring.nodes[len(wiring.heads) :]
            self.ledger.sensors = ledger = Ledger()
            own = replace(wiring, qualities=reporting.qualities, lengths=reporting.lengths, broadcast=False)
            self.reporting = self._build(wiring.nodes, own, ledger)
            ledger.heads = {name: self.reporting[name].antenna.account for name in sensors}
        self._allow_for(wiring.longest_delay)

    def channel(self, sender: str, receiver: str) -> Channel:
        return self.stations[sender].peers[receiver].channel

    def meter(self, node: str) -> Meter:
        return self._radios[node][0].meter

    def listening(self, seconds: float) -> float:
        """The joules that all radios spent on listening up to this time."""
        return sum([joules for _, joules in self._listening(ticks(seconds))])

    def close(self, until: float) -> Account:
        """Settle all accounts, and return the network's. Listening counts until this time."""
        for antenna, joules in self._listening(ticks(until)):
            antenna.account.listening = joules
        return self.ledger.close()

    def _listening(self, until: int) -> Iterator[tuple[Antenna, float]]:
        until = min(until, self._clock.now)
        for antenna, _ in self._radios.values():
            yield antenna, antenna.meter.listening(until)

    # Faults.

    def change(self, sender: str, receiver: str, quality: Quality) -> None:
        self.channel(sender, receiver).change(quality)
        self._allow_for(quality.bound / SECOND)

    def cut(self, a: str, b: str, *, one_way: bool = False) -> None:
        """With `one_way`, only the direction from a to b."""
        ways = [way for way in _ways(a, b, one_way) if way not in self._cuts]
        self._cuts.update(ways)
        self._hold(ways, 1)

    def repair(self, a: str, b: str, *, one_way: bool = False) -> None:
        ways = [way for way in _ways(a, b, one_way) if way in self._cuts]
        self._cuts.difference_update(ways)
        self._hold(ways, -1)

    def drop(self, matches: Callable[[Transmission], bool]) -> Callable[[], None]:
        """Lose every frame that `matches`, until the function that this returns is called."""
        self.medium.filters.append(matches)
        self.medium.plain = False
        return partial(self.medium.filters.remove, matches)

    def jam(self, heads: Iterable[str]) -> None:
        """These heads receive nothing until each `jam` of theirs has had its `unjam`."""
        for name in heads:
            self.stations[name].antenna.jammers += 1

    def unjam(self, heads: Iterable[str]) -> None:
        for name in heads:
            antenna = self.stations[name].antenna
            antenna.jammers = max(antenna.jammers - 1, 0)

    def partition(self, groups: Iterable[Iterable[str]]) -> None:
        """Cut every link between groups. Heads in no group form one more."""
        self._partitions.append(self._between(groups))
        self._hold(self._partitions[-1], 1)

    def heal(self, groups: Iterable[Iterable[str]] | None = None) -> None:
        """Undo the partition into `groups`, or all of them. Links that were cut by name stay cut."""
        for links in self._partitions.copy() if groups is None else [self._between(groups)]:
            if links in self._partitions:
                self._partitions.remove(links)
                self._hold(links, -1)

    def _between(self, groups: Iterable[Iterable[str]]) -> list[Link]:
        side = {name: index for index, group in enumerate(groups) for name in group}
        return [(a, b) for a, b in self.ledger.links if side.get(a) != side.get(b)]

    def _hold(self, links: list[Link], change: int) -> None:
        for link in links:
            self.channel(*link).cut += change

    # Putting the layers together.

    def _build(self, names: Iterable[str], wiring: Wiring, ledger: Ledger) -> dict[str, Station]:
        stations = {name: self._station(name, wiring, ledger) for name in names}
        channels = {}
        for way, quality in wiring.qualities.items():
            sender, receiver = stations[way[0]].antenna, stations[way[1]].antenna
            channels[way] = channel = Channel(
                sender, receiver, quality, wiring.lengths[way], self._streams, self._offset
            )
            ledger.links[way] = channel.account
        for (a, b), channel in channels.items():
            stations[a].connect(channel, channels[b, a])
            if isinstance(medium := self.medium, SleepingMedium):
                medium.sleepers[a].links[medium.sleepers[b]] = channel
        return stations

    def _station(self, name: str, wiring: Wiring, ledger: Ledger) -> Station:
        medium = self.medium
        if name not in self._radios:
            self._radios[name] = self._radio(name, ledger is not self.ledger)
        if wiring.sharing is None:
            return Station(*self._radios[name], partial(HeldTimer, medium), medium, wiring, ledger)
        backoff = partial(Backoff, self._clock, wiring.sharing, self._streams("retry", name, ledger is self.ledger))
        return Station(*self._radios[name], backoff, medium, wiring, ledger)

    def _radio(self, name: str, sensor: bool) -> tuple[Antenna, Access]:
        wiring, medium, clock = self._wiring, self.medium, self._clock
        load, sharing = float(wiring.loads.get(name, 0.0)), wiring.sharing
        awake = SensorMeter(clock, wiring.radio, load) if sensor else Meter(clock, wiring.radio, load)
        if not (sharing and isinstance(mac := sharing.mac, SleepingMac) and isinstance(medium, SleepingMedium)):
            antenna = Antenna(name, awake)
            return antenna, self._access(antenna)
        node = wiring.node(name, self._streams("schedule").random(), self._streams("schedule", name))
        sleeper, windows = medium.sleepers[name], mac.windows(node)
        sleeper.timetable = table = None if windows is None else Timetable(mac.name, windows)
        meter = awake if table is None else SleepingMeter(clock, wiring.radio, load, table, mac.upkeep(node))
        sleeper.antenna, random = Antenna(name, meter), self._streams("mac", name)
        return sleeper.antenna, Queues(medium, mac, node, int(sharing.timing.shortest), self._activity, random)

    def _access(self, antenna: Antenna) -> Access:
        medium, sharing = self.medium, self._wiring.sharing
        if isinstance(medium, SharedMedium) and sharing is not None:
            return Contender(medium, antenna, sharing.mac, len(self._radios), self._streams("mac", antenna.name))
        if medium.radio.air_time(1) or medium.radio.turnaround:
            return InTurn(medium, antenna)
        return AtOnce(medium)

    def _allow_for(self, delay: float) -> None:
        """Keep the clock going until probes have had time to find any dead link."""
        wiring, radio, sharing = self._wiring, self._wiring.radio, self._wiring.sharing
        degree, size = max(len(station.peers) for station in self.stations.values()), radio.largest_frame or 1024
        one_try = 2 * delay + radio.ack_wait() + 4 * degree * radio.busy_time(size)
        if sharing is not None:
            hub = max(sharing.crowds, key=sharing.crowds.__getitem__)
            one_try += degree * sharing.frame_time(size, sharing.crowds[hub], True) + sharing.answer_time(
                (hub, hub), size
            )
            one_try += (
                sharing.retry_window((hub, hub), size, wiring.retries + 1, relapsed=True) + sharing.timing.backoff
            )
        needed = 3 * wiring.patience + 2 * (wiring.retries + 1) * one_try + 3 * budget_window(radio)
        self._clock.patience = max(self._clock.patience, ticks(needed))


def _ways(a: str, b: str, one_way: bool) -> list[Link]:
    return [(a, b)] if one_way else [(a, b), (b, a)]
