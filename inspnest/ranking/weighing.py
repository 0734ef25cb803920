"""A coincidence's odds, at three levels of cost. See docs/rerank.md.

Each is a function of the coincidence and the settings alone, so what a worker has kept changes no answer.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.recent import Recent
from inspnest.conditioning.detector import DetectorData, Request
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.plan import make_plan, request_of, template_of
from inspnest.conditioning.transients import loudest_tile
from inspnest.errors import DataError, InputError
from inspnest.evidence.binaries import BinaryLikeGlitch, PopulationSignal
from inspnest.evidence.glitch import Glitch, weigh_glitch
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.followup import Investigation, investigate
from inspnest.inputs.fitted import noise_model_of
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.trigger import Trigger
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Covariance
from inspnest.likelihood.holes import advanced
from inspnest.model.glitches import BEYOND_SIGNAL_S
from inspnest.model.noise_model import DetectorNoise
from inspnest.model.population import population_of
from inspnest.model.prior_odds import PriorOdds, prior_odds_of
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import Prior, PriorChoice, first_choice, wanted_s
from inspnest.model.segment import Segment
from inspnest.ranking import glitch_kinds
from inspnest.ranking.set_sum import SetSum
from inspnest.ranking.strain_store import StrainStore
from inspnest.ranking.template_sets import TemplateSet, cell_of
from inspnest.settings import Settings, SignificanceSettings
from inspnest.verdict.odds import Odds, Term

BLOCK_S = 8  # rough odds share a PSD within so many seconds
_NEAR_SEARCH, _SURVEY, _NEAR_BEST = 48, 128, 64  # templates in a round
_LEAST_TEMPLATES, _MOST_TEMPLATES, _WANTED_ERROR = 250, 500, 0.1
_MOST_SHORTFALL = 3.0
_SECOND_SNR = 5.0
# Short components are weighed only where a template, or a Q-scan tile, is this loud. Elsewhere their Bayes
# factor is near 1, which their low prior odds make negligible.
_GLITCH_SNR, _GLITCH_TILE_SNR = 6.0, 5.0
_GLITCH_STEP_S = 0.1
_VOLUME_BAND_HZ, _TYPICAL_POWER = (30.0, 250.0), 1e-44
_KEPT_BYTES = 100e6


class Level(IntEnum):
    ROUGH = 1  # few templates, a shared PSD, and nothing inpainted or subtracted
    PRECISE = 2  # each detector is analysed as in `analyse`, and the binaries are summed over a fixed set
    FULL = 3  # `analyse` itself


class Weighed(NamedTuple):
    """Under the configured noise model. `glitches` lets other rates be applied afterwards."""

    ln_odds: float
    snr: float  # the network's, of the likeliest template
    glitches: dict[str, Floats]  # each detector's, as in `glitch_kinds`
    ln_volume: float  # that the network reached at the time, but for a constant
    beside_glitch: float = 0.0  # the share of the signal's probability in which a glitch is present too
    needs_more: bool = False  # as hypotheses that only `Level.FULL` has could matter


class _Single(NamedTuple):
    """One detector's trigger, which many coincidences may share."""

    data: DetectorData
    ln_components: dict[tuple[object, ...], float]  # for each set of holes


@dataclass(frozen=True)
class _SignalBesideGlitch(PopulationSignal):
    @property
    def has_glitch(self) -> bool:
        return True


def rerank_settings(settings: Settings) -> Settings:
    """Leave out an earlier background, and raise an InputError for what the template sets cannot do."""
    if settings.analysis.profile == "paper":
        raise InputError('a re-ranking cannot use [analysis] profile = "paper"; remove that line')
    if not population_of(settings).fills_horizon:
        raise InputError(
            "a re-ranking takes sources to fill space; remove [prior] distance and distance_distribution"
        )
    return settings.model_copy(update={"significance": SignificanceSettings()})


