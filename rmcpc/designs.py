"""Where to simulate: sites in the unit cube, and the noise for each site's replicates."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rmcpc.numerics.quadrature import balanced_normals, sobol
from rmcpc.runtime.checks import Array, choice, count, number
from rmcpc.runtime.errors import InputError

__all__ = ["BorderedSobol", "Design", "Grid", "LatinHypercube", "Lines", "Sobol", "Uniform"]

NOISES = ("random", "antithetic", "quasi", "common")
MOST_SITES = 20_000_000


@dataclass(frozen=True)
class Design:
    """Subclass this and write `sites`. Each site is simulated `replicates` times.

    `noise` is "random"; "antithetic", in mirrored pairs; "quasi", a Sobol set shifted afresh at
    each site; or "common", one balanced Sobol set for all sites and steps.
    """

    _: KW_ONLY
    replicates: int = 1
    noise: str = "random"

    def __post_init__(self) -> None:
        object.__setattr__(self, "replicates", count("replicates", self.replicates, most=2**24))
        choice("noise", self.noise, NOISES)
        if self.noise == "antithetic" and self.replicates % 2:
            raise InputError(f"antithetic noise comes in pairs; make replicates even, not {self.replicates}")
        if self.noise == "common" and self.replicates < 2:
            raise InputError("common noise needs replicates of 2 or more, since all sites share them")

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        """Points (M, dim) of the unit cube."""
        raise InputError(f"{type(self).__name__} has no sites(self, dim, rng): write one")


@dataclass(frozen=True)
class Grid(Design):
    """Equally spaced `nodes` on each axis, ends included: one number, or a list by axis.

    The axes are the continuous states, then the controls; a piece with fewer takes the first ones.
    """

    nodes: int | Sequence[int] = 11

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.nodes, Sequence):
            object.__setattr__(self, "nodes", tuple(count("nodes", size, least=2) for size in self.nodes))
        else:
            object.__setattr__(self, "nodes", count("nodes", self.nodes, least=2))

    def axes(self, dim: int) -> list[Array]:
        sizes = list(self.nodes[:dim]) if isinstance(self.nodes, Sequence) else [self.nodes] * dim
        if len(sizes) < dim:
            raise InputError(f"nodes {self.nodes} is too short: give one for each of the {dim} axes")
        total = float(np.prod(sizes, dtype=float))
        if total > MOST_SITES:
            raise InputError(
                f"a grid of {' × '.join(map(str, sizes))} nodes needs {8 * dim * total / 1e9:,.1f} GB for its "
                f"sites alone (the limit is {MOST_SITES:,} sites); use fewer nodes, or rmcpc.designs.Sobol"
            )
        return [np.linspace(0, 1, size) for size in sizes]

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        from rmcpc.numerics.multilinear import mesh

        return mesh(self.axes(dim))


@dataclass(frozen=True)
class _Scattered(Design):
    size: int = 4096

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "size", count("size", self.size, most=MOST_SITES))


class Uniform(_Scattered):
    """`size` independent uniform sites."""

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        return rng.random((self.size, dim))


class Sobol(_Scattered):
    """`size` sites of a scrambled Sobol sequence."""

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        return sobol(self.size, dim, rng)


@dataclass(frozen=True)
class BorderedSobol(Sobol):
    """Sobol sites, stretched so that a share `border` of them lies on each face of the cube.

    Cheap policies run along the faces, as with an empty battery, and the risk often changes fastest
    there. A plain Sobol design has no site on them, so a local smoother must extrapolate.
    """

    border: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "border", number("border", self.border, least=0, below=0.5))

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        return np.clip((super().sites(dim, rng) - self.border) / (1 - 2 * self.border), 0, 1)


class LatinHypercube(_Scattered):
    """`size` sites, one in each equal slice of every axis."""

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        return qmc.LatinHypercube(dim, rng=rng).random(self.size) if dim else np.empty((self.size, 0))


@dataclass(frozen=True)
class Lines(Design):
    """`size` uniform values of the first axis, crossed with equally spaced `nodes` on each other axis."""

    size: int = 1_000
    nodes: int = 11

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "size", count("size", self.size, most=MOST_SITES))
        object.__setattr__(self, "nodes", count("nodes", self.nodes, least=2))

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        from rmcpc.numerics.multilinear import mesh

        if not dim:
            return np.empty((self.size, 0))
        count("the number of sites", self.size * self.nodes ** (dim - 1), most=MOST_SITES)
        others = mesh([np.linspace(0, 1, self.nodes)] * (dim - 1))
        # Stored by column, which halves the time to scale so many narrow rows.
        columns = np.empty((dim, self.size, len(others)))
        columns[0], columns[1:] = rng.random((self.size, 1)), others.T[:, None]
        return columns.reshape(dim, -1).T


class NoiseSource:
    """Draws a design's noise for one batch of sites after another. Common noise may be given as `points`."""

    def __init__(
        self, kind: str, replicates: int, dim: int, rng: np.random.Generator, points: Array | None = None
    ) -> None:
        Design(replicates=replicates, noise=kind)
        self.kind, self.replicates, self.dim, self.rng = kind, replicates, dim, rng
        self._tiled = np.empty((0, dim))
        if points is not None:
            self.points = points
        elif kind in ("quasi", "common"):
            self.points = (sobol if kind == "quasi" else balanced_normals)(replicates, dim, rng)

    def draw(self, sites: int) -> Array:
        """Normals (sites × replicates, dim), with each site's replicates together. They must not be changed."""
        if self.kind == "common":
            if len(self._tiled) < sites * self.replicates:
                self._tiled = np.tile(self.points, (sites, 1))
            return self._tiled[: sites * self.replicates]
        if self.kind == "quasi":
            from scipy.special import ndtri

            shifted = self.points + self.rng.random((sites, 1, self.dim))
            z = ndtri(np.maximum(shifted - np.floor(shifted), 1e-15))
        elif self.kind == "antithetic":
            half = self.rng.standard_normal((sites, self.replicates // 2, self.dim))
            z = np.concatenate([half, -half], axis=1)
        else:
            from rmcpc.numerics.normals import standard_normals

            z = standard_normals(self.rng, sites * self.replicates, self.dim)
        return z.reshape(sites * self.replicates, self.dim)
