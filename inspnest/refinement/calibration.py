"""Marginalising over one detector's calibration error.

Its amplitude and phase are each a curve through Gaussian values at ten frequencies. Their mean over the
signal, the gain, trades against distance and phase, and so is drawn with the view. The signal is linear in
the rest, which therefore integrates in closed form.
"""

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.interpolation import cubic_weights
from inspnest.model.calibration import Envelope

POINTS = 10
_LEAST_DEVIATION = 1e-7


class Calibration:
    def __init__(self, envelope: Envelope, band_hz: Floats, nodes_hz: Floats, power: Floats) -> None:
        """`power` is a typical signal's, at each node."""
        points_hz = np.geomspace(band_hz[0], band_hz[-1], POINTS)
        envelope, inside_hz = envelope.at(points_hz), np.clip(nodes_hz, band_hz[0], band_hz[-1])
        curves = cubic_weights(np.log(points_hz), np.log(inside_hz)).toarray()
        shares = power / power.sum()
        # The first axis of each is for the amplitude and the phase.
        self._means = envelope.means @ curves.T
        shapes = curves * np.maximum(envelope.deviations, _LEAST_DEVIATION)[:, None]
        effects = shares @ shapes
        self._mean_gain, self._gain_deviation = self._means @ shares, np.linalg.norm(effects, axis=1)
        # Turned so that the first shape alone moves the gain.
        turns = np.array([np.linalg.svd(each[None])[2].T for each in effects])
        shapes = shapes @ turns
        self._per_gain = shapes[:, :, 0] / (shapes[:, :, 0] @ shares)[:, None]
        self._shapes = shapes[:, :, 1:]

    def draw_gains(self, rng: np.random.Generator, count: int) -> Complexes:
        return 1 + rng.normal(self._mean_gain, self._gain_deviation, (count, 2)) @ np.array([1, 1j])

    def ln_factor(self, gains: Complexes, overlaps: Complexes, powers: Complexes) -> Floats:
        """Return ln of the likelihood's mean over all curves with each gain, over that of the gain alone.

        `overlaps` and `powers` are each node's part of (h|d) and (h|h), for a signal without its gain.
        """
        left, power, total = overlaps - gains[:, None] * powers, powers.real, np.zeros(len(gains))
        for part, (gain, residual) in enumerate([(gains.real - 1, left.real), (gains.imag, left.imag)]):
            shapes = self._shapes[part]
            offset = (
                self._means[part]
                + np.outer(gain - self._mean_gain[part], self._per_gain[part])
                - gain[:, None]
            )
            slope = (residual - offset * power) @ shapes
            curvature = np.eye(POINTS - 1) + (shapes.T * np.maximum(power, 0)[:, None]) @ shapes
            total += np.sum(offset * (residual - offset * power / 2), axis=1)
            total += np.sum(slope * np.linalg.solve(curvature, slope[:, :, None])[:, :, 0], axis=1) / 2
            total -= np.linalg.slogdet(curvature)[1] / 2
        return total
