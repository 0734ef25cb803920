"""A coincidence's evidences at the loosest tolerance, from data that many triggers share.

The integrator is that of `analyse`. But the PSD and the glitches to inpaint are a block's, no arch is
subtracted, and the only signal is an aligned binary with no glitch.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from inspnest.common.recent import Recent
from inspnest.conditioning.cleaning import clear_part
from inspnest.conditioning.detector import DetectorData, Request
from inspnest.conditioning.network import NetworkAnalysis
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.plan import follows_psds, plan_of, request_of, template_of
from inspnest.conditioning.transients import Hole, find_holes
from inspnest.errors import DataError
from inspnest.evidence import glitch, signal
from inspnest.evidence.binaries import Signal
from inspnest.evidence.glitch import Glitch
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import BayesFactor, Evidence
from inspnest.evidence.tasks import TaskRunner
from inspnest.inputs.fitted import noise_model_of
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.trigger import Trigger
from inspnest.likelihood.holes import advanced, refill
from inspnest.model.population import in_horizons
from inspnest.model.profiles import Analysis, first_choice, wanted_s
from inspnest.model.segment import Segment
from inspnest.model.spectra import Spectrum
from inspnest.ranking.strain_store import StrainStore
from inspnest.settings import Settings

BLOCK_S = 8  # triggers share a PSD within so many seconds
_SAMPLER = {"method": "marginalised", "runs": 1, "live_points": 32, "accuracy": 0.5}
_SURVEY, _EFFORT = 2.0, 0.01
_TOP_HZ = 512.0  # a few hundredths of an inspiral's squared SNR lie above it
# Short components are weighed only where a template is this loud. Elsewhere their Bayes factor is near 1,
# which their low prior odds make negligible.
_GLITCH_SNR = 6.0
_GLITCH_STEP_S = 0.1  # one glitch makes many triggers, at times that differ a little
_KEPT_BYTES = 100e6


class _Weighed(Evidence):
    """A glitch's evidence, without its fit."""

    def __init__(self, name: str, ln_b: float) -> None:
        self._name, self._ln_b = name, ln_b

    @property
    def factor(self) -> BayesFactor:
        return BayesFactor(self._ln_b, 0.0)

    @property
    def components(self) -> dict[str, int]:
        return {self._name: 0}


