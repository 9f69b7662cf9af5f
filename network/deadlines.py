"""Timeouts of one length, which seldom fire. They fall due in the order they began, so one timer serves them all."""

import asyncio
from collections import deque

from locmesh.network.clock import Clock
from locmesh.network.loop import Loop
from locmesh.network.nanoseconds import ticks


class Deadlines:
    def __init__(self, loop: Loop, seconds: float) -> None:
        self._loop, self._span = loop, ticks(seconds)
        self._clock: Clock = loop.clock
        self._waits: deque[tuple[int, asyncio.Future[None]]] = deque()

    def begin(self) -> asyncio.Future[None]:
        """A future that is resolved at the timeout, unless something resolves it sooner."""
        future: asyncio.Future[None] = asyncio.Future(loop=self._loop)
        if not self._waits:
            self._loop.call_later(self._span / 1e9, self._ring)
        self._waits.append((self._clock.now + self._span, future))
        return future

    def _ring(self) -> None:
        """End one wait at most. What that head then sends may reach, in the same instant, another whose wait is due."""
        waits, now = self._waits, self._clock.now
        if waits[0][0] <= now and not waits[0][1].done():
            waits[0][1].set_result(None)
        while waits and waits[0][1].done():
            waits.popleft()
        if waits:
            self._loop.call_later((waits[0][0] - now) / 1e9, self._ring)
