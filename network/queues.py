"""One station under a `SleepingMac`: its queues, each with the waits that the MAC asks for, and its beacons."""

from collections import deque
from collections.abc import Callable
from random import Random
from typing import Final

from locmesh.network.clock import START, TIMER
from locmesh.network.contention import GIVE_UP, MOST_REFUSALS, SEND, next_wait, waits_of
from locmesh.network.frames import ACKED, BUSY, SENT, UNACKED, WITHDRAWN, Frame, wanted
from locmesh.network.ledger import PROBE
from locmesh.network.macs import Turn, Waits
from locmesh.network.nanoseconds import SECOND, ticks
from locmesh.network.sleeping import Beacon, Node, SleepingMac
from locmesh.network.sleeping_air import Signal, Sleeper, SleepingMedium

BEACONS: Final = -1
BROADCASTS: Final = 0
"""Of queues that are ready at once the lowest rank sends. A neighbour's rank is its number."""


class Activity:
    """Whether the network has had work lately. Beacons are sent only then, so that silence costs no events.

    Probes are no work. Heads may go on looking for a lost neighbour for days, with one probe in some hours each.
    """

    def __init__(self) -> None:
        self.jobs = self.latest = 0
        self.dormant: list[Callable[[], None]] = []
        """To be called at the next job."""


class _Job:
    def __init__(self, frames: list[Frame], receiver: str | None, size: int, retries: int) -> None:
        self.frames, self.receiver, self.size, self.retries = frames, receiver, size, retries
        self.beacon: _Beacon | None = None
        self.is_work = bool(frames) and frames[0].kind != PROBE
        self.is_answer = bool(frames) and frames[0].answers is not None
        self.sent = 0


class _Queue:
    waits: Waits

    def __init__(self, rank: int, turn: Turn) -> None:
        self.rank, self.turn = rank, turn
        self.jobs: deque[_Job] = deque()
        """The first is being tried."""
        self.steps = 0


class _Beacon:
    def __init__(self, beacon: Beacon) -> None:
        self.size, self.receiver = int(beacon.size), beacon.receiver
        self.shortest, self.longest = ticks(beacon.shortest), ticks(beacon.longest)
        self.queued = False


