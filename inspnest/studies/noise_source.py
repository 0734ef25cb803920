"""The noise that a study's signals are put in: simulated, or a user's own strain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inspnest.conditioning.plan import Plan, make_plan, network_of_data
from inspnest.errors import DataError, InputError
from inspnest.followup import Investigation, investigate
from inspnest.inputs.observation import load_data
from inspnest.inputs.spectrum_files import read_spectrum
from inspnest.inputs.strain.archive import covered_seconds
from inspnest.inputs.strain.segment_files import are_within, excluded
from inspnest.inputs.trigger import Trigger
from inspnest.model import simulation
from inspnest.model.glitches import draw_components
from inspnest.model.profiles import PriorChoice, segment_s
from inspnest.model.source import Source
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Strain
from inspnest.settings import Settings
from inspnest.studies.design import System

_SIMULATED_GPS = 1_000_000_000
_HLV = ("H1", "L1", "V1")
_MARGIN_S = 3
_BY_FACTORS = {"rule": "bayes-factors"}

Data = dict[str, tuple[Strain, Spectrum | None]]


@dataclass(frozen=True)
class TrialData:
    """A trigger's data, before or after a signal is added."""

    trigger: Trigger
    settings: Settings
    data: Data

    def plan(self, detectors: Sequence[str] = (), choice: PriorChoice | None = None) -> Plan:
        trigger = self.trigger.model_copy(update={"detectors": tuple(detectors or self.data)})
        return make_plan(trigger, self.settings, network_of_data(trigger, self.settings, self.data), choice)

    def investigate(self) -> Investigation:
        return investigate(self.trigger, self.settings, lambda name, _: self.data[name])

    def with_signal(
        self, plan: Plan, source: Source, delays_s: dict[str, float] | None = None
    ) -> "TrialData":
        """Add it to every detector, or to those that are given a delay."""
        data = dict(self.data)
        for name, delay_s in (delays_s or dict.fromkeys(data, 0.0)).items():
            delayed = replace(source, geocent_time=source.geocent_time + delay_s)
            data[name] = simulation.add_signal(data[name][0], name, delayed, plan.waveform), data[name][1]
        return replace(self, data=data)

    def with_glitch(self, plan: Plan, detector: str, rng: np.random.Generator) -> "TrialData":
        """Add one that is drawn from the prior."""
        (strain, spectrum), band_hz = self.data[detector], (plan.analysis.f_low, plan.analysis.f_high)
        assert spectrum
        components = draw_components(rng, plan.noise[detector].components, band_hz, plan.reach_s)
        glitched = simulation.add_glitch(strain, spectrum, plan.trigger.gps_time, components, band_hz)
        return replace(self, data=self.data | {detector: (glitched, spectrum)})

    def with_burst(self, plan: Plan, source: Source, rng: np.random.Generator) -> "TrialData":
        """Add a sum of components from the prior. At 1 Mpc, its SNR overhead is 1 in each detector."""
        band_hz, data = (plan.analysis.f_low, plan.analysis.f_high), {}
        components = draw_components(rng, plan.noise[plan.detectors[0]].components, band_hz, plan.reach_s)
        for name, (strain, spectrum) in self.data.items():
            assert spectrum
            data[name] = simulation.add_burst(strain, spectrum, name, source, components, band_hz), spectrum
        return replace(self, data=dict(data))


@dataclass(frozen=True)
class NoiseSource:
    settings: Settings
    detectors: tuple[str, ...]
    seconds: tuple[int, ...] = ()  # at which the user's strain can be analysed, shuffled

    def stretch(self, rng: np.random.Generator, index: int, system: System | None) -> TrialData:
        """The analysis gets a seed of its own too."""
        second = self.seconds[index % len(self.seconds)] if self.seconds else _SIMULATED_GPS
        masses = dict(zip(("mass1", "mass2"), system or (), strict=False))
        trigger = Trigger.model_validate(
            {"id": index, "gps_time": second + 0.25, "detectors": self.detectors} | masses
        )
        settings = self.settings.with_sampler(seed=int(rng.integers(2**63)))
        if not self.seconds:
            return TrialData(
                trigger, settings, {name: self._simulate(rng, trigger, name) for name in self.detectors}
            )
        data = {}
        for name, observation in load_data(trigger, settings).items():
            if isinstance(observation, DataError):
                raise DataError(f"{name}: {observation}")
            data[name] = observation
        return TrialData(trigger, settings, data)

    def _simulate(self, rng: np.random.Generator, trigger: Trigger, name: str) -> tuple[Strain, Spectrum]:
        analysis, files = self.settings.analysis, self.settings.data.psd
        rate_hz = 2.0 ** math.ceil(math.log2(2 * max(analysis.f_high, 1024)))
        if name in files:
            spectrum = read_spectrum(files[name], name)
        else:
            initial = "initial Virgo" if name == "V1" else "initial"
            spectrum = simulation.design_spectrum(
                initial if analysis.profile == "paper" else "advanced", rate_hz / 2
            )
        # A signal fades in below f_low, which makes it a third longer.
        length_s = 4 * math.ceil(segment_s(self.settings, trigger.chirp_mass) / 3) + 12
        start_gps = _SIMULATED_GPS + math.ceil(analysis.post_trigger) + 4 - length_s
        return simulation.add_noise(simulation.silence(start_gps, length_s, rate_hz), spectrum, rng), spectrum


