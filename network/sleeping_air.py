"""Shared air for radios that sleep and change channel.

A transmission is one signal, with its preamble or all its repeats. A radio that wakes during it listens to one copy
of the frame, and only the signals that overlap that copy can spoil it.
"""

from collections.abc import Callable
from random import Random

from locmesh.network.antenna import Antenna
from locmesh.network.channel import Channel
from locmesh.network.clock import FRAME, START, TIMER, Clock
from locmesh.network.duty import Duty
from locmesh.network.frames import Frame
from locmesh.network.ledger import ACK
from locmesh.network.medium import Flight, Medium, obstacle
from locmesh.network.nanoseconds import SECOND, ticks
from locmesh.network.overlaps import Receiver, Rival, receiver_for
from locmesh.network.radios import Radio, byte_time
from locmesh.network.sleeping import Timing
from locmesh.network.timetable import Timetable
from locmesh.network.wiring import Sharing


class Recent:
    """The signals that are on the air in some part of the site, or lately were, in the order of their start."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self._room = 0

    def add(self, signal: "Signal", forgotten: int) -> None:
        """Now and then it drops those that ended before the time `forgotten`."""
        if len(self.signals) >= self._room:
            self.signals = [other for other in self.signals if other.end >= forgotten]
            self._room = 2 * len(self.signals) + 4
        self.signals.append(signal)


class Sleeper:
    """A station's place on the air."""

    antenna: Antenna
    timetable: Timetable | None
    """None if it always listens."""
    on_sent: Callable[[bool], None]
    """Hears that the station's own transmission is over, and whether it was acknowledged."""

    def __init__(self, receiver: Receiver, duty: Duty | None, heard: Recent) -> None:
        self.receiver, self.duty, self.heard = receiver, duty, heard
        self.powers: dict[Sleeper, float] = {}
        """Of each station whose signals reach this one. The way back has the same power."""
        self.audience: list[tuple[Sleeper, float]] = []
        """Those of them that may decode its frames."""
        self.reached: list[Recent] = []
        """Where its signals are noted."""
        self.links: dict[Sleeper, Channel] = {}
        self.contacts: dict[Sleeper, int] = {}
        """When it last had a frame of its own, or an acknowledgement, from each station."""
        self.deaf_until = self.receiving_until = 0


class Signal:
    """One transmission, with its preamble or all its repeats."""

    def __init__(self, sender: Sleeper, to: Sleeper | None, frames: list[Frame], size: int, channel: int) -> None:
        """A broadcast is `to` nobody. A beacon or keep-alive has no `frames`."""
        self.sender, self.to, self.frames, self.size, self.channel = sender, to, frames, size, channel
        self.asks = self.background = self.over = False
        self.start = self.end = self.air_time = 0
        self.first = self.last = self.step = 0
        """When the frame's first and last copies start, and the time from one to the next."""
        self.kind = 0
        self.flights: dict[Sleeper, Flight | None] = {}
        """For those that it is meant for; None where the link has lost it."""
        self.answers: Signal | None = None


class _Reception:
    def __init__(self, signal: Signal, hearer: Sleeper, power: float, woke: int) -> None:
        self.signal, self.hearer, self.power, self.woke = signal, hearer, power, woke
        self.copy = signal.first
        """The start of the copy that the radio listens to."""


