"""The tree as a protocol sees it, and the work's life on one tree after another."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np

from locmesh.actors.convergecast import Add, Gathering, Summing
from locmesh.actors.mailbox import Mailbox
from locmesh.actors.sensing import Sensing
from locmesh.actors.settings import Feed, HeadSettings, Observer
from locmesh.actors.spanning import Spanning
from locmesh.actors.tree_messages import Paced, Part, PartsAnswer, Rewired, Total
from locmesh.solvers.readings import Array

T = TypeVar("T")


class Tree:
    """What `Head.over_tree` hands to its work. Every head has to ask the same questions in the same order."""

    def __init__(self, span: Spanning, settings: HeadSettings, observer: Observer, pace: "_Pace") -> None:
        self.root = span.root
        """The centre, if this head reaches it."""
        self.size = 1 + sum(span.children.values())
        """Heads in this one's subtree; at the root, all."""
        self._span, self._observer, self._pace = span, observer, pace
        # A round trip through a repaired tree may be longer than through the first.
        stretch = max(1, (span.depth + 1) / (settings.deployment.depth + 1))
        timeout = None if span.mailbox.reliable else settings.timeout * stretch
        self._summing = Summing(span, timeout)
        self._gathering = Gathering(span, timeout, settings.deployment.order[span.name])
        span.handle, span.resend = self._handle, self._resend

    @property
    def gathered(self) -> int:
        """How often the root has gathered, as far as this head knows."""
        return self._gathering.step

    @overload
    async def sum(self, terms: Array, *, add: Add = ...) -> Array: ...
    @overload
    async def sum(self, terms: Array, decide: Callable[[Array], Awaitable[T]], *, add: Add = ...) -> T: ...
    async def sum(
        self, terms: Array, decide: Callable[[Array], Awaitable[Any]] | None = None, *, add: Add = np.add
    ) -> Any:
        """The sum of all heads' terms or, with `decide`, the message that the root makes of it.

        Each head sends one message up and gets one back, under any loss. `add` joins two heads' terms.
        """
        answer = self._pace.read(await self._summing.ask(terms, self._pace.deciding(decide or _total), add))
        self._answered()
        return answer if decide else answer.terms

    async def gather(self, part: object, decide: Callable[[list[Any]], Awaitable[T]]) -> T | None:
        """The message that `decide`, at the root, makes of the heads' parts, in the heads' order.

        Each part travels on its own, hop by hop. Under best-effort delivery nothing is repeated:
        parts may be missing, and the answer is None if it is lost.
        """
        answer: T | None = self._pace.read(await self._gathering.ask(part, self._pace.deciding(decide)))
        if answer is not None:
            self._answered()
        return answer

    def _answered(self) -> None:
        self._span.note_progress()
        self._observer.on_tree(self._span.name, self._span.wave, answered=True)

    def _handle(self, sender: str, message: Any) -> None:
        (self._gathering if isinstance(message, (Part, PartsAnswer)) else self._summing).handle(sender, message)

    def _resend(self, name: str) -> None:
        self._summing.resend(name)
        self._gathering.resend(name)


async def serve(
    name: str,
    settings: HeadSettings,
    mailbox: Mailbox,
    sensing: Sensing,
    observer: Observer,
    work: Callable[[Tree], Awaitable[None]],
) -> None:
    """Do `work` on each tree in turn. In between, keep listening."""
    mailbox.round = 0
    span = Spanning(name, settings, mailbox, observer)
    try:
        if mailbox.restarted:
            with suppress(Rewired):
                span.start_wave()
        while True:
            try:
                await span.settle()
                pace = _Pace(name, settings.feed, sensing)
                tree = Tree(span, settings, observer, pace)
                observer.on_tree(name, span.wave, answered=False)
                span.replay()
                await work(tree)
                while await pace.advance(span):
                    await work(tree)
                span.finish()
                await span.until(lambda: False, tuple)
            except* Rewired:
                pass
    finally:
        span.close()


class _Pace:
    """Keeps the heads of a tree on one measurement, since ranges of different moments fit no point."""

    def __init__(self, name: str, feed: Feed | None, sensing: Sensing) -> None:
        self._name, self._feed, self._sensing = name, feed, sensing
        self._next: int | None = None
        if feed is not None:
            sensing.take(feed.newest())

    def deciding(self, decide: Callable[[Any], Awaitable[Any]]) -> Callable[[Any], Awaitable[Any]]:
        if (feed := self._feed) is None:
            return decide

        async def paced(question: Any) -> Paced:
            answer = await decide(question)
            return Paced(self._newest(feed), answer)

        return paced

    def read(self, answer: Any) -> Any:
        if not isinstance(answer, Paced):
            return answer
        self._next = answer.measurement
        return answer.answer

    async def advance(self, span: Spanning) -> bool:
        """Wait for the next measurement, if there is to be one."""
        if (feed := self._feed) is None:
            return False
        number, self._next = self._newest(feed) if self._next is None else self._next, None
        await span.rest(feed.due(number))
        await span.wait_for(partial(feed.has, span.name, number), partial(feed.when, span.name, number))
        self._sensing.take(number)
        return True

    def _newest(self, feed: Feed) -> int:
        return max(feed.newest_for_all(self._name), self._sensing.measurement + 1)


async def _total(terms: Array) -> Total:
    return Total(terms)
