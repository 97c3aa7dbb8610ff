"""A mixture of normal laws for the noise of observed failures, by greedy EM (Verbeek, Vlassis and Kröse 2003).

This is the fitting step of the cross-entropy method. A coordinate of a component is either narrow, for a
jump that a band of the noise sets off, or at least as wide as the noise itself, so that weights in a tail stay small.
"""

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw, log_ratios
from rmcpc.runtime.checks import Array

MOST_COMPONENTS = 32
SEEDS = 8
ITERATIONS = 8
NARROW = 0.1  # A tail beyond six standard deviations is still wider than this.
FEWEST = 5  # The points that make a band.


def fit_mixture(z: Array, rng: np.random.Generator) -> TailLaw | None:
    """Add the best of several new components for as long as one pays for its parameters. None if none does."""
    means, scales, shares = np.zeros((1, z.shape[1])), np.ones((1, z.shape[1])), np.ones(1)
    while len(shares) <= MOST_COMPONENTS:
        fit = np.logaddexp.reduce(np.log(shares)[:, None] + log_ratios(z, means, scales))
        mean, scale, share, gain = _best_addition(z, fit, rng)
        if gain <= 0:
            break
        means, scales = np.vstack([means, mean]), np.vstack([scales, scale])
        shares = np.append((1 - share) * shares, share)
        for _ in range(ITERATIONS):
            logs = np.log(shares)[:, None] + log_ratios(z, means, scales)
            belonging = np.exp(logs - np.logaddexp.reduce(logs))
            means[1:], scales[1:] = _moments(z, belonging[1:])
            shares = (belonging.sum(axis=1) + 0.01) / len(z)
    kept = 1 + np.flatnonzero(shares[1:] * len(z) > 1)
    # The square root gives a rare way to fail more than its share, since it may be common elsewhere.
    return TailLaw.defending(means[kept], scales[kept], np.sqrt(shares[kept])) if len(kept) else None


def _best_addition(z: Array, fit: Array, rng: np.random.Generator) -> tuple[Array, Array, float, float]:
    """A new component's mean, scale and share, and the log-likelihood that it gains less a penalty."""
    from scipy.special import expit

    worst_first = np.argsort(fit + 1e-6 * rng.random(len(z)))
    means, scales = _beginnings(z, z[worst_first[(len(z) * rng.random(SEEDS) ** 3).astype(int)]])
    shares = np.full((len(means), 1), 0.1)
    for _ in range(ITERATIONS):
        belonging = expit(np.log(shares / (1 - shares)) + log_ratios(z, means, scales) - fit)
        means, scales = _moments(z, belonging)
        shares = np.clip(belonging.mean(axis=1, keepdims=True), 1e-4, 0.999)
    gains = np.logaddexp(np.log1p(-shares), np.log(shares) + log_ratios(z, means, scales) - fit).sum(axis=1)
    gains -= 6 + 3 * (means != 0).sum(axis=1) + 3 * (scales != 1).sum(axis=1)
    best = gains.argmax()
    return means[best], scales[best], float(shares[best, 0]), float(gains[best])


def _beginnings(z: Array, seeds: Array) -> tuple[Array, Array]:
    """For each seed, a shift towards it, and a band about it in the coordinate where its neighbours are closest."""
    shifts = seeds * np.minimum(1, 3 / (np.linalg.norm(seeds, axis=1, keepdims=True) + 1e-9))
    reach = np.sort(np.abs(z - seeds[:, None]), axis=1)[:, min(FEWEST + 1, len(z) - 1)]
    banded = reach == reach.min(axis=1, keepdims=True)
    scales = np.where(banded, 3 * reach + 1e-6, 1)
    return np.vstack([shifts, seeds * banded]), np.vstack([np.ones(seeds.shape), scales])


def _moments(z: Array, belonging: Array) -> tuple[Array, Array]:
    """Each component's means and scales. What does not differ clearly from the standard normal's is set to that."""
    counts = belonging.sum(axis=1, keepdims=True) + 1e-9
    means = belonging @ z / counts
    deviations = np.sqrt(np.maximum(belonging @ (z * z) / counts - means**2, 1e-12))
    narrow = (deviations < NARROW) & (counts >= FEWEST)
    scales = np.where(deviations**2 > 1 + 3 * np.sqrt(2 / counts), deviations, 1)
    shifted = narrow | (np.abs(means) > 2.5 * scales / np.sqrt(counts))
    return means * shifted, np.where(narrow, 1.3 * deviations, scales)
