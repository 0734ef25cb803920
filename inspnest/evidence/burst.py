"""The hypothesis of a coherent transient that our templates do not fit, with an elliptical polarisation.

As in BayesWave's signal model (Cornish & Littenberg, arXiv:1410.3835), every detector sees the same sum of
short components, with the delay and the complex amplitude that a sky position and an elliptical polarisation
give it. The components have a glitch's prior, but each is paid for once, where two glitches pay twice.

For given delays and amplitudes, the detectors' data add up to one stream, whose glitch evidence B sums over
the components. With their fitted sum h held fixed, the integral over the rest is that of any template, so

    B(unmodelled) = B × Z(h in the network, from within its horizon) / Z(h in the stream, as a glitch).
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.glitch import glitch_in
from inspnest.evidence.hypothesis import BayesFactor, Evidence, Found, Hypothesis
from inspnest.evidence.tasks import Execute, Workspace, generator
from inspnest.likelihood.fixed_waveform import WINDOW_S, FixedWaveform
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Covariance, GlitchFit, fit_glitch, strain_of
from inspnest.model.detectors import network_of
from inspnest.model.noise_model import ComponentPrior
from inspnest.model.prior_odds import PriorOdds
from inspnest.model.segment import Segment

# Of the loudest detector's ρ². With less in the others, that detector's own fit serves for the stream.
_LEAST_ADDED_POWER = 0.1


@dataclass(frozen=True)
class Burst(Hypothesis):
    has_signal: ClassVar[bool] = True
    is_unmodelled: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "an unmodelled signal"

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        return odds.unmodelled - math.log(2)  # the other half have two independent polarisations


@dataclass(frozen=True)
class BurstEvidence(Evidence):
    estimate: BayesFactor
    counts: dict[str, int]
    snrs: dict[str, float]
    strain: Complexes | None = None  # as it was fitted

    def draw_directions(self, plan: Plan, rng: np.random.Generator, count: int) -> Floats:
        """Return Earth-fixed directions from the posterior. It must have a component."""
        assert self.strain is not None
        return FixedWaveform(plan.segments, self.strain).draw_directions(rng, count)

    @property
    def factor(self) -> BayesFactor:
        return self.estimate

    @property
    def components(self) -> dict[str, int]:
        return self.counts


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    """Integrate it. Its Bayes factor is taken as 1 if no detector has a loud component."""
    loudest = max(plan.detectors, key=lambda name: glitch_in(found, name).fit.ln_b)
    if (fit := glitch_in(found, loudest).fit).components:
        return {Burst(plan.detectors): execute([_BurstTask(loudest, fit)])[0]}
    return {Burst(plan.detectors): BurstEvidence(BayesFactor(0.0, 0.0), {}, {})}


class _Arrival(NamedTuple):
    delay_s: float
    amplitude: complex  # of the waveform
    snr: float


@dataclass(frozen=True)
class _BurstTask:
    loudest: str
    fit: GlitchFit  # of that detector alone

    def perform(self, workspace: Workspace) -> BurstEvidence:
        plan, fit, owner = workspace.plan, self.fit, self.loudest
        stream, prior = plan.segments[plan.detectors.index(owner)], plan.noise[owner].components
        waveform = FixedWaveform(plan.segments, strain_of(fit.components, stream))
        arrivals = _arrivals(plan, waveform, owner)
        powers = {name: each.snr**2 for name, each in arrivals.items()}
        if sum(powers.values()) > (1 + _LEAST_ADDED_POWER) * powers[owner]:
            combined = _combined(plan.segments, arrivals, owner)
            bank = GlitchBank(combined, plan.reach_s, prior)
            if (refit := fit_glitch(Covariance(bank), bank.data)).components:
                fit, stream, owner = refit, combined, "network"
                waveform = FixedWaveform(plan.segments, strain_of(fit.components, stream))
                arrivals = _arrivals(plan, waveform, self.loudest)
        ln_z, error = waveform.ln_evidence(generator(plan, "burst", plan.detectors))
        ln_b = fit.ln_b + ln_z - _ln_z_as_glitch(waveform, stream, prior)
        snrs = {name: each.snr for name, each in arrivals.items()}
        return BurstEvidence(
            BayesFactor(ln_b, error), {owner: fit.clear_components}, snrs, strain_of(fit.components, stream)
        )


def _arrivals(plan: Plan, waveform: FixedWaveform, first: str) -> dict[str, _Arrival]:
    """Return the waveform's best fit in each detector, within the light travel time from the first."""
    positions_s = network_of(plan.detectors).positions_s
    travel_s = np.linalg.norm(positions_s - positions_s[plan.detectors.index(first)], axis=1)
    arrivals = {}
    for segment, reach_s in zip(plan.segments, travel_s.tolist(), strict=True):
        series = waveform.series[segment.detector]
        delays_s, snrs = waveform.interpolated(series, reach_s, 4)
        best = int(np.abs(snrs).argmax())
        arrivals[segment.detector] = _Arrival(
            delays_s[best], snrs[best] / series.norm, float(abs(snrs[best]))
        )
    return arrivals


def _combined(segments: tuple[Segment, ...], arrivals: dict[str, _Arrival], first: str) -> Segment:
    """Return the one stream whose likelihood is the network's, for waveforms that arrive like this."""
    weights: Floats = np.zeros(len(segments[0].weights))
    weighted: Complexes = np.zeros(len(weights), dtype=complex)
    is_clean: np.ndarray | bool = True
    for segment in segments:
        delay_s, amplitude, _ = arrivals[segment.detector]
        ratio = amplitude / arrivals[first].amplitude * segment.advancing(-delay_s)
        weights += np.abs(ratio) ** 2 * segment.weights
        weighted += ratio.conj() * segment.weights * segment.strain_per_hz
        is_clean = is_clean & segment.is_clean
    strain = np.divide(weighted, weights, out=np.zeros_like(weighted), where=weights > 0)
    return Segment("network", segments[0].duration_s, strain, weights, is_clean=is_clean)


def _ln_z_as_glitch(waveform: FixedWaveform, stream: Segment, prior: ComponentPrior) -> float:
    """Average over the same times as the network's integral does, with a glitch's prior on the amplitude."""
    series = waveform.filter(stream)
    # The peak is narrower at a higher SNR, and must be sampled across its width.
    _, snrs = waveform.interpolated(series, WINDOW_S / 2, 1 + int(min(np.abs(series.values).max(), 2000) / 4))
    variances = np.array(prior.snr_widths) ** 2
    ln_l = np.outer(np.abs(snrs) ** 2 / 2, variances / (1 + variances)) + np.log(
        prior.snr_shares / (1 + variances)
    )
    return float(np.logaddexp.reduce(ln_l.ravel())) - math.log(len(snrs))
