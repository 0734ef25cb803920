"""The evidence for a glitch in one detector, over that for Gaussian noise.

A tile's amplitude integrates in closed form. With z its overlap with the data, n its squared norm, and a
Gaussian prior of width σ on each quadrature,

    B = exp(σ²|z|² / 2(1 + σ²n)) / (1 + σ²n).

A glitch of one component is then a sum over the bank. For several, the peaks of that sum are taken in turn.
Each one's best tile joins the noise covariance, which changes every z and n, and the sum is made again. If
P is a peak's part of its sum and b is what is left at the end, a Poisson number of mean λ gives

    [∏(1 + λP) exp(λb) − 1] / (exp(λ) − 1).
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.compiled import kernel
from inspnest.common.pausing import may_pause
from inspnest.common.vector import exp_below_zero
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.holes import hole_modes
from inspnest.model.glitches import Shapes
from inspnest.model.noise_model import ComponentPrior
from inspnest.model.segment import Segment

MOST_COMPONENTS = 32
# Of ln B, in quadrature, for each clear component after the first; see `make bench-glitch-errors`.
ERROR_PER_COMPONENT = 1.6
_CLEAR_SNR = 5.5  # a fainter component adds too little to ln B to add to its error
_PEAK_SNR = 3.7  # fainter tiles are too many, and each too slight, to exclude each other
_SAME_PEAK = 0.05  # the least squared match with a peak's best tile
_LEAST_NORM = 1e-5  # below this, single precision cannot tell what is left of a tile
_NEGLIGIBLE = 25.0  # e-folds below the loudest tile
_BLOCK = 128  # tiles that are skipped together, or summed in vector registers

_Widths = tuple[tuple[np.float32, ...], tuple[np.float32, ...]]  # their squares and their shares


class Component(NamedTuple):
    tile: int
    width: float  # σ
    ln_occam: float  # ln of its peak's part of the sum, over this tile's B at this σ
    snr: float
    time_s: float
    f0_hz: float
    gamma: float


@dataclass(frozen=True)
class GlitchFit:
    ln_b: float
    components: tuple[Component, ...]
    fitted: Complexes  # the mean glitch, given these components, as the bank crops whitened data

    @property
    def clear_components(self) -> int:
        return sum(each.snr > _CLEAR_SNR for each in self.components)


class Covariance:
    """The noise's, with some components added to it. Its inverse is 1 − Σ u u† over the `modes`."""

    def __init__(self, bank: GlitchBank, components: Sequence[Component] = ()) -> None:
        self.bank, self._norms, self._in_norms = bank, bank.norms, 0
        self.components: tuple[Component, ...] = ()
        self.modes = np.zeros((0, len(bank.frequencies_hz)), dtype=complex)
        self._ln_determinants: tuple[float, ...] = ()
        for component in components:
            self._add_mode(component)

    @property
    def norms(self) -> Floats:
        """Return what is left of each tile's squared norm. It takes a pass over the bank for each mode."""
        for mode in self.modes[self._in_norms :]:
            may_pause()
            overlaps = self.bank.overlaps(mode)
            self._norms, self._in_norms = (
                self._norms - (overlaps.real**2 + overlaps.imag**2),
                self._in_norms + 1,
            )
        return self._norms

    def copy(self) -> "Covariance":
        norms, other = self.norms, copy.copy(self)
        other._norms = norms
        return other

    def solve(self, vector: Complexes) -> Complexes:
        """Apply the inverse, which also takes out the holes."""
        removed = (self.bank.hole_modes, self.modes)
        return vector - sum((modes @ vector.conj()).conj() @ modes for modes in removed)

    def add(self, component: Component) -> tuple[Complexes, Floats]:
        """Return each tile's overlap with the new mode, and its squared match with the component."""
        norms, squared_size = self.norms, self._add_mode(component)
        overlaps = self.bank.overlaps(self.modes[-1])
        powers = overlaps.real**2 + overlaps.imag**2
        self._norms, self._in_norms = norms - powers, len(self.modes)
        return overlaps, powers / (np.float32(squared_size) * np.maximum(norms, _LEAST_NORM))

    def _add_mode(self, component: Component) -> float:
        """Return the mode's product with the component's tile, squared, over what was left of its norm."""
        tile = self.bank.tile(component.tile)
        left = self.solve(tile)
        norm = max(float(np.vdot(tile, left).real), 1e-12)
        determinant = 1 + component.width**2 * norm
        self.modes = np.vstack([self.modes, left * (component.width / math.sqrt(determinant))])
        self.components = (*self.components, component)
        self._ln_determinants += (math.log(determinant),)
        return norm * component.width**2 / determinant

    def ln_peaks(self, data: Complexes) -> Floats:
        """Return each component's ln P, given those before it."""
        ln_occams = np.array([each.ln_occam for each in self.components])
        return np.abs(self.modes @ data.conj()) ** 2 / 2 - self._ln_determinants + ln_occams


