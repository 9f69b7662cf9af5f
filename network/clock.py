"""Simulated time: calls that simpy makes in order, and the rule for when nothing is left to happen."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, Final, TypeVar

import simpy
from simpy.core import EmptySchedule
from simpy.events import EventPriority

from locmesh.network.nanoseconds import SECOND

T = TypeVar("T")

# What happens first within one instant. A frame that arrives on the stroke of a timeout is in time.
# On shared air a frame starts last, so it overlaps no frame or carrier sense that ends at that instant.
FAULT: Final = EventPriority(0)
FRAME: Final = EventPriority(1)
TIMER: Final = EventPriority(2)
START: Final = EventPriority(3)


class Event:
    """All that simpy needs of an event that is born triggered. Its own `Timeout` costs more, and takes no priority."""

    _ok: ClassVar[bool] = True
    __slots__ = ("callbacks", "time")

    callbacks: object
    time: int


class _Call(Event):
    __slots__ = ("argument", "function")

    function: Callable[[Any], object]
    argument: object


class Clock:
    """Heartbeats and probes would keep a deadlocked trial going for ever. So they are scheduled as background, and the
    clock stops when nothing else has happened for `patience`.
    """

    def __init__(self) -> None:
        self.now = 0
        self.horizon = 0
        """The time of the last event that is scheduled and is not background."""
        self.patience = 0
        """How long past the horizon the background may still change something, such as by finding a dead link."""
        self.stopped = False
        env = simpy.Environment()
        self.schedule: Callable[[Any, EventPriority, int], object] = env.schedule
        """For an `Event` of the caller's own, who then moves `horizon`, and `now` in its callback."""
        self._step: Callable[[], object] = env.step
        self._callbacks = [self._invoke]

    def time(self) -> float:
        return self.now / SECOND

    def after(
        self,
        delay: int,
        function: Callable[[T], object],
        argument: T,
        priority: EventPriority = FRAME,
        background: bool = False,
    ) -> None:
        """Call `function(argument)` in `delay` nanoseconds."""
        call = _Call()
        call.callbacks = self._callbacks
        call.function = function
        call.argument = argument
        call.time = time = self.now + delay
        self.schedule(call, priority, delay)
        if time > self.horizon and not background:
            self.horizon = time

    def run(self, ready: deque[Any], watchers: list[Callable[[], None]]) -> None:
        """Run what is `ready`, and take a step whenever nothing is and the `watchers` have not changed that."""
        with suppress(EmptySchedule):
            while not self.stopped:
                if ready:
                    call_next(ready)
                    continue
                if watchers:
                    for watcher in watchers.copy():
                        watcher()
                    if ready:
                        continue
                self._step()

    def _invoke(self, call: _Call) -> None:
        time = call.time
        if time > self.horizon and time > self.horizon + self.patience:
            self.stopped = True
        else:
            self.now = time
            call.function(call.argument)


def call_next(ready: deque[Any]) -> None:
    """An entry is a context, a function and its arguments; or empty, if it was cancelled."""
    if handle := ready.popleft():
        handle[0].run(handle[1], *handle[2])
