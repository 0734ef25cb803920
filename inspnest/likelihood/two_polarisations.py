"""The likelihood of a sky position, for components whose two polarisations are independent.

Each component has a complex amplitude for + and another for ×, with Gaussian priors, so they integrate in
closed form. The polarisation angle then drops out.
"""

from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Component, Covariance
from inspnest.model.detectors import network_of

_STEP_S = 2.0**-13  # of the delays, between which overlaps are interpolated
_SKY_GRID = (np.indices((24, 24)).reshape(2, -1).T + 0.5) / 24


class Arrivals:
    """Some components' overlaps with one detector's data, if they arrive up to `reach_s` early or late."""

    def __init__(self, bank: GlitchBank, components: Sequence[Component], reach_s: float) -> None:
        _, widths, _, _, times_s, f0_hz, gamma = np.array(components).T
        rows, self._bank = bank.shaped(times_s, f0_hz, gamma), bank
        self.norms = np.maximum(np.sum(np.abs(rows) ** 2, axis=1), 1e-300)
        rows /= np.sqrt(self.norms)[:, None]
        last = int(reach_s / _STEP_S) + 2
        self.delays_s, self._data = _STEP_S * np.arange(-last, last + 1), Covariance(bank).solve(bank.data)
        # Each step in delay multiplies by the same phasor.
        turns = np.cumprod(np.tile(self._phasor(-_STEP_S), (len(self.delays_s), 1)), axis=0)
        self.overlaps = turns @ (rows.conj() * self._data * self._phasor(_STEP_S - self.delays_s[0])).T
        doubts = np.diag(widths**-2)
        amplitudes = np.linalg.solve(rows.conj() @ rows.T + doubts, self.overlaps.T).T
        powers = np.sum(amplitudes * self.overlaps.conj(), axis=1).real
        self.delay_s, self.snr = float(self.delays_s[powers.argmax()]), float(powers.max() ** 0.5)
        rows *= self._phasor(self.delay_s)
        rows -= rows @ bank.hole_modes.conj().T @ bank.hole_modes
        self.products = rows.conj() @ rows.T  # among the components, at that best delay
        self.left = self._data - np.linalg.solve(self.products + doubts, rows.conj() @ self._data) @ rows

    def at(self, delays_s: Floats) -> Complexes:
        whole, part = np.divmod((delays_s - self.delays_s[0]) / _STEP_S, 1)
        before, after = (self.overlaps[whole.astype(int) + step] for step in (0, 1))
        return before + part[:, None] * (after - before)

    def _phasor(self, delay_s: float) -> Complexes:
        return np.exp(-2j * np.pi * self._bank.frequencies_hz * delay_s)


class TwoPolarisations:
    """The components' times are those at the first detector, and their widths are of the network's SNR."""

    def __init__(self, banks: Sequence[GlitchBank], components: Sequence[Component]) -> None:
        self._network = network_of([each.detector for each in banks])
        self._baselines_s = self._network.positions_s - self._network.positions_s[0]
        # About the first baseline, a ring of equal delay is flat in the unit square.
        self._axes = np.linalg.svd(self._baselines_s[1:2] + np.array([0.0, 0.0, 1e-9]))[2]
        reaches_s = np.linalg.norm(self._baselines_s, axis=1)
        self._arrivals = [
            Arrivals(bank, components, each) for bank, each in zip(banks, reaches_s, strict=True)
        ]
        self.snrs = [each.snr for each in self._arrivals]
        self._widths = np.array([each.width for each in components])
        self._norms = np.array([each.norms for each in self._arrivals])
        self._norms /= self._norms.sum(axis=0)
        self._mean_volume = self._volumes(self._patterns(self.towards(_SKY_GRID))).mean()

    def towards(self, square: Floats) -> Floats:
        """Map the unit square evenly to Earth-fixed directions."""
        cosine, azimuth = 2 * square[:, 0] - 1, 2 * np.pi * square[:, 1]
        sine = np.sqrt(1 - cosine**2)
        return np.column_stack([cosine, sine * np.cos(azimuth), sine * np.sin(azimuth)]) @ self._axes

    def ln_likelihood(self, towards: Floats) -> Floats:
        """It includes the volume from which such a source is seen, over that volume's mean."""
        patterns, count = self._patterns(towards), len(self._widths)
        scales = self._widths / np.sqrt(np.sum(patterns**2, axis=2) @ self._norms + 1e-12)
        pulls = np.zeros((len(towards), 2, count), dtype=complex)
        products = np.zeros((len(towards), 2 * count, 2 * count), dtype=complex)
        for index, arrivals in enumerate(self._arrivals):
            sizes = patterns[:, index, :, None] * (scales * np.sqrt(self._norms[index]))[:, None]
            pulls += sizes * arrivals.at(-towards @ self._baselines_s[index])[:, None]
            flat = sizes.reshape(len(towards), -1)
            products += flat[:, :, None] * flat[:, None] * np.tile(arrivals.products, (2, 2))
        ln_l = ln_gaussian(products, pulls.reshape(len(towards), -1))
        return ln_l + np.log(self._volumes(patterns) / self._mean_volume + 1e-300)

    def _patterns(self, towards: Floats) -> Floats:
        """Return F₊ and F×, with shape (directions, detectors, 2)."""
        response = self._network.responses(towards, np.zeros(len(towards)))
        return np.stack([response.real, response.imag], axis=2)

    def _volumes(self, patterns: Floats) -> Floats:
        return (np.sum(patterns**2, axis=2) @ self._norms @ self._widths**2) ** 1.5


def ln_gaussian(products: Complexes, pulls: Complexes) -> Floats:
    """Return ln of the mean of exp(Re a†b − a†Ma/2), for a with unit variance in each quadrature."""
    widened = products + np.eye(products.shape[-1])
    amplitudes = np.linalg.solve(widened, pulls[..., None])[..., 0]
    return np.sum(pulls.conj() * amplitudes, axis=-1).real / 2 - np.linalg.slogdet(widened)[1]
