"""Whether a refinement's independent runs agree."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.priors import chirp_mass_of
from inspnest.refinement.likelihood import DISTANCE
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.rounds import Sampled
from inspnest.refinement.samples import as_viewed
from inspnest.sampler.tempering import TemperedDraws, evidence_of, joined

_SIGMAS = 4.0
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
    for pair in itertools.combinations((joined([half.draws for half in each.halves]) for each in runs), 2):
        one, other = (evidence_of(each, 2) for each in pair)
        if abs(one.ln_z - other.ln_z) > _SIGMAS * math.hypot(one.error, other.error):
            troubles.append(f"two independent runs differ by {abs(one.ln_z - other.ln_z):.2f} in ln B_S,N")
        allowed = _KS_LIMIT * math.sqrt(1 / one.effective_samples + 1 / other.effective_samples)
        ours, theirs = (_parameters(plan, each) for each in pair)
        weights = np.append(one.weights, -other.weights)
        for name in ours:
            if np.abs(np.cumsum(weights[np.argsort(np.append(ours[name], theirs[name]))])).max() > allowed:
                troubles.append(f"two independent runs give different posteriors of {name}")
    return troubles


def _parameters(plan: RefinementPlan, draws: TemperedDraws) -> dict[str, Floats]:
    binaries = plan.refined_prior.transform(draws.points)[0]
    return {
        "chirp_mass": chirp_mass_of(binaries),
        "mass_ratio": binaries[:, 1] / binaries[:, 0],
        "iota": as_viewed(binaries, draws.extras)["iota"],
        "luminosity_distance": draws.extras[:, DISTANCE],
    }
