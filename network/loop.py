"""An asyncio event loop on simulated time."""

from __future__ import annotations

import asyncio
import math
from asyncio import _get_running_loop, _set_running_loop  # asyncio exports these for third-party loops
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from typing import Any

from locmesh.network.bare_loop import BareLoop
from locmesh.network.clock import FAULT, TIMER, Clock, call_next
from locmesh.network.nanoseconds import SECOND, ticks

WATCHDOG_PERIOD = 100_000
"""The watchdog runs once in this many timers."""
FAR_AHEAD = 1000
"""The watchdog takes an event for a real appointment if it is due later than this many timers would take."""


class _Handle(list[Any]):
    """A callback that asyncio has scheduled: its context, the function and its arguments. Empty if cancelled."""

    __slots__ = ()
    cancel = list.clear

    def cancelled(self) -> bool:
        return not self


class _Timer(_Handle):
    __slots__ = ("time",)

    time: float

    def when(self) -> float:
        return self.time


class Loop(BareLoop):
    """It steps its clock where a normal loop would block.

    It has what `asyncio.sleep`, `timeout`, `Queue` and `TaskGroup` need, and no sockets or threads.
    """

    def __init__(self) -> None:
        self.clock = Clock()
        self.progress: Callable[[], object] = lambda: None
        """Returns something new whenever the work has advanced."""
        self.watchers: list[Callable[[], None]] = []
        """Called each time that all coroutines are waiting."""
        self._ready: deque[_Handle] = deque()
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._timers = self._checked = self._busy = 0
        self._progress: object = None
        self._error: BaseException | None = None

    def wake(self, delay: int, future: asyncio.Future[None]) -> None:
        """Resolve `future` in `delay` nanoseconds, ahead of the frames and timers of that instant."""

        def resolve() -> None:
            if not future.done():
                future.set_result(None)

        self.clock.after(delay, self._fire, _Handle((copy_context(), resolve, ())), FAULT)

    def spawn(self, coroutine: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task whose exception, should it raise one, ends the run."""
        task: asyncio.Task[None] = self.create_task(coroutine)
        task.add_done_callback(self._check)
        return task

    def abort(self, error: BaseException) -> None:
        if not self.clock.stopped:
            self._error, self.clock.stopped = error, True

    def run(self, at_end: Callable[[], None] = lambda: None) -> None:
        """Run until nothing is left to happen, call `at_end`, and cancel whatever still waits."""
        if _get_running_loop() is None:
            self._run(at_end)
            return
        with ThreadPoolExecutor(1) as thread:  # a thread runs one loop at a time, and a notebook's has one
            try:
                thread.submit(self._run, at_end).result()
            finally:
                self.clock.stopped = True

    def _run(self, at_end: Callable[[], None]) -> None:
        _set_running_loop(self)
        try:
            self.clock.run(self._ready, self.watchers)
            if self._error is not None:
                raise self._error
            at_end()
        finally:
            self.clock.stopped = True
            try:
                for task in list(self._tasks):
                    task.cancel()
                while self._ready:
                    call_next(self._ready)
            finally:
                _set_running_loop(None)

    def _check(self, task: asyncio.Task[None]) -> None:
        # A cancelled task hands its traceback over when asked. Kept, that would hold all its frames in a cycle.
        with suppress(asyncio.CancelledError):
            if (error := task.exception()) is not None:
                self.abort(error)

    def _fire(self, handle: _Handle) -> None:
        self._ready.append(handle)
        self._timers += 1
        if self._timers % WATCHDOG_PERIOD == 0:
            self._watchdog()

    def _watchdog(self) -> None:
        """Stop a trial in which coroutines only poll: timers fire, but no work advances and nothing else is due."""
        clock = self.clock
        appointment = clock.horizon - clock.now > FAR_AHEAD * (clock.now - self._checked) // WATCHDOG_PERIOD
        if (progress := self.progress()) != self._progress or appointment:
            self._progress, self._busy = progress, clock.horizon
        self._checked = clock.now
        clock.stopped |= clock.now > self._busy + clock.patience

    def _timer(self, time: float, callback: Any, args: tuple[Any, ...], context: Any) -> _Timer:
        """`time` is in nanoseconds, or infinite. One that has passed counts as now."""
        timer = _Timer((copy_context() if context is None else context, callback, args))
        timer.time = time / SECOND
        if time != math.inf:
            self.clock.after(max(int(time) - self.clock.now, 0), self._fire, timer, TIMER)
        return timer

    # What asyncio asks of a loop.

    def time(self) -> float:
        return self.clock.time()

    def call_soon(self, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        handle = _Handle((copy_context() if context is None else context, callback, args))
        self._ready.append(handle)
        return handle

    def call_later(self, delay: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        return self._timer(delay if delay == math.inf else self.clock.now + ticks(delay), callback, args, context)

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        return self._timer(when if when == math.inf else ticks(when), callback, args, context)

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        task = asyncio.Task(coro, loop=self, **options)
        self._tasks[task] = None
        task.add_done_callback(self._tasks.pop)
        return task

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        # Python 3.14 reports the error of a shielded task even if it is awaited and caught. Earlier ones never do.
        if not context.get("message", "").endswith("exception in shielded future"):
            self.abort(context.get("exception") or RuntimeError(context["message"]))

    def is_running(self) -> bool:
        return not self.clock.stopped
