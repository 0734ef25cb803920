"""A coincidence's odds, at three tolerances. See docs/rerank.md.

Each is a function of the coincidence and the settings alone, so what a worker has kept changes no answer.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conclusion import reported
from inspnest.conditioning.plan import Purpose, make_plan, network_of_data
from inspnest.errors import DataError, InputError
from inspnest.evidence import glitch, signal
from inspnest.evidence.binaries import BinaryLikeGlitch, PopulationSignal
from inspnest.evidence.glitch import Glitch
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.evidence.signal import runs_of
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import Investigation, attempt_all, investigate
from inspnest.inputs.observation import Read, load_data
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.likelihood.fits import fit
from inspnest.model.population import holds, population_of
from inspnest.model.segment import Segment
from inspnest.posterior.samples import class_probabilities
from inspnest.ranking import glitch_kinds
from inspnest.ranking.rough import RoughAnalysis, check_all_used
from inspnest.ranking.strain_store import StrainStore
from inspnest.settings import Settings, SignificanceSettings
from inspnest.verdict.odds import Odds
from inspnest.verdict.terms import odds_of

_VOLUME_BAND_HZ, _TYPICAL_POWER = (30.0, 250.0), 1e-44


class Level(IntEnum):
    ROUGH = 1  # few templates and hypotheses, and a shared PSD
    PRECISE = 2  # `analyse`, but with no draws for the sake of the Bayes factors or the posterior
    FULL = 3  # `analyse` itself


class Weighed(NamedTuple):
    """Under the configured noise model. `glitches` lets other rates be applied afterwards."""

    ln_odds: float
    snr: float  # the network's, of the likeliest template
    glitches: dict[str, Floats]  # each detector's, as in `glitch_kinds`
    ln_volume: float  # that the network reached at the time, but for a constant
    beside_glitch: float = 0.0  # the share of the signal's probability in which a glitch is present too
    needs_more: bool = False  # as hypotheses that `Level.ROUGH` lacks could matter
    classes: tuple[float, ...] = (0.0, 0.0, 1.0)  # the probabilities of BNS, NSBH and BBH, given a signal
    template_snr: float = math.nan  # the search's template's, in its loudest detector; not at `Level.ROUGH`
    is_hardware: bool = False  # an injection, as the strain's flags say


class Failure(NamedTuple):
    cause: str
    lacks_strain: bool  # that can be analysed, so that it would fail again


def rerank_settings(settings: Settings) -> Settings:
    """Leave out an earlier background, and raise an InputError for what a re-ranking cannot do."""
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
        self.rough = RoughAnalysis(settings, store)

    def weigh(self, coincidence: Coincidence, level: Level) -> Weighed:
        """Raise an InspnestError if any of its detectors cannot be analysed."""
        if level == Level.ROUGH:
            odds = odds_of(evidences := self.rough.evidences(coincidence))
            return self._weighed(evidences, odds)._replace(needs_more=_may_lie_beside_glitch(evidences))
        trigger, settings = coincidence.trigger(), self.settings
        network = network_of_data(
            trigger, settings, data := load_data(trigger, settings, self._reader(coincidence))
        )
        purpose: Purpose = "odds" if level == Level.PRECISE else "posterior"
        conclusion = reported(attempt_all(trigger, settings, network, TaskRunner(), purpose))
        check_all_used((plan := conclusion.evidences.plan).notes.dropped)
        flags = (flag for each in data.values() if not isinstance(each, DataError) for flag in each[0].flags)
        fits = (
            fit(each, plan.waveform, np.array(coincidence.template), plan.reach_s) for each in plan.segments
        )
        return self._weighed(conclusion.evidences, conclusion.odds)._replace(
            template_snr=max(each.snr for each in fits)
            if holds(plan.limits, np.array([coincidence.template]))[0]
            else math.nan,
            is_hardware=any(
                each.is_injection and each.start_gps <= trigger.gps_time <= each.end_gps for each in flags
            ),
        )

    def glitches(self, single: Coincidence) -> Floats:
        """Return one detector's precise evidences for glitches, without the costly kinds of signal."""
        trigger, settings = single.trigger(), self.settings
        network = network_of_data(trigger, settings, load_data(trigger, settings, self._reader(single)))
        plan = replace(make_plan(trigger, settings, network), purpose="odds")
        found = glitch.integrate(plan, {}, execute := TaskRunner().for_plan(plan))
        evidences = Evidences(plan, found | signal.integrate(plan, found, execute))
        return self._glitches(evidences)[plan.detectors[0]]

    def investigate(self, coincidence: Coincidence, name: str = "coincidence") -> Investigation:
        found = investigate(coincidence.trigger(name), self.settings, self._reader(coincidence))
        check_all_used(found.conclusion.evidences.plan.notes.dropped)
        return found

    def _reader(self, coincidence: Coincidence) -> Read:
        trigger, injected = coincidence.trigger(), coincidence.injection_set
        return lambda name, _: self._store.observe(trigger, name, coincidence.centre(name), injected)

    def _glitches(self, evidences: Evidences) -> dict[str, Floats]:
        plan, glitches = evidences.plan, {}
        points = runs_of(evidences.found, PopulationSignal(plan.detectors)).merged.points
        binaries = plan.guided.transform(points)
        for name, noise in plan.noise.items():
            like = runs_of(evidences.found, BinaryLikeGlitch((name,))).merged.evidence
            by_mass = (
                glitch_kinds.by_bin(noise.binary_like, self.population, binaries, like.weights) + like.ln_z
            )
            # A longer time window has more glitches in it.
            usual = math.log(self.settings.verdict.glitch_odds * noise.relative_rate)
            ln_components = evidences.found[Glitch((name,))].factor.value
            glitches[name] = plan.prior_odds.glitch[name] - usual + np.append(ln_components, by_mass)
        return glitches

    def _weighed(self, evidences: Evidences, odds: Odds) -> Weighed:
        plan, shares = evidences.plan, odds.probabilities
        runs = runs_of(evidences.found, PopulationSignal(plan.detectors))
        return Weighed(
            odds.of_signal.value,
            float(runs.picked("snr")[runs.merged.evidence.weights.argmax()]),
            self._glitches(evidences),
            _ln_volume(plan.segments),
            shares["signal_and_glitch"] / (shares["signal"] + shares["signal_and_glitch"] or 1.0),
            classes=tuple(class_probabilities(plan, runs.merged).tolist()),
        )


def _may_lie_beside_glitch(evidences: Evidences) -> bool:
    """Say if one detector holds a glitch, and another what would by itself be a clear signal beside one."""
    plan = evidences.plan
    return any(
        evidences.glitch_in(name).value + plan.prior_odds.glitch[name] > 0
        and evidences.signal_in(other).factor.value + plan.prior_odds.beside_glitch > CLEAR_LN_B
        for name, other in itertools.permutations(plan.detectors, 2)
    )


def _ln_volume(segments: Sequence[Segment]) -> float:
    """It goes as the cube of an inspiral's SNR at a fixed distance. The band is one that every class has."""
    power = 0.0
    for each in segments:
        band = slice(*(round(f_hz * each.duration_s) for f_hz in _VOLUME_BAND_HZ))
        power += float(each.weights[band] @ each.frequencies_hz[band] ** (-7 / 3))
    return 1.5 * math.log(power * _TYPICAL_POWER or 1e-30)
