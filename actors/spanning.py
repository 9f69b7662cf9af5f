"""A spanning tree over the heads that reach one another, and its repair.

The first tree is known from the deployment, and costs no messages. A link that goes down is probed
again at once. If it answers, its ends send again what they owe each other, and the tree stays.
If it does not, and is in the tree, its ends start a wave: the echo algorithm with extinction.

A wave has a number, made of a count and the rank of the head that starts it. A head joins the highest
wave that it hears, takes the sender as its parent, and passes the wave on. When all its other neighbours
have answered, it sends its parent an echo; when the root has all echoes, the order to start goes down.
That is two messages a link and one a head, each of a fixed size. The centre outranks all, and takes over
any wave that reaches it. A link outside the tree matters only if its ends turn out to be in different
waves, and then one of them starts the next.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from locmesh.actors.deployment import Deployment
from locmesh.actors.letters import LinkChange
from locmesh.actors.mailbox import Mailbox
from locmesh.actors.settings import HeadSettings, Observer
from locmesh.actors.tree_messages import Echo, Leave, Rewired, Start, Wave
from locmesh.actors.waiting import next_letter
from locmesh.cautions import Caution

SECOND_CHANCE = 60
"""A link that goes down counts as dead once this many more probes have gone unanswered."""
MOST_FAILURES = 8
"""A link that dies this often, and never lasts until the work is done, is left out for good."""
REPEATS = 100
"""A link that answers probes, but over which this many repeats bring no progress, is left out for good."""
MOST_WAIT = 8
"""The most timeouts between two repeats of a wave."""


class _Alarm(NamedTuple):
    action: Callable[[], None]
    waited: float


class Spanning:
    """One head's place in the tree."""

    def __init__(self, name: str, settings: HeadSettings, mailbox: Mailbox, observer: Observer) -> None:
        self.name, self.mailbox = name, mailbox
        self._settings, self._deployment, self._observer = settings, settings.deployment, observer
        parents, sizes = _first_tree(settings.deployment)
        self.root, self.depth = settings.deployment.centre, settings.deployment.depth
        self.parent = parents.get(name)
        self.children = {child: sizes[child] for child in settings.deployment.children[name]}
        """Each child, with the number of heads in its subtree."""
        self.ready = True
        self.handle: Callable[[str, Any], None]
        """Takes a message of the work in hand."""
        self.resend: Callable[[str], None]
        """Sends a parent or child again what a reset of their link may have lost."""
        self._early: list[tuple[str, Any]] = []
        self._pending: dict[str, None] = {}
        """The neighbours that have yet to answer this head's wave."""
        self._echoed, self._height = True, 0
        self._dead: set[str] = set()
        self._abandoned: set[str] = set()
        self._strangers: dict[str, None] = {}
        """Neighbours whose link has returned, and that are not known to have caught up."""
        self._highest = 0
        """The number of the highest wave that this head has heard of."""
        self._passed: dict[str, int] = {}
        """For each neighbour, the last wave that it had passed on before this head could be part of it."""
        self._downs: defaultdict[str, int] = defaultdict(int)
        self._deaths: defaultdict[str, int] = defaultdict(int)
        self._repeats: defaultdict[str, int] = defaultdict(int)
        self._timers: dict[Callable[[], None], tuple[asyncio.TimerHandle, _Alarm]] = {}
        self._finished_at = 0.0

    @property
    def wave(self) -> int:
        return self.mailbox.wave

    def send(self, neighbours: Iterable[str], message: object) -> None:
        if names := tuple(neighbours):
            self.mailbox.send(names, message)

    async def until(
        self, done: Callable[[], bool], awaiting: Callable[[], Iterable[str]], timeout: float | None = None
    ) -> bool:
        """Handle messages until `done`. False if the timeout came first. Those in `awaiting` are probed if silent."""
        mailbox, now = self.mailbox, asyncio.get_running_loop().time
        timeout = timeout and mailbox.scattered(timeout)
        deadline, waited = None if timeout is None else now() + timeout, mailbox.waited
        while not done():
            letter = await next_letter(mailbox, tuple(awaiting()), deadline and max(deadline - now(), 0.0))
            if letter is None:
                mailbox.waited = waited
                mailbox.give_up(timeout or 0.0, expected=False)
                return False
            self._read(*letter)
        return True

    async def settle(self) -> None:
        """Wait until the tree stands."""
        if not self.ready:
            await self.until(lambda: self.ready, lambda: [*self._pending, *filter(None, [self.parent])])

    def replay(self) -> None:
        """Pass to `handle` the messages that arrived before the root's order to start."""
        early, self._early = self._early, []
        for letter in early:
            self.handle(*letter)

    def note_progress(self) -> None:
        self._repeats.clear()

    def finish(self) -> None:
        self._finished_at = asyncio.get_running_loop().time()
        self._forgive()
        self._look_for_the_lost()

    async def rest(self, seconds: float) -> None:
        """Between two pieces of work: go on handling messages for this long."""

        def over() -> None:
            pass

        self._forgive()
        if seconds:
            self._set(over, seconds)
            await self.until(lambda: over not in self._timers, tuple)
            self.mailbox.waited = 0.0

    async def wait_for(self, done: Callable[[], bool], notify: Callable[[Callable[[], None]], None]) -> None:
        """Go on handling messages until something else is `done`, which calls what `notify` was given."""
        if not done():
            notify(lambda: self.mailbox.post("", _Alarm(self._forgive, 0.0)))  # it is not set, so it only wakes
            await self.until(done, tuple)

    def _forgive(self) -> None:
        for name in self._deaths.keys() - self._dead:
            del self._deaths[name]

    def close(self) -> None:
        """It lets go of the work too, which refers back to it. Both are then freed without a search for cycles."""
        self._cancel_timers()
        self.handle = self.resend = _ignore

    def _cancel_timers(self) -> None:
        for action in list(self._timers):
            self._cancel(action)

    # Waves.

    def start_wave(self) -> NoReturn:
        heads = len(self._deployment.names)
        self._join((max(self.wave, self._highest) // heads + 1) * heads + self._rank(self.name), None)

    def _rank(self, name: str) -> int:
        order = self._deployment.order
        return (order[name] - order[self._deployment.centre] - 1) % len(order)

    def _plan_wave(self) -> None:
        """One fault is found by many heads at once. Each waits its turn, so that they mostly share the first's wave."""
        self._set(self.start_wave, self._settings.timeout * (1 - self._rank(self.name) / len(self._deployment.names)))

    def _join(self, wave: int, parent: str | None) -> NoReturn:
        names, centre = self._deployment.names, self._deployment.centre
        if self.name == centre:
            wave, parent = wave - wave % len(names) + self._rank(centre), None
        self._cancel_timers()
        self.mailbox.wave, self.parent, self.children = wave, parent, {}
        self.root = names[(wave + self._deployment.order[centre] + 1) % len(names)]
        self.ready, self._echoed, self._height, self._early, self._strangers = False, False, 0, [], {}
        self._pending = {j: None for j in self._deployment.neighbours[self.name] if j != parent and j not in self._dead}
        self._repeats.clear()
        self.mailbox.set_finished(False)
        self.send(self._pending, Wave(wave, open=True, asking=False))
        if self.mailbox.reliable:  # nobody asks again, and a neighbour that has answered will not do so twice
            self._pending = {j: None for j in self._pending if self._passed.get(j) != wave}
        if self._highest > wave or parent in self._dead:
            self._plan_wave()
        self._echo_if_complete()
        self._keep_repeating()
        raise Rewired

    def _echo_if_complete(self) -> None:
        if self._pending or self._echoed:
            return
        self._echoed = True
        if self.parent is None:
            self._begin(self._height)
        else:
            self._greet(self.parent)

    def _begin(self, depth: int) -> None:
        self.ready, self.depth = True, depth
        self.send(self.children, Start(self.wave, depth))

    def _greet(self, name: str, asking: bool = False) -> None:
        """Tell a neighbour where this head stands."""
        if name == self.parent:
            self.send([name], Echo(self.wave, self._echoed * (1 + sum(self.children.values())), self._height))
        elif name in self.children and self.ready:
            self.send([name], Start(self.wave, self.depth))
        else:
            self.send([name], Wave(self.wave, name in self._pending, asking))

    def _read(self, sender: str, message: Any) -> None:
        if isinstance(message, _Alarm):
            if message.action in self._timers and self._timers[message.action][1] is message:
                del self._timers[message.action]
                self.mailbox.waited = message.waited
                message.action()
        elif isinstance(message, LinkChange):
            (self._link_up if message.up else self._link_down)(sender)
        elif not hasattr(message, "wave"):
            raise TypeError(f"head {self.name!r} works over a tree, so it cannot be sent a {type(message).__name__}")
        elif sender in self._abandoned:
            self.send([] if isinstance(message, Leave) else [sender], Leave(self.wave))
        elif isinstance(message, Leave):
            self.abandon(sender)
        elif message.wave == self.wave:
            self._strangers.pop(sender, None)
            self._read_own_wave(sender, message)
        else:
            self._highest = max(self._highest, message.wave)
            if message.wave > self.wave:
                if isinstance(message, Wave):
                    if message.open:
                        self._join(message.wave, sender)
                    self._passed[sender] = message.wave
                self._plan_wave()
            if isinstance(message, Wave) and message.asking:
                self._greet(sender)

    def _read_own_wave(self, sender: str, message: Any) -> None:
        if isinstance(message, Wave):
            self._pending.pop(sender, None)
            if message.asking:
                self._greet(sender)
            self._echo_if_complete()
        elif isinstance(message, Echo):
            if sender in self.children:
                if self.ready:
                    self._greet(sender)
            elif self._echoed:  # it was given up for dead, and left out
                self._plan_wave()
            elif message.size:
                self.children[sender], self._height = message.size, max(self._height, message.height + 1)
                self._pending.pop(sender, None)
                self._echo_if_complete()
            else:
                self._repeats.pop(sender, None)
        elif isinstance(message, Start):
            if not self.ready:
                self._begin(message.depth)
        elif self.ready:
            self.handle(sender, message)
        else:
            self._early.append((sender, message))

    def _keep_repeating(self) -> None:
        if not self.mailbox.reliable and (self._strangers or not self.ready):
            # A neighbour that stays silent is probably deaf or dead, which the probes will show in time.
            fewest = min((self._repeats[name] for name in [*self._pending, *self._strangers]), default=0)
            self._set(self._repeat, self.mailbox.scattered(self._settings.timeout * min(1 + fewest // 4, MOST_WAIT)))

    def _repeat(self) -> None:
        """Under best-effort delivery, ask again those who have not answered."""
        unstarted = [self.parent] if self.parent is not None and self._echoed and not self.ready else []
        for name in [*self._pending, *self._strangers, *unstarted]:
            self._repeats[name] += 1
            if self._repeats[name] > REPEATS * (2 * self._deployment.diameter + 2 if name == self.parent else 1):
                self.give_up(name)
                continue
            if self._repeats[name] == 2 and name in self.mailbox.links:
                self.mailbox.probe(name)
            self._greet(name, asking=True)
        self._keep_repeating()

    # Links.

    def _link_down(self, name: str) -> None:
        if name in self._dead:
            return
        self._downs[name] += 1
        if self._downs[name] <= math.ceil(SECOND_CHANCE / max(self._settings.retries, 1)):
            if name not in self.mailbox.links:
                self.mailbox.probe(name)
            return
        self._count_as_dead(name)

    def _count_as_dead(self, name: str) -> None:
        self._deaths[name] += 1
        (self.abandon if self._deaths[name] == MOST_FAILURES else self._bury)(name)

    def _link_up(self, name: str) -> None:
        self._downs.pop(name, None)
        self._repeats[name] += 1
        if name in self._abandoned:
            self.send([name] if self._repeats[name] <= REPEATS else [], Leave(self.wave))
            return
        if self._repeats[name] > REPEATS:
            self.abandon(name)
            return
        in_tree = name == self.parent or name in self.children
        if name in self._dead:
            self._dead.remove(name)
            if not in_tree:
                (self._strangers if self._echoed else self._pending)[name] = None
                self._keep_repeating()
        if name in self._pending or name in self._strangers:
            self._greet(name, asking=True)
        elif in_tree:
            if (name == self.parent and not self.ready) or (name != self.parent and self.ready and self.wave):
                self._greet(name)
            if self.ready:
                self.resend(name)

    def give_up(self, name: str) -> None:
        """After too many repeats. Where radios sleep they can run out before the probes of a link that is just dead."""
        if name not in self._downs:
            self.abandon(name)
        elif name not in self._dead:
            self._count_as_dead(name)

    def abandon(self, name: str) -> None:
        """Leave a link out for good, so that a poor one cannot undo the work for ever."""
        if name not in self._abandoned:
            self._abandoned.add(name)
            ends = "–".join(sorted((self.name, name), key=self._deployment.order.__getitem__))
            self._observer.on_warning(Caution.of("abandoned", link=ends))
            self.send([name], Leave(self.wave))
            self._bury(name)

    def _bury(self, name: str) -> None:
        self._dead.add(name)
        self._pending.pop(name, None)
        self._strangers.pop(name, None)
        if self.mailbox.finished:  # its answer is whole; if the other end lacks one, that end starts the wave
            self._look_for_the_lost()
        elif name == self.parent or name in self.children:
            self._plan_wave()
        else:
            self._echo_if_complete()

    def _look_for_the_lost(self) -> None:
        left = self._finished_at + self._settings.rejoin - asyncio.get_running_loop().time()
        looking = left > 0 and bool(self._dead - self._abandoned)
        self.mailbox.set_finished(True, looking)
        if looking:
            self._set(self._look_a_last_time, left)

    def _look_a_last_time(self) -> None:
        self.mailbox.set_finished(True)
        for name in self._deployment.neighbours[self.name]:
            if name in self._dead and name not in self._abandoned:
                self.mailbox.probe(name)

    # Timers ring through the mailbox, so that all happens within `until`.

    def _set(self, action: Callable[[], None], seconds: float) -> None:
        if action not in self._timers:
            alarm = _Alarm(action, self.mailbox.waited + seconds)
            self._timers[action] = asyncio.get_running_loop().call_later(seconds, self.mailbox.post, "", alarm), alarm

    def _cancel(self, action: Callable[[], None]) -> None:
        self._timers.pop(action)[0].cancel()


def _ignore(*_: object) -> None:
    pass


@lru_cache(maxsize=2)
def _first_tree(deployment: Deployment) -> tuple[dict[str, str], dict[str, int]]:
    """Each head's parent, and the number of heads in its subtree."""
    sizes: dict[str, int] = {}
    for name, children in reversed(deployment.children.items()):
        sizes[name] = 1 + sum(sizes[child] for child in children)
    return {child: name for name, children in deployment.children.items() for child in children}, sizes
