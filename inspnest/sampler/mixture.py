"""Gaussian mixtures, fitted to weighted points by expectation-maximisation."""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.compiled import kernel

_BROAD_SHARE, _BROAD_WIDTH = 0.1, 1.4


class Detail(NamedTuple):
    """How closely a fit follows its points."""

    most_points: int
    most_components: int
    points_for_a_component: int  # and for each dimension
    iterations: int
    inflation: float  # of the covariances


COARSE = Detail(400, 10, 8, 2, 1.2)  # it leaves room for what few points have not yet shown
SPLIT = Detail(400, 10, 3, 3, 1.2)  # it follows several modes, even from few points in many dimensions
FINE = Detail(1500, 24, 5, 8, 1.1)  # it follows thin, curved ridges, and takes seven times as long


class Mixture(NamedTuple):
    """K Gaussians in d dimensions."""

    weights: Floats  # (K,)
    means: Floats  # (K, d)
    factors: Floats  # (K, d, d), lower Cholesky factors of the covariances

    def component_densities(self, points: Floats) -> Floats:
        """Return each component's weight times its density, with shape (K, points)."""
        exponents = self.ln_component_densities(points, -300.0)
        return np.exp(exponents, out=exponents)

    def ln_component_densities(self, points: Floats, least: float) -> Floats:
        exponents = np.empty((len(self.weights), len(points)))
        weights, means, factors = map(np.array, self)  # writable copies, so that one compiled form serves
        columns = np.array(points.T, order="C")
        _fill_exponents(columns, weights, means, factors, least, np.empty_like(columns), exponents)
        return exponents

    def density(self, points: Floats) -> Floats:
        return self.component_densities(points).sum(axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(count))
        normal = rng.standard_normal((count, self.means.shape[1]))
        return self.means[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], normal)


@kernel
def _fill_exponents(
    columns: Floats, weights: Floats, means: Floats, factors: Floats, least: float, white: Floats, out: Floats
) -> None:
    """The inner loops run over points, in vector registers."""
    dimensions, count = columns.shape
    for k in range(len(weights)):
        ln_height = math.log(weights[k]) - 0.5 * dimensions * math.log(2 * math.pi)
        for i in range(dimensions):
            ln_height -= math.log(factors[k, i, i])
        for n in range(count):
            out[k, n] = ln_height
        for i in range(dimensions):
            mean, inverse = means[k, i], 1.0 / factors[k, i, i]
            for n in range(count):
                white[i, n] = (columns[i, n] - mean) * inverse
            for j in range(i):
                slope = factors[k, i, j] * inverse
                for n in range(count):
                    white[i, n] -= slope * white[j, n]
            for n in range(count):
                out[k, n] = max(out[k, n] - 0.5 * white[i, n] * white[i, n], least)


def fit_mixture(
    rng: np.random.Generator, points: Floats, weights: Floats, detail: Detail = COARSE
) -> tuple[Mixture, Floats]:
    """Return a mixture, and the density that it would have at each point had that one been left out.

    Its covariances are widened, so that it also covers points not yet seen. One broad component spans
    all the points, for whatever lies between and beyond the others.
    """
    dimensions, count = points.shape[1], weights.sum() ** 2 / (weights @ weights)
    weights = weights * count / weights.sum()
    fitted = whole = _maximise(points, shares := weights[None])
    components = min(detail.most_components, int(count / (detail.points_for_a_component * dimensions)))
    if components > 1:
        white = np.linalg.solve(whole.factors[0], (points - whole.means[0]).T).T
        densities = cluster(rng, white, weights, components)
        for _ in range(detail.iterations):
            shares = densities * (weights / densities.sum(axis=0))
            # A component with too few points would collapse onto them.
            members = shares.sum(axis=1) ** 2 / (np.sum(shares**2, axis=1) + 1e-300)
            shares = shares[members >= min(2 * dimensions + 1, members.max())]
            fitted = _maximise(points, shares)
            densities = fitted.component_densities(points)
    widening = np.append(np.sqrt(detail.inflation + 2 * dimensions / (count * fitted.weights)), _BROAD_WIDTH)
    mixture = Mixture(
        np.append((1 - _BROAD_SHARE) * fitted.weights, _BROAD_SHARE),
        np.vstack([fitted.means, whole.means]),
        np.vstack([fitted.factors, whole.factors]) * widening[:, None, None],
    )
    return mixture, _left_out(mixture, widening, points, np.vstack([shares, weights]))


def _left_out(mixture: Mixture, widening: Floats, points: Floats, shares: Floats) -> Floats:
    """Take each point out of every component's weight, mean and covariance, by Sherman and Morrison."""
    dimensions = points.shape[1]
    white = np.linalg.inv(mixture.factors) @ (points - mixture.means[:, None]).transpose(0, 2, 1)
    squares = np.sum(white**2, axis=1)
    rest = np.maximum(1 - shares / shares.sum(axis=1, keepdims=True), 1e-6)
    shrinkage = np.maximum(1 - (1 / rest - 1) * squares * widening[:, None] ** 2, 1e-6)
    heights = mixture.weights / np.prod(np.diagonal(mixture.factors, axis1=1, axis2=2), axis=1)
    exponents = np.maximum(-squares / (2 * rest * shrinkage), -300.0)
    parts = np.exp(exponents) * rest ** (dimensions / 2 + 1) / np.sqrt(shrinkage)
    return heights @ parts / rest[-1] / (2 * np.pi) ** (dimensions / 2)


def cluster(rng: np.random.Generator, points: Floats, weights: Floats, count: int) -> Floats:
    """Assign each point to the nearest of some well-spread centres (k-means++ seeding)."""
    distances: list[Floats] = []
    for uniform in rng.random(count):
        odds = np.cumsum(weights * (np.min(distances, axis=0) if distances else 1.0))
        distances.append(np.sum((points - points[np.searchsorted(odds, uniform * odds[-1])]) ** 2, axis=1))
    return np.eye(count)[:, np.argmin(distances, axis=0)]


def _maximise(points: Floats, shares: Floats) -> Mixture:
    members = shares.sum(axis=1)
    means = shares @ points / members[:, None]
    offsets = points - means[:, None, :]
    covariances = (offsets * shares[:, :, None]).transpose(0, 2, 1) @ offsets / members[:, None, None]
    diagonal = np.arange(points.shape[1])
    covariances[:, diagonal, diagonal] = covariances[:, diagonal, diagonal] * (1 + 1e-7) + 1e-24
    return Mixture(members / members.sum(), means, np.linalg.cholesky(covariances))
