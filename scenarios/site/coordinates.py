"""Between the user's coordinates and the heads': metres from the sensors' centroid.

Under a fixed height the heads work in the horizontal plane at that height. Latitude and longitude
become east, north and up at the centroid, and with no altitude everything lies on the ellipsoid.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from locmesh.scenarios.wording import position
from locmesh.solvers.readings import Array

Coordinates = Sequence[float] | Sequence[Sequence[float]] | Array


class Flat:
    def __init__(self, sensors: Array, height: float | None) -> None:
        self.given = int(sensors.shape[1])
        """How many coordinates the user's positions have."""
        self.height = height
        self.dimension = self.given if height is None else 2
        """How many the heads solve for."""
        # The centroid in two parts, so that moving the whole scene does not even change the rounding.
        self._anchor: Array = sensors[0]
        self._middle: Array = np.add.reduce(sensors - self._anchor) / len(sensors)
        self._origins: list[tuple[Array, Array]] = [(self._anchor[:axes], self._middle[:axes]) for axes in range(4)]

    def to_space(self, positions: Coordinates) -> Array:
        """Metres from the centroid. A position that lacks z is at the fixed height, if there is one."""
        array = self.completed(positions)
        anchor, middle = self._origins[array.shape[-1]]
        return array - anchor - middle

    def level(self, point: Array) -> float:
        """The third coordinate in space of a point in the heads' plane."""
        return 0.0 if self.height is None else float(self.height - self._anchor[2] - self._middle[2])

    def to_user(self, points: Coordinates) -> Array:
        anchor, middle = self._origins[self.dimension]
        place: Array = np.asarray(points, np.float64) + middle + anchor
        return place if self.height is None else self.completed(place)

    def moved(self, place: list[float], metres: Array) -> list[float]:
        """A user's position after a move along the axes, which for degrees are east, north and up."""
        start = self.completed(place) if len(metres) > len(place) else np.array(place, np.float64)
        start[: len(metres)] += metres
        return list(start.tolist())

    def north(self, sensors: Array) -> Array:
        """The degrees from the heads' north to true north at each sensor."""
        return np.zeros(len(sensors))

    def text(self, point: Array) -> str:
        return position(self.to_user(point).tolist(), ["x", "y", "z"])

    def completed(self, positions: Coordinates) -> Array:
        array = np.asarray(positions, np.float64)
        if self.height is None or array.shape[-1] == 3:
            return array
        return np.concatenate([array, np.full((*array.shape[:-1], 1), self.height)], axis=-1)


class Geodetic(Flat):
    def __init__(self, sensors: Array, height: float | None) -> None:
        import pymap3d

        super().__init__(sensors, 0.0 if sensors.shape[1] == 2 else height)
        self._map = pymap3d
        places = np.array(pymap3d.geodetic2ecef(*self.completed(sensors).T))
        self._origin = pymap3d.ecef2geodetic(*places.mean(axis=1))

    def to_space(self, positions: Coordinates) -> Array:
        array = self.completed(positions)
        if array.shape[-1] == 2:  # no altitude to go by: good for east and north only
            return np.array(self._map.geodetic2enu(*array.T, self._origin[2], *self._origin)).T[..., :2]
        return np.array(self._map.geodetic2enu(*array.T, *self._origin)).T

    def level(self, point: Array) -> float:
        return float(self._up(point))

    def to_user(self, points: Coordinates) -> Array:
        array = np.asarray(points, np.float64)
        if self.height is None:
            return np.array(self._map.enu2geodetic(*array.T, *self._origin)).T
        place = np.array(self._map.enu2geodetic(*array.T, self._up(array), *self._origin)).T[..., :2]
        return self.completed(place)[..., : self.given]

    def moved(self, place: list[float], metres: Array) -> list[float]:
        (east, north, *up), start = metres.tolist(), self.completed(place).tolist()
        if not any(metres):
            return list(place)
        latitude, longitude, _ = self._map.enu2geodetic(east, north, 0.0, *start)
        return [float(latitude), float(longitude), start[2] + sum(up)][: max(len(place), len(metres))]

    def north(self, sensors: Array) -> Array:
        """The meridians converge, so north at a sensor is not quite north at the centroid."""
        south = sensors - 1e-4 * np.eye(sensors.shape[1])[0]
        east, north, *_ = (self.to_space(sensors) - self.to_space(south)).T
        turned: Array = np.degrees(np.arctan2(east, north))
        return turned

    def text(self, point: Array) -> str:
        latitude, longitude, *altitude = self.to_user(point)
        return f"({latitude:.7f}, {longitude:.7f}" + "".join(f", {value:.2f} m" for value in altitude) + ")"

    def _up(self, points: Array) -> Array:
        """Where the vertical through each point of the plane meets the fixed altitude."""
        up = np.full(points.shape[:-1], self.height - self._origin[2])
        for _ in range(50):
            short = self.height - self._map.enu2geodetic(*points.T, up, *self._origin)[2]
            up = up + short
            if np.abs(short).max() < 1e-5:
                break
        return up


SYSTEMS = {"metres": Flat, "wgs84": Geodetic}


def zeros_of(clusters: Iterable[tuple[Sequence[float] | None, int]]) -> Array:
    """The degrees from true north to each sensor's zero, from each cluster's `facing` and size."""
    return np.concatenate([np.full(size, facing or 0.0, np.float64) for facing, size in clusters])
