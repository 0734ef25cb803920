"""Whether a refinement's independent runs agree."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.model.priors import chirp_mass_of
from inspnest.posterior.precessing import samples_of
from inspnest.precessing.likelihood import DISTANCE, PLAIN_LN_L, VIEW
from inspnest.precessing.views import is_mirrored
from inspnest.refinement.exact import corrected, exact_likelihoods
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.prior import SIGHT
from inspnest.refinement.rounds import Sampled
from inspnest.sampler.tempering import TemperedDraws, evidence_of

_SIGMAS, _EXACT_SAMPLES = 4.0, 200
_KS_LIMIT = 2.5  # two samples of one distribution pass this once in 10⁵


def troubles_of(plan: RefinementPlan, runs: Sequence[Sampled], effective_samples: float) -> list[str]:
    """Return why it has not converged, if it has not."""
    troubles = []
    if any(each.step.beta < 1 for each in runs):
        troubles.append("the draws had not reached the posterior, so ln B_S,N may be far too low")
    elif effective_samples < plan.effective_samples:
        troubles.append(
            f"it has {effective_samples:.0f} effective samples, of {plan.effective_samples} wanted"
        )
    return troubles + disagreements(plan, runs)


def disagreements(plan: RefinementPlan, runs: Sequence[Sampled]) -> list[str]:
    troubles = []
    for pair in itertools.combinations((each.draws for each in runs), 2):
        one, other = (evidence_of(each, 2) for each in pair)
        # Each run's fast likelihood has its own small bias, which is worth measuring only if they differ.
        gap = _significant_gap(*(BayesFactor(each.ln_z, each.error) for each in (one, other)))
        if gap := gap and _significant_gap(*(_exact_factor(plan, each) for each in pair)):
            troubles.append(f"two independent runs differ by {gap:.2f} in ln B_S,N")
        allowed = _KS_LIMIT * math.sqrt(1 / one.effective_samples + 1 / other.effective_samples)
        ours, theirs = (_parameters(plan, each) for each in pair)
        weights = np.append(one.weights, -other.weights)
        for name in ours:
            if np.abs(np.cumsum(weights[np.argsort(np.append(ours[name], theirs[name]))])).max() > allowed:
                troubles.append(f"two independent runs give different posteriors of {name}")
    return troubles


def _significant_gap(one: BayesFactor, other: BayesFactor) -> float:
    """Return the difference between two evidences, or zero if it is within their errors."""
    gap = abs(one.value - other.value)
    return gap if gap > _SIGMAS * math.hypot(one.error, other.error) else 0.0


def _exact_factor(plan: RefinementPlan, draws: TemperedDraws) -> BayesFactor:
    evidence = evidence_of(draws, 2)
    rows = evidence.resample(plan.generator("compare"), _EXACT_SAMPLES)
    binaries, extras = plan.refined_prior.transform(draws.points[rows])[0], draws.extras[rows]
    exact = exact_likelihoods(plan, binaries, extras, samples_of(plan, binaries, extras))
    return corrected(BayesFactor(evidence.ln_z, evidence.error), exact.plain_ln_l - extras[:, PLAIN_LN_L])


def _parameters(plan: RefinementPlan, draws: TemperedDraws) -> dict[str, Floats]:
    """Return for each a column that rises with it."""
    masses = plan.refined_prior.masses(draws.points)
    return {
        "chirp_mass": chirp_mass_of(masses),
        "mass_ratio": masses[:, 1] / masses[:, 0],
        "theta_jn": np.where(is_mirrored(draws.extras[:, VIEW]), 1, -1) * draws.points[:, SIGHT],
        "luminosity_distance": draws.extras[:, DISTANCE],
    }
