"""The evidence of nested samples, from their birth and death likelihoods alone.

Skilling (2006), doi:10.1214/06-BA127. Counting the live points at each death, instead of assuming a
number, covers unequal runs, batches and plateaus alike: merging is concatenation.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from inspnest.common.arrays import Floats, Integers
from inspnest.sampler.problem import LN_ZERO


@dataclass(frozen=True)
class EvidenceEstimate:
    """ln Z, its one-sigma error, and the posterior weights of the points that gave it."""

    ln_z: float
    error: float
    weights: Floats  # sum to 1, unless Z = 0

    @property
    def effective_samples(self) -> float:
        squares = float(np.sum(self.weights**2))
        return 1 / squares if squares else 0.0

    def resample(self, rng: np.random.Generator, count: int) -> Integers:
        """Return the indices of equally weighted posterior samples, in random order."""
        cumulative = np.cumsum(self.weights)
        marks = (rng.random() + np.arange(count)) / count * cumulative[-1]
        return rng.permutation(np.searchsorted(cumulative, marks))


@dataclass(frozen=True)
class Chain:
    """Points drawn from the prior where ln L > `ln_birth`, which is −∞ for the whole prior."""

    points: Floats
    ln_l: Floats
    ln_birth: Floats

    def evidence(self) -> EvidenceEstimate:
        """Shrink the prior volume X by (n − 1)/n at each death among n live points.

        A point's weight is its shell, X/n. That leaves Z unbiased and gives each final live point
        an equal share. The error propagates each shrinkage's variance, 1/n², to ln Z.
        """
        order = np.argsort(self.ln_l, kind="stable")
        ln_l = self.ln_l[order]
        live = np.searchsorted(np.sort(self.ln_birth), ln_l, side="left") - np.arange(len(ln_l))
        ln_x = np.concatenate([[0.0], np.cumsum(np.log1p(-1 / np.maximum(live[:-1], 2)))])
        ln_mass = ln_l + ln_x - np.log(live)
        ln_z = float(logsumexp(ln_mass))
        share = np.exp(ln_mass - ln_z)
        sensitivity = (1 - np.cumsum(share)) - share * (live - 1)
        weights = np.empty_like(share)
        weights[order] = share
        return EvidenceEstimate(ln_z, float(np.sqrt(np.sum((sensitivity / live) ** 2))), weights)

    def where_positive(self) -> "Chain":
        """Return the chain of the same evidence, on the part of the prior where L is not zero."""
        is_zero = self.ln_l <= LN_ZERO
        if not is_zero.any() or is_zero.all():
            return self
        ln_share = math.log1p(-is_zero.sum() / np.isneginf(self.ln_birth).sum())
        ln_birth = np.where(self.ln_birth <= LN_ZERO, -np.inf, self.ln_birth)
        return Chain(self.points[~is_zero], self.ln_l[~is_zero] + ln_share, ln_birth[~is_zero] + ln_share)

    def insertion_p_value(self) -> float | None:
        """Test that new points rank uniformly among the live ones; None if there is nothing to rank.

        The ranks are summed over all thresholds, in a two-sided Mann-Whitney test. A small value
        means that new points were not drawn evenly from the constrained prior.
        """
        excess = variance = 0.0
        for threshold in np.unique(self.ln_birth[np.isfinite(self.ln_birth)]):
            new = self.ln_l[self.ln_birth == threshold]
            old = np.sort(self.ln_l[(self.ln_birth < threshold) & (self.ln_l > threshold)])
            ranks = (np.searchsorted(old, new, "left") + np.searchsorted(old, new, "right")) / 2
            # In units of the live points' number, so that every threshold counts alike.
            pairs = len(old) * len(new)
            if pairs:
                excess += ranks.sum() / pairs - 0.5
                variance += (len(old) + len(new) + 1) / (12 * pairs)
        return math.erfc(abs(excess) / math.sqrt(2 * variance)) if variance else None


def merge_chains(chains: Iterable[Chain]) -> Chain:
    """Merge independent runs of any sizes on one problem."""
    points, ln_l, ln_birth = zip(*((c.points, c.ln_l, c.ln_birth) for c in chains), strict=True)
    return Chain(np.concatenate(points), np.concatenate(ln_l), np.concatenate(ln_birth))
