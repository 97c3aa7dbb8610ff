"""The default regressor for scattered sites: a polynomial, plus a broken line along each input."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.runtime.checks import Array, count, plain
from rmcpc.runtime.compiled import compiled
from rmcpc.runtime.errors import InputError

MOST_MONOMIALS = 130
SITES_A_TERM = 12
RUN = 128
RIDGES = 10.0 ** np.arange(-7, 3)
ORDER_DAMPING = 0.25


@dataclass(frozen=True)
class Spline:
    """The polynomial carries interactions, and `knots` kinks on each input carry what it cannot.

    With no `degree`, it takes the highest up to 5 that the inputs and the number of sites allow.
    With no `knots`, it takes 7, or more where the inputs are few.
    """

    degree: int | None = None
    knots: int | None = None

    def __post_init__(self) -> None:
        if self.knots is not None:
            count("knots", self.knots, least=0, most=100)
        if self.degree is not None:
            count("degree", self.degree, least=0, most=10)

    def design(self, dim: int) -> Design:
        return Sobol(2048, replicates=16, noise="common")

    def fit(self, sites: Array, targets: Array) -> "SplineSurface":
        inputs = unfitted(sites, 0).inputs(sites)
        dim, room = len(inputs), len(sites) // SITES_A_TERM
        degree = self._degree(dim, room)
        wanted = max(7, 31 // max(dim, 1)) if self.knots is None else self.knots
        knots = min(wanted, max(room - math.comb(dim + degree, dim), 0) // max(dim, 1))
        places = np.ascontiguousarray(np.quantile(inputs, (np.arange(knots) + 1) / (knots + 1), axis=1).T)
        surface = replace(unfitted(sites, degree), places=places)
        orders = np.array([len(term) for term in _powers(dim, degree)] + [2.5] * places.size)
        return replace(surface, weights=_shrunk_fit(surface.terms(sites), orders, targets))

    def _degree(self, dim: int, room: int) -> int:
        if self.degree is None:
            sizes = {degree: math.comb(dim + degree, dim) for degree in range(6)}
            return max(
                d for d, size in sizes.items() if size <= max(room, 1) and (d <= 2 or size <= MOST_MONOMIALS)
            )
        if math.comb(dim + self.degree, dim) > 3_000:
            raise InputError(
                f"degree {self.degree} in {dim} inputs is past the limit of 3,000 terms; lower it"
            )
        return self.degree


@dataclass(frozen=True, eq=False)
class SplineSurface:
    used: Array
    centre: Array
    scale: Array
    parents: Array
    factors: Array
    places: Array
    weights: Array

    def inputs(self, sites: Array) -> Array:
        """The inputs that vary, standardised: (inputs, M)."""
        return np.ascontiguousarray(((sites[:, self.used] - self.centre) / self.scale).T)

    def terms(self, sites: Array) -> Array:
        terms = np.empty((len(self.parents) + self.places.size, len(sites)))
        _fill_terms(self.inputs(sites), len(sites), self.parents, self.factors, self.places, terms)
        return terms

    def predict(self, sites: Array) -> Array:
        sites = plain(np.asarray(sites, dtype=float))
        if sites.ndim != 2 or sites.shape[1] <= self.used.max(initial=-1):
            raise InputError(f"sites of shape {sites.shape} lack inputs that the fit had")
        scaling = self.used, self.centre, self.scale
        return _predict(sites, *scaling, self.parents, self.factors, self.places, self.weights)


def unfitted(sites: Array, degree: int) -> SplineSurface:
    """A polynomial in the inputs that vary, standardised, with no weights yet."""
    used = np.flatnonzero(np.ptp(sites, axis=0) > 1e-12 * np.abs(sites).max(axis=0, initial=0))
    scaling = used, sites[:, used].mean(axis=0), sites[:, used].std(axis=0)
    return SplineSurface(*scaling, *_monomials(len(used), degree), np.empty((len(used), 0)), np.empty(0))


def _shrunk_fit(terms: Array, orders: Array, targets: Array) -> Array:
    """Least squares, with the terms past the quadratic shrunk as far as leave-one-out error asks.

    A search over controls finds and exploits any swing of the surface where sites are few.
    """
    basic, rest = terms[orders <= 2], terms[orders > 2]
    gram = basic @ basic.T
    gram[np.diag_indices_from(gram)] += np.append(0, 1e-9 * gram.diagonal()[1:])
    solver = np.linalg.solve(gram, basic)
    weights, residuals = np.zeros(len(terms)), targets - (solver @ targets) @ basic
    if len(rest):
        scales = ORDER_DAMPING ** (orders[orders > 2] - 2) / (rest.std(axis=1) + 1e-12)
        novel = (rest - (rest @ solver.T) @ basic) * scales[:, None]
        sizes, directions = np.linalg.eigh(novel @ novel.T)
        turned = directions.T @ novel
        inverses = 1 / (np.maximum(sizes, 0) + len(targets) * RIDGES[:, None])
        fitted = inverses * (turned @ residuals)
        leverages = np.einsum("ts,ts->s", basic, solver) + inverses @ turned**2
        errors = (((residuals - fitted @ turned) / np.maximum(1 - leverages, 1e-6)) ** 2).mean(axis=1)
        chosen = np.flatnonzero(errors <= 1.02 * errors.min())[-1]
        weights[orders > 2] = scales * (directions @ fitted[chosen])
    weights[orders <= 2] = solver @ (targets - weights @ terms)
    return weights


def _powers(dim: int, degree: int) -> list[tuple[int, ...]]:
    return [term for order in range(degree + 1) for term in combinations_with_replacement(range(dim), order)]


@cache
def _monomials(dim: int, degree: int) -> tuple[Array, Array]:
    """Monomial j is monomial parents[j] times input factors[j]; the first is the constant."""
    powers = _powers(dim, degree)
    index = {term: position for position, term in enumerate(powers)}
    return np.array([index[term[:-1]] for term in powers]), np.array(
        [term[-1] if term else 0 for term in powers]
    )


@compiled
def _fill_terms(
    inputs: Array, size: int, parents: Array, factors: Array, places: Array, terms: Array
) -> None:
    terms[0, :size] = 1.0
    for term in range(1, len(parents)):
        target, parent, factor = terms[term], terms[parents[term]], inputs[factors[term]]
        for i in range(size):
            target[i] = parent[i] * factor[i]
    for axis in range(places.shape[0]):
        for knot in range(places.shape[1]):
            target, place = terms[len(parents) + axis * places.shape[1] + knot], places[axis, knot]
            for i in range(size):
                target[i] = max(inputs[axis, i] - place, 0.0)


@compiled
def _predict(
    sites: Array,
    used: Array,
    centre: Array,
    scale: Array,
    parents: Array,
    factors: Array,
    places: Array,
    weights: Array,
) -> Array:
    values = np.zeros(len(sites))
    inputs, terms = np.empty((len(used), RUN)), np.empty((len(weights), RUN))
    for start in range(0, len(sites), RUN):
        size = min(RUN, len(sites) - start)
        for axis in range(len(used)):
            for i in range(size):
                inputs[axis, i] = (sites[start + i, used[axis]] - centre[axis]) / scale[axis]
        _fill_terms(inputs, size, parents, factors, places, terms)
        run = values[start : start + size]
        for term in range(len(weights)):
            weight, row = weights[term], terms[term]
            for i in range(size):
                run[i] += weight * row[i]
    return values
