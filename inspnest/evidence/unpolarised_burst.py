"""The hypothesis of a coherent transient with two independent polarisations, as a precessing source has.

As in BayesWave (Cornish et al., arXiv:2011.09494), the polarisations share their components' times and
shapes. Those are one detector's glitch components, and any more that the other detectors need. Each keeps
the Occam factor that it had in its own detector's sum, and pays it once for the whole network. That leaves
out other shapes, and so is a lower bound. Each detector's components are tried, and the largest is kept.
"""

import math
from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import Signal
from inspnest.evidence.burst import Burst, BurstEvidence
from inspnest.evidence.glitch import GlitchBanks, glitch_in
from inspnest.evidence.hypothesis import CLEAR_LN_B, BayesFactor, Found, ln_rivals
from inspnest.evidence.signal import runs_of
from inspnest.evidence.tasks import Execute, Workspace, generator
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Covariance, GlitchFit, fit_glitch
from inspnest.likelihood.two_polarisations import Arrivals, TwoPolarisations
from inspnest.model.detectors import network_of
from inspnest.model.noise_model import ComponentPrior
from inspnest.model.population import HORIZON_SNR
from inspnest.model.selection import responses
from inspnest.sampler.nested import sample
from inspnest.sampler.problem import Problem

_LIVE_POINTS = 32
_OF_SKY_MAP = 0.6  # the error, over the sampler's accuracy


@dataclass(frozen=True)
class UnpolarisedBurst(Burst):
    @property
    def name(self) -> str:
        return "an unmodelled signal with two polarisations"


@dataclass(frozen=True, kw_only=True)
class UnpolarisedEvidence(BurstEvidence):
    directions: Floats
    weights: Floats

    def draw_directions(self, plan: Plan, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self.directions, count, p=self.weights)


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    """The elliptical one's evidence stands in for it in one detector, and wherever it could not matter."""
    fits = {name: glitch_in(found, name).fit for name in plan.detectors}
    hypothesis = UnpolarisedBurst(plan.detectors)
    ln_competitor = ln_rivals(plan.prior_odds, found) - hypothesis.ln_prior_odds(plan.prior_odds)
    snrs = {
        name: max(np.linalg.norm(fit.fitted), runs_of(found, Signal((name,))).picked("snr").max())
        for name, fit in fits.items()
    }
    tasks = []
    for name, fit in fits.items():
        others = sorted(fits.keys() - {name}, key=lambda other: -snrs[other])
        ln_most = fit.ln_b + sum(snrs[other] ** 2 for other in others) / 2  # with no further Occam factor
        if others and fit.clear_components and ln_most > ln_competitor - CLEAR_LN_B:
            tasks.append(_Task((name, *others), fit, ln_competitor))
    if not tasks:
        return {hypothesis: found[Burst(plan.detectors)]}
    return {hypothesis: max(execute(tasks), key=lambda each: each.factor.value)}


@dataclass(frozen=True)
class _Task:
    names: tuple[str, ...]  # first the one whose components it starts from
    fit: GlitchFit  # of that detector alone
    ln_competitor: float

    def perform(self, workspace: Workspace) -> UnpolarisedEvidence:
        plan, banks = workspace.plan, [workspace.shared(GlitchBanks)[name] for name in self.names]
        components, counts = self.fit.components, {self.names[0]: self.fit.clear_components}
        ln_occam, positions_s = (
            _ln_occam(self.fit, banks[0], banks[0].data),
            network_of(self.names).positions_s,
        )
        for bank, reach_s in zip(
            banks[1:], np.linalg.norm(positions_s[1:] - positions_s[0], axis=1), strict=True
        ):
            arrivals = Arrivals(bank, components, reach_s)
            more = fit_glitch(Covariance(bank), arrivals.left)
            if more.components and (ln_more := _ln_occam(more, bank, arrivals.left)) < 0 < more.ln_b:
                components += tuple(
                    each._replace(time_s=each.time_s - arrivals.delay_s) for each in more.components
                )
                ln_occam, counts[bank.detector] = ln_occam + ln_more, more.clear_components
        likelihood = TwoPolarisations(banks, components)
        ln_occam += _ln_rarity(math.hypot(*likelihood.snrs), banks[0].prior)
        problem = Problem(
            2, likelihood.towards, lambda towards, _: ln_occam + likelihood.ln_likelihood(towards)
        )
        rng, accuracy = generator(plan, "unpolarised", self.names), plan.sampler.accuracy
        run = sample(
            problem,
            rng,
            live_points=_LIVE_POINTS,
            error=_OF_SKY_MAP * accuracy,
            ln_competitor=self.ln_competitor,
        )
        return UnpolarisedEvidence(
            BayesFactor(run.evidence.ln_z, run.evidence.error),
            counts,
            dict(zip(self.names, likelihood.snrs, strict=True)),
            directions=likelihood.towards(run.points),
            weights=run.evidence.weights,
        )


def _ln_rarity(snr: float, prior: ComponentPrior) -> float:
    """Return ln of the density of an SNR among sources that fill space to their horizon, over a glitch's."""
    of_sources = 3 * np.mean(responses() ** 3) * HORIZON_SNR**3 / snr**4
    variances = np.array(prior.snr_widths) ** 2
    ln_of_glitches = np.log(prior.snr_shares * snr / variances) - snr**2 / (2 * variances)
    return math.log(of_sources) - float(np.logaddexp.reduce(ln_of_glitches))


def _ln_occam(fit: GlitchFit, bank: GlitchBank, data: Complexes) -> float:
    """Return ln of a glitch's evidence, over that of its components with their shapes and times given."""
    ln_given = Covariance(bank, fit.components).ln_peaks(data).sum() - sum(
        each.ln_occam for each in fit.components
    )
    return fit.ln_b - float(ln_given)
