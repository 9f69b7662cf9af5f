"""One event's `Port` on UDP.

Delivery is the simulator's own `Station`, and its `Medium` applies any delay, loss and duplicates that are wanted.
Where a frame would reach the neighbour's station, it is numbered and sent as a datagram. The other side makes a frame
of its own from that, so the two ends share no object.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from random import Random

from locmesh.network.access import Access, AtOnce
from locmesh.network.antenna import Antenna
from locmesh.network.channel import Channel
from locmesh.network.clock import TIMER
from locmesh.network.delays import Fixed
from locmesh.network.frames import Frame, Peer, wanted
from locmesh.network.ledger import DATA, PROBE
from locmesh.network.losses import Independent
from locmesh.network.medium import Medium
from locmesh.network.meters import Meter
from locmesh.network.nanoseconds import ticks
from locmesh.network.quality import Quality
from locmesh.network.radios import LINK_HEADER, Ideal
from locmesh.network.sockets.datagrams import MOST_PIECES, PIECE, EventId, Over, Parcel, Window, overhead
from locmesh.network.sockets.endpoint import Endpoint, Link
from locmesh.network.sockets.real_time import WallClock
from locmesh.network.station import Station
from locmesh.network.wiring import Wiring

SLACK = 0.02
"""Seconds that the timers allow a real process, beyond the scenario's delay."""
IN_FLIGHT = 1 << 18
"""By how many frames of the same event one may be overtaken, and still count."""
MOST_TORN = 16
"""Under best-effort delivery, the messages of one link that are kept while they lack a piece."""

_DIRECT = Quality(Fixed(value=0.0), Independent(rate=0.0), 0.0)


class _Neighbour:
    """The numbers of one event's frames, to and from one neighbour."""

    def __init__(self, link: Link, round_trip: int) -> None:
        self.link, self.round_trip = link, round_trip
        self.life = 0
        """The one that has taken part in this event. A later life knows nothing of it, and is kept out."""
        self.left = False
        self.numbered = 0
        self.unanswered: dict[int, Frame] = {}
        self.seen = Window(IN_FLIGHT)
        self.pieces: dict[int, dict[int, bytes]] = {}
        """Of the messages that are not whole, by the number of their first frame."""

    @property
    def gone(self) -> bool:
        return self.left or self.link.up is False or self.life not in (0, self.link.life)


