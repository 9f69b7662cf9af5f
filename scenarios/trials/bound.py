"""The Cramér–Rao bounds of a trial: on one position, and on the track of a moving event."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from locmesh.network.nanoseconds import SECOND
from locmesh.scenarios.trials.feed import Measurements
from locmesh.scenarios.trials.measuring import Scene
from locmesh.solvers.bound import PosteriorBound, Step, cramer_rao
from locmesh.solvers.kalman import transition
from locmesh.solvers.readings import Readings

FAINT = 1e-6
"""In metres, what the noise counts as where there is none."""
PARTS, MOST_PARTS = 24, 8
"""The bound follows a slow signal on its way in about so many parts, but in no more than these for each interval."""
MOST_STEPS = 10_000
"""The posterior bound is left out for more measurements."""
MOST_UPDATES = 100_000
"""Or for more updates. Each measurement takes one for every part in which some of its signal is on the way."""
MOST_WORK = 1e11
"""Or if the updates times the unknowns cubed are over this."""


def crlb(scene: Scene) -> float | None:
    if scene.truth is None or len(scene.truth) < scene.every.dimension:
        return None
    every, keys = scene.every, scene.plan.keys
    labels = () if every.labels is None else (every.labels,)
    arrays = [array.tobytes() for array in (every.sensors, every.lifts, scene.noise, scene.heard, *labels)]
    return _bound(
        _Geometry((scene.measure, keys.site.errors, keys.event.noise_per_metre, *scene.truth, *arrays), scene)
    )


def tracking_bound(scene: Scene, feed: Measurements) -> tuple[float | None, list[list[float]] | None]:
    """The posterior bound on `tracking_rmse`; and rows of a time and that bound over the interval which begins then.

    Both are None if the event was steered, since no law then says how well its way can be foreseen.
    """
    axes, end, interval, errors = (
        scene.measure.dimension,
        feed.end / SECOND,
        feed.interval,
        scene.plan.keys.site.errors,
    )
    count = math.ceil(round(end / interval, 6))
    if feed.trajectory.is_steered or count > MOST_STEPS or len(scene.truth or ()) < axes:
        return None, None
    bound = PosteriorBound(scene.measure, scene.every, errors)
    longest = float(_step(scene, interval).waits.max(initial=0))
    parts = min(math.ceil(PARTS / longest), MOST_PARTS) if longest > 1 / (2 * MOST_PARTS) else 1
    updates = count * parts * min(1 + longest // 1, count)
    if updates > MOST_UPDATES or updates * bound.size**3 > MOST_WORK:
        return None, None
    steps = (_step(feed.scene(number), interval) for number in range(count))
    motion = transition(axes, interval, scene.plan.keys.event.wander or 0.0, interval)
    squares, wholes = 0.0, [0.0] * count
    for index, covariance in enumerate(bound.covariances(steps, *motion, parts)):
        taken = index // parts * interval
        begin, stop = (min(part * interval / parts, end) for part in (index, index + 1))
        if covariance is None:
            squares += math.inf if stop > end / 2 else 0.0
            wholes[index // parts] = math.inf
            continue
        # An estimate that moves on has the variance a + 2 b t + c t², and this is its integral.
        (a, b), (_, c) = covariance.reshape(2, axes, 2, axes).trace(axis1=1, axis2=3).tolist()
        times = (begin - taken, min(max(end / 2, begin), stop) - taken, stop - taken)
        first, middle, last = (t * (a + t * (b + t * c / 3)) for t in times)
        squares += last - middle
        wholes[index // parts] += last - first
    rows = [
        [number * interval, math.sqrt(whole / min(interval, end - number * interval))]
        for number, whole in enumerate(wholes)
        if math.isfinite(whole)
    ]
    return math.sqrt(2 * squares / end) if math.isfinite(squares) else None, rows[:: count // 200 + 1] or None


def _step(scene: Scene, interval: float) -> Step:
    delays = np.zeros(len(scene.heard)) if scene.delays is None else scene.delays
    return Step(as_they_err(scene), np.array(scene.truth), delays[scene.heard] / interval)


def as_they_err(scene: Scene) -> Readings:
    """A scene's readings with their true noise, and not what it counts as for weights."""
    readings = scene.all_readings
    # A noise of σ = σ₀ + k d tells of the distance too: each range's information is (1 + 2 k²) / σ².
    noise = scene.noise[scene.heard]
    if growth := scene.plan.keys.event.noise_per_metre:
        noise = noise / np.sqrt(1 + 2 * growth**2 * scene.measure.column(readings.kinds, "is_range")[0])
    metres = scene.measure.metres(readings)
    least = 1e-5 * max((noise * metres).tolist(), default=0.0) or FAINT
    return replace(readings, noise=np.maximum(noise, least / metres))


@dataclass(frozen=True)
class _Geometry:
    """A scene that is compared only by what its bound depends on. The trials of one scenario mostly share that."""

    key: tuple[object, ...]
    scene: Scene = field(compare=False)


@lru_cache(maxsize=1)
def _bound(geometry: _Geometry) -> float | None:
    scene = geometry.scene
    readings, errors = as_they_err(scene), scene.plan.keys.site.errors
    unit = 1.0 if any(errors) or not len(readings) else float(readings.noise.max())  # its square may underflow
    bound = cramer_rao(scene.measure, replace(readings, noise=readings.noise / unit), np.array(scene.truth), errors)
    if bound is None:
        return None
    return unit * math.sqrt(bound.trace()) if any(errors) or np.count_nonzero(scene.noise[scene.heard]) else 0.0
