"""What a frame costs in time and energy. docs/explanation/network.md gives the source of each figure."""

import inspect
import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from locmesh.solvers.settings import Amperes, Interval, Named, Positive, Seconds, make_way

LINK_HEADER = 4
"""Bytes in each frame for its kind and fragment marks (1), epoch (1) and sequence number (2)."""

Bytes = Annotated[int, Field(ge=0, le=1_000_000)]
Dbm = Annotated[float, Field(ge=-200, le=100)]

CC2420_MILLIAMPS = {-25: 8.5, -15: 9.9, -10: 11.2, -7: 12.5, -5: 13.9, -3: 15.2, -1: 16.5, 0: 17.4}
"""The current while sending, by the power in dBm."""
SX1276_MILLIAMPS = {7: 20.0, 13: 29.0, 17: 87.0, 20: 120.0}
"""The same. The last two are with its second amplifier, PA_BOOST."""
LORA_SENSITIVITY = {7: -124.0, 8: -127.0, 9: -130.0, 10: -133.0, 11: -135.0, 12: -137.0}
"""The SX1272's, in dBm at 125 kHz, by the spreading factor."""


class Radio(Named):
    """A model of a radio. Subclass it with a `name` to add your own."""

    __timing__ = ("air_time", "ack_wait", "busy_time")

    default_mac: ClassVar[str] = "csma"
    """The name of the MAC that applies unless `network.mac` is set. A radio whose frames take no time has none."""

    header: Bytes = 0
    """The radio's own bytes in each frame, such as addresses and a checksum."""
    phy_header: Bytes = 0
    """Bytes on the air ahead of each frame, which `largest_frame` does not cover."""
    largest_frame: Bytes | None = None
    """In bytes. A longer message is split."""
    turnaround: Seconds = 0.0
    """From the end of a frame to the start of its acknowledgement."""
    duty_cycle: Annotated[float, Field(ge=1e-6, le=1)] = 1.0
    """The share of the time for which it may send."""
    voltage: Positive = 3.0
    """In volts."""
    send_current: Positive | None = None
    """In amperes. Without it no energy is counted. On 802.15.4 and LoRa it follows `power` unless it is set."""
    receive_current: Positive | None = None
    """In amperes, also for listening."""
    duty_window: Interval | None = None
    """Keep the duty cycle as a budget over this many seconds, not as a wait after each frame."""
    power: Dbm | None = None
    """In dBm."""
    sensitivity: Dbm | None = None
    """In dBm, for path loss. On LoRa it follows the spreading factor and the bandwidth unless it is set."""
    sleep_current: Amperes = 0.0
    """In amperes."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        make_way(cls, "duty_window", "power", "sensitivity", "sleep_current")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.largest_frame is not None and self.largest_frame <= self.header + LINK_HEADER:
            raise ValueError(
                f"a largest_frame of {self.largest_frame} bytes leaves no room after "
                f"{self.header + LINK_HEADER} bytes of headers"
            )
        if (self.send_current is None) != (self.receive_current is None):
            raise ValueError("give both send_current and receive_current, or neither")
        return self

    @abstractmethod
    def air_time(self, size: int) -> float:
        """Seconds on the air for a frame of `size` bytes, `header` included and `phy_header` not."""

    def ack_size(self) -> int:
        """The bytes of an acknowledgement, `header` included."""
        return self.header + LINK_HEADER

    def ack_wait(self) -> float:
        """How long after the end of a frame its acknowledgement is awaited, on a link with no delay."""
        return self.turnaround + self.air_time(self.ack_size()) + 1e-3

    def frame_sizes(self, payload: int) -> list[int]:
        """The frames that carry `payload` bytes."""
        headers = self.header + LINK_HEADER
        if self.largest_frame is None or headers + payload <= self.largest_frame:
            return [headers + payload]
        full, rest = divmod(payload, self.largest_frame - headers)
        return [self.largest_frame] * full + ([headers + rest] if rest else [])

    def busy_time(self, size: int) -> float:
        """From the start of one frame to the earliest start of the next, while any budget lasts."""
        return self.air_time(size) / (1 if budget_window(self) else self.duty_cycle)


def budget_window(radio: Radio) -> float:
    """The radio's `duty_window`, or 0 if it has none, needs none, or means something of its own by that name."""
    if radio.duty_cycle == 1 or not radio.duty_window:
        return 0.0
    redefined = any("duty_window" in inspect.get_annotations(cls) for cls in type(radio).__mro__ if cls is not Radio)
    return 0.0 if redefined else radio.duty_window


