"""How far a tag moves while the readings of one event are taken. A fit of that event alone cannot see it."""

import math
from itertools import pairwise

import numpy as np

from locmesh.recordings.recording import Recording
from locmesh.recordings.staging import Prepared
from locmesh.scenarios.scenario import plan_of
from locmesh.solvers.adaptive import select_fit

MOST_PAIRS = 100
FEWEST_PAIRS = 10


def blur(heard: Recording, ready: Prepared) -> float:
    """The RMS metres from where the tag is at an event's first reading to where it is midway; 0 if that is slight."""
    plan, events = plan_of(ready.scenario), heard.events
    spans = {number: (str(event.tag), *event.span) for number, event in enumerate(events) if event.span}
    pairs = [
        (a, b, float((spans[a][2] - spans[a][1]) / (spans[b][1] - spans[a][1])) / 2)
        for a, b in pairwise(sorted(spans, key=spans.__getitem__))
        if spans[a][0] == spans[b][0] and spans[a][1] < spans[a][2] <= spans[b][1]
    ]

    def located(number: int) -> tuple[np.ndarray, float] | None:
        scene = ready.stage(plan, ready.events[number])
        readings = scene.all_readings
        robust, fit = select_fit(scene.measure, readings, plan.profile.robust, None)
        if fit is None or fit.mirror is not None:
            return None
        place = plan.layout.frame.to_space(scene.plan.layout.frame.to_user(fit.best))
        return place, scene.measure.variance(readings, fit, fit.best, robust)

    squares, variances = [], []
    for a, b, share in pairs[:: math.ceil(len(pairs) / MOST_PAIRS) or 1]:
        if (first := located(a)) and (second := located(b)):
            squares.append(share**2 * (math.dist(first[0], second[0]) ** 2 - first[1] - second[1]))
            variances.append(first[1])
    if len(squares) < FEWEST_PAIRS:
        return 0.0
    square = float(np.minimum(squares, np.quantile(squares, 0.9)).mean())  # a wild fit is no motion
    return math.sqrt(square) if square > np.median(variances) / 4 else 0.0
