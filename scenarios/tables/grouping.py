"""Clusters for sensors that came without any."""

import numpy as np
from numpy.typing import NDArray

from locmesh.scenarios.tables.quantities import Floats
from locmesh.scenarios.tables.quoting import letters

Indices = NDArray[np.intp]


def group_nearby(positions: Floats, geodetic: bool) -> list[str]:
    """A cluster for each sensor, named A, B, ... in the order of their first sensors."""
    least = max(3, positions.shape[1] + 1)
    points = in_metres(positions, geodetic)
    groups, pending = [], [np.arange(len(points))]
    while pending:
        members = pending.pop()
        if len(members) < 2 * least:
            groups.append(members)
        else:
            pending += [members[side] for side in _split(points[members], least)]
    clusters = np.empty(len(points), dtype=int)
    for index, members in enumerate(sorted(groups, key=np.min)):
        clusters[members] = index
    return [letters(index) for index in clusters.tolist()]


def in_metres(positions: Floats, geodetic: bool) -> Floats:
    """The positions in some Cartesian frame."""
    if not geodetic:
        return positions
    from pymap3d.ecef import geodetic2ecef  # type: ignore[import-untyped, unused-ignore]

    lat, lon, *alt = positions.T
    return np.column_stack(geodetic2ecef(lat, lon, alt[0] if alt else np.zeros_like(lat)))


def _split(points: Floats, least: int) -> tuple[Indices, Indices]:
    """The cut across a principal or coordinate axis that leaves the two sides tightest."""
    count = len(points)
    centred = points - points.mean(axis=0)
    _, principal = np.linalg.eigh(centred.T @ centred)
    orders = np.argsort(np.column_stack([centred, centred @ principal]).T, axis=1, kind="stable")
    smallest = max(least, count // 8)  # lopsided cuts would take quadratic time
    sizes = np.arange(smallest, count - smallest + 1)
    sums = centred[orders].cumsum(axis=1)[:, sizes - 1]
    # The sum of squares between the sides: what it gains, the sum within them loses.
    between = (sums**2).sum(axis=2) / (sizes * (count - sizes))
    axis, cut = np.unravel_index(between.argmax(), between.shape)
    return orders[axis, : sizes[cut]], orders[axis, sizes[cut] :]
