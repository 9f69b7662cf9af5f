"""Confidence intervals for quantiles of errors that come in groups, such as the heads of one trial."""

import numpy as np
from numpy.typing import ArrayLike

QUANTILES = {"err_median": 0.5, "err_p95": 0.95}


def quantile_interval(errors: ArrayLike, sizes: ArrayLike, share: float) -> tuple[float | None, float | None] | None:
    """The 95% interval of the error that this `share` of errors stay within. `sizes` are of the groups, end to end.

    The ends are order statistics, so no distribution is assumed. An end is None if the errors are too few to hold it.
    """
    from scipy.special import bdtr

    errors, sizes = np.asarray(errors), np.asarray(sizes, np.intp)
    if len(sizes) < 2:
        return None
    worth = _effective_size(errors <= np.quantile(errors, share), sizes)
    low, high = np.searchsorted(bdtr(np.arange(worth + 1), worth, share), [0.025, 0.975]) + np.array([0, 1])

    def ranked(rank: float) -> float | None:
        return float(np.quantile(errors, (rank - 0.5) / worth, method="inverted_cdf")) if 1 <= rank <= worth else None

    return ranked(low), ranked(high)


def _effective_size(within: np.ndarray, sizes: np.ndarray) -> int:
    """How many independent errors would pin the share as well: one a group if its errors agree, and at most all."""
    from scipy.special import ndtri, stdtrit

    groups, share = len(sizes), within.mean()
    surplus = np.add.reduceat(within.astype(np.intp), np.cumsum(sizes) - sizes) - share * sizes
    variance = groups / (groups - 1) * (surplus**2).sum() / len(within) ** 2
    if not variance:
        return groups
    doubt = (ndtri(0.975) / stdtrit(groups - 1, 0.975)) ** 2  # the variance is itself an estimate
    return int(np.clip(share * (1 - share) / variance * doubt, groups, len(within)))
