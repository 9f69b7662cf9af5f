"""Delivery: messages into frames, duplicates, probes and epochs. A `Retrier` sends again what goes unanswered.

Going down raises a link's epoch, and the link comes up in that epoch once a frame of it, or of a later
one, is heard. Frames of an earlier epoch are void. The epochs are all that survives a crash.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from locmesh.network.access import Access
from locmesh.network.antenna import Antenna
from locmesh.network.channel import Channel
from locmesh.network.clock import TIMER
from locmesh.network.frames import Frame, Peer
from locmesh.network.ledger import ACK, DATA, PROBE, Ledger
from locmesh.network.medium import Medium
from locmesh.network.nanoseconds import ticks
from locmesh.network.port import Listener
from locmesh.network.radios import LINK_HEADER
from locmesh.network.wiring import Wiring

FLAPPING = 100
"""A link past this epoch is flapping: its changes no longer keep a trial from ending as stalled."""


class Retrier(Protocol):
    def answer(self, asked: Frame, answer: Frame) -> None:
        """Send the acknowledgement of a frame, or the answer to a probe."""

    def on_outcome(self, frames: list[Frame], outcome: int) -> None:
        """Hear from the access layer, and in due course send the frames again or give them up."""

    def scatter(self) -> float:
        """See `Port`."""


class Station:
    """Implements `Port`."""

    def __init__(
        self,
        antenna: Antenna,
        access: Access,
        retrier: Callable[[Access, Callable[[Frame], None]], Retrier],
        medium: Medium,
        wiring: Wiring,
        ledger: Ledger,
    ) -> None:
        """`retrier` makes one from the access layer and what to call on giving up. `ledger` counts the messages."""
        self.antenna = antenna
        self.peers: dict[str, Peer] = {}
        self.reliable = wiring.reliable
        self.listener: Listener
        self._access, self._retrier = access, retrier(access, self._give_up)
        self._clock, self._wiring, self._ledger = medium.clock, wiring, ledger
        self._medium = medium
        self._tries = wiring.retries if wiring.reliable else None
        self._ack_size = medium.ack_size if wiring.reliable and not wiring.mac_acks else None
        self._watching = self._heartbeat_due = False
        self._on_frame, self._on_outcome = self._receive, self._retrier.on_outcome  # bound once, for all peers

    def connect(self, outbound: Channel, inbound: Channel) -> None:
        inbound.end = peer = Peer(outbound, inbound, self._on_frame, self._on_outcome)
        self.peers[peer.name] = peer

    def attach(self, listener: Listener) -> None:
        """Switch the radio on, for a head that has just started."""
        self.listener = listener
        self.antenna.switch(True)

    def crash(self) -> None:
        self.antenna.switch(False)
        self._watching = False
        for peer in self.peers.values():
            peer.epoch, peer.up, peer.probe = peer.epoch + 1, False, None

    def reopen(self, neighbour: str) -> None:
        """Void what was sent to this neighbour, and take the link to be up without waiting to hear from it."""
        peer = self.peers[neighbour]
        peer.epoch, peer.up = peer.epoch + 1, True

    def send(self, neighbours: Sequence[str], payload: bytes, round: int, fields: int = 0) -> None:
        peers, tries, sizes = self.peers, self._tries, self._medium.frame_sizes(len(payload))
        frames = []
        for name in neighbours:
            peer = peers[name]
            if peer.up:
                peer.channel.account.messages += 1
                peer.channel.account.payload += fields
                frames.append(Frame(peer, DATA, sizes[0], round, payload, tries))
        if not frames:
            return
        ledger = self._ledger
        if ledger.instant != self._clock.now:
            ledger.turn(self._clock.now)
        ledger.messages += len(frames)
        ledger.payload += len(frames) * fields
        together = self._wiring.broadcast and (len(neighbours) > 1 or len(peers) == 1)
        if len(sizes) == 1:
            self._access.send(frames, together)
        else:
            self._send_in_fragments(frames, sizes, together)

    def probe(self, neighbour: str) -> None:
        peer = self.peers[neighbour]
        if peer.probe is not None:
            peer.probe.answered = True
        peer.probe = self._new_probe(peer, max(self._wiring.retries - 1, 0))
        self._access.send([peer.probe])

    def watch(self, running: bool) -> None:
        if self._watching and not running:  # a head that ends may be what lets the next one end
            self._clock.horizon = max(self._clock.horizon, self._clock.now)
        self._watching = running
        if running and not self._heartbeat_due and self.peers:
            self._heartbeat_due = True
            period = self._wiring.patience * (1 - self.scatter() / 2)
            self._clock.after(ticks(period), self._heartbeat, None, TIMER, True)

    def scatter(self) -> float:
        return self._retrier.scatter()

    def _send_in_fragments(self, firsts: list[Frame], sizes: list[int], together: bool) -> None:
        messages = []
        for first in firsts:
            rest = [Frame(first.peer, DATA, size, first.round, first.payload, first.tries) for size in sizes[1:]]
            messages.append([first, *rest])
            missing = messages[-1].copy()
            for frame in missing:
                frame.fragments = missing
        for frames in zip(*messages, strict=True) if together else [[frame] for one in messages for frame in one]:
            self._access.send(list(frames), together)

    def _receive(self, peer: Peer, frame: Frame) -> None:
        whole = False
        if frame.kind == DATA and not frame.arrived:
            frame.arrived = True
            if frame.fragments:
                frame.fragments.remove(frame)
            if not frame.fragments:
                whole = True
                peer.inbound.account.delivered += 1

        if frame.epoch != peer.epoch or not peer.up:
            if frame.epoch < peer.epoch:  # the sender has to learn of the new epoch
                if frame.answers is None:
                    self._access.send([self._new_probe(peer)])
                return
            self._change(peer, frame.epoch, up=True)

        if frame.kind == PROBE:
            self.listener.on_note(peer.name, frame.payload)
            if frame.answers is None:  # it shows that we can hear, not that we are heard
                self._retrier.answer(frame, self._new_probe(peer))
                return
        peer.heard = True
        if frame.answers is not None:
            frame.answers.answered = True
        elif self._ack_size is not None:
            self._retrier.answer(frame, Frame(peer, ACK, self._ack_size, frame.round, b""))
        if whole:
            self.listener.on_message(peer.name, frame.payload)

    def _new_probe(self, peer: Peer, tries: int | None = None) -> Frame:
        note = self.listener.note(peer.name)
        return Frame(peer, PROBE, int(self._wiring.radio.header) + LINK_HEADER + len(note), 0, note, tries)

    def _heartbeat(self, _: None) -> None:
        """Probe the links that are down, and the neighbours that are awaited and were silent since the last time."""
        self._heartbeat_due = False
        if not self._watching:
            return
        backlog = self._access.has_probes()  # more probes would only crowd out data
        for peer in self.peers.values():
            if not backlog and (peer.probe is None or peer.probe.answered):
                if not peer.up:
                    self._access.send([self._new_probe(peer)])
                elif not peer.heard and self.listener.awaits(peer.name):
                    self.probe(peer.name)
            peer.heard = False
        self.watch(True)

    def _give_up(self, frame: Frame) -> None:
        peer = frame.peer
        self._ledger.outages += peer.up and not frame.blocked
        self._change(peer, peer.epoch + peer.up, up=False)

    def _change(self, peer: Peer, epoch: int, up: bool) -> None:
        if peer.probe is not None:
            peer.probe.answered = True
        peer.epoch, peer.up, peer.probe = epoch, up, None
        if epoch < FLAPPING:
            self._clock.horizon = max(self._clock.horizon, self._clock.now)
        self.listener.on_link(peer.name, epoch, up)
