"""An actor's mailbox: what has arrived, which links are alive, and whom to wake.

After a link comes up in a new epoch, each end names the first round for which it will send, in the few
bytes that probes carry. The link counts from the later of the two, so both ends use it in the same rounds.
"""

import asyncio
import struct
from collections import deque
from collections.abc import Callable
from typing import Any, Final

from locmesh.actors.activation import Draw
from locmesh.actors.letters import Counted, Delayed, LinkChange
from locmesh.actors.stopping import Stopping
from locmesh.actors.wire import Wire
from locmesh.network.port import Port

NOTE = struct.Struct("<II")
"""The first round that an end sends on the link, and the last if it has stopped early."""
UNKNOWN: Final = 0
NEVER: Final = 2**32 - 1


class Link:
    __slots__ = ("count", "first_mine", "first_theirs", "given_up", "inbox", "last_theirs", "taken", "told")

    def __init__(self, first_mine: int = 1, first_theirs: int = 1) -> None:
        self.first_mine, self.first_theirs, self.last_theirs = first_mine, first_theirs, NEVER
        self.told = 0
        """The last round in which this neighbour was told something."""
        self.taken = 0
        """The round of its last message that was read."""
        self.given_up = 0
        """The last round in which a wait for it timed out."""
        self.count = 0
        """The neighbour's latest count: see `stopping`."""
        self.inbox: dict[int, Any] = {}