class Weigher:
    def __init__(self, settings: Settings, store: StrainStore) -> None:
        self.settings, self._store, self.population = settings, store, population_of(settings)
        self._sets = Recent[TemplateSet](3 * _KEPT_BYTES, lambda each: each.conjugates.nbytes)
        self._singles = Recent[_Single](_KEPT_BYTES / 2, lambda each: 2 * each.data.size + 1e4)
        self._blocks = Recent[DetectorData](2 * _KEPT_BYTES, lambda each: each.size + 1e4)
        self._segments = Recent[Segment](_KEPT_BYTES / 5, lambda each: 3 * each.weights.nbytes)
        self._components = Recent[float](100_000)
        self._understood = Recent[tuple[Trigger, PriorChoice, Request, Prior]](2000)
        self._rates = Recent[Floats](math.inf)

    def weigh(self, coincidence: Coincidence, level: Level) -> Weighed:
        """Raise an InspnestError if any of its detectors cannot be analysed."""
        if level == Level.FULL:
            result = self.investigate(coincidence).result
            ln_odds, shares = result["ln_odds"], result["hypotheses"]
            assert ln_odds is not None
            assert shares is not None
            beside = shares["signal_and_glitch"] / (shares["signal"] + shares["signal_and_glitch"] or 1.0)
            precise = self._precise(coincidence)
            return precise._replace(ln_odds=ln_odds, beside_glitch=beside, needs_more=False)
        return self._precise(coincidence) if level == Level.PRECISE else self._rough(coincidence)

    def investigate(self, coincidence: Coincidence, name: str = "coincidence") -> Investigation:
        trigger, injected = coincidence.trigger(name), coincidence.injection_set
        found = investigate(
            trigger,
            self.settings,
            lambda each, _: self._store.observe(trigger, each, coincidence.centre(each), injected),
        )
        _check_all_used(found.conclusion.evidences.plan.notes)
        return found

    def block(self, trigger: Trigger, name: str, gps_time: float, injection_set: int | None) -> DetectorData:
        """Return the data, and so the PSD, that triggers share if they read the same strain around a time."""
        centre, may_estimate = (gps_time // BLOCK_S + 0.5) * BLOCK_S, name not in self.settings.data.psd
        key = (
            name,
            centre,
            injection_set,
            wanted_s(self.settings, trigger.chirp_mass, may_estimate=may_estimate),
        )
        return self._blocks.get(key, partial(self._data, trigger, name, centre, injection_set))

    def _data(self, trigger: Trigger, name: str, gps_time: float, injection_set: int | None) -> DetectorData:
        own = trigger.model_copy(update={"gps_time": gps_time})
        observation = self._store.observe(own, name, gps_time, injection_set)
        return DetectorData(
            name, observation, gps_time, self.settings, noise_model_of(self.settings).of(name)
        )

    def _rough(self, coincidence: Coincidence) -> Weighed:
        trigger, choice, request, prior = self.understood(coincidence)
        noise = {name: noise_model_of(self.settings).of(name) for name in trigger.detectors}

        def conditioned(name: str, time: float) -> Segment:
            block = self.block(trigger, name, time, coincidence.injection_set)
            return block.plain_segment(request.analysis, time)

        def kept(cache: Recent[Any], make: Callable[[str, float], Any], name: str, time: float) -> Any:
            key = name, time, coincidence.injection_set, request.analysis, choice.mass_class
            return cache.get(key, partial(make, name, time))

        def components(name: str, time: float) -> float:
            return _ln_components(conditioned(name, time), request.reach_s, noise[name])

        segments = [
            advanced(kept(self._segments, conditioned, name, time), coincidence.centre(name) - time)
            for name, time in sorted(coincidence.times.items())
        ]
        summed = self._begun(coincidence, request, prior, segments)
        ln_components = dict.fromkeys(trigger.detectors, glitch_kinds.IMPOSSIBLE)
        for name, snr in zip(trigger.detectors, summed.draws.snrs.max(axis=1), strict=True):
            if snr > _GLITCH_SNR:  # one glitch makes many triggers, at times that differ a little
                time = round(coincidence.times[name] / _GLITCH_STEP_S) * _GLITCH_STEP_S
                ln_components[name] = kept(self._components, components, name, time)
        summed.allow_for_shortfall()
        weighed = self._weighed(summed, prior_odds_of(self.settings, choice.mass_class, noise), ln_components)
        return weighed._replace(needs_more=False)

    def _precise(self, coincidence: Coincidence) -> Weighed:
        trigger, choice, request, prior = self.understood(coincidence)
        singles = {
            name: self._singles.get(
                (name, time, coincidence.template, coincidence.injection_set),
                partial(self._single, trigger, name, time, coincidence.injection_set),
            )
            for name, time in coincidence.times.items()
        }
        plan = make_plan(trigger, self.settings, {name: each.data for name, each in singles.items()}, choice)
        _check_all_used(plan.notes)
        segments = [
            advanced(each, coincidence.centre(each.detector) - coincidence.times[each.detector])
            for each in plan.segments
        ]
        summed = self._begun(coincidence, request, prior, segments)
        summed.survey(_SURVEY)
        while len(summed) < _LEAST_TEMPLATES or (
            summed.error > _WANTED_ERROR and len(summed) < _MOST_TEMPLATES
        ):
            summed.try_near_best(_NEAR_BEST)
        ln_components = dict.fromkeys(plan.detectors, 0.0)
        for segment, snr in zip(plan.segments, summed.draws.snrs.max(axis=1), strict=True):
            name, known = segment.detector, singles[segment.detector].ln_components
            reach_s = plan.reach_s + BEYOND_SIGNAL_S
            if snr > _GLITCH_SNR or loudest_tile(segment, -reach_s, reach_s).snr > _GLITCH_TILE_SNR:
                key = segment.duration_s, *(hole.places.tobytes() for hole in segment.holes)
                if key not in known:
                    known[key] = _ln_components(segment, plan.reach_s, plan.noise[name])
                ln_components[name] = known[key]
        weighed = self._weighed(summed, plan.prior_odds, ln_components)
        return weighed._replace(needs_more=weighed.needs_more or summed.shortfall() > _MOST_SHORTFALL)

    def _single(self, trigger: Trigger, name: str, gps_time: float, injection_set: int | None) -> _Single:
        return _Single(self._data(trigger, name, gps_time, injection_set), {})

    def understood(self, coincidence: Coincidence) -> tuple[Trigger, PriorChoice, Request, Prior]:
        key = coincidence.template, *sorted(coincidence.times)
        trigger, choice, request, prior = self._understood.get(
            key, lambda: self._understand(coincidence.trigger())
        )
        return trigger.model_copy(update={"gps_time": coincidence.gps_time}), choice, request, prior

    def _understand(self, trigger: Trigger) -> tuple[Trigger, PriorChoice, Request, Prior]:
        """A limit that a template widens is rounded outwards, so that many templates share a set."""
        choice = first_choice(self.settings, template_of(trigger))
        if choice.mass_ratio:
            choice = replace(
                choice, mass_ratio=(max(2.0 ** math.floor(math.log2(choice.mass_ratio[0])), 0.01), 1.0)
            )
        return trigger, choice, *request_of(trigger, self.settings, choice, DataNotes())

    def _begun(
        self, coincidence: Coincidence, request: Request, prior: Prior, segments: Sequence[Segment]
    ) -> SetSum:
        if (template := request.template) is None:
            raise DataError(
                f"no waveform model here can make a template of {coincidence.template[:2]} solar masses"
            )
        first, chirp_mass = segments[0], float(chirp_mass_of(np.array([coincidence.template]))[0])
        top_hz = 2 ** math.ceil(math.log2(max(each.band_hz[-1] for each in segments)))
        key = cell_of(chirp_mass), prior, request.waveform, first.duration_s, top_hz

        def make_set() -> TemplateSet:
            band = (first.frequencies_hz >= request.analysis.f_low - 1e-9) & (first.frequencies_hz <= top_hz)
            like = Segment(first.detector, first.duration_s, 0j * band, 1.0 * band)
            return TemplateSet(key[0], prior, self.population, request.waveform, like, request.reach_s)

        own = zlib.crc32(repr((sorted(coincidence.times.items()), coincidence.template)).encode())
        rng = np.random.default_rng([self.settings.sampler.seed, own])
        summed = SetSum(self._sets.get(key, make_set), segments, prior.time_window, template, rng)
        summed.try_near_search(_NEAR_SEARCH)
        return summed

    def _weighed(self, summed: SetSum, prior_odds: PriorOdds, ln_components: dict[str, float]) -> Weighed:
        templates, draws, names = summed.templates, summed.draws, tuple(sorted(ln_components))
        ln_population, binaries = templates.ln_population[draws.members], templates.binaries[draws.members]
        ln_flat, bins = templates.ln_flat[draws.members], glitch_kinds.bins_of(binaries)
        ln_network, likeliest = (
            _total(np.append(draws.ln_network + ln_population, templates.ln_outside)),
            np.argmax(draws.ln_network + ln_population),
        )
        terms = [Term(PopulationSignal(names), BayesFactor(prior_odds.binary + ln_network, 0.0))]
        glitches, ln_alone = {}, np.logaddexp.reduce(draws.ln_singles + ln_population, axis=1)
        for at, name in enumerate(names):
            noise = noise_model_of(self.settings).of(name)
            ln_like = draws.ln_singles[at] + ln_flat + noise.binary_like.ln_rarity(draws.snrs[at])
            ln_like += glitch_kinds.ln_below_bins(noise.binary_like, self.population, binaries)
            # A longer time window has more glitches in it.
            ln_scale = prior_odds.glitch[name] - math.log(
                self.settings.verdict.glitch_odds * noise.relative_rate
            )
            glitches[name] = ln_scale + np.append(
                ln_components[name], glitch_kinds.summed_by_bin(ln_like, bins)
            )
            weights = glitches[name] + self._rates.get(
                name, partial(glitch_kinds.ln_prior_odds, noise, self.settings)
            )
            # Beside a glitch, only the loudest of the other detectors is asked about the signal.
            ln_beside = (
                prior_odds.binary + prior_odds.beside_glitch + max(np.delete(ln_alone, at), default=0.0)
            )
            terms += [
                Term(Glitch((name,)), BayesFactor(weights[0], 0.0)),
                Term(BinaryLikeGlitch((name,)), BayesFactor(_total(weights[1:]), 0.0)),
                Term(_SignalBesideGlitch(names), BayesFactor(ln_beside + weights[0], 0.0)),
            ]
        odds, snrs = Odds(tuple(terms)), draws.snrs[:, likeliest]
        ln_present = odds.of_signal.value + odds.glitch_or_noise.value
        beside = -math.expm1(min(0.0, terms[0].weight.value - ln_present))
        # A signal on a glitch, or one that no template fits, shows as glitches with a second loud detector.
        second_snr = np.sort(np.append(draws.snrs.max(axis=1), 0.0))[-2]
        needs_more = odds.glitch_beats_noise and odds.of_signal.value < 5 and second_snr > _SECOND_SNR
        return Weighed(
            odds.of_signal.value,
            float(np.linalg.norm(snrs)),
            glitches,
            _ln_volume(summed.segments),
            beside,
            bool(needs_more),
        )


def _ln_components(segment: Segment, reach_s: float, noise: DetectorNoise) -> float:
    return weigh_glitch(Covariance(GlitchBank(segment, reach_s, noise.components))).fit.ln_b


def _ln_volume(segments: Sequence[Segment]) -> float:
    """It goes as the cube of an inspiral's SNR at a fixed distance. The band is one that every class has."""
    power = 0.0
    for each in segments:
        band = slice(*(round(f_hz * each.duration_s) for f_hz in _VOLUME_BAND_HZ))
        power += float(each.weights[band] @ each.frequencies_hz[band] ** (-7 / 3))
    return 1.5 * math.log(power * _TYPICAL_POWER or 1e-30)


def _total(ln_terms: Floats) -> float:
    return float(np.logaddexp.reduce(ln_terms))


def _check_all_used(notes: DataNotes) -> None:
    """Odds from fewer detectors would rank a trigger lower than it should be."""
    if notes.dropped:
        raise DataError("; ".join(f"{name}: {cause}" for name, cause in notes.dropped.items()))
