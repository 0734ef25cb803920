"""One-sided power spectral densities of noise."""

from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.result import SpectrumOrigin

# Detectors' power spectra lie near 1e-46 /Hz and their amplitude spectra near 1e-23 /√Hz.
POWERS, AMPLITUDES = (1e-54, 1e-36), (1e-27, 1e-18)
_IGNORED_POWER = 1e-33  # some tools mark a band that is to be left out by a huge value, such as 1
_BUCKET_HZ = (50.0, 300.0)
_LEAST_FLOAT32 = 2.0**-149


@dataclass(frozen=True)
class Spectrum:
    frequencies_hz: Floats
    power_per_hz: Floats
    origin: SpectrumOrigin = "power file"
    estimated_from_s: float | None = None
    drift: float | None = None  # the factor by which an estimate was scaled to the trigger's time
    notches_hz: tuple[float, ...] = ()  # where a filter has emptied the strain, and the power was raised

    def inverse(self, frequencies_hz: Floats) -> Floats:
        """Return 1/S, with S interpolated linearly; zero beyond the table and beside unusable rows."""
        usable = (self.power_per_hz > 0) & (self.power_per_hz < _IGNORED_POWER)
        powers = np.where(usable, self.power_per_hz, np.inf)
        return 1 / np.interp(frequencies_hz, self.frequencies_hz, powers, left=np.inf, right=np.inf)

    @property
    def typical(self) -> float:
        """Return the median of the usable values, which is zero if there are none."""
        usable = self.power_per_hz[np.isfinite(self.power_per_hz) & (self.power_per_hz > 0)]
        return float(np.median(usable)) if len(usable) else 0.0

    @property
    def in_bucket(self) -> Floats:
        """Return the values where detectors are most sensitive."""
        return self.power_per_hz[
            (self.frequencies_hz >= _BUCKET_HZ[0]) & (self.frequencies_hz <= _BUCKET_HZ[1])
        ]


def underflow(spectrum: Spectrum) -> str | None:
    """Explain a spectrum that was worked out in single precision, which holds nothing under 1.4e-45."""
    steps = np.clip(spectrum.in_bucket, 0, 1) / _LEAST_FLOAT32
    if np.any((steps > 0) & (steps < 0.99)) or 2 * np.sum(np.abs(steps - 0.5) < 0.51) <= len(steps):
        return None
    return (
        "the spectrum is zero or 1.4e-45 at most frequencies, so it has underflowed in single precision; "
        "make it from strain in float64, or leave it to be estimated"
    )
