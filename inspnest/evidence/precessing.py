"""The hypothesis of a binary from the population, with precession and higher modes in its waveform.

Aligned, dominant-mode templates stand in for that waveform wherever they leave nothing that could be fitted,
since a better waveform then has little to gain.
"""

import math
from dataclasses import dataclass

import numpy as np

from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import PopulationSignal
from inspnest.evidence.hypothesis import (
    CLEAR_LN_B,
    Found,
    Hypothesis,
    glitches_in,
    ln_rivals,
)
from inspnest.evidence.joint_fit import SAMPLES
from inspnest.evidence.leftover import leaves_coherent_power
from inspnest.evidence.sampling import draw_sources
from inspnest.evidence.signal import runs_of
from inspnest.evidence.signal_and_glitch import JointEvidence, SignalAndGlitch
from inspnest.evidence.signal_runs import SignalRuns
from inspnest.evidence.tasks import Execute, generator
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import COMMONEST_CLASS, MASS_CLASSES
from inspnest.model.source import likeliest_source
from inspnest.sampler.nested import Goal

_OF_ODDS, _OF_POSTERIOR = 2.5, 1.25  # errors, over the sampler's accuracy
# A lighter binary lasts for seconds, so that no glitch fits it as well as even a poor template does.
_LEAST_CHIRP_MASS = MASS_CLASSES[COMMONEST_CLASS].prior.chirp_mass[0]


@dataclass(frozen=True)
class PrecessingSignal(PopulationSignal):
    @property
    def name(self) -> str:
        return "a binary with precession and higher modes"

    @property
    def replaces(self) -> Hypothesis:
        return PopulationSignal(self.detectors)


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    hypothesis = PrecessingSignal(plan.detectors)
    aligned = runs_of(found, PopulationSignal(plan.detectors))
    if not _could_gain(plan, found, aligned):
        return {}
    from inspnest.evidence.precessing_integral import integrate_precessing

    others = {each: one for each, one in found.items() if each != hypothesis.replaces}
    ln_competitor = ln_rivals(plan.prior_odds, others) - plan.prior_odds.binary
    goal = Goal(_OF_ODDS * plan.sampler.accuracy, ln_competitor)
    posterior_error = _OF_POSTERIOR * plan.sampler.accuracy if plan.purpose == "posterior" else math.inf
    return {hypothesis: integrate_precessing(plan, aligned, goal, posterior_error, execute)}


def _could_gain(plan: Plan, found: Found, aligned: SignalRuns) -> bool:
    """Say if a freer model has clearly more evidence than aligned templates, or they leave coherent power."""
    if plan.analysis.profile != "online" or plan.analysis.origin_hz:
        return False
    if chirp_mass_of(aligned.best_binary()[None])[0] < _LEAST_CHIRP_MASS:
        return False
    factors = {
        each: one.factor.value
        for each, one in found.items()
        if each.ln_prior_odds(plan.prior_odds) > -math.inf
    }
    apart = sum(max(0.0, *glitches_in(name, factors)) for name in plan.detectors)
    freest = max(apart, *(value for each, value in factors.items() if each.is_unmodelled))
    if max(freest - max(0.0, aligned.factor.value), _ln_excess(plan, found, aligned)) > CLEAR_LN_B:
        return True
    if aligned.factor.value < CLEAR_LN_B:
        return False
    rng, fills_horizon = generator(plan, "leftover", plan.detectors), plan.population.fills_horizon
    sources = draw_sources(plan, aligned.merged, rng, SAMPLES, fills_horizon=fills_horizon)
    return leaves_coherent_power(plan, likeliest_source(sources))


def _ln_excess(plan: Plan, found: Found, aligned: SignalRuns) -> float:
    """Return ln B for glitches in what the aligned binary leaves, with each detector weighted by its SNR².

    A waveform that misses a part of the signal leaves about the same share of it in every detector.
    """
    gains, powers = [], []
    for name in plan.detectors:
        joint = found[SignalAndGlitch(plan.detectors, (name,))]
        assert isinstance(joint, JointEvidence)
        gains.append(joint.factor.value - max(0.0, aligned.factor.value))
        powers.append(joint.fit.snrs[name] ** 2)
    return float(np.maximum(gains, 0) @ powers / max(*powers, 1.0))
