"""Confidence bounds for a share, or for the mean of numbers between 0 and 1."""

from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array


def upper_bound(total: Any, size: Any, alpha: Any, squares: Any = None) -> Array:
    """A bound that the mean exceeds with a chance of at most `alpha`, from `size` independent numbers.

    For flags, `total` is their count, and this is Clopper and Pearson's exact bound. For other
    numbers from 0 to 1, pass the sum of their `squares` too. The sample then gains one observation
    of 1, and the bound is a quantile of its mean under Dirichlet weights (Gaffke 2005), by the beta
    law of the same mean and variance. For flags the two agree.
    """
    from scipy.special import betainccinv

    mean = np.minimum((np.asarray(total) + 1) / (size + 1), 1)
    weight = size + 1
    if squares is not None:
        spread = np.maximum((squares + 1) / (size + 1) - mean**2, 1e-12 * mean * (1 - mean) + 1e-300)
        weight = (size + 2) * mean * (1 - mean) / spread - 1
    return np.where(mean < 1 - 1e-12, betainccinv(weight * mean, weight * (1 - mean), alpha), 1.0)


def lower_bound(total: Any, size: Any, alpha: Any, squares: Any = None) -> Array:
    """The mirror image of `upper_bound`."""
    mirrored = None if squares is None else size - 2 * np.asarray(total) + squares
    return 1 - upper_bound(size - np.asarray(total), size, alpha, mirrored)