def _preset(profile: str, **prior: tuple[float, float] | float) -> NoiseSource:
    tables = {"analysis": {"profile": profile, "inpaint": False}, "prior": prior, "verdict": _BY_FACTORS}
    return NoiseSource(Settings.model_validate(tables), _HLV)


# The P-P tests' distances give a median SNR above 10.
PRESETS = {
    "paper": _preset("paper"),
    "paper-pp": _preset("paper", distance=(6.0, 36.0)),
    "online-pp": _preset("online", chirp_mass=(12.0, 100.0), distance=(10.0, 4000.0)),
    "refined-pp": _preset(
        "online", chirp_mass=(20.0, 60.0), mass_ratio=(0.125, 1.0), distance=(10.0, 3500.0), spin_max=0.99
    ),
    # The band and the range of chirp mass are narrow, to keep it cheap.
    "refined-bns-pp": NoiseSource(
        Settings.model_validate(
            {
                "analysis": {"inpaint": False, "f_low": 60.0, "duration": 16.0},
                "prior": {"chirp_mass": (1.2, 1.21), "mass_ratio": (0.6, 1.0), "distance": (1.0, 220.0)},
                "refine": {"effective_samples": 400},
                "verdict": _BY_FACTORS,
            }
        ),
        _HLV,
    ),
    # Signals and glitches are common here, and signals faint, so that few draws test every probability.
    "odds": NoiseSource(
        Settings.model_validate(
            {
                "analysis": {"inpaint": False, "f_high": 512.0},
                "prior": {"chirp_mass": (20.0, 100.0), "mass_ratio": (0.125, 1.0), "spin_max": 0.9},
                "sampler": {"accuracy": 0.1},
                "verdict": {"rule": "odds", "signal_odds": 1.0, "unmodelled_ratio": 0.2, "glitch_odds": 0.25},
            }
        ),
        ("H1", "L1"),
    ),
}


def chirp_mass_of_system(system: System) -> float:
    return math.prod(system) ** 0.6 / sum(system) ** 0.2


def own_noise_source(settings: Settings, systems: Sequence[System], seed: int) -> NoiseSource:
    """Use [data.files], or else noise of the spectra in [data.psd], or else design noise."""
    data = settings.data
    if data.streams:
        raise InputError("a study needs archived strain in [data.files], in place of a live stream")
    if not data.files:
        return NoiseSource(settings, tuple(data.psd) or _HLV)
    after_s = math.ceil(settings.analysis.post_trigger) + _MARGIN_S
    before_s = math.ceil(max(segment_s(settings, chirp_mass_of_system(each)) for each in systems))
    common = set.intersection(
        *(covered_seconds(entries, name, data.channels.get(name)) for name, entries in data.files.items())
    )
    seconds = np.array(sorted(common), dtype=int)
    for name in data.files:
        seconds = seconds[~are_within(seconds + 0.5, excluded(data, name).protract(0.5))]
    reach = before_s + after_s
    usable = (
        seconds[before_s:-after_s][seconds[reach:] - seconds[:-reach] == reach]
        if len(seconds) > reach
        else []
    )
    if not len(usable):
        raise InputError(
            f"data.files: the detectors have no {reach + 1} s of strain in common, which the lightest of "
            "--systems needs"
        )
    return NoiseSource(
        settings, tuple(data.files), tuple(np.random.default_rng(seed).permutation(usable).tolist())
    )
