"""How good one direction of a link is."""

from dataclasses import dataclass
from functools import cached_property

from locmesh.network.delays import Delay
from locmesh.network.losses import Loss
from locmesh.network.nanoseconds import ticks
from locmesh.network.replay import Ratios


@dataclass(frozen=True)
class Quality:
    delay: Delay
    loss: Loss | Ratios
    duplicate: float
    hazard: float = 0.0
    """Under path loss, noise spares a frame of n bytes on the air with the chance exp(−n × hazard)."""

    @cached_property
    def bound(self) -> int:
        return ticks(self.delay.bound())
