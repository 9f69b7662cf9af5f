"""Sending again under a MAC. A frame that fails waits a random time, in a window that doubles with each failure."""

from collections import Counter
from collections.abc import Callable
from random import Random

from locmesh.network.access import Access
from locmesh.network.clock import TIMER, Clock
from locmesh.network.frames import ACKED, BUSY, SENT, UNACKED, WITHDRAWN, Frame, Peer, wanted
from locmesh.network.ledger import PROBE
from locmesh.network.nanoseconds import ticks
from locmesh.network.radios import budget_window
from locmesh.network.wiring import Sharing


class Backoff:
    """Implements `Retrier`."""

    def __init__(
        self, clock: Clock, sharing: Sharing, random: Random, access: Access, give_up: Callable[[Frame], None]
    ) -> None:
        self._clock, self._sharing, self._random = clock, sharing, random
        self._access, self._give_up = access, give_up
        self._backlog: Counter[Peer] = Counter()

    def answer(self, asked: Frame, answer: Frame) -> None:
        if asked.queued_answers:  # the asker tried again while the last answer was still waiting for the air
            return
        answer.answers, asked.queued_answers = asked, 1
        self._access.send([answer])

    def on_outcome(self, frames: list[Frame], outcome: int) -> None:
        frame = frames[0]  # what expects an answer is never a broadcast
        if frame.answers is not None:
            if outcome == BUSY:  # or the asker would count a busy channel as silence
                self._access.send(frames)
            else:
                frame.answers.queued_answers = 0
        elif frame.tries is None:
            return
        elif outcome == ACKED and frame.kind != PROBE:
            frame.answered = frame.peer.heard = True
        elif outcome != WITHDRAWN:
            # A busy channel says nothing of the link, and the MAC's acknowledgement of a probe shows that it works.
            failed = outcome in (SENT, UNACKED)
            frame.failures += 1
            self._backlog[frame.peer] += 1
            wait = self._wait(frame, outcome)
            self._clock.after(wait, self._expire, (frame, failed), TIMER, frame.kind == PROBE)

    def scatter(self) -> float:
        return self._random.random()

    def _wait(self, frame: Frame, outcome: int) -> int:
        sharing, channel = self._sharing, frame.channel
        link = (channel.sender.name, channel.receiver.name)
        backlog, relapsed = self._backlog[frame.peer], frame.peer.epoch > 1
        seconds = self._random.uniform(0, sharing.retry_window(link, frame.size, frame.failures, backlog, relapsed))
        if outcome not in (SENT, ACKED):
            return ticks(seconds)
        seconds += sharing.answer_time(link, frame.size)
        if outcome == SENT and not frame.tries:  # the neighbour may only have spent its budget of air time
            seconds += budget_window(sharing.radio)
        return ticks(seconds) + channel.quality.bound + frame.peer.inbound.quality.bound

    def _expire(self, timer: tuple[Frame, bool]) -> None:
        frame, failed = timer
        self._backlog[frame.peer] -= 1
        if not wanted([frame]):
            return
        if failed:
            if not frame.tries:
                self._give_up(frame)
                return
            frame.tries -= 1
        self._access.send([frame])
