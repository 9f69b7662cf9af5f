"""The Cramér–Rao bound: the least covariance that an unbiased estimate of a position can have under Gaussian noise."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.solvers.cost import Linearised, principal
from locmesh.solvers.measure import Measure, SiteErrors
from locmesh.solvers.readings import Array, Readings


def cramer_rao(measure: Measure, readings: Readings, event: Array, errors: SiteErrors) -> Array | None:
    """For an event here, whatever the readings' values are. None where the geometry gives no bound."""
    if len(readings) < measure.dimension:
        return None
    matrix, scale = information(measure, readings, event, errors)
    block = np.zeros((len(matrix) + 1,) * 2)
    block[:-1, :-1] = matrix
    values, vectors, _, _ = principal(block, len(matrix))
    if values[0] <= max(1e-13 * values[-1], 1e-24 * scale, 1e-300):
        return None
    bound: Array = (vectors / values) @ vectors.T
    return bound


def information(measure: Measure, readings: Readings, event: Array, errors: SiteErrors) -> tuple[Array, float]:
    """Fisher's information on the position, Jᵀ R⁻¹ J; and its trace if there were nothing but noise.

    Each of the site's errors adds s² g gᵀ to R, where s is its size and g its effect on each reading. R is never made:
    the errors are unknowns with priors, and go one level at a time, from the sensors' own to those that all share.
    """
    rows, offsets, levels = whitened(measure, readings, event, errors)
    scale, axes = float(np.vdot(rows, rows)), measure.dimension
    if levels:
        table, firsts = _eliminate(np.hstack([*levels, offsets, rows]), readings.ids, levels[0].shape[1])
        table, _ = _eliminate(table, readings.clusters[firsts], levels[1].shape[1])
        table, _ = _eliminate(table, np.zeros(len(table), np.intp), levels[2].shape[1])
        offsets, rows = table[:, :-axes], table[:, -axes:]
    rows = _without_offsets(rows, offsets)
    return rows.T @ rows, scale


class Step(NamedTuple):
    """One measurement of a moving event."""

    readings: Readings
    event: Array
    waits: Array
    """For each reading, how long its sensor waits for it, in steps."""


class PosteriorBound:
    """The least covariance of a moving event's position and velocity, from all readings so far and no prior.

    The site's errors hold throughout, so they are part of the state. `size` counts its unknowns.
    """

    def __init__(self, measure: Measure, every: Readings, errors: SiteErrors) -> None:
        """`every` has a row for each reading that could be taken."""
        self._measure, self._errors, self._seen = measure, errors, 2 * measure.dimension
        levels = whitened(measure, every, np.full(measure.dimension, 0.37), errors)[2]
        self._used = [np.flatnonzero(level.any(axis=0)) for level in levels]
        groups = every.ids.max() + 1, every.clusters.max() + 1, 1
        self._firsts = np.cumsum([self._seen, *(len(used) * n for used, n in zip(self._used, groups, strict=False))])
        self.size = int(self._firsts[-1])

    def covariances(self, steps: Iterable[Step], forward: Array, noise: Array, parts: int) -> Iterator[Array | None]:
        """Of each step's state, for each of its `parts` in turn; None while the readings leave the state open.

        A reading counts if it has come by the middle of that part. From one step to the next the state is multiplied
        by `forward`, and gains the covariance `noise`.
        """
        seen, back = self._seen, np.linalg.inv(forward)
        settled = np.diag(np.arange(self.size) >= seen).astype(np.float64)
        pending: deque[tuple[Array, Array, Array]] = deque()  # from the first step whose readings have not all come
        for now, (readings, event, waits) in enumerate(steps):
            pending.append((now + waits, *self._rows(readings, event)))
            for part in range(parts):
                known = settled.copy()
                for step in (left := list(pending)):
                    arrivals, rows, offsets = step
                    came = arrivals <= now + (part + 0.5) / parts
                    rows = _without_offsets(rows[came], offsets[came])
                    known += rows.T @ rows
                    if step is left[-1]:
                        yield _covariance(known, seen)
                        if part < parts - 1:
                            break
                    known[:seen] = back.T @ known[:seen]
                    known[:, :seen] = known[:, :seen] @ back
                    spread = np.linalg.solve(np.eye(seen) + noise @ known[:seen, :seen], noise)
                    known -= known[:, :seen] @ spread @ known[:seen]
                    if step is pending[0] and came.all():
                        settled = known.copy()
                        pending.popleft()

    def _rows(self, readings: Readings, event: Array) -> tuple[Array, Array]:
        """Each reading's whitened gradient by the state, and by the offsets."""
        gradients, offsets, levels = whitened(self._measure, readings, event, self._errors)
        rows, each = np.zeros((len(readings), self.size)), np.arange(len(readings))[:, None]
        rows[:, : gradients.shape[1]] = gradients
        for level, used, first, group in zip(levels, self._used, self._firsts, owners_of(readings), strict=False):
            rows[each, first + len(used) * group[:, None] + np.arange(len(used))] = level[:, used]
        return rows, offsets


