"""Densities on unbounded coordinates, fitted to weighted points, from which new points are drawn.

Thin, curved ridges are first straightened: some coordinates have a regression on others taken off them,
which keeps volumes. What is left is fitted by a few mixtures of Student's t, coarse and fine.

If the target is the same at a point and at its mirror image, the mixtures need to cover only one of each
two mirrored modes. Either point then stands for both, so its density is the mean of the two.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from inspnest.common.arrays import Floats
from inspnest.common.pausing import may_pause
from inspnest.sampler.bounds import thin
from inspnest.sampler.mixture import Mixture, cluster

_FREEDOM = 12.0
_MOST_POINTS, _MOST_COMPONENTS = 2500, 32
_POINTS_FOR_A_COMPONENT = 3  # and for each dimension
_FITS = ((0.08, 0.0), (0.32, 0.5), (0.6, 1.0))  # each one's share of the draws, and of the components
_ITERATIONS = 8
_LEAST_SHRINKAGE, _TERM_SIZE = 1e-7, 0.3  # the second is expected of each term, over the coordinate's spread
_LOCAL_SHARE, _LOCAL_WIDTH = 0.25, 0.35  # of the draws; and over the nearest component's width, at most


class Ridge(NamedTuple):
    """A coordinate that follows some features of others, none of which may follow it."""

    axis: int
    features: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Proposal:
    ridges: tuple[tuple[Ridge, Floats], ...]  # each with its coefficients, in the order of dependence
    shares: Floats
    means: Floats
    factors: Floats  # lower Cholesky factors of the scale matrices
    mirror: Floats | None = None  # the signs that take a point to its image; the ridges must be even in them

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.bent(self.means[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], steps))

    def straightened(self, points: Floats) -> Floats:
        return _straightened(points, self.ridges)

    def bent(self, straight: Floats) -> Floats:
        """Undo `straightened`."""
        points = straight.copy()
        for ridge, coefficients in self.ridges:
            points[:, ridge.axis] += ridge.features(points) @ coefficients
        return points

    def widened(self, factor: float) -> "Proposal":
        return replace(self, factors=factor * self.factors)

    def also_around(self, points: Floats, ln_least: Floats | float) -> "Proposal":
        """Add narrow components at these points, each with the shape of the component that is nearest.

        That one may be far wider than the mode, so they are narrowed until the density reaches `ln_least`.
        """
        if not len(points):
            return self
        straight, dimensions = self.straightened(points), points.shape[1]
        squares, ln_heights = _distances(straight, self.shares, self.means, self.factors)
        nearest = np.argmax(ln_heights[:, None] - squares / 2, axis=0)
        share = _LOCAL_SHARE / (2 * len(points))
        ln_peaks = (ln_heights + np.log(share / self.shares))[nearest] + _ln_norm(dimensions)
        widths = np.minimum(_LOCAL_WIDTH, np.exp((ln_peaks - ln_least) / dimensions))
        factors = widths[:, None, None] * self.factors[nearest]
        return replace(
            self,
            shares=np.append((1 - _LOCAL_SHARE) * self.shares, np.full(2 * len(points), share)),
            means=np.vstack([self.means, straight, straight]),
            factors=np.vstack([self.factors, factors, 2 * factors]),
        )

    def ln_density(self, points: Floats) -> Floats:
        straight = self.straightened(points)
        if self.mirror is None:
            return self._ln_mixture(straight)
        return np.logaddexp(self._ln_mixture(straight), self._ln_mixture(self.mirror * straight)) - math.log(
            2
        )

    def prefers_image(self, points: Floats) -> np.ndarray:
        """Say of each point whether its mirror image is likelier to be drawn than itself."""
        straight = self.straightened(points)
        images = straight if self.mirror is None else self.mirror * straight
        return self._ln_mixture(images) > self._ln_mixture(straight)

    def _ln_mixture(self, straight: Floats) -> Floats:
        may_pause()
        dimensions = straight.shape[1]
        squares, ln_heights = _distances(straight, self.shares, self.means, self.factors)
        ln_parts = ln_heights[:, None] - (_FREEDOM + dimensions) / 2 * np.log1p(squares / _FREEDOM)
        top = ln_parts.max(axis=0)
        return top + np.log(np.exp(ln_parts - top).sum(axis=0)) + _ln_norm(dimensions)


def _ln_norm(dimensions: int) -> float:
    """Return ln of the density at the centre of a Student's t of unit scale."""
    ln_ratio = gammaln((_FREEDOM + dimensions) / 2) - gammaln(_FREEDOM / 2)
    return float(ln_ratio - dimensions / 2 * math.log(_FREEDOM * math.pi))


