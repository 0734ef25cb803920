"""A simulated detector stream: seamless noise or archived strain, with signals and glitches in it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from inspnest.conditioning.estimation import estimate_spectrum
from inspnest.errors import DataError
from inspnest.inputs.trigger import Trigger
from inspnest.model import simulation
from inspnest.model.chirp_times import frequency_before_merger
from inspnest.model.profiles import ESTIMATION_AFTER_S, ESTIMATION_BEFORE_S
from inspnest.model.source import Source
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Span, Strain
from inspnest.model.waveforms import Waveform

Archive = Callable[[str, Span], Strain]

_RATE_HZ = 2048
_FILTER_S = 4
_BLOCK_S = 16
_TAIL_S = 2  # of an event's strain, after its time
_WAVEFORM = Waveform("IMRPhenomXAS", 20.0)
# The range of each mass, and the seconds that hold the whole signal.
_BINARIES = {"black-holes": ((25.0, 40.0), 8), "neutron-stars": ((1.35, 1.6), 256)}
_BINARIES["early-warning"] = _BINARIES["neutron-stars"]
_EARLY_S, _EARLY_SNR = 15.0, 45.0  # how long before its merger an early warning is sent, and its final SNR
_SNRS = (15.0, 25.0)


@dataclass(frozen=True)
class Event:
    """`kind` is as in `--events`. A glitch and noise get black holes for a template."""

    kind: str
    trigger: Trigger
    source: Source
    snr: float

    @property
    def span(self) -> Span:
        end_gps = math.ceil(self.trigger.gps_time) + _TAIL_S
        return end_gps - _BINARIES.get(self.kind, _BINARIES["black-holes"])[1], end_gps


def draw_event(kind: str, gps_second: int, detectors: Sequence[str], seed: int) -> Event:
    rng = np.random.default_rng([seed, gps_second])
    light, heavy = sorted(rng.uniform(*_BINARIES.get(kind, _BINARIES["black-holes"])[0], 2).tolist())
    gps_time = gps_second + round(rng.uniform(0.1, 0.9), 3) + _EARLY_S * (kind == "early-warning")
    ra, psi, phase = rng.uniform(0, 2 * np.pi, 3)
    dec, theta_jn = np.arcsin(rng.uniform(-1, 1)), np.arccos(rng.uniform(-1, 1))
    source, snr = Source(heavy, light, 1.0, gps_time, ra, dec, theta_jn, psi, phase), rng.uniform(*_SNRS)
    trigger = Trigger(
        id=f"{kind}-{gps_second}", gps_time=gps_time, detectors=tuple(detectors), mass1=heavy, mass2=light
    )
    if kind == "early-warning":
        f_final = frequency_before_merger(trigger.binary, _EARLY_S)
        trigger, snr = trigger.model_copy(update={"f_final": f_final}), _EARLY_SNR
    return Event(kind, trigger, source, snr)


class Simulator:
    """Without an archive, the noise is Advanced LIGO's design, fixed by the seed and the GPS time."""

    def __init__(
        self,
        detectors: Sequence[str],
        events: Sequence[Event],
        seed: int,
        archive: Archive | None = None,
        rate_hz: int = _RATE_HZ,
    ) -> None:
        self._detectors, self._seed, self._archive = detectors, seed, archive
        self._rate_hz = rate_hz
        self._coming = sorted(events, key=lambda event: -event.span[0])
        self._current: list[tuple[str, Strain]] = []
        self._design = simulation.design_spectrum()
        frequencies = fft.rfftfreq(_FILTER_S * self._rate_hz, 1 / self._rate_hz)
        power = np.interp(frequencies, self._design.frequencies_hz, self._design.power_per_hz, left=0)
        taps = fft.fftshift(fft.irfft(np.sqrt(power * self._rate_hz / 2)))
        self._taps = taps * signal.get_window("hann", len(taps))

    def seconds(self, start_gps: int, end_gps: int) -> Iterator[tuple[int, dict[str, Strain]]]:
        """Yield each second, with the strain of the detectors that have any."""
        for first in range(start_gps, end_gps, _BLOCK_S):
            blocks = self._blocks(first)
            for second in range(first, min(first + _BLOCK_S, end_gps)):
                parts = {name: block.crop(second, second + 1) for name, block in blocks.items()}
                yield second, {name: part for name, part in parts.items() if np.isfinite(part.values).any()}

    def _blocks(self, start_gps: int) -> dict[str, Strain]:
        self._current = [each for each in self._current if each[1].end_gps > start_gps]
        while self._coming and self._coming[-1].span[0] < start_gps + _BLOCK_S:
            self._current += self._render(self._coming.pop()).items()
        blocks = {}
        for name in self._detectors:
            if block := self._background(name, start_gps):
                for part in (strain for owner, strain in self._current if owner == name):
                    _add_into(block, part)
                blocks[name] = block
        return blocks

    def _background(self, name: str, start_gps: int) -> Strain | None:
        if self._archive is None:
            seconds = range(start_gps - _FILTER_S, start_gps + _BLOCK_S)
            draws = (np.random.default_rng([self._seed, second, *name.encode()]) for second in seconds)
            white = np.concatenate([rng.standard_normal(self._rate_hz) for rng in draws])
            return Strain(start_gps, self._rate_hz, signal.fftconvolve(white, self._taps, "valid")[1:])
        try:
            found = self._archive(name, (start_gps, start_gps + _BLOCK_S))
        except DataError:
            return None
        block = simulation.silence(start_gps, _BLOCK_S, found.rate_hz)
        _add_into(block, found)
        return block.without([(start_gps, found.start_gps), (found.end_gps, block.end_gps)])

    def _render(self, event: Event) -> dict[str, Strain]:
        """The SNR is the network's for a signal. A glitch is in the first detector, and twice as loud."""
        noises = {} if event.kind == "noise" else self._noises(event.trigger.gps_time)
        start_gps, end_gps = event.span
        quiet = {name: simulation.silence(start_gps, end_gps - start_gps, noises[name][0]) for name in noises}
        if event.kind == "glitch":
            return {
                name: simulation.add_blip(quiet[name], noises[name][1], event.trigger.gps_time, 2 * event.snr)
                for name in list(noises)[:1]
            }
        parts = {name: simulation.add_signal(quiet[name], name, event.source, _WAVEFORM) for name in noises}
        snr = math.hypot(*(_optimal_snr(part, noises[name][1]) for name, part in parts.items()))
        return {name: replace(part, values=part.values * event.snr / snr) for name, part in parts.items()}

    def _noises(self, gps_time: float) -> dict[str, tuple[float, Spectrum]]:
        """Return the sample rate and the spectrum of each detector that has strain then."""
        if self._archive is None:
            return dict.fromkeys(self._detectors, (self._rate_hz, self._design))
        noises = {}
        for name in self._detectors:
            try:
                strain = self._archive(name, (gps_time - ESTIMATION_BEFORE_S, gps_time + ESTIMATION_AFTER_S))
                noises[name] = strain.rate_hz, estimate_spectrum(strain, gps_time, 20.0, 1024.0)
            except DataError:
                continue
        return noises


def _add_into(block: Strain, part: Strain) -> None:
    shared = part.crop(block.start_gps, block.end_gps)
    first = round((shared.start_gps - block.start_gps) * block.rate_hz)
    if part.rate_hz == block.rate_hz and len(shared.values):
        target = block.values[first : first + len(shared.values)]
        target += shared.values[: len(target)]


def _optimal_snr(strain: Strain, spectrum: Spectrum) -> float:
    frequencies = fft.rfftfreq(len(strain.values), 1 / strain.rate_hz)
    power = np.abs(fft.rfft(strain.values) / strain.rate_hz) ** 2
    return math.sqrt(4 * frequencies[1] * np.sum(power * spectrum.inverse(frequencies)))
