"""Which of the full method's runs have missed a fit that is known to exist."""

import math

from inspnest.followup.full import own_fits
from inspnest.followup.plan import Hypothesis, Plan
from inspnest.likelihood.fits import fit
from inspnest.sampler.walk import Walk

_LOUD_LN_L = 25.0  # SNR 7 in one detector
_SURE_LN_L = 40.0  # a template that fits this well, at SNR 9, is never noise


def missed_peaks(plan: Plan, walks: dict[Hypothesis, Walk]) -> set[Hypothesis]:
    missed = {h for h, walk in walks.items() if _is_below_template(plan, h, walk)}
    coherent, singles = walks[plan.coherent], [h for h in plan.hypotheses[1:] if h in walks]
    shares = coherent.evidence.weights @ own_fits(coherent.extras)
    for (name,) in singles:
        alone = walks[name,].evidence
        # By Jensen's inequality, from the coherent posterior alone.
        least_ln_z = coherent.evidence.ln_z - shares.sum() + shares[plan.coherent.index(name)]
        if alone.ln_z + 3 * math.hypot(alone.error, coherent.evidence.error) < least_ln_z:
            missed.add((name,))
        # Even shared among like detectors that saw nothing, a fit keeps 1/N of its ln L.
        own = float(alone.weights @ own_fits(walks[name,].extras)[:, 0])
        if own > _LOUD_LN_L and shares.sum() < own / (len(shares) + 1):
            missed.add(plan.coherent)
    return missed


def _is_below_template(plan: Plan, hypothesis: Hypothesis, walk: Walk) -> bool:
    if plan.template is None or walk.evidence.ln_z > plan.thresholds.noise_threshold:
        return False
    segments = [segment for segment in plan.segments if segment.detector in hypothesis]
    return (
        sum(fit(each, plan.waveform, plan.template, plan.reach_s).snr ** 2 for each in segments)
        > 2 * _SURE_LN_L
    )
