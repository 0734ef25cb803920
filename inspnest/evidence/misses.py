"""Which runs of the paper's sampler have missed a fit that is known to exist."""

import math

from inspnest.conditioning.plan import Plan
from inspnest.evidence.full import own_fits
from inspnest.evidence.hypothesis import CLEAR_LN_B, Detectors
from inspnest.likelihood.fits import fit
from inspnest.sampler.walk import Walk

_LOUD_LN_L = 25.0  # SNR 7 in one detector
_SURE_LN_L = 40.0  # a template that fits this well, at SNR 9, is never noise


def missed_peaks(plan: Plan, walks: dict[Detectors, Walk]) -> set[Detectors]:
    missed = {h for h, walk in walks.items() if _is_below_template(plan, h, walk)}
    coherent, singles = walks[plan.detectors], [each for each in walks if each != plan.detectors]
    shares = coherent.evidence.weights @ own_fits(coherent.extras)
    for (name,) in singles:
        alone = walks[name,].evidence
        # By Jensen's inequality, from the coherent posterior alone.
        least_ln_z = coherent.evidence.ln_z - shares.sum() + shares[plan.detectors.index(name)]
        if alone.ln_z + 3 * math.hypot(alone.error, coherent.evidence.error) < least_ln_z:
            missed.add((name,))
        # Even shared among like detectors that saw nothing, a fit keeps 1/N of its ln L.
        own = float(alone.weights @ own_fits(walks[name,].extras)[:, 0])
        if own > _LOUD_LN_L and shares.sum() < own / (len(shares) + 1):
            missed.add(plan.detectors)
    return missed


def _is_below_template(plan: Plan, detectors: Detectors, walk: Walk) -> bool:
    if plan.template is None or walk.evidence.ln_z > CLEAR_LN_B:
        return False
    segments = [segment for segment in plan.segments if segment.detector in detectors]
    return (
        sum(fit(each, plan.waveform, plan.template, plan.reach_s).snr ** 2 for each in segments)
        > 2 * _SURE_LN_L
    )