def fit_glitch(start: Covariance, data: Complexes) -> GlitchFit:
    """Sum over the glitches in cropped, whitened data. The components of `start` are held as they are."""
    covariance, bank = start.copy(), start.bank
    shares, overlaps = bank.shares, bank.overlaps(covariance.solve(data))
    while True:
        may_pause()
        sums = _Sums(overlaps, covariance.norms, shares, bank.prior)
        if sums.ln_peaks < 0 or len(covariance.components) == MOST_COMPONENTS:
            break
        component = sums.best(bank)
        of_mode, matches = covariance.add(component)
        overlaps -= of_mode * np.complex64(np.vdot(covariance.modes[-1], data))
        ln_peak = sums.ln_total(matches > _SAME_PEAK)
        covariance.components = (
            *covariance.components[:-1],
            component._replace(ln_occam=ln_peak - sums.ln_best),
        )
        if component.tile >= bank.glitch_tiles:  # a binary is fitted once
            shares = shares * (np.arange(len(shares)) < bank.glitch_tiles)
    ln_peaks = covariance.ln_peaks(data)
    fitted = (covariance.modes @ data.conj()).conj() @ covariance.modes
    return GlitchFit(
        _over_counts(np.append(ln_peaks, sums.ln_peaks), sums.faint, bank.prior),
        covariance.components,
        fitted,
    )


def strain_of(components: Sequence[Component], segment: Segment) -> Complexes:
    """Return the components' mean strain, given a segment's data, at all of that segment's frequencies."""
    _, widths, _, _, times_s, f0_hz, gamma = np.array(components).T
    frequencies, root = segment.frequencies_hz, np.sqrt(segment.weights) * segment.is_clean
    rows = Shapes(f0_hz, gamma, widths).amplitudes(np.maximum(frequencies, segment.band_hz[0]))
    rows = (
        rows
        * np.exp(-2j * np.pi * np.outer(times_s, frequencies))
        / np.linalg.norm(rows * root, axis=1)[:, None]
    )
    whitened, holes = rows * root, hole_modes(segment)
    in_holes = whitened.conj() @ holes.T
    products = whitened.conj() @ whitened.T - in_holes @ in_holes.conj().T + np.diag(widths**-2)
    return np.linalg.solve(products, whitened.conj() @ segment.whitened) @ rows


def _over_counts(ln_peaks: Floats, faint: float, prior: ComponentPrior) -> float:
    means = np.array(prior.count_means)
    ln_products = np.logaddexp(0, np.log(means)[:, None] + ln_peaks).sum(axis=1) + means * faint
    ln_sums = ln_products + np.log(-np.expm1(-np.maximum(ln_products, 1e-300))) - np.log(np.expm1(means))
    return float(np.logaddexp.reduce(ln_sums + np.log(prior.count_shares)))