def _covariance(known: Array, seen: int) -> Array | None:
    """Of the first `seen` unknowns, from the information on all."""
    own = known[:seen, :seen] - known[:seen, seen:] @ np.linalg.solve(known[seen:, seen:], known[seen:, :seen])
    scales = np.sqrt(np.maximum(own.diagonal(), 1e-300))
    is_open = np.linalg.eigvalsh(own / np.outer(scales, scales))[0] < 1e-11
    return None if is_open else np.asarray(np.linalg.inv(own), np.float64)


def whitened(
    measure: Measure, readings: Readings, event: Array, errors: SiteErrors
) -> tuple[Array, Array, list[Array]]:
    """In units of its noise, each reading's gradient by the position, by the offsets, and by the site's errors.

    Those come in their own standard deviations, at three levels: the sensor's, the cluster's and the whole site's.
    """
    axes, kinds, natures = measure.dimension, readings.kinds, measure.natures
    arms, predicted, gradients = (
        part[0] for part in measure.linearise(measure.places(readings), kinds, np.reshape(event, (1, axes)))
    )
    weights, levels = 1 / readings.noise[:, None], []
    offsets = (kinds[:, None] == [kind for kind, nature in enumerate(natures) if nature.has_offset]) * weights
    if any(errors):
        levels = [level * weights for level in effects_of(errors, measure, kinds, (arms, predicted, gradients))]
    return gradients[:, :axes] * weights, offsets, levels


def effects_of(errors: SiteErrors, measure: Measure, kinds: NDArray[np.intp], at: Linearised) -> list[Array]:
    """What one standard deviation of each error does to each reading, at the three levels of `whitened`."""
    arms, predicted, gradients = at
    timed, path, turn = (column[:, None] for column in measure.column(kinds, "is_timed", "is_path", "turn"))
    own = [errors.survey_error * gradients, measure.speed * errors.clock_error * timed]
    cluster = [measure.speed * errors.cluster_clock_error * timed, errors.facing_error * turn]
    seconds = path * predicted[:, None] / measure.speed
    toward = arms[:, :2] / np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1e-100)
    site = [errors.speed_error * seconds, errors.wind * seconds * toward]
    return [np.hstack(level) for level in (own, cluster, site)]


def owners_of(readings: Readings) -> tuple[NDArray[np.intp], ...]:
    """Whose error each reading has, at each level of `effects_of`."""
    return readings.ids, readings.clusters, np.zeros(len(readings), np.intp)


def _without_offsets(rows: Array, offsets: Array) -> Array:
    for k in range(offsets.shape[1]):  # what all readings have in common passes for a change of their offset
        along = offsets[:, k] / (np.linalg.norm(offsets[:, k]) or 1.0)
        rows, offsets = (part - np.outer(along, along @ part) for part in (rows, offsets))
    return rows


def _eliminate(table: Array, groups: NDArray[np.intp], count: int) -> tuple[Array, NDArray[np.intp]]:
    """Rows with the information that is left on the other columns, if each group has its own first `count` unknowns.

    Those have a prior of deviation 1. With the rows comes, for each, a row of the `table` that is of the same group.
    """
    order = groups.argsort(kind="stable")
    _, starts, members, sizes = np.unique(groups[order], return_index=True, return_inverse=True, return_counts=True)
    stacks = np.zeros((len(sizes), count + sizes.max(), table.shape[1]))
    stacks[:, :count, :count] = np.eye(count)
    stacks[members, count + np.arange(len(order)) - starts[members]] = table[order]
    left = np.asarray(np.linalg.qr(stacks, mode="r"))[:, count:, count:]
    return left.reshape(-1, left.shape[2]), np.repeat(order[starts], left.shape[1])
