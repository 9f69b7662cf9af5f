"""The decision rule of `robust = "auto"`: least squares, unless the residuals show outliers."""

import math

import numpy as np

MAX_COST_RATIO = 0.9
"""Of the Cauchy cost to its expectation under Gaussian noise. In simulated fits of 5 to 40 readings with the noise
understated 2 to 50 times, 0.9 added at most 5% to the RMSE of least squares, where always discounting added up to 53%.
"""
MIN_DEGREES_OF_FREEDOM = 2
"""With one degree of freedom, the readings fit exactly without any one of them, so no outlier can be identified."""

_SCORES = np.linspace(0.025, 5.975, 120)
_PROBABILITIES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
"""The midpoint rule for the half-normal distribution."""


def exceeds_noise(chi_squared: float, degrees_of_freedom: float) -> bool:
    """Return whether `chi_squared` is more than 5 + five standard deviations above its mean.

    Gaussian noise of the stated size does that with a probability of 2e-4 at 2 degrees of freedom, and 1e-5 at 40.
    """
    return chi_squared > degrees_of_freedom + 5 * math.sqrt(2 * degrees_of_freedom) + 5


def may_have_outliers(chi_squared: float, degrees_of_freedom: float) -> bool:
    """Return whether a least-squares fit with this `chi_squared` has to be compared with a robust fit."""
    return degrees_of_freedom > MIN_DEGREES_OF_FREEDOM - 0.5 and exceeds_noise(chi_squared, degrees_of_freedom)


def has_outliers(chi_squared: float, robust_cost: float, degrees_of_freedom: float, width: float = 1.0) -> bool:
    """Return whether the robust fit should replace the least-squares fit.

    `chi_squared` and `robust_cost` are the minima of the two costs, the second under Cauchy's loss of this `width`.
    If the noise is merely understated, the residuals are Gaussian with the variance `chi_squared / degrees_of_freedom`,
    and least squares remains the best estimator. Outliers put the same `chi_squared` into a few residuals, which gives
    a lower Cauchy cost than that distribution would.
    """
    if not may_have_outliers(chi_squared, degrees_of_freedom):
        return False
    squared_scale = 4 * width * width
    variance = chi_squared / degrees_of_freedom
    mean_cost = squared_scale * float(_PROBABILITIES @ np.log1p(variance * _SCORES**2 / squared_scale))
    return robust_cost < MAX_COST_RATIO * degrees_of_freedom * mean_cost
