"""A binary with all its parameters, and the strain that it leaves in a detector."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.model.detectors import response
from inspnest.model.segment import Segment
from inspnest.model.waveforms import Waveform


@dataclass(frozen=True)
class Source:
    """PESummary's names: detector-frame solar masses, Mpc, radians and GPS seconds."""

    mass_1: float
    mass_2: float
    luminosity_distance: float
    geocent_time: float
    ra: float = 0.0
    dec: float = 0.0
    theta_jn: float = 0.0
    psi: float = 0.0
    phase: float = 0.0
    spin_1z: float = 0.0
    spin_2z: float = 0.0

    def projection(self, detector: str) -> tuple[complex, float]:
        """Return what multiplies the face-on template at 1 Mpc, and the delay from the geocentre."""
        plus, cross, delay_s = response(detector, self.ra, self.dec, self.psi, self.geocent_time)
        cosine = np.cos(self.theta_jn)
        return (plus * (1 + cosine**2) / 2 - 1j * cross * cosine) / self.luminosity_distance, delay_s

    def strain(
        self, waveform: Waveform, detector: str, frequencies_hz: Floats, origin_gps: float
    ) -> Complexes:
        """Return F₊h₊ + F×h× per Hz, with time counted from `origin_gps`."""
        template = waveform.template(self.binary, frequencies_hz)
        amplitude, arrival_s = self._arrival(detector, origin_gps)
        return amplitude * np.exp(-2j * np.pi * frequencies_hz * arrival_s) * template

    @property
    def binary(self) -> Floats:
        return np.array([self.mass_1, self.mass_2, self.spin_1z, self.spin_2z])

    def response_of(self, segment: Segment, origin_gps: float) -> Complexes:
        """Return what turns its template into its strain, at all of a segment's frequencies."""
        amplitude, arrival_s = self._arrival(segment.detector, origin_gps)
        return amplitude * segment.advancing(-arrival_s)

    def _arrival(self, detector: str, origin_gps: float) -> tuple[complex, float]:
        amplitude, delay_s = self.projection(detector)
        return amplitude * np.exp(2j * self.phase), (self.geocent_time - origin_gps) + delay_s


def likeliest_source(samples: dict[str, Floats]) -> Source:
    likeliest = samples["log_likelihood"].argmax()
    return Source(**{field.name: float(samples[field.name][likeliest]) for field in fields(Source)})


def template_in(segments: Sequence[Segment], waveform: Waveform, binary: Floats) -> Complexes:
    """Return it at all of the segments' frequencies, with zeros where none of them has its band."""
    is_used = np.any([each.weights > 0 for each in segments], axis=0)
    template = np.zeros(len(is_used), dtype=complex)
    template[is_used] = waveform.template(binary, segments[0].frequencies_hz[is_used])
    return template


@dataclass(frozen=True)
class FittedSignal:
    """A source, with the waveform model that its phase and time refer to."""

    source: Source
    waveform: Waveform

    def taken_from(self, segment: Segment, origin_gps: float) -> Segment:
        template = template_in([segment], self.waveform, self.source.binary)
        signal = template * self.source.response_of(segment, origin_gps)
        return replace(segment, strain_per_hz=segment.strain_per_hz - signal)
