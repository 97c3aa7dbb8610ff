"""Defensive importance sampling (Hesterberg 1995): the noise comes from a mixture that always keeps its own law."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rmcpc.numerics.normals import standard_normals
from rmcpc.numerics.quadrature import leading_basis, normal_quantile, sobol
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

PLAIN_SHARE = 0.25
DIGITS = 2**30


@dataclass(frozen=True, eq=False)
class TailSample:
    """Noise (size, noise_dim) that is dense where failures are, with weights that make averages unbiased."""

    z: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class TailLaw:
    """A mixture of normal laws with independent coordinates, of which the first is the standard normal.

    So no weight exceeds 1 / `shares[0]`, and no way to fail is left out. `means` and `scales` are
    (components, noise_dim). `directions` are those, after a component's mean, that matter most.
    """

    means: Array
    scales: Array
    shares: Array
    directions: Array | None = None

    @classmethod
    def defending(
        cls, means: Array, scales: Array, shares: Array, directions: Array | None = None
    ) -> "TailLaw":
        """These components, with the standard normal beside them."""
        plain = np.zeros((1, means.shape[1]))
        shares = np.append(PLAIN_SHARE, (1 - PLAIN_SHARE) * shares / shares.sum())
        return cls(np.vstack([plain, means]), np.vstack([plain + 1, scales]), shares, directions)

    @classmethod
    def wide(cls, dim: int, p: float) -> "TailLaw":
        """An inflated normal, which reaches every tail of probability p a little."""
        scale = max(-float(normal_quantile(min(p, 0.5))) / 1.3, 1.5)
        scale = 1 + (scale - 1) * min(1, np.sqrt(8 / max(dim, 1)))
        return cls.defending(np.zeros((1, dim)), np.full((1, dim), scale), np.ones(1))

    def joined(self, other: "TailLaw") -> "TailLaw":
        """The even mixture of the two."""
        means, scales = np.vstack([self.means, other.means[1:]]), np.vstack([self.scales, other.scales[1:]])
        shares = np.concatenate([self.shares[:1] + other.shares[:1], self.shares[1:], other.shares[1:]])
        return TailLaw(means, scales, shares / 2)

    def diluted(self, share: float) -> "TailLaw":
        """This law for a `share` of the draws, and the standard normal for the rest."""
        shares = share * self.shares
        shares[0] += 1 - share
        return TailLaw(self.means, self.scales, shares)

    def weights(self, z: Array) -> Array:
        """The standard normal's density over this law's."""
        ratios = np.exp(np.minimum(log_ratios(z, self.means, self.scales), 600))
        return np.asarray(1 / np.einsum("k,kn->n", self.shares, ratios))

    def random(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws (size, noise_dim)."""
        z, others = standard_normals(rng, size, self.means.shape[1]), self.shares[1:]
        moved = rng.choice(size, rng.binomial(size, others.sum()), replace=False, shuffle=False)
        parts = 1 + _component(others, others.sum() * rng.random(len(moved)))
        z[moved] = self.means[parts] + self.scales[parts] * z[moved]
        return z

    def paths(self, each: int) -> int:
        """The size of a sample that serves this many components as `each` paths serve a few."""
        return each << max((len(self.shares) - 2).bit_length() - 2, 0)

    def draw(self, size: int, rng: np.random.Generator) -> TailSample:
        z, weights = self.draw_many(1, size, rng)
        return TailSample(z[0], weights[0])

    def draw_many(self, copies: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent quasi-random samples (copies, size, noise_dim), and their weights.

        Each is a Sobol net under its own digital shift. The net's first and most even coordinate picks
        the component, and what is left of that coordinate runs along the component's mean.
        """
        dim = self.means.shape[1]
        # Where the directions are known, those after the first few gain little from the net, and cost much.
        even = dim if self.directions is None or copies == 1 else min(dim, 3)
        shifted = _net(size, even) ^ rng.integers(DIGITS, size=(copies, 1, even))
        points = (shifted.reshape(-1, even) + 0.5) / DIGITS
        parts = _component(self.shares, points[:, 0])
        within = (points[:, 0] - (self.shares.cumsum() - self.shares)[parts]) / self.shares[parts]
        points[:, 0] = np.clip(within, 1e-12, 1 - 1e-12)
        z = np.hstack([normal_quantile(points), standard_normals(rng, len(points), dim - even)])
        for part, basis in enumerate(self._bases):
            rows = np.flatnonzero(parts == part)
            z[rows] = z.take(rows, 0) @ (basis * self.scales[part]) + self.means[part]
        return z.reshape(copies, size, dim), self.weights(z).reshape(copies, size) / size

    @cached_property
    def _bases(self) -> list[Array]:
        leads = [mean if mean.any() else self.means[1] for mean in self.means]
        others = [] if self.directions is None else [self.directions]
        return [leading_basis(np.vstack([lead, *others])) for lead in leads]


def log_ratios(z: Array, means: Array, scales: Array) -> Array:
    """The logarithm (components, points) of each normal law's density over the standard normal's."""
    precisions = scales**-2.0
    constants = -(np.log(scales) + 0.5 * means**2 * precisions).sum(axis=1)
    return np.asarray(0.5 * (1 - precisions) @ (z * z).T + (means * precisions) @ z.T + constants[:, None])


def _component(shares: Array, uniforms: Array) -> Array:
    return np.searchsorted(shares.cumsum()[:-1], uniforms, side="right")


@lru_cache(maxsize=16)
def _net(size: int, dim: int) -> Array:
    return (sobol(size, dim, stream(0, "net")) * DIGITS).astype(np.int32)
