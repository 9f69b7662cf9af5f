"""Sending again where there is no MAC.

The retry timer is held while the answer waits for the other station's radio, so a link that loses nothing has no
retries, however busy its radios are. No real sender could see that. It stands in for a MAC that reserves the
acknowledgement's slot, and this module is the only place where a station reads another's state.
"""

from collections.abc import Callable

from locmesh.network.access import Access
from locmesh.network.clock import TIMER
from locmesh.network.frames import SENT, Frame, wanted
from locmesh.network.ledger import PROBE
from locmesh.network.medium import Medium
from locmesh.network.nanoseconds import ticks


class HeldTimer:
    """Implements `Retrier`."""

    def __init__(self, medium: Medium, access: Access, give_up: Callable[[Frame], None]) -> None:
        self._clock, self._medium, self._access, self._give_up = medium.clock, medium, access, give_up
        self._ack_wait = ticks(medium.radio.ack_wait())

    def answer(self, asked: Frame, answer: Frame) -> None:
        answer.answers = asked
        asked.queued_answers += 1
        self._access.send([answer])

    def on_outcome(self, frames: list[Frame], outcome: int) -> None:
        first = frames[0]
        if (asked := first.answers) is not None:
            asked.queued_answers -= 1
            if outcome == SENT:
                asked.answer_due = (
                    self._clock.now + self._medium.price(first.size).air_time + first.channel.quality.bound
                )
        elif outcome == SENT and first.tries is not None:
            trip = 0
            for frame in frames:
                trip = max(trip, frame.channel.quality.bound + frame.peer.inbound.quality.bound)
            wait = self._medium.price(first.size).air_time + trip + self._ack_wait
            self._clock.after(wait, self._expire, frames, TIMER, first.kind == PROBE)

    def scatter(self) -> float:
        return 0.0

    def _expire(self, frames: list[Frame]) -> None:
        if (len(frames) == 1 and frames[0].answered) or not (frames := wanted(frames)):
            return
        now, first = self._clock.now, frames[0]
        due = max(
            max(frame.channel.receiver.free_at, now + self._ack_wait) if frame.queued_answers else frame.answer_due
            for frame in frames
        )
        if due > now:
            self._clock.after(due - now, self._expire, frames, TIMER, first.kind == PROBE)
        elif tries := first.tries:
            for frame in frames:
                frame.tries = tries - 1
            self._access.send(frames, True)
        else:
            for frame in frames:
                self._give_up(frame)