class UdpPort:
    """Implements `Port`."""

    def __init__(
        self,
        endpoint: Endpoint,
        event: EventId,
        wiring: Wiring,
        wall: WallClock,
        streams: Callable[..., Random] | None = None,
        room: int | None = None,
        rider: bytearray | None = None,
    ) -> None:
        """With the trial's `streams`, it imposes the wiring's delay, loss and duplicates. `room` is as for `Medium`.

        Each frame carries the `rider` as it then is, which has to keep its length.
        """
        self.reliable, self.watching = wiring.reliable, False
        self._endpoint, self._event, self._wall, self._rider = endpoint, event, wall, rider or bytearray()
        head, headers = endpoint.head, overhead(event, len(self._rider))
        radio = Ideal(header=headers - LINK_HEADER, largest_frame=headers + PIECE)
        wiring = replace(wiring, radio=radio, sharing=None, reporting=None, broadcast=False)
        self.medium = medium = Medium(wall.clock, radio, room)
        self._neighbours: dict[str, _Neighbour] = {}
        antenna, retrier = Antenna(head, Meter(wall.clock, radio, 0.0)), partial(_Timer, wall, self._neighbours)
        self.station = Station(antenna, AtOnce(medium), retrier, medium, wiring, medium.ledger)

        offset = streams("trace").uniform(0, wiring.trace_duration) if streams and wiring.trace_duration else 0.0
        for name in (receiver for sender, receiver in wiring.qualities if sender == head):
            there, back = wiring.qualities[head, name], wiring.qualities[name, head]
            far, length = Antenna(name, Meter(wall.clock, radio, 0.0)), wiring.lengths[head, name]
            outbound = Channel(antenna, far, there if streams else _DIRECT, length, streams or Random, offset)
            inbound = Channel(far, antenna, _DIRECT, length, Random, 0.0)
            outbound.end = Peer(inbound, outbound, self._transmit, lambda frames, outcome: None)
            self.station.connect(outbound, inbound)
            self._neighbours[name] = _Neighbour(endpoint.links[name], there.bound + back.bound)

    def send(self, neighbours: Sequence[str], payload: bytes, round: int, fields: int = 0) -> None:
        if len(payload) > PIECE * MOST_PIECES:
            raise ValueError(f"a message of {len(payload):,} bytes is over the limit of {PIECE * MOST_PIECES:,}")
        self._wall.step(self.station.send, neighbours, payload, round, fields)

    def probe(self, neighbour: str) -> None:
        self._wall.step(self.station.probe, neighbour)

    def watch(self, running: bool) -> None:
        self.watching = running
        self._wall.step(self.station.watch, running)

    def scatter(self) -> float:
        return 0.0

    def admits(self, name: str) -> bool:
        """Whether this neighbour's present life may take part in the event."""
        neighbour = self._neighbours[name]
        return neighbour.life in (0, neighbour.link.life)

    def receive(self, name: str, parcel: Parcel | Over) -> None:
        neighbour = self._neighbours[name]
        if isinstance(parcel, Over):
            neighbour.left = True
            self.review(name)
        elif self.station.antenna.on and not (parcel.kind == DATA and neighbour.seen.forgot(parcel.number)):
            neighbour.life = neighbour.link.life
            self._wall.step(self._deliver, neighbour, self.station.peers[name], parcel)

    def review(self, name: str) -> None:
        """If this neighbour is known to be gone, have delivery find that out now."""
        if self._neighbours[name].gone and self.station.peers[name].up:
            self.probe(name)

    def _transmit(self, _: Peer, frame: Frame) -> None:
        neighbour, pieces = self._neighbours[frame.peer.name], frame.fragments or [frame]
        if not frame.number:
            for piece in pieces:
                piece.number = neighbour.numbered = neighbour.numbered + 1
        if frame.tries is not None and wanted([frame]):
            neighbour.unanswered[frame.number] = frame
        if neighbour.link.up and not neighbour.gone:
            index, answers = frame.number - pieces[0].number, 0 if frame.answers is None else frame.answers.number
            numbers = (frame.kind, frame.epoch, frame.number, answers, index, len(pieces), frame.round)
            payload = frame.payload[index * PIECE : (index + 1) * PIECE]
            parcel = Parcel(neighbour.link.life, self._event, *numbers, bytes(self._rider), payload)
            self._endpoint.send(frame.peer.name, parcel)

    def _deliver(self, neighbour: _Neighbour, peer: Peer, parcel: Parcel) -> None:
        frame = Frame(peer, parcel.kind, 0, parcel.round, parcel.payload)
        frame.epoch, frame.number = parcel.epoch, parcel.number
        if parcel.answers:  # a second answer finds nothing that waits for it
            frame.answers = neighbour.unanswered.pop(parcel.answers, None) or Frame(peer, DATA, 0, 0, b"")
        elif parcel.kind == DATA:
            message = self._join(neighbour, parcel) if neighbour.seen.admit(parcel.number) else None
            frame.payload, frame.arrived = message or b"", message is None
        peer.on_frame(peer, frame)

    def _join(self, neighbour: _Neighbour, parcel: Parcel) -> bytes | None:
        """The whole message, if this is the last of its pieces to come."""
        torn, first = neighbour.pieces, parcel.number - parcel.piece
        pieces = torn.setdefault(first, {})
        pieces[parcel.piece] = parcel.payload
        if len(pieces) == parcel.pieces:
            return b"".join(piece for _, piece in sorted(torn.pop(first).items()))
        if not self.reliable and len(torn) > MOST_TORN:
            del torn[min(torn)]
        return None


class _Timer:
    """Implements `Retrier`. A process may be too busy to answer, so only silence from one that is running counts."""

    def __init__(
        self, wall: WallClock, neighbours: dict[str, _Neighbour], access: Access, give_up: Callable[[Frame], None]
    ) -> None:
        self._wall, self._neighbours, self._access, self._give_up = wall, neighbours, access, give_up

    def answer(self, asked: Frame, answer: Frame) -> None:
        answer.answers = asked
        self._access.send([answer])

    def on_outcome(self, frames: list[Frame], outcome: int) -> None:
        for frame in frames:
            if frame.tries is not None:
                self._wait(frame, self._neighbours[frame.peer.name].link.hellos)

    def scatter(self) -> float:
        return 0.0

    def _wait(self, frame: Frame, hellos: int) -> None:
        """`hellos` counts the neighbour's until the frame's last try."""
        neighbour = self._neighbours[frame.peer.name]
        wait = 0 if neighbour.gone else neighbour.round_trip + ticks(SLACK) + 2 * self._wall.lateness
        self._wall.clock.after(wait, self._expire, (frame, hellos), TIMER, frame.kind == PROBE)

    def _expire(self, timer: tuple[Frame, int]) -> None:
        frame, hellos = timer
        peer, neighbour = frame.peer, self._neighbours[frame.peer.name]
        if wanted([frame]):
            if not neighbour.gone and (
                neighbour.link.quiet or (not frame.tries and neighbour.link.hellos < hellos + 3)
            ):
                self._wait(frame, hellos)
                return
            if frame.tries and not neighbour.gone:
                frame.tries -= 1
                self._access.send([frame])
                return
            frame.blocked |= bool(neighbour.gone or peer.inbound.cut or peer.inbound.receiver.jammers)
            self._give_up(frame)
        neighbour.unanswered.pop(frame.number, None)
