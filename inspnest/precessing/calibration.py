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
        per_gain = shapes[:, :, 0] / (shapes[:, :, 0] @ shares)[:, None]
        # A curve less its gain is the first column, plus the gain times the second, plus any of the others.
        fixed = self._means - self._mean_gain[:, None] * per_gain
        self._curves = np.dstack([fixed, per_gain - 1, shapes[:, :, 1:]])
        self._products = np.einsum("pni,pnj->pnij", self._curves, self._curves).reshape(2, len(nodes_hz), -1)

    def draw_gains(self, rng: np.random.Generator, count: int) -> Complexes:
        errors = self._mean_gain + self._gain_deviation * rng.standard_normal((count, 2))
        return 1 + errors.view(complex)[:, 0]

    def ln_factor(self, gains: Complexes, overlaps: Complexes, powers: Complexes) -> Floats:
        """Return ln of the likelihood's mean over all curves with each gain, over that of the gain alone.

        `overlaps` and `powers` are each node's part of (h|d) and (h|h), for a signal without its gain.
        """
        left, errors = overlaps - gains[:, None] * powers, np.array([gains.real - 1, gains.imag])
        slopes = np.array([left.real, left.imag]) @ self._curves
        curvatures = (np.maximum(powers.real, 0) @ self._products).reshape(*slopes.shape, -1)
        known = np.stack([np.ones_like(errors), errors], axis=2)
        pulls = np.einsum("prk,prki->pri", known, curvatures[:, :, :2])
        total = np.sum(known * (slopes - pulls / 2)[:, :, :2], axis=2)
        # One Cholesky factor gives both parts of the Gaussian integral over the other curves: the
        # determinant from its diagonal, and the gain in ln L from a last row, which holds their slopes.
        bordered = curvatures[:, :, 1:, 1:][:, :, ::-1, ::-1] + np.eye(POINTS)
        bordered[:, :, -1, :-1] = (slopes - pulls)[:, :, :1:-1]
        bordered[:, :, -1, -1] = 1 + 2 * np.sum(bordered[:, :, -1, :-1] ** 2, axis=2)
        lower = np.linalg.cholesky(bordered)
        ln_roots = np.log(np.diagonal(lower, axis1=2, axis2=3)[:, :, :-1])
        return np.sum(total + np.sum(lower[:, :, -1, :-1] ** 2 / 2 - ln_roots, axis=2), axis=0)
