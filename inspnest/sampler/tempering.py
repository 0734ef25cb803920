"""Adaptive importance sampling, along a path from a first guess to the posterior.

The target at β is guess^(1 − β) posterior^β, and β rises as fast as the draws in hand allow. As in
`draws.py`, a point's weight is over the summed density of every proposal. A proposal is too high at the
points that it was fitted to, so the draws for the answer are kept in two pools, each drawn from fits to
the other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from inspnest.common.arrays import Floats, Integers
from inspnest.sampler.chain import EvidenceEstimate
from inspnest.sampler.proposal import Proposal

_LOST = 0.05  # of the weight, which the heaviest points may give up so that no sample repeats
_MOST_OUTLIERS, _OUTLYING = 4, 0.4  # such a weight's square is over this share of all the others' sum
_MARGIN = 1.2  # on an error, as rare heavy weights are mostly unseen

Proposals = tuple[tuple[Proposal, int], ...]  # each with its number of draws


class TemperedDraws(NamedTuple):
    """A row for each point."""

    points: Floats
    ln_posterior: Floats  # the prior's density times the likelihood, or an unbiased estimate of that
    ln_guess: Floats
    ln_density: Floats  # of the expected number of draws per unit volume
    extras: Floats


class Outliers(NamedTuple):
    points: Floats
    ln_needed: Floats  # of the draws per unit volume at which each would have a typical sample's weight


@dataclass(frozen=True)
class Pool:
    """Draws that are weighted together."""

    proposals: Proposals
    draws: TemperedDraws

    def after(self, earlier: TemperedDraws) -> "Pool":
        """Join earlier draws to these, whose `ln_guess` must be the earlier proposals' summed density."""
        ln_densities = (
            np.logaddexp(earlier.ln_density, ln_summed_density(self.proposals, earlier.points)),
            np.logaddexp(self.draws.ln_guess, self.draws.ln_density),
        )
        return replace(
            self, draws=joined([earlier, self.draws])._replace(ln_density=np.concatenate(ln_densities))
        )

    def part(self, rows: Integers) -> "Pool":
        return replace(self, draws=TemperedDraws(*(each[rows] for each in self.draws)))

    def heaviest(self, count: int) -> TemperedDraws:
        return self.part(np.argsort(self.draws.ln_density - self.draws.ln_posterior)[:count]).draws

    def weights(self, beta: float) -> Floats:
        draws = self.draws
        ln_weights = beta * draws.ln_posterior + (1 - beta) * draws.ln_guess - draws.ln_density
        return np.exp(ln_weights - ln_weights.max())

    def highest_beta(self, beta: float, wanted: float) -> float:
        """Return how far β can rise while so many effective points remain."""
        if effective(self.weights(1.0)) >= wanted:
            return 1.0
        low, high = max(beta, 1e-5), 1.0
        for _ in range(12):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if effective(self.weights(middle)) >= wanted else (low, middle)
        return low

    def softened(self, beta: float, wanted: float) -> Floats:
        """Return the weights, with the heaviest lowered until so many effective points remain."""
        weights = self.weights(beta)
        ordered = np.sort(weights)[::-1]
        for ceiling in ordered[np.unique(np.geomspace(1, min(len(ordered), 2 * wanted), 24).astype(int)) - 1]:
            weights = np.minimum(weights, max(ceiling, 1e-100))
            if effective(weights) >= wanted:
                break
        return weights / weights.max()


def effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def ln_summed_density(proposals: Sequence[tuple[Proposal, int]], points: Floats) -> Floats:
    return logsumexp([math.log(count) + each.ln_density(points) for each, count in proposals], axis=0)


def joined(parts: Sequence[TemperedDraws]) -> TemperedDraws:
    return TemperedDraws(*map(np.concatenate, zip(*parts, strict=True)))


def evidence_of(draws: TemperedDraws, halves: int = 1) -> EvidenceEstimate:
    """Return the mean of the estimates of so many halves, whose draws have been joined."""
    ln_weights = draws.ln_posterior - draws.ln_density
    if not np.isfinite(ln_weights).any():
        return EvidenceEstimate(-math.inf, math.inf, np.full(len(ln_weights), 1 / len(ln_weights)))
    ln_total = float(logsumexp(ln_weights))
    weights = np.exp(ln_weights - ln_total)
    variance = max(float(weights @ weights) - 1 / len(weights), 0.0)
    return EvidenceEstimate(ln_total - math.log(halves), _MARGIN * math.sqrt(variance), weights)


def outliers(draws: TemperedDraws) -> Outliers:
    """Return the few points, if any, whose weights alone keep the effective number of samples low.

    Each marks either a mode that the proposals have missed, or a spike of the likelihood with next to no
    volume. More draws around it find the mass that is really there, and raise the density that it is over.
    """
    weights = evidence_of(draws).weights
    heaviest, others = np.split(np.argsort(-weights), [_MOST_OUTLIERS])
    rest = float(weights[others] @ weights[others])
    rows = heaviest[weights[heaviest] ** 2 > _OUTLYING * rest]
    typical = max(rest, 1 / len(weights))
    return Outliers(draws.points[rows], draws.ln_density[rows] + np.log(weights[rows] / typical))


def distinct_count(weights: Floats) -> float:
    """Return how many equally weighted samples can be had with none twice."""
    return float(np.minimum(weights / _ceiling(weights, 0), 1).sum())


def _ceiling(weights: Floats, least: int) -> float:
    ordered = np.sort(weights)[::-1]
    lost = np.cumsum(ordered) - ordered * np.arange(1, len(ordered) + 1)
    counts = (ordered.sum() - lost) / np.maximum(ordered, 1e-300)
    is_enough = (lost >= _LOST * ordered.sum()) & (counts >= least)
    return max(ordered[is_enough.argmax() if is_enough.any() else -1], 1e-300)


def distinct_samples(rng: np.random.Generator, weights: Floats, least: int) -> Integers:
    """Return the indices of those. The heaviest points give up more weight if that is needed for `least`."""
    ceiling = _ceiling(weights, least)
    order = rng.permutation(len(weights))
    cumulative = np.cumsum(np.minimum(weights[order] / ceiling, 1))
    return order[np.searchsorted(cumulative, np.arange(rng.random(), cumulative[-1]))]