class RoughAnalysis:
    def __init__(self, settings: Settings, store: StrainStore) -> None:
        self._settings, self._store = settings.with_sampler(**_SAMPLER), store
        self._blocks = Recent[DetectorData](3 * _KEPT_BYTES, lambda each: each.size + 1e5)
        self._segments = Recent[Segment](_KEPT_BYTES, lambda each: 3 * each.weights.nbytes)
        self._holes = Recent[list[Hole]](10_000)
        self._glitches = Recent[float](100_000)

    def evidences(self, coincidence: Coincidence) -> Evidences:
        """Raise a DataError if any of its detectors cannot be analysed."""
        trigger, settings, injected = coincidence.trigger(), self._settings, coincidence.injection_set
        choice = first_choice(settings, template_of(trigger))
        request, prior = request_of(trigger, settings, choice, notes := DataNotes())
        if request.template is None:
            raise DataError(
                f"no waveform model here can make a template of {coincidence.template[:2]} solar masses"
            )
        blocks = {
            name: self.block(trigger, name, time, injected)
            for name, time in sorted(coincidence.times.items())
        }
        request, spectra = self.band_and_spectra(request, blocks)
        top_hz = max(_TOP_HZ, 2 * request.analysis.f_low)
        request = request._replace(
            analysis=replace(request.analysis, f_high=min(request.analysis.f_high, top_hz))
        )

        def key_of(name: str, time: float) -> tuple[object, ...]:
            block = name, _centre(coincidence.times[name]), injected, choice.mass_class
            return block, time, request.analysis, request.psd_band_hz

        def cleaned(name: str, time: float) -> Segment:
            block, centre, analysis = blocks[name], _centre(coincidence.times[name]), request.analysis
            holes = self._holes.get(
                key_of(name, centre), partial(_holes_in, block, spectra[name], analysis, centre)
            )
            near = (clear_part(each.later_by(centre - time), request.reach_s) for each in holes)
            first_s, last_s = analysis.post_trigger - analysis.duration, analysis.post_trigger
            spans = [
                (each.start_s, each.end_s) for each in near if each and first_s < each.peak.time_s < last_s
            ]
            return refill(block.plain_segment(spectra[name], analysis, time), spans)

        def segment_at(name: str, time: float) -> Segment:
            return self._segments.get(key_of(name, time), partial(cleaned, name, time))

        def ln_components(name: str, time: float) -> float:
            alone = replace(plan, segments=(segment_at(name, time),))
            return glitch.integrate(alone, {}, TaskRunner().for_plan(alone))[Glitch((name,))].factor.value

        segments = tuple(
            advanced(segment_at(name, time), coincidence.centre(name) - time)
            for name, time in sorted(coincidence.times.items())
        )
        noise = {name: each.noise for name, each in blocks.items()}
        plan = plan_of(
            trigger, settings, choice, request.analysis, in_horizons(prior), segments, noise, notes
        )
        plan = replace(plan, purpose="rough odds", survey=_SURVEY, effort=_EFFORT)
        found = signal.integrate(plan, {}, TaskRunner().for_plan(plan))
        for name, time in coincidence.times.items():
            runs, ln_b = signal.runs_of(found, Signal((name,))), 0.0
            if runs.picked("snr").max() > _GLITCH_SNR:
                near = round(time / _GLITCH_STEP_S) * _GLITCH_STEP_S
                ln_b = self._glitches.get(key_of(name, near), partial(ln_components, name, near))
            found[Glitch((name,))] = _Weighed(name, ln_b)
        return Evidences(plan, found)

    def block(self, trigger: Trigger, name: str, gps_time: float, injection_set: int | None) -> DetectorData:
        """Return the data that triggers share if they read the same strain around a time."""
        centre, settings = _centre(gps_time), self._settings

        def read() -> DetectorData:
            observation = self._store.observe(
                trigger.model_copy(update={"gps_time": centre}), name, centre, injection_set
            )
            return DetectorData(name, observation, centre, settings, noise_model_of(settings).of(name))

        span_s = wanted_s(settings, trigger.chirp_mass, may_estimate=name not in settings.data.psd)
        return self._blocks.get((name, centre, injection_set, span_s), read)

    def band_and_spectra(
        self, request: Request, blocks: dict[str, DetectorData]
    ) -> tuple[Request, dict[str, Spectrum]]:
        detectors = NetworkAnalysis(blocks)
        if follows_psds(request, self._settings):
            request = detectors.with_band(request)
        spectra = detectors.spectra(request.psd_band_hz)
        check_all_used({name: str(cause) for name, cause in detectors.dropped.items()})
        return request, spectra


def check_all_used(dropped: dict[str, str]) -> None:
    """Odds from fewer detectors would rank a trigger lower than it should be."""
    if dropped:
        raise DataError("; ".join(f"{name}: {cause}" for name, cause in dropped.items()))


def _holes_in(block: DetectorData, spectrum: Spectrum, analysis: Analysis, centre: float) -> list[Hole]:
    """Return the glitches in the segment of any trigger of a block, with times from its centre."""
    every = replace(
        analysis, duration=analysis.duration + BLOCK_S, post_trigger=analysis.post_trigger + BLOCK_S / 2
    )
    with suppress(DataError):  # the trigger's own segment says what is wrong with the strain, if anything
        if analysis.inpaint:
            scan = block.plain_segment(spectrum, every, centre, whiten_first=True)
            return find_holes(scan, block.room_s(every)[1] - every.duration)
    return []


def _centre(gps_time: float) -> float:
    return (gps_time // BLOCK_S + 0.5) * BLOCK_S