class Queues:
    """Implements `Access`."""

    def __init__(
        self, medium: SleepingMedium, mac: SleepingMac, node: Node, shortest: int, activity: Activity, random: Random
    ) -> None:
        self._medium, self._clock, self._mac, self._node = medium, medium.clock, mac, node
        self._shortest, self._activity, self._random = shortest, activity, random
        self._sleeper = medium.sleepers[node.name]
        self._sleeper.on_sent = self._on_sent
        self._asks, self._retries, self._room = bool(mac.acks), int(mac.retries), int(mac.queue or 0)
        self._jitter, self._turnaround = float(mac.jitter), ticks(medium.radio.turnaround)
        self._queues: dict[int, _Queue] = {}
        self._sending: _Queue | None = None
        self._chosen_at = self._free_at = self._refusals = self._work = 0
        self._parked: list[_Queue] = []
        """Those that became ready while another had the radio. They contend afresh once it is done."""
        for beacon in mac.own_frames(node):
            known = beacon.receiver is None or beacon.receiver in node.neighbours
            if not (known and 0 < beacon.shortest <= beacon.longest):
                raise ValueError(f"the MAC {mac.name!r} gave {beacon!r}, which needs a period and a neighbour or None")
            self._let_sleep(_Beacon(beacon))

    def send(self, frames: list[Frame], together: bool = False) -> None:
        for frame in frames:
            frame.size = max(frame.size, self._shortest)
        if together:
            self._add(_Job(frames, None, frames[0].size, 0))
        else:
            for frame in frames:
                self._add(_Job([frame], frame.peer.name, frame.size, self._retries))

    def has_probes(self) -> bool:
        waiting = [job for queue in self._queues.values() for job in queue.jobs if job is not queue.jobs[0]]
        return any(job.frames and not (job.is_work or job.is_answer) for job in waiting)

    def _add(self, job: _Job) -> None:
        queue, activity = self._queue_for(job), self._activity
        if self._room and len(queue.jobs) >= self._room and not job.is_answer:
            self._refuse(job)
            return
        if job.is_answer and queue.jobs:
            queue.jobs.insert(1, job)
        else:
            queue.jobs.append(job)
        if job.is_work:
            self._work += 1
            activity.jobs += 1
            while activity.dormant:
                activity.dormant.pop()()
        if len(queue.jobs) == 1:
            self._begin(queue)

    def _queue_for(self, job: _Job) -> _Queue:
        node, rank = self._node, BROADCASTS
        if self._room and job.receiver is not None:
            rank = node.neighbours[job.receiver]
        elif self._room and not job.frames:
            rank = BEACONS
        if (queue := self._queues.get(rank)) is None:
            medium, sleeper = self._medium, self._sleeper

            def busy(seconds: float) -> bool:
                return medium.sense(sleeper, int(turn.channel), ticks(seconds))

            turn = Turn(node.name, node.number - 1, len(medium.sleepers), self._random, medium.byte_time, busy)
            turn.node = node
            queue = self._queues[rank] = _Queue(rank, turn)
        return queue

    def _begin(self, queue: _Queue) -> None:
        """Take up the queue's first job."""
        jitter = self._jitter and not queue.jobs[0].is_answer
        self._restart(queue, ticks(self._random.uniform(0, self._jitter)) if jitter else 0)

    def _restart(self, queue: _Queue, wait: int = 0) -> None:
        self._clock.after(max(self._free_at - self._clock.now, wait), self._contend, queue, TIMER, not self._work)

    def _resume(self, queue: _Queue) -> None:
        """As `_restart`, but with no event if there is no wait."""
        if self._free_at > self._clock.now:
            self._restart(queue)
        else:
            self._contend(queue)

    def _contend(self, queue: _Queue) -> None:
        if not self._may_go(queue):
            return
        job, turn = queue.jobs[0], queue.turn
        turn.now, turn.air_time = self._clock.now / SECOND, self._medium.price(job.size).air_time / SECOND
        turn.sent = job.frames[0].sent if job.frames else job.sent
        turn.receiver, turn.own, turn.channel = job.receiver, not job.frames, 0
        queue.waits, queue.steps = waits_of(self._mac, turn), 0
        self._step(queue)

    def _may_go(self, queue: _Queue) -> bool:
        """Whether the first job may be sent now. If not, it is dropped or will contend again."""
        job, duty, now = queue.jobs[0], self._sleeper.duty, self._clock.now
        frames = wanted(job.frames)
        if not (self._sleeper.antenna.on and (frames or not job.frames)):
            self._finish(queue, WITHDRAWN)
            return False
        job.frames = frames
        if duty is not None and (wait := duty.opens(now, self._medium.longest(job.size, self._addressee(job))) - now):
            self._restart(queue, wait)
            return False
        return True

    def _addressee(self, job: _Job) -> Sleeper | None:
        return None if job.receiver is None else self._medium.sleepers[job.receiver]

    def _step(self, queue: _Queue) -> None:
        queue.turn.now, queue.steps = self._clock.now / SECOND, queue.steps + 1
        wait = next_wait(self._mac, queue.waits, queue.steps)
        if wait == SEND:
            self._offer(queue)
        elif wait == GIVE_UP:
            self._refusals += 1
            if self._refusals == MOST_REFUSALS:
                raise ValueError(f"the MAC {self._mac.name!r} gave up {MOST_REFUSALS:,} frames in a row, and sent none")
            self._refuse(self._pop(queue))
        else:
            self._clock.after(wait, self._step, queue, TIMER, not self._work)

    def _offer(self, queue: _Queue) -> None:
        """The MAC would send this queue's frame now."""
        now, sleeper, rival = self._clock.now, self._sleeper, self._sending
        if rival is not None and (now != self._chosen_at or rival.rank < queue.rank):
            self._parked.append(queue)
        elif not self._may_go(queue):
            return
        elif rival is not None:
            self._sending = queue
            self._parked.append(rival)
        elif (free := max(sleeper.deaf_until, sleeper.receiving_until, self._free_at)) > now:
            self._restart(queue, free - now)
        else:
            self._sending, self._chosen_at, self._refusals = queue, now, 0
            sleeper.deaf_until = now + self._turnaround + 1
            self._clock.after(self._turnaround, self._transmit, None, START, not self._work)

    def _transmit(self, _: None) -> None:
        if (queue := self._sending) is None:
            return
        job, self._chosen_at = queue.jobs[0], -1
        if not self._sleeper.antenna.on:  # it went down in the turnaround
            self._on_sent(False)
            return
        signal = Signal(self._sleeper, self._addressee(job), job.frames, job.size, int(queue.turn.channel))
        signal.asks, signal.background = self._asks and job.receiver is not None, not self._work
        job.sent += 1
        self._medium.transmit(signal)

    def _on_sent(self, acknowledged: bool) -> None:
        if (queue := self._sending) is None:
            return
        job, self._sending = queue.jobs[0], None
        asked = self._asks and job.receiver is not None
        if asked:
            queue.turn.now = self._clock.now / SECOND
            self._mac.tried(queue.turn, acknowledged)
        if acknowledged or not asked:
            self._free_at = self._clock.now + ticks(self._mac.spacing(self._medium.byte_time, job.size))
        parked, self._parked = self._parked, []
        if asked and not acknowledged and job.retries:
            job.retries -= 1
            parked.append(queue)
        else:
            self._finish(queue, ACKED if acknowledged else UNACKED if asked else SENT)
        for other in parked:
            self._resume(other)

    def _pop(self, queue: _Queue) -> _Job:
        job = queue.jobs.popleft()
        if job.is_work:
            self._work -= 1
            self._activity.jobs -= 1
            self._activity.latest = self._clock.now
        if queue.jobs:
            self._begin(queue)
        return job

    def _finish(self, queue: _Queue, outcome: int) -> None:
        self._report(self._pop(queue), outcome)

    def _refuse(self, job: _Job) -> None:
        if job.frames:
            self._sleeper.antenna.account.access_failures += 1
            self._medium.ledger.losses += 1
        self._report(job, BUSY)

    def _report(self, job: _Job, outcome: int) -> None:
        if job.beacon is not None:
            job.beacon.queued = False
        else:
            job.frames[0].peer.on_outcome(job.frames, outcome)

    # Beacons and keep-alives.

    def _let_sleep(self, beacon: _Beacon) -> None:
        """Until the network has work again, which will be at a random moment of the beacon's period."""
        period = (beacon.shortest + beacon.longest) // 2
        self._activity.dormant.append(lambda: self._plan(beacon, self._node.random.randrange(period)))

    def _plan(self, beacon: _Beacon, wait: int) -> None:
        self._clock.after(wait, self._fall_due, beacon, TIMER, True)

    def _fall_due(self, beacon: _Beacon) -> None:
        now, activity = self._clock.now, self._activity
        if not activity.jobs and now - activity.latest > beacon.longest:
            self._let_sleep(beacon)
            return
        job = _Job([], beacon.receiver, beacon.size, self._retries)
        to = self._addressee(job)
        contact = None if to is None else self._sleeper.contacts.get(to)
        if contact is not None and contact + beacon.shortest > now:
            self._plan(beacon, contact + beacon.shortest - now)
            return
        self._plan(beacon, self._node.random.randint(beacon.shortest, beacon.longest))
        if not beacon.queued:
            job.beacon, beacon.queued = beacon, True
            self._add(job)