def sleep_current(radio: Radio) -> float:
    """0 where a user's class has something other than a number under that name."""
    return float(radio.sleep_current) if isinstance(radio.sleep_current, int | float) else 0.0


def _follow_power(radio: Radio, milliamps: dict[int, float]) -> None:
    if "send_current" not in radio.model_fields_set:
        current = np.interp(radio.power or 0, list(milliamps), list(milliamps.values()))
        vars(radio)["send_current"] = round(float(current) / 1e3, 7)


def byte_time(radio: Radio) -> float:
    """What one more byte adds to a frame's air time, on average."""
    return (radio.air_time(120) - radio.air_time(20)) / 100 or radio.air_time(20) / 20


class Ideal(Radio, name="ideal"):
    """Frames take no time and no energy."""

    def air_time(self, size: int) -> float:
        return 0.0


class Custom(Radio, name="custom"):
    """Any radio with a fixed bit rate."""

    bit_rate: Annotated[float, Field(ge=1e-3)]
    """In bits a second."""

    def air_time(self, size: int) -> float:
        return 8 * (self.phy_header + size) / self.bit_rate


class Ieee802154(Custom, name="802.15.4"):
    """The 2.4 GHz band with short addresses, and the currents of a CC2420."""

    bit_rate: Annotated[float, Field(ge=1e-3)] = 250_000.0
    header: Bytes = 11
    phy_header: Bytes = 6
    largest_frame: Bytes | None = 127
    turnaround: Seconds = 192e-6
    send_current: Positive | None = 17.4e-3
    receive_current: Positive | None = 18.8e-3
    power: Dbm | None = 0.0
    sensitivity: Dbm | None = -95.0
    sleep_current: Amperes = 20e-6

    @model_validator(mode="after")
    def _current_follows_power(self) -> Self:
        if self.power:
            _follow_power(self, CC2420_MILLIAMPS)
        return self

    def ack_size(self) -> int:
        return 5

    def ack_wait(self) -> float:
        return self.turnaround + self.air_time(self.ack_size()) + 320e-6  # 864 µs at the defaults


class Lora(Radio, name="lora"):
    """Europe's default channels, and the currents of an SX1276."""

    default_mac: ClassVar[str] = "aloha"

    spreading_factor: Annotated[int, Field(ge=7, le=12)] = 7
    """From 7 to 12."""
    bandwidth: Annotated[float, Field(ge=7_800, le=500_000)] = 125_000.0
    """In hertz."""
    coding_rate: Literal["4/5", "4/6", "4/7", "4/8"] = "4/5"
    """From `"4/5"` to `"4/8"`."""
    preamble: Annotated[int, Field(ge=6, le=65_535)] = 8
    """In symbols."""
    crc: bool = True
    """Whether a frame has a checksum."""
    implicit_header: bool = False
    """Whether LoRa's own header is left out."""
    low_data_rate: bool | None = None
    """Its optimisation for low data rates. By default it is on where a symbol lasts over 16 ms."""
    header: Bytes = 4
    phy_header: Literal[0] = 0  # the formula covers it
    largest_frame: Annotated[int, Field(le=255)] = 255
    duty_cycle: Annotated[float, Field(ge=1e-6, le=1)] = 0.01
    voltage: Positive = 3.3
    send_current: Positive | None = 29e-3
    receive_current: Positive | None = 10.8e-3
    power: Dbm | None = 13.0
    sensitivity: Dbm | None = LORA_SENSITIVITY[7]
    sleep_current: Amperes = 0.2e-6

    @model_validator(mode="after")
    def _current_follows_power(self) -> Self:
        usual = self.send_current == Lora.model_fields["send_current"].default  # a subclass may have its own
        if usual and isinstance(self.power, int | float):
            _follow_power(self, SX1276_MILLIAMPS)
        return self

    @model_validator(mode="after")
    def _sensitivity_follows_modulation(self) -> Self:
        if "sensitivity" not in self.model_fields_set:
            more_noise = round(10 * math.log10(self.bandwidth / 125_000), 2)
            vars(self)["sensitivity"] = LORA_SENSITIVITY[self.spreading_factor] + more_noise
        return self

    def air_time(self, size: int) -> float:
        factor = self.spreading_factor
        symbol = 2.0**factor / self.bandwidth
        optimised = symbol > 0.016 if self.low_data_rate is None else self.low_data_rate
        bits = 8 * size - 4 * factor + 28 + 16 * self.crc - 20 * self.implicit_header
        blocks = max(math.ceil(bits / (4 * (factor - 2 * optimised))), 0)
        return (self.preamble + 4.25 + 8 + blocks * int(self.coding_rate[-1])) * symbol