class _Sums:
    """Each tile's prior share times its B, over the widths. Those far below the loudest are left out."""

    def __init__(self, overlaps: Complexes, norms: Floats, shares: Floats, prior: ComponentPrior) -> None:
        snr_widths, snr_shares = np.array(prior.snr_widths), prior.snr_shares
        self._powers, self._terms = np.empty((2, len(shares)), dtype=np.float32)
        variances, weights = np.array([snr_widths**2, snr_shares], np.float32)
        widths = tuple(variances), tuple(weights)
        _fill_powers(overlaps, norms, shares, variances[-1], self._powers, self._terms)
        self._top, self._shares = float(self._terms.max()), shares
        peaks, faint, self._best = _sum_terms(
            self._powers, norms, shares, widths, np.float32(self._top), self._terms
        )
        self.ln_peaks, self.faint = self._ln(peaks), math.exp(min(self._ln(faint), 10.0))
        inverses = 1 / (1 + snr_widths**2 * max(float(norms[self._best]), _LEAST_NORM))
        ln_factors = float(self._powers[self._best]) * (1 - inverses) + np.log(inverses)
        likeliest = np.argmax(np.log(snr_shares) + ln_factors)
        self.ln_best, self._width = float(ln_factors[likeliest]), float(snr_widths[likeliest])

    def best(self, bank: GlitchBank) -> Component:
        tile, snr = self._best, math.sqrt(2 * self._powers[self._best])
        return Component(tile, self._width, 0.0, snr, *bank.parameters(tile))

    def ln_total(self, is_included: np.ndarray) -> float:
        is_included[self._best] = True
        return self._ln(self._terms[is_included] @ self._shares[is_included])

    def _ln(self, scaled: Floats | float) -> float:
        return self._top + math.log(scaled) if scaled else -math.inf


@kernel
def _fill_powers(
    overlaps: Complexes, norms: Floats, shares: Floats, widest: np.float32, powers: Floats, reachable: Floats
) -> None:
    """No width makes ln B more than `reachable`, and the widest comes within its determinant of it."""
    one = np.float32(1.0)
    for tile in range(len(powers)):
        norm, overlap = max(norms[tile], np.float32(_LEAST_NORM)), overlaps[tile]
        powers[tile] = power = (overlap.real * overlap.real + overlap.imag * overlap.imag) / (norm + norm)
        reachable[tile] = power - power / (one + widest * norm) if shares[tile] > 0 else np.float32(0.0)


@kernel
def _sum_terms(
    powers: Floats, norms: Floats, shares: Floats, widths: _Widths, top: np.float32, terms: Floats
) -> tuple[float, float, int]:
    """Turn what is reachable into B / exp(`top`). Return the peaks' sum, the rest's, and the best tile."""
    variances, weights = widths
    peaks, faint, most, best, least = 0.0, 0.0, 0.0, 0, top - np.float32(2 * _NEGLIGIBLE)
    for start in range(0, len(terms), _BLOCK):
        own, own_powers, own_norms = terms[start : start + _BLOCK], powers[start:], norms[start:]
        count = 0
        for tile in range(len(own)):
            count += own[tile] > least
        if not count:
            own[:] = 0
            continue
        for tile in range(len(own)):
            power, norm, total = (
                own_powers[tile],
                max(own_norms[tile], np.float32(_LEAST_NORM)),
                np.float32(0.0),
            )
            for width in range(len(variances)):
                inverse = np.float32(1.0) / (np.float32(1.0) + variances[width] * norm)
                exponent = min((power - top) - power * inverse, np.float32(1.0))
                total += weights[width] * inverse * exp_below_zero(exponent)
            own[tile] = total if own[tile] > least else np.float32(0.0)
        for tile in range(len(own)):
            term = own[tile] * shares[start + tile]
            if own_powers[tile] <= _PEAK_SNR**2 / 2:
                faint += term
            else:
                peaks += term
                if term > most:
                    most, best = term, start + tile
    return peaks, faint, best
