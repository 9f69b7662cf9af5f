"""The bundled models of angles and of signal strength. They use only the names that `locmesh` offers to users."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from locmesh import Measurement

DEGREES = 180 / math.pi
NEAREST = 1e-18
"""In m². A sensor that is right at the event, or under it, has no direction."""


class Bearing(Measurement, name="bearing"):
    """The angle of arrival (AoA): degrees clockwise from north, which is +y, from the sensor toward the event."""

    noise: Annotated[float, Field(ge=0, le=360)] = 2.0

    unit = "°"
    period = 360

    def predict(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        if len(event) < 2:
            raise ValueError("a bearing needs positions with an x and a y")
        east, south = event[0] - sensors[:, 0], sensors[:, 1] - event[1]
        bearings: np.ndarray = 180 - DEGREES * np.arctan2(east, south)
        return bearings

    def jacobian(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        east, north = event[0] - sensors[:, 0], event[1] - sensors[:, 1]
        gradients, scale = np.zeros(sensors.shape), DEGREES / (east * east + north * north + NEAREST)
        gradients[:, 0], gradients[:, 1] = scale * north, -scale * east
        return gradients


class Elevation(Measurement, name="elevation"):
    """Degrees above the horizontal, from the sensor toward the event."""

    noise: Annotated[float, Field(ge=0, le=360)] = 2.0

    unit = "°"

    def predict(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        if len(event) < 3:
            raise ValueError("an elevation needs positions with a height, z")
        east, north, up = (event - sensors).T
        elevations: np.ndarray = DEGREES * np.arctan2(up, np.hypot(east, north))
        return elevations

    def jacobian(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        east, north, up = (event - sensors).T
        level = np.sqrt(east * east + north * north + NEAREST)
        slopes = np.column_stack([-east * up / level, -north * up / level, level])
        gradients: np.ndarray = slopes * (DEGREES / (level * level + up * up))[:, None]
        return gradients


class Strength(Measurement, name="strength"):
    """The received signal strength (RSSI) in dBm, under log-distance path loss. Nearer than 1 m counts as 1 m."""

    noise: Annotated[float, Field(ge=0, le=100)] = 4.0
    power: Annotated[float, Field(ge=-300, le=300)] = -40.0
    """In dBm at 1 m."""
    exponent: Annotated[float, Field(ge=0.1, le=10)] = 2.0
    """Of the path loss: the reading is `power` − 10 × `exponent` × log₁₀ d."""
    known: bool = True
    """Whether the heads know the `power`. If not, they estimate how far it is from that setting."""

    unit = "dBm"
    learns = ("power", "exponent")

    @property
    def offset(self) -> bool:  # type: ignore[override]
        return not self.known

    def predict(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        arms = event - sensors
        strengths: np.ndarray = self.power - 5 * self.exponent * np.log10(np.maximum(np.vecdot(arms, arms), 1.0))
        return strengths

    def jacobian(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        arms = event - sensors
        squares = np.vecdot(arms, arms)
        slopes = (squares > 1) * (-10 * self.exponent / math.log(10)) / np.maximum(squares, 1.0)
        gradients: np.ndarray = arms * slopes[:, None]
        return gradients
