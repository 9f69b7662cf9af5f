"""What was sent, by whom and over which link, and what became of it."""

from typing import Final

DATA: Final = 0
RETRY: Final = 1
ACK: Final = 2
PROBE: Final = 3
KINDS = ("data", "retry", "ack", "probe")


class Account:
    """The traffic of a head, of one direction of a link, or of the network. Lists go by `KINDS`."""

    __slots__ = (
        "access_failures", "bytes", "collisions", "delivered", "dropped", "energy", "frames", "listening", "messages",
        "payload", "reports",
    )  # fmt: skip

    def __init__(self) -> None:
        self.messages = self.delivered = self.dropped = self.bytes = self.payload = 0
        self.collisions = self.access_failures = self.reports = 0
        self.listening = 0.0
        self.frames = [0, 0, 0, 0]
        self.energy = [0.0, 0.0, 0.0, 0.0]

    def add(self, other: "Account") -> None:
        self.messages += other.messages
        self.delivered += other.delivered
        self.dropped += other.dropped
        self.bytes += other.bytes
        self.payload += other.payload
        self.collisions += other.collisions
        self.access_failures += other.access_failures
        self.reports += other.reports
        self.listening += other.listening
        for kind in range(len(KINDS)):
            self.frames[kind] += other.frames[kind]
            self.energy[kind] += other.energy[kind]


class Ledger:
    def __init__(self) -> None:
        self.heads: dict[str, Account] = {}
        self.links: dict[tuple[str, str], Account] = {}
        self.sensors: Ledger | None = None
        """Where sensors report over the air: their accounts, and those of their links."""
        self.messages = 0
        self.frames = 0
        self.bytes = 0
        self.payload = 0
        self.energy = 0.0
        self.losses = 0
        """Frames lost so far, for any cause, and frames that a MAC gave up before they were sent."""
        self.outages = 0
        """How often loss alone, and no fault, made an end of a link give it up."""
        self.instant = -1
        self._before = (0, 0, 0, 0.0)

    def turn(self, now: int) -> None:
        """Note the totals before the first thing that is sent at a new instant."""
        self.instant, self._before = now, (self.messages, self.bytes, self.payload, self.energy)

    def receive(self, now: int, energy: float) -> None:
        """Charge for a reception. What arrives at an instant counts as spent before it."""
        self.energy += energy
        if now == self.instant:
            messages, size, payload, before = self._before
            self._before = (messages, size, payload, before + energy)

    def spent(self, before: int | None) -> tuple[int, int, int, float]:
        """Messages, bytes, payload and energy so far; without what was sent at the present instant, if given."""
        return self._before if before == self.instant else (self.messages, self.bytes, self.payload, self.energy)

    def close(self) -> Account:
        """Credit each link's traffic to its sender, and return the network's account."""
        radios, links = dict(self.heads), dict(self.links)
        if self.sensors is not None:
            radios |= self.sensors.heads
            links |= self.sensors.links
        for way, link in links.items():
            sender = radios[way[0]]
            for kind in range(len(KINDS)):
                sender.frames[kind] += link.frames[kind]
            sender.bytes += link.bytes
            sender.dropped += link.dropped
            sender.collisions += link.collisions
            if way in self.links:
                sender.messages += link.messages
                sender.payload += link.payload
                sender.delivered += link.delivered
            elif way[1] in self.heads:
                self.heads[way[1]].reports += link.messages
        total = Account()
        for part in radios.values():
            total.add(part)
        return total
