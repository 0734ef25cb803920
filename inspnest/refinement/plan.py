"""All that a refinement needs, taken from the first stage. It holds no file's name and no live object."""

from dataclasses import dataclass, replace
from functools import cached_property

import lal
import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.leftover import leaves_coherent_power
from inspnest.inputs.calibration_files import envelope_of
from inspnest.likelihood.holes import glitch_power
from inspnest.model.harmonics import BLACK_HOLES, NEUTRON_STARS, HarmonicWaveform, chosen_waveform
from inspnest.model.profiles import Prior
from inspnest.model.source import Source, likeliest_source
from inspnest.precessing.plan import Detector, PrecessingPlan
from inspnest.refinement.prior import RefinedPrior
from inspnest.sampler.chain import Chain
from inspnest.settings import RefineSettings, Settings

_HEAVIEST_NEUTRON_STAR = 3.0  # solar masses, in the source frame
_LEAST_RATIO, _CHIRP_MASS_MARGINS, _SPIN_MAX = 0.05, (0.5, 1.3), 0.99
_LOW_SPIN = 0.05
_GUESSES = 200  # of each kind
_GUESS_LN_L = 20.0  # the first stage's likelihood is tempered to this peak
_FAIR_FIT = 0.65  # of its best ln L, which an aligned template has even if the source is far from one
_TIME_MARGIN_S, _TIME_REACH_S = 0.08, 0.2
_LATEST_MIDDLE = 0.02  # total mass times frequency, in geometric units


@dataclass(frozen=True, kw_only=True)
class RefinementPlan(PrecessingPlan):
    has_precession: bool
    effective_samples: int
    narrow_prior: Prior  # with the first stage's masses; it answers unless the posterior reaches beyond it
    longest_s: float  # of a signal that the segments hold
    middle_hz: float  # of the signal's power
    best: Source  # the first stage's
    best_ln_l: float
    first_ratio: float  # its median mass ratio
    leaves_power: bool  # that the detectors share
    glitch_power: float  # the squared SNR of any glitches that were integrated out, beside that fit
    guesses: Floats  # binaries from well around its posterior

    @cached_property
    def refined_prior(self) -> RefinedPrior:
        return RefinedPrior(
            self.prior,
            self.waveform.f_ref_hz,
            self.middle_hz,
            has_precession=self.has_precession,
            has_tides=self.waveform.has_tides,
            is_nsbh=self.waveform.is_nsbh,
        )


def plan_refinement(
    first: Plan, samples: dict[str, Floats], chain: Chain, settings: Settings
) -> RefinementPlan:
    """`chain` is that of the first stage's network, with binaries for its points."""
    wanted, source = settings.refine, likeliest_source(samples)
    is_light = np.median(samples["mass_1_source"]) < _HEAVIEST_NEUTRON_STAR
    waveform = waveform_of(wanted, is_light=bool(is_light))
    has_precession = wanted.precession and waveform.can_precess
    narrow, snrs = first.prior, first.optimal_snrs(source)
    if narrow.spin_distribution == "by-mass":  # it has one limit for both bodies, as the catalogues do
        is_slow = is_light and np.median(np.abs(samples["spin_1z"])) < _LOW_SPIN
        narrow = replace(
            narrow, spin_distribution="uniform", spin_max=_LOW_SPIN if is_slow else narrow.spin_max
        )
    if has_precession and not is_light and settings.prior.spin_max is None:
        narrow = replace(narrow, spin_max=_SPIN_MAX)
    if has_precession:
        narrow = replace(narrow, spin_distribution="isotropic")
    times_s = samples["geocent_time"] - first.trigger.gps_time
    middle_s, half_s = float(np.median(times_s)), narrow.time_window / 2
    return RefinementPlan(
        gps_time=first.trigger.gps_time,
        seed=first.sampler.seed,
        detectors=tuple(
            Detector(each, snrs[each.detector], envelope_of(each.detector, wanted)) for each in first.segments
        ),
        waveform=waveform,
        has_precession=has_precession,
        effective_samples=wanted.effective_samples,
        prior=narrow if waveform.has_tides and not waveform.is_nsbh else _widened(narrow, settings),
        narrow_prior=narrow,
        times_s=(
            max(-half_s, times_s.min() - _TIME_MARGIN_S, middle_s - _TIME_REACH_S),
            min(half_s, times_s.max() + _TIME_MARGIN_S, middle_s + _TIME_REACH_S),
        ),
        longest_s=first.analysis.duration - first.analysis.post_trigger - first.analysis.roll_off / 2,
        middle_hz=_middle_hz(first, source),
        best=source,
        best_ln_l=float(samples["log_likelihood"].max()),
        first_ratio=float(np.median(samples["mass_ratio"])),
        leaves_power=leaves_coherent_power(first, source),
        glitch_power=_glitch_power(first, source),
        guesses=_guesses(chain, np.random.default_rng(first.sampler.seed)),
        skies=np.column_stack([samples["ra"], samples["dec"]]),
        sky=settings.prior.sky,
    )


def waveform_of(wanted: RefineSettings, *, is_light: bool = False) -> HarmonicWaveform:
    """Raise an InputError if the user's own choice cannot serve."""
    name = wanted.waveform or (NEUTRON_STARS if wanted.tides and is_light else BLACK_HOLES)
    return chosen_waveform(name, wanted.f_ref, wants_higher_modes=wanted.higher_modes)


def _guesses(chain: Chain, rng: np.random.Generator) -> Floats:
    """Draw from the tempered posterior, and from all of the prior that fits fairly."""
    peak = max(chain.ln_l.max(), 1.0)
    beta = min(0.5, _GUESS_LN_L / peak)
    tempered = Chain(chain.points, beta * chain.ln_l, beta * chain.ln_birth).evidence()
    flattened = tempered.weights * np.exp(-beta * np.maximum(chain.ln_l - _FAIR_FIT * peak, 0))
    kinds = tempered, replace(tempered, weights=flattened)
    return chain.points[rng.permutation(np.concatenate([each.resample(rng, _GUESSES) for each in kinds]))]


def _glitch_power(first: Plan, source: Source) -> float:
    power = 0.0
    for each in first.segments:
        if each.glitch_modes is not None:
            signal = source.strain(first.waveform, each.detector, each.band_hz, first.trigger.gps_time)
            power += glitch_power(each, signal[None])[0]
    return float(power)


def _widened(prior: Prior, settings: Settings) -> Prior:
    """Widen the masses, as the first stage may have them wrong. Limits that the user set are kept."""
    if settings.analysis.profile != "online":
        return prior
    lowest, highest = prior.chirp_mass
    return replace(
        prior,
        chirp_mass=settings.prior.chirp_mass
        or (lowest * _CHIRP_MASS_MARGINS[0], highest * _CHIRP_MASS_MARGINS[1]),
        mass_ratio=settings.prior.mass_ratio or (min(prior.mass_ratio[0], _LEAST_RATIO), 1.0),
    )


def _middle_hz(first: Plan, source: Source) -> float:
    segment = max(first.segments, key=lambda each: each.weights.max())
    template = first.waveform.templates(source.binary[None], segment.band_hz)[0]
    power = segment.weights[segment.weights > 0] * np.abs(template) ** 2 + 1e-300
    latest_hz = _LATEST_MIDDLE / (lal.MTSUN_SI * (source.mass_1 + source.mass_2))
    middle_hz = np.exp(np.average(np.log(segment.band_hz), weights=power))
    return float(max(first.analysis.f_low, min(middle_hz, latest_hz)))
