"""What a residual costs: its square, or less under a robust loss, which wraps any model of measurement."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator

from locmesh.solvers.compiling import compiled

Array = NDArray[np.float64]


def _robust(value: object) -> object:
    if not (isinstance(value, bool) or value in ("both", "auto")):
        raise ValueError(f'should be "auto", true, false or "both", not {value!r}')
    return value


Robust = Annotated[bool | Literal["both", "auto"], PlainValidator(_robust)]
"""Whether readings count for little that err as over a blocked path or, with "both", that err either way.

"auto" is least squares, unless the residuals show outliers. It is then "both".
"""
Loss = bool | Literal["both"]
"""A `Robust` that does not depend on the readings."""


def get_initial_loss(robust: Robust) -> Loss:
    """Return the loss that applies before any residual is known."""
    return False if robust == "auto" else robust


PLAIN, HIGH, LOW, BOTH = 0.0, 1.0, -1.0, 2.0
"""The side on which large residuals are discounted."""
DEGREES = 4.0
"""Of freedom, in the Student's t that stands for errors with a long tail."""


@compiled
def loss(z: float, side: float, width: float, skew: float) -> tuple[float, float, float]:
    """For a residual of z standard deviations: its cost, and half that cost's slope over z and its curvature.

    The second is the weight in iteratively reweighted least squares (IRLS). The discounted `side` has Cauchy's loss,
    which sets in at `width`. A `skew` other than 0 chooses Student's t instead, so many times as wide above as below.
    """
    if skew:
        height, core = DEGREES + 1, DEGREES * (skew * skew if z > 0 else 1.0)
    elif (side == BOTH or side * z > 0) and width < math.inf:
        height = core = 4 * width * width
    else:
        return z * z, 1.0, 1.0
    weight = height / (core + z * z)
    return height * math.log1p(z * z / core), weight, weight * (core - z * z) / (core + z * z)


@compiled
def losses(errors: Array, sides: Array, skew: float) -> Array:
    """A row of costs and a row of weights, for residuals in standard deviations."""
    found = np.zeros((2, len(errors)))
    for k in range(len(errors)):
        found[0, k], found[1, k], _ = loss(errors[k], sides[k], 1.0, skew)
    return found


@compiled
def common_shift(errors: Array, noise: Array, side: float, width: float, skew: float, precision: float) -> float:
    """The one number that, taken from all `errors`, leaves the least cost. Its prior has this `precision`."""
    count, shift, least = len(errors), errors[0], math.inf
    is_plain = not skew and (side == PLAIN or width == math.inf)
    if not is_plain:  # this cost has a minimum near each group of readings that agree
        for k in range(0, count, count // 32 + 1):
            cost = precision * errors[k] * errors[k]
            for j in range(count):
                cost += loss((errors[j] - errors[k]) / noise[j], side, width, skew)[0]
            if cost < least:
                shift, least = errors[k], cost
    for _ in range(50):
        pull, total = -precision * shift, precision
        for k in range(count):
            weight = loss((errors[k] - shift) / noise[k], side, width, skew)[1] / (noise[k] * noise[k])
            pull += weight * (errors[k] - shift)
            total += weight
        shift += pull / total
        if is_plain or pull * pull < 1e-6 * total:
            break
    return float(shift)