class Mailbox:
    """Implements the network's `Listener`."""

    def __init__(
        self,
        head: str,
        port: Port,
        wire: Wire,
        neighbours: tuple[str, ...],
        restarted: bool,
        takes_part: Draw | None = None,
    ) -> None:
        self.round = 0
        self.links = {} if restarted else {name: Link() for name in neighbours}
        """The links that are up."""
        self.neighbours = tuple(self.links)
        """Those that count in this round."""
        self.resting: tuple[str, ...] = ()
        """Those that would, but for `network.activation`."""
        self.letters: deque[tuple[str, Any]] = deque()
        """Messages that belong to no round, and changes of links."""
        self.on_reset: list[Callable[[str], object]] = []
        self.missing: set[str] = set()
        """Whose message for this round is awaited."""
        self.fresh: set[str] = set()
        """Whose count was read in this round."""
        self.watched: tuple[str, ...] = ()
        """From whom a letter is awaited."""
        self.wants_letter = False
        self.changing = takes_part is not None
        """Whether the links that count may differ in a later round."""
        self.left_behind = False
        """Whether a neighbour has stopped early, in a round that this head has passed."""
        self.finished = False
        self.finished_at = 0.0
        self.restarted, self.reliable = restarted, port.reliable
        self.stopping: Stopping | None = None
        self.wave = 0
        """The last tree that this head joined: see `spanning`. Like the links' epochs, it survives a crash."""
        self.timeouts = 0
        """Waits that ran out, but for those that the protocol meant to."""
        self.waited = self.waited_by_report = 0.0
        """Seconds of timeouts on the chain of causes that led to this moment, and to the last estimate."""
        self.last_round = NEVER
        self._head, self._port, self._wire, self._configured = head, port, wire, neighbours
        self._linked = frozenset(neighbours)  # a hub may have thousands
        self._untried = set(neighbours) if restarted else set()
        self._joining, self._takes_part = restarted, takes_part
        self._waiter: asyncio.Future[None] | None = None

    def on_message(self, sender: str, payload: bytes) -> None:
        message, round, end = self._wire.decode(payload)
        if round is None:
            if self.wants_letter and not self.letters:
                self.waited = _waited(payload)
            self.post(sender, message)
            return
        if end < len(payload):
            message = Counted(message, int.from_bytes(payload[end:]))
        link = self.links[sender]
        link.inbox[round] = message
        if round == self.round and sender in self.missing:
            self.missing.remove(sender)
            if not self.missing:
                self.waited = _waited(payload)
                self.wake()
        elif round == link.given_up:  # it was late, not skipped
            self.timeouts += 1

    def on_link(self, neighbour: str, epoch: int, up: bool) -> None:
        self.links.pop(neighbour, None)
        for reset in self.on_reset:
            reset(neighbour)
        if up:
            self.links[neighbour] = Link(self._first_round(), UNKNOWN)
            self._port.probe(neighbour)
        else:
            self._untried.discard(neighbour)
        self.review()
        self.post(neighbour, LinkChange(up, epoch))

    def on_note(self, neighbour: str, note: bytes) -> None:
        link = self.links[neighbour]
        first, last = NOTE.unpack(note)
        link.first_theirs, link.last_theirs = max(link.first_theirs, first), min(link.last_theirs, last)
        self._untried.discard(neighbour)
        self.review()

    def note(self, neighbour: str) -> bytes:
        link = self.links.get(neighbour)
        return NOTE.pack(UNKNOWN if link is None else link.first_mine, self.last_round)

    def awaits(self, neighbour: str) -> bool:
        return neighbour in self.missing or neighbour in self.watched

    def send(self, neighbours: tuple[str, ...], message: object, round: int | None = None) -> bytes:
        """Send a message of this round or of none, and return it encoded."""
        encoded: bytes = self._wire.encode(message, round)
        payload = encoded if round is None or self.stopping is None else encoded + self.stopping.trailer()
        if self.waited:
            delayed = Delayed(payload)
            delayed.waited, payload = self.waited, delayed
        self._port.send(neighbours, payload, self.round, self._wire.field_bytes(message, encoded))
        return encoded

    def check(self, names: tuple[object, ...]) -> None:
        for name in names:
            if name not in self._linked:
                raise ValueError(f"head {self._head!r} has no link to {name!r}: heads talk only to neighbours")

    def tell(self, names: tuple[str, ...], message: object) -> bytes:
        """Send this round's message, and return it encoded."""
        for name in names:
            link = self.links[name]
            if link.told == self.round:
                raise RuntimeError(f"head {self._head!r} told {name!r} twice in round {self.round}; use send for more")
            link.told = self.round
        return self.send(names, message, self.round)

    def expect(self, names: tuple[str, ...]) -> bool:
        """Note whose message for this round has yet to come, and say whether any has."""
        self.check(names)
        for name in names:
            if name in self.neighbours and self.round not in self.links[name].inbox:
                self.missing.add(name)
        return bool(self.missing)

    def next_round(self, last: float) -> int:
        """Begin the next round and return its number, or 0 if there is none."""
        if self.round >= last:
            return 0
        self.round += 1
        if self.changing:
            self.review()
            if self.restarted and not (self.neighbours or self.resting):
                self._skip_to_first_link(last)
        if self.left_behind:
            self.round -= 1  # its neighbours must not wait for a round that it never began
            return 0
        return self.round

    def probe(self, neighbour: str) -> None:
        self._port.probe(neighbour)

    def scattered(self, seconds: float) -> float:
        """On shared air a wait is stretched at random, or heads whose frames met would repeat them in step."""
        return seconds * (1 + self._port.scatter() / 2)

    def set_finished(self, finished: bool, looking: bool = False) -> None:
        """A finished head sends no probes, unless it is `looking` for lost neighbours."""
        if finished and not self.finished:
            self.finished_at = asyncio.get_running_loop().time()
        self.finished = finished
        self._port.watch(looking or not finished)

    def review(self) -> None:
        """Work out which links count in this round, and stop waiting on those that do not."""
        counting, resting, takes_part = [], [], self._takes_part
        self.changing = takes_part is not None
        for name in self._configured:
            if (link := self.links.get(name)) is None:
                continue
            first = max(link.first_mine, link.first_theirs)
            self.changing |= self.round < first < NEVER or link.last_theirs < NEVER
            if first <= self.round <= link.last_theirs:
                if takes_part is None or takes_part(name, self.round):
                    counting.append(name)
                else:
                    resting.append(name)
            self.left_behind |= first <= link.last_theirs < self.round
        self.neighbours, self.resting = tuple(counting), tuple(resting)
        if self.missing:
            self.missing.intersection_update(counting)
            if not self.missing:
                self.wake()
        elif self._joining:
            self.wake()

    def found_its_round(self) -> bool:
        """After a restart: whether a neighbour has named one, or none is left to ask."""
        return not self._untried or any(UNKNOWN < link.first_theirs < NEVER for link in self.links.values())

    def join(self, rounds: float) -> None:
        """Take up the neighbours' round."""
        self._joining = False
        known = [link.first_theirs for link in self.links.values() if link.first_theirs != UNKNOWN]
        self.round = min(min(known, default=1) - 1, int(rounds))
        for name, link in self.links.items():
            link.first_mine = self.round + 1
            self._port.probe(name)
        self.review()

    def take(self, names: tuple[str, ...], late: object) -> dict[str, Any]:
        """Remove and return this round's messages or, with `late`, the newest that is not from a later one."""
        taken, round, links = {}, self.round, self.links
        for name in names:
            if name not in links:
                continue
            link, newest = links[name], round
            inbox = link.inbox
            if round not in inbox and not (newest := max((r for r in inbox if r < round), default=0)):
                continue
            message = inbox.pop(newest)
            if link.taken + 1 < newest:  # those in between were overtaken, and are never to be taken
                link.inbox = {r: m for r, m in inbox.items() if r > newest}
            elif newest < link.taken:
                continue
            link.taken = newest
            if late or newest == round:
                if type(message) is Counted:
                    message, link.count = message
                    self.fresh.add(name)
                taken[name] = message
        return taken

    def give_up(self, seconds: float, expected: bool) -> None:
        """Account for a wait that ran out. It is `expected` of a protocol whose heads skip messages."""
        self.waited += seconds
        self.timeouts += not expected
        for name in self.missing if expected else ():
            self.links[name].given_up = self.round

    def wait(self, waiter: asyncio.Future[None]) -> asyncio.Future[None]:
        """Have the next wake-up resolve `waiter`."""
        if self._waiter is not None and not self._waiter.done():
            raise RuntimeError("a head waits in one place at a time")
        self._waiter = waiter
        return waiter

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def post(self, sender: str, letter: object) -> None:
        self.letters.append((sender, letter))
        if self.wants_letter:
            self.wake()

    def _skip_to_first_link(self, last: float) -> None:
        """Advance to the first round in which a link counts. A restarted head may learn of it only after joining."""
        firsts = [max(link.first_mine, link.first_theirs) for link in self.links.values()]
        first = min(firsts, default=NEVER)
        if self.round < first < NEVER and first <= last:
            self.round = first
            self.review()

    def _first_round(self) -> int:
        return UNKNOWN if self._joining else NEVER if self.finished else self.round + 1


def _waited(payload: object) -> float:
    return payload.waited if isinstance(payload, Delayed) else 0.0
