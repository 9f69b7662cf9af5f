"""Two ways to put a question to the root of a tree, and have its answer passed down to every head."""

from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import reduce
from itertools import count
from typing import Any, TypeVar

from locmesh.actors.spanning import REPEATS, Spanning
from locmesh.actors.tree_messages import Part, PartsAnswer, Sum, SumAnswer
from locmesh.solvers.readings import Array

T = TypeVar("T")
Add = Callable[[Array, Array], Array]


class Summing:
    def __init__(self, span: Spanning, timeout: float | None) -> None:
        self._span, self._timeout, self._step = span, timeout, 0
        self._sums: defaultdict[int, dict[str, Array]] = defaultdict(dict)
        self._answers: dict[int, SumAnswer] = {}
        self._unanswered: Sum | None = None

    async def ask(self, terms: Array, decide: Callable[[Array], Awaitable[Any]], add: Add) -> Any:
        span, answers = self._span, self._answers
        self._step = step = self._step + 1
        span.mailbox.round += 1
        sums = self._sums[step]

        def owing() -> list[str]:
            return [child for child in span.children if child not in sums]

        # Each limit allows for those of the heads that are waited on, so the link at fault is given up first.
        for waits in count(1):
            if await span.until(lambda: not owing(), owing, self._timeout):
                break
            for child in owing():
                if waits >= REPEATS * min(span.children[child], span.depth):
                    span.give_up(child)
        total = reduce(add, [sums[child] for child in span.children], terms)
        del self._sums[step]

        if (parent := span.parent) is None:
            answers[step] = SumAnswer(span.wave, step, await decide(total))
        else:
            self._unanswered = Sum(span.wave, step, total)
            for repeats in count():
                if repeats == REPEATS * 2 * span.depth:
                    span.give_up(parent)
                span.send([parent], self._unanswered)
                if await span.until(lambda: step in answers, lambda: [parent], self._timeout):
                    break
            self._unanswered = None
        span.send(span.children, answers[step])
        return answers[step].answer

    def handle(self, sender: str, message: Any) -> None:
        if isinstance(message, SumAnswer):
            self._answers[message.step] = message
        elif message.step in self._answers:
            self._span.send([sender], self._answers[message.step])
        else:
            self._sums[message.step][sender] = message.terms

    def resend(self, name: str) -> None:
        """A child that lacks the answer still has its sum to send, and that brings the answer again."""
        if name == self._span.parent and self._unanswered is not None:
            self._span.send([name], self._unanswered)


class Gathering:
    def __init__(self, span: Spanning, timeout: float | None, origin: int) -> None:
        self.step = 0
        self._span, self._timeout, self._origin = span, timeout, origin
        self._parts: defaultdict[int, dict[int, Part]] = defaultdict(dict)
        """For each step, those that this head has passed on or, at the root, has."""
        self._relayed: defaultdict[int, dict[str, int]] = defaultdict(lambda: dict.fromkeys(span.children, 0))
        self._answer: PartsAnswer | None = None

    async def ask(self, part: object, decide: Callable[[list[Any]], Awaitable[T]]) -> T | None:
        span, timeout = self._span, self._timeout
        self._advance(1)
        step, parent = self.step, span.parent
        parts, relayed = self._parts[step], self._relayed[step]
        parts[self._origin] = Part(span.wave, step, self._origin, part)

        def owing() -> list[str]:
            return [child for child, size in span.children.items() if relayed[child] < size]

        if parent is None:
            await span.until(lambda: not owing(), owing, timeout)
            self._pass_down(PartsAnswer(span.wave, step, await decide([parts[i].part for i in sorted(parts)])))
        else:
            span.send([parent], parts[self._origin])
            # Twice as long, since the root may itself have waited out a timeout.
            await span.until(lambda: self._latest() >= step, lambda: [parent, *owing()], timeout and 2 * timeout)
        del self._parts[step], self._relayed[step]
        if self._answer is None or self._answer.step < step:
            return None
        self._advance(self._answer.step - step)
        answer: T = self._answer.answer  # type: ignore[assignment]
        return answer

    def handle(self, sender: str, message: Any) -> None:
        span = self._span
        if span.mailbox.reliable and message.step <= self._latest():  # sent again after a reset of the link
            return
        if isinstance(message, PartsAnswer):
            self._pass_down(message)
        elif span.mailbox.finished and self._answer is not None and message.step > self._answer.step:
            # It missed the last answer, and went on.
            span.send([sender], PartsAnswer(span.wave, message.step, self._answer.answer))
        elif message.origin not in self._parts[message.step]:
            self._parts[message.step][message.origin] = message
            self._relayed[message.step][sender] += 1
            span.send(filter(None, [span.parent]), message)

    def resend(self, name: str) -> None:
        if name == self._span.parent:
            for step in (self.step, self.step + 1):
                for part in self._parts.get(step, {}).values():
                    self._span.send([name], part)
        elif self._answer is not None:
            self._span.send([name], self._answer)

    def _latest(self) -> int:
        return self._answer.step if self._answer else 0

    def _advance(self, steps: int) -> None:
        self.step += steps
        self._span.mailbox.round += steps

    def _pass_down(self, answer: PartsAnswer) -> None:
        self._span.send(self._span.children, answer)
        if answer.step > self._latest():
            self._answer = answer
