"""Plain averages of the likelihood over a prior of sources that fill space out to their horizon."""

import numpy as np
from scipy import ndimage, special, stats

from inspnest.model.detectors import response
from inspnest.model.population import HORIZON_SNR
from tests.simulated import GPS

_SKIES, _VIEWS = 1500, 30
_STEP_S = 2.5e-4
_SNRS, _FAINTEST = np.linspace(0, 16, 161), np.linspace(np.log(1e-3), np.log(HORIZON_SNR), 120)


def _over_distance():
    """Return ln ∫ 3x² I₀(ρu) exp(−u²/2) dx with u = u₁/x, less ρ²/2, by ρ and ln u₁. x is in horizons."""
    x = np.geomspace(1e-5, 1, 3000)
    u = np.exp(_FAINTEST)[:, None] / x
    rows = [np.trapezoid(3 * x**2 * special.i0e(snr * u) * np.exp(-((u - snr) ** 2) / 2), x) for snr in _SNRS]
    return np.log(np.array(rows) + 1e-300)


class PriorAverage:
    """Over the sky, the orientation, the distance and the given geocentre times, for any waveform."""

    def __init__(self, segments, rng):
        self._segments, self._rng, self._table = segments, rng, _over_distance()
        ra, dec = rng.uniform(0, 2 * np.pi, _SKIES), np.arcsin(rng.uniform(-1, 1, _SKIES))
        self._skies = [
            np.array([response(each.detector, *sky, 0.0, GPS) for sky in zip(ra, dec, strict=True)]).T
            for each in segments
        ]

    def ln_l(self, strain, start_s, end_s, count=_SKIES * _VIEWS):
        """Return ln(L / L_noise) of so many random draws."""
        sky, (time, psi, cosine) = (
            self._rng.integers(_SKIES, size=count),
            self._rng.uniform((start_s, 0, -1), (end_s, np.pi, 1), (count, 3)).T,
        )
        overlap, norm, optimal = 0, 0, 0
        for segment, skies in zip(self._segments, self._skies, strict=True):
            size = round(segment.duration_s / _STEP_S)
            series = np.fft.ifft(
                segment.weights * segment.strain_per_hz * strain.conj(), size, norm="forward"
            )
            plus, cross, delay = skies[:, sky]
            turned = (plus + 1j * cross) * np.exp(-2j * psi)
            amplitude = turned.real * (1 + cosine**2) / 2 - 1j * turned.imag * cosine
            whole, part = np.divmod((time + delay) / _STEP_S, 1)
            near = series[whole.astype(int)], series[whole.astype(int) + 1]
            overlap += amplitude.conj() * ((1 - part) * near[0] + part * near[1])
            power = segment.weights @ np.abs(strain) ** 2
            norm, optimal = norm + np.abs(amplitude) ** 2 * power, optimal + power
        snr, ln_faintest = np.abs(overlap) / np.sqrt(norm), np.log(HORIZON_SNR * np.sqrt(norm / optimal))
        places = [
            np.interp(snr, _SNRS, range(len(_SNRS))),
            np.interp(ln_faintest, _FAINTEST, range(len(_FAINTEST))),
        ]
        return snr**2 / 2 + ndimage.map_coordinates(self._table, places, order=1)


def ln_mean(ln_values):
    """Return ln of their mean, and its error."""
    values = np.exp(np.asarray(ln_values) - np.max(ln_values))
    return np.max(ln_values) + np.log(values.mean()), stats.sem(values) / values.mean()
