"""Importance sampling: the noise is shifted towards failure, and each sample is reweighted."""

from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.protocol import RiskTask
from rmcpc.numerics.quadrature import leading_basis, sobol
from rmcpc.runtime.checks import Array

# The share of a tail sample that falls beyond the quantile, whatever p is.
TAIL_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class TailSample:
    """Noise (size, noise_dim) that crowds where failures are, with weights that undo the crowding."""

    z: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class TailLaw:
    """Where failures lie in the noise: "up" along `basis[0]`, "both" ways along it, or "around" at a large radius."""

    basis: Array
    way: str
    p: float

    def draw(self, size: int, rng: np.random.Generator) -> TailSample:
        z, weights = self.draw_many(1, size, rng)
        return TailSample(z[0], weights[0])

    def draw_many(self, copies: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent samples (copies, size, noise_dim), and their weights.

        Each is a Sobol set under its own digital shift. Its leading coordinate has one point in each
        stratum of a scale that is warped toward the failures.
        """
        from scipy.special import chdtri, ndtri

        dim = len(self.basis)
        radial = self.way == "around" and dim <= 4
        digits = (sobol(size, dim + (radial and dim > 2), rng) * 2**30).astype(np.int64)
        points = ((digits ^ rng.integers(2**30, size=(copies, 1, digits.shape[1]))) + 0.5) / 2**30
        power = max(1.0, np.log(self.p) / np.log(TAIL_SHARE)) if self.way != "around" or radial else 1.0
        # A whole net of 2^m points has one in each stratum already.
        whole = size & (size - 1) == 0
        ranks = (points[..., 0] * size).astype(int) if whole else points[..., 0].argsort().argsort()
        beyond = ((ranks + points[..., 0] * size % 1) / size) ** power
        weights = np.diff(np.linspace(0, 1, size + 1) ** power)[ranks]
        sides = (ranks + rng.integers(2, size=(copies, 1))) % 2
        if radial:
            angle = 2 * np.pi * points[..., 1]
            z = np.stack([np.cos(angle), np.sin(angle)], axis=-1) if dim == 2 else ndtri(points[..., 1:])
            z *= (np.sqrt(chdtri(dim, beyond)) / np.linalg.norm(z, axis=-1))[..., None]
        else:
            points[..., 0] = np.where(sides, beyond / 2, 1 - beyond / 2) if self.way == "both" else beyond
            z = -ndtri(np.minimum(points, 1 - 1e-16))
        return z @ self.basis, weights


def tail_law(task: RiskTask, sites: Array, z: Array) -> TailLaw:
    """The noise directions that move the excess most, from its slopes near the edge."""
    from scipy.special import ndtri

    p = TAIL_SHARE**3 if task.general else task.p
    slopes = _unit_slopes(task, sites, z)
    if len(slopes) < len(sites) / 4:
        return TailLaw(np.eye(task.noise_dim), "around" if task.noise_dim > 1 else "both", p)
    mean = slopes.mean(axis=0)
    # Crowding one way would starve failures that lie the other way.
    if np.linalg.norm(mean) < 0.4 or (slopes @ mean).min() < -1e-9:
        _, sizes, principal = np.linalg.svd(slopes, full_matrices=False)
        return TailLaw(leading_basis(principal), "both" if sizes[0] ** 2 > 0.8 * len(slopes) else "around", p)
    # The slopes that matter are those out where the failures are.
    mean /= np.linalg.norm(mean)
    z = task.rng.standard_normal(z.shape)
    failing = _unit_slopes(task, sites, z - np.outer(z @ mean + ndtri(p / 2), mean))
    slopes = failing if len(failing) >= len(sites) / 4 else slopes
    principal = np.linalg.svd(slopes, full_matrices=False)[2]
    return TailLaw(leading_basis(np.vstack([slopes.mean(axis=0), principal[1:]])), "up", p)


def _unit_slopes(task: RiskTask, sites: Array, z: Array) -> Array:
    """The direction in the noise of the excess's steepest rise, at each site where it has one."""
    dim = task.noise_dim
    nudged = (z[:, None] + 0.3 * np.eye(dim + 1, dim)).reshape(-1, dim)
    excess = task.excess(sites.repeat(dim + 1, axis=0), nudged).reshape(-1, dim + 1)
    slopes = excess[:, :-1] - excess[:, -1:]
    lengths = np.linalg.norm(slopes, axis=1)
    return slopes[lengths > 0] / lengths[lengths > 0, None]


def sample_risk(task: RiskTask, sites: Array, sample: TailSample) -> Array:
    """The mean harm at each site."""
    site, path = np.divmod(np.arange(len(sites) * len(sample)), len(sample))
    harm = task.harm(task.excess(sites, sample.z, site, path))
    return np.einsum("sp,p->s", harm.reshape(len(sites), -1), sample.weights)


def relative_error(task: RiskTask, sites: Array, law: TailLaw, size: int, repeats: int) -> float:
    """The standard error, as a share of the risk, of one tail sample at these sites near the edge."""
    if not len(sites):
        return float(1 / np.sqrt(size * TAIL_SHARE))
    risks = np.array([sample_risk(task, sites, law.draw(size, task.rng)) for _ in range(repeats)])
    return float(
        np.sqrt(np.mean(risks.var(axis=0, ddof=1) / np.maximum(risks.mean(axis=0), task.p / 2) ** 2))
    )