def fit_proposal(
    rng: np.random.Generator,
    points: Floats,
    weights: Floats,
    ridges: Sequence[Ridge] = (),
    mirror: Floats | None = None,
) -> Proposal:
    points, weights = thin(rng, points, weights, _MOST_POINTS)
    count = weights.sum() ** 2 / (weights @ weights)
    weights = weights * count / weights.sum()
    fitted = tuple((each, _regress(each.features(points), points[:, each.axis], weights)) for each in ridges)
    straight = _straightened(points, fitted)
    most = min(_MOST_COMPONENTS, count / (_POINTS_FOR_A_COMPONENT * points.shape[1]))
    parts = []
    for share, fineness in _FITS:
        shares, means, factors = _fit_gaussians(rng, straight, weights, max(1, round(fineness * most)))
        parts.append((share * shares, means, factors * (1.0 if fineness else 1.3)))
    shares, means, factors = map(np.concatenate, zip(*parts, strict=True))
    return Proposal(fitted, shares, means, factors, mirror)


def _regress(features: Floats, values: Floats, weights: Floats) -> Floats:
    """The constant is left to the mixtures. The more scatter a fit leaves, the more its terms are shrunk."""
    centred, offsets = (each - np.average(each, axis=0, weights=weights) for each in (features, values))
    products, pulls = (centred.T * weights) @ centred, (centred.T * weights) @ offsets

    def shrunk(by: float) -> Floats:
        return np.linalg.solve(products + np.diag(by * np.diag(products) + 1e-20), pulls)

    left = weights @ (offsets - centred @ shrunk(_LEAST_SHRINKAGE)) ** 2 / (weights @ offsets**2 + 1e-300)
    return shrunk(_LEAST_SHRINKAGE + left / (_TERM_SIZE**2 * weights.sum()))


def _straightened(points: Floats, ridges: Sequence[tuple[Ridge, Floats]]) -> Floats:
    straight = points.copy()
    for ridge, coefficients in ridges:
        straight[:, ridge.axis] -= ridge.features(points) @ coefficients
    return straight


def _distances(points: Floats, shares: Floats, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Return each point's squared distance from each component, and ln of the components' heights."""
    ln_heights = np.log(shares) - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    ln_peaks = ln_heights - points.shape[1] / 2 * math.log(2 * math.pi)
    ln_parts = Mixture(shares, means, factors).ln_component_densities(points, -math.inf)
    return 2 * (ln_peaks[:, None] - ln_parts), ln_heights


def _fit_gaussians(
    rng: np.random.Generator, points: Floats, weights: Floats, components: int
) -> tuple[Floats, Floats, Floats]:
    """Expectation-maximisation, with each covariance drawn towards their mean so that none collapses."""
    scaled = points / np.sqrt(np.cov(points.T, aweights=weights, ddof=0).diagonal())
    members = cluster(rng, scaled, weights, components) * weights
    for _ in range(_ITERATIONS if components > 1 else 1):
        may_pause()
        members = members[members.sum(axis=1) >= min(2.0, members.sum(axis=1).max())]
        counts = members.sum(axis=1)
        means = members @ points / counts[:, None]
        offsets = points - means[:, None]
        scatters = (offsets * members[:, :, None]).transpose(0, 2, 1) @ offsets
        pooled = scatters.sum(axis=0) / counts.sum()
        pooled += np.diag(1e-6 * np.diag(pooled) + 1e-20)
        fit = counts / counts.sum(), means, np.linalg.cholesky(_shrunk(scatters, counts, pooled))
        squares, ln_heights = _distances(points, *fit)
        ln_parts = ln_heights[:, None] - squares / 2
        members = np.exp(ln_parts - ln_parts.max(axis=0))
        members *= weights / members.sum(axis=0)
    return fit


def _shrunk(scatters: Floats, counts: Floats, pooled: Floats) -> Floats:
    """Return covariances between each component's own and the pooled one, the nearer its own the more points.

    The mean is geometric, so that a component can be far narrower than the rest, as on a second mode.
    """
    root, doubts = np.linalg.cholesky(pooled), len(pooled) / counts[:, None]
    inverse = np.linalg.inv(root)
    variances, axes = np.linalg.eigh(inverse @ scatters @ inverse.T / counts[:, None, None])
    variances = (1 + doubts) * (variances + doubts**2 / 2) ** (1 / (1 + doubts))
    axes = root @ axes
    return (axes * variances[:, None]) @ axes.transpose(0, 2, 1)