class SleepingMedium(Medium):
    """Decides which radios are awake for each signal, and which of them decode it."""

    def __init__(
        self, clock: Clock, radio: Radio, room: int | None, sharing: Sharing, streams: Callable[..., Random]
    ) -> None:
        super().__init__(clock, radio, room)
        self.byte_time = byte_time(radio)
        # Where many stations hear one another, as under path loss, one record serves them all.
        is_dense = 4 * sum(map(len, sharing.audience.values())) > len(sharing.audience) ** 2
        common, self.sleepers = Recent(), dict[str, Sleeper]()
        for name in sharing.audience:
            receiver, duty = (
                receiver_for(sharing, streams("overlap", name)),
                Duty(radio) if radio.duty_cycle < 1 else None,
            )
            self.sleepers[name] = Sleeper(receiver, duty, common if is_dense else Recent())
        for name, audience in sharing.audience.items():
            sleeper = self.sleepers[name]
            sleeper.powers = {self.sleepers[hearer]: power for hearer, power in audience.items()}
            sleeper.audience = [(hearer, power) for hearer, power in sleeper.powers.items() if power >= 1]
            sleeper.reached = list(dict.fromkeys([hearer.heard for hearer in sleeper.powers]))
        timing: Timing = sharing.timing
        self._preamble, self._repeat, self._gap = ticks(timing.preamble), ticks(timing.repeat), ticks(timing.gap)
        self._turnaround = ticks(radio.turnaround)
        self._ack_size = self.ack_size if timing.ack_size is None else int(timing.ack_size)
        self._ack_delay = self._turnaround if timing.ack_delay is None else ticks(timing.ack_delay)
        self._ack_guard = self._ack_delay if timing.ack_guard is None else ticks(timing.ack_guard)
        self._ack_time = self._ack_delay + self.price(self._ack_size).air_time
        self._threshold = float(sharing.threshold)
        self._memory = 0
        """For how long after its end a signal can still matter."""

    def longest(self, size: int, to: Sleeper | None) -> int:
        """The most air time of one try."""
        air_time = self.price(size).air_time
        if to is not None and to.timetable is None:
            return air_time
        return self._preamble + (1 + self._repeats(air_time)) * air_time

    def sense(self, sleeper: Sleeper, channel: int, span: int) -> bool:
        """Whether it heard a signal in the last so many nanoseconds, for which it has had to listen."""
        now, self._memory = self.clock.now, max(self._memory, span)
        if sleeper.deaf_until <= now:
            sleeper.antenna.meter.listen(now - span, now)
        for signal in sleeper.heard.signals:
            if (
                signal.end > now - span
                and signal.channel == channel
                and sleeper.powers.get(signal.sender, -1.0) >= self._threshold
            ):
                return True
        return False

    def transmit(self, signal: Signal) -> None:
        """Start now. The sender's `on_sent` follows."""
        clock, sender, to = self.clock, signal.sender, signal.to
        self._spread(signal, to is None or to.timetable is not None)
        sender.deaf_until = over = signal.end + (self._ack_time if signal.asks else 0)
        at_once = []
        for hearer, power in _hearers(signal):
            table = hearer.timetable
            woke = signal.start if table is None else table.seek(signal.start)
            if table is not None and (woke > signal.last or table.channel != signal.channel):
                self._miss(signal, hearer, "collided" if hearer.deaf_until > clock.now else "asleep")
            elif signal.last > signal.start:
                wait = max(woke - clock.now, 0)
                clock.after(wait, self._wake, _Reception(signal, hearer, power, woke), START, signal.background)
            elif hearer.deaf_until > clock.now:
                self._miss(signal, hearer, "collided")
            else:
                hearer.receiving_until = max(hearer.receiving_until, signal.end)
                at_once.append(_Reception(signal, hearer, power, woke))
        if at_once:
            clock.after(signal.air_time, self._receive_all, at_once, FRAME, signal.background)
        clock.after(over - clock.now, self._run_out, signal, TIMER, signal.background)

    def _repeats(self, air_time: int) -> int:
        return -(-self._repeat // (air_time + self._gap))

    def _spread(self, signal: Signal, waking: bool) -> None:
        """Put a signal on the air, and enter its frames in the ledger."""
        now, frames = self.clock.now, signal.frames
        signal.air_time = air_time = self.price(signal.size).air_time
        signal.start = signal.first = signal.last = now
        if waking:
            signal.first, signal.step = now + self._preamble, air_time + self._gap
            signal.last = signal.first + self._repeats(air_time) * signal.step
        signal.end = signal.last + air_time
        self._memory = max(self._memory, air_time)
        for recent in signal.sender.reached:
            recent.add(signal, now - self._memory)
        if not frames:
            return
        signal.kind = self._charge(frames, True)[0]
        for frame in frames:
            flight = Flight()
            flight.frame, flight.kind, flight.row = frame, signal.kind, None
            frame.channel.tune(signal.channel)
            passes = self._launch(flight, self.ledger.frames)
            signal.flights[self.sleepers[frame.channel.receiver.name]] = flight if passes else None

    def _miss(self, signal: Signal, hearer: Sleeper, fate: str) -> None:
        if (flight := signal.flights.get(hearer)) is not None:
            self._drop(flight, obstacle(flight.frame) or fate)

    def _wake(self, reception: _Reception) -> None:
        """A radio finds a preamble or a train of repeats, and stays on for the next whole copy."""
        signal, hearer, now = reception.signal, reception.hearer, self.clock.now
        if signal.over or hearer.deaf_until > now:
            self._miss(signal, hearer, "collided")
            return
        reception.copy += max(-((signal.first - now) // signal.step), 0) * signal.step
        end = reception.copy + signal.air_time
        hearer.receiving_until = max(hearer.receiving_until, end)
        if signal.frames:
            hearer.antenna.meter.listen(reception.woke, reception.copy)
        self.clock.after(end - now, self._receive, reception, FRAME, signal.background)

    def _receive_all(self, receptions: list[_Reception]) -> None:
        for reception in receptions:
            self._receive(reception)

    def _receive(self, reception: _Reception) -> None:
        signal, hearer = reception.signal, reception.hearer
        clear = hearer.deaf_until <= reception.copy and self._survives(reception)
        decoded, flight = self._decodes(signal, hearer, clear), signal.flights.get(hearer)
        if decoded and flight is not None:
            hearer.antenna.meter.listen(reception.woke, reception.copy)
            self._charge_receiver(flight.frame, flight.kind)
        elif signal.frames and (decoded or signal.last > signal.start):  # otherwise its window closes as an idle one
            hearer.antenna.meter.listen(reception.woke, self.clock.now)
        if decoded and signal.to is hearer:
            hearer.contacts[signal.sender] = self.clock.now
            if signal.asks:
                hearer.deaf_until = self.clock.now + self._ack_time
                self.clock.after(self._ack_delay, self._acknowledge, signal, START, signal.background)
        if decoded and flight is not None:
            self._hand_up(flight)

    def _survives(self, reception: _Reception) -> bool:
        signal, start, end = reception.signal, reception.copy, self.clock.now
        rivals, earlier, receiver, powers = [], True, reception.hearer.receiver, reception.hearer.powers
        for other in reception.hearer.heard.signals:
            if other is signal:
                earlier = False
            elif other.end > start and other.start < end and other.channel == signal.channel and other.sender in powers:
                power = powers[other.sender]
                if receiver.destroys(power, reception.power):
                    return False
                rivals.append(Rival(power, max(other.start, start), min(other.end, end), earlier))
        return not rivals or receiver.survives(reception.power, rivals)

    def _decodes(self, signal: Signal, hearer: Sleeper, clear: bool) -> bool:
        """A frame for this radio has drawn for its link's loss already, and its fate is recorded. Others draw now."""
        if hearer in signal.flights:
            flight = signal.flights[hearer]
            if flight is not None and clear and not obstacle(flight.frame):
                return True
            self._miss(signal, hearer, "collided")
            return False
        if not (clear and hearer.antenna.on) or hearer.antenna.jammers:
            return False
        if (link := signal.sender.links.get(hearer)) is None:
            return True
        link.tune(signal.channel)
        return not (link.cut or link.loses(self.clock.now / SECOND, self.price(signal.size).bytes))

    def _acknowledge(self, signal: Signal) -> None:
        sender = signal.to
        if sender is None or not sender.antenna.on:
            return
        frames = []
        for asked in signal.frames:
            frames.append(Frame(asked.channel.end, ACK, self._ack_size, asked.round, b""))
            frames[-1].answers = asked
        ack = Signal(sender, signal.sender, frames, self._ack_size, signal.channel)
        ack.answers = signal
        self._spread(ack, False)
        self._spend(ack, ack.air_time)
        reception = _Reception(ack, signal.sender, sender.powers[signal.sender], ack.start - self._ack_guard)
        self.clock.after(ack.air_time, self._receive_ack, reception, FRAME, signal.background)

    def _receive_ack(self, reception: _Reception) -> None:
        ack, hearer, signal = reception.signal, reception.hearer, reception.signal.answers
        if signal is None or not self._decodes(ack, hearer, self._survives(reception)):
            return
        signal.end = ack.start - self._ack_delay  # the repeats stop here
        self._settle(signal)
        if (flight := ack.flights.get(hearer)) is not None:
            hearer.antenna.meter.listen(reception.woke, ack.start)
            self._charge_receiver(flight.frame, ACK)
            if flight.row is not None:
                flight.row.arrival = self.clock.time()
        hearer.contacts[ack.sender] = hearer.deaf_until = self.clock.now
        hearer.on_sent(True)

    def _run_out(self, signal: Signal) -> None:
        if signal.over:
            return
        self._settle(signal)
        if signal.asks and signal.frames:
            signal.sender.antenna.meter.listen(signal.end + self._ack_delay - self._ack_guard, self.clock.now)
        signal.sender.on_sent(False)

    def _settle(self, signal: Signal) -> None:
        """Charge for the preamble and the repeats, now that their number is known. The gaps are spent listening."""
        signal.over, sending = True, signal.end - signal.start
        if signal.last > signal.start:
            sending -= (signal.end - signal.air_time - signal.first) // signal.step * self._gap
            if signal.frames:
                antenna = signal.sender.antenna
                energy = self.price(signal.size).send_energy * (sending / signal.air_time - 1)
                for frame in signal.frames:
                    frame.channel.account.energy[signal.kind] += energy
                antenna.account.energy[signal.kind] += energy
                self.ledger.receive(self.clock.now, energy)
                antenna.meter.occupy(signal.start, signal.start + sending)
                antenna.meter.listen(signal.start + sending, signal.end)
        self._spend(signal, sending)

    def _spend(self, signal: Signal, air_time: int) -> None:
        if (duty := signal.sender.duty) is not None:
            duty.spend(signal.start, air_time, self.price(signal.size).busy_time * air_time // signal.air_time)


def _hearers(signal: Signal) -> list[tuple[Sleeper, float]]:
    """Who may receive a signal, with its power there. To overhear a beacon changes nothing: `upkeep` has its cost."""
    sender, to = signal.sender, signal.to
    if not signal.frames:
        return [] if to is None or sender.powers[to] < 1 else [(to, sender.powers[to])]
    faint = [(hearer, sender.powers[hearer]) for hearer in signal.flights if sender.powers[hearer] < 1]
    return sender.audience + faint if faint else sender.audience
