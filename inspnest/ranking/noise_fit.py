"""Fitting each detector's glitch rates to its strain, and the odds that follow from them.

The strain is dealt into folds. A trigger is ranked by the fit to all folds but its own, so that the
background is as new to the model as a signal is.
"""

import math
import zlib
from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from inspnest.common.arrays import Floats
from inspnest.inputs.fitted import noise_model_of
from inspnest.inputs.searches.search import Coincidences, is_near
from inspnest.model.noise_model import DetectorNoise, MassPeak, NoiseModel, shipped_noise
from inspnest.model.population import population_of
from inspnest.ranking import glitch_kinds
from inspnest.ranking.glitch_scan import Windows
from inspnest.ranking.rough import BLOCK_S
from inspnest.ranking.weighing import Weighed
from inspnest.settings import Settings

_FOLDS, _STRETCH_S, _MARGIN_S = 8, 32, 2.0
# The fitted rates are those of short components, of the shipped glitches that match a binary, and of further
# such glitches at these chirp masses. Their priors are log-normal, with these widths.
_PEAKS, _PEAK_WIDTH, _PEAK_WEIGHT = (35.0, 60.0, 100.0, 160.0, 240.0, 350.0), 0.2, 0.03
_PRIOR_WIDTHS = np.array([1.5, 1.5, *[3.0] * len(_PEAKS)])
_HIGH_START, _MOST_WIDTHS = 2.5, 4.0  # in those widths
_BLOCKS_IN_A_PIECE = 16
_PIECES = 16, 128  # the least and the most that are scanned, if there are so many
_TRIGGERS_FOR_A_PIECE = 600


def blocks_to_scan(background: Coincidences, name: str) -> list[int]:
    """Return some of the strain around a detector's triggers. More triggers add to the same choice."""
    times = background.times[:, background.detectors.index(name)]
    pieces = np.unique(times[np.isfinite(times)] // (BLOCK_S * _BLOCKS_IN_A_PIECE)).astype(int).tolist()
    pieces.sort(key=lambda piece: zlib.crc32(str(piece).encode()))
    chosen = sorted(pieces[: int(np.clip(len(background) // _TRIGGERS_FOR_A_PIECE, *_PIECES))])
    return [piece * _BLOCKS_IN_A_PIECE + each for piece in chosen for each in range(_BLOCKS_IN_A_PIECE)]


class FittedNoise:
    """`signals` are the times of the search's confident candidates, which are no glitches."""

    def __init__(self, settings: Settings, scans: Mapping[str, Windows], signals: Floats) -> None:
        self._folds: dict[str, list[Floats]] = {}  # ln prior odds of each kind of glitch
        self._configured, self.seconds, entries = {}, {}, {}
        for name, windows in scans.items():
            times, ln_evidences = (each[~is_near(windows.times, signals, _MARGIN_S)] for each in windows)
            start, self._folds[name] = noise_model_of(settings).of(name), []
            self._configured[name] = glitch_kinds.ln_prior_odds(start, settings)
            entries[name] = _fit(name, start, ln_evidences, settings)
            self.seconds[name] = len(np.unique(times // 1))
            for fold in range(_FOLDS):
                is_other = (_fold_of(times - _MARGIN_S) != fold) & (_fold_of(times + _MARGIN_S) != fold)
                fitted = _fit(name, start, ln_evidences[is_other], settings)
                self._folds[name].append(glitch_kinds.ln_prior_odds(fitted, settings))
        self.model: NoiseModel = noise_model_of(settings).with_entries(entries)

    def ln_odds(self, weighed: Weighed, times: Mapping[str, float]) -> float:
        """Return those under the fitted rates."""
        ln_odds, glitchiest, ln_rise = weighed.ln_odds, -math.inf, 0.0
        for name, ln_evidences in weighed.glitches.items():
            old, new = self._configured[name], self._folds[name][_fold_of(np.array(times[name]))]
            before, after = glitch_kinds.ln_glitch_or_noise(ln_evidences, np.array([old, new]))
            ln_odds += float(before - after)
            if ln_evidences[0] > glitchiest:
                glitchiest, ln_rise = ln_evidences[0], new[0] - old[0]
        # A signal beside a glitch is as much more likely as the glitch is.
        return ln_odds + math.log1p(weighed.beside_glitch * math.expm1(ln_rise))


def _fold_of(times: Floats) -> np.ndarray:
    return (times // _STRETCH_S).astype(int) % _FOLDS


def _fit(name: str, start: DetectorNoise, ln_evidences: Floats, settings: Settings) -> DetectorNoise:
    """Return the most probable rates. Each window holds Gaussian noise, or one kind of glitch besides."""
    tops = np.maximum(ln_evidences.max(axis=1, initial=0), 0)
    of_glitches, of_noise = np.exp(ln_evidences - tops[:, None]), np.exp(-tops)
    means = np.exp(glitch_kinds.ln_means_in_noise(population_of(settings)))

    bases = np.exp([glitch_kinds.ln_prior_odds(each, settings) for each in _pure_kinds(name)])
    bases[1:, 0] = bases[0, 1:] = 0
    bases[2:] *= _PEAK_WEIGHT
    of_kinds, totals = of_glitches @ bases.T, bases @ means

    def cost(offsets: Floats) -> tuple[float, Floats]:
        rates = np.exp(offsets * _PRIOR_WIDTHS)
        likelihoods, norm = of_noise + of_kinds @ rates + 1e-300, 1 + totals @ rates
        slopes = len(tops) * totals / norm - (1 / likelihoods) @ of_kinds
        value = offsets @ offsets / 2 + len(tops) * math.log(norm) - np.log(likelihoods).sum()
        return float(value), offsets + slopes * rates * _PRIOR_WIDTHS

    limits = [(-_MOST_WIDTHS, _MOST_WIDTHS)] * len(_PRIOR_WIDTHS)
    # The likelihood is flat in the logarithm of a rate that is far too low, so each is also tried from above.
    starts = np.vstack([np.zeros(len(limits)), _HIGH_START * np.eye(len(limits))[2:]])
    fits = (minimize(cost, each, jac=True, method="L-BFGS-B", bounds=limits) for each in starts)
    best = min(fits, key=lambda each: each.fun)
    return _with_rates(name, start, np.exp(best.x * _PRIOR_WIDTHS))


def _pure_kinds(name: str) -> list[DetectorNoise]:
    """Return the shipped model twice, and then with all its binaries moved to each peak."""
    shipped = shipped_noise(name)
    moved = (
        shipped.binary_like.model_copy(update={"chirp_mass": each, "chirp_mass_width": _PEAK_WIDTH})
        for each in _PEAKS
    )
    return [shipped, shipped, *(shipped.model_copy(update={"binary_like": each}) for each in moved)]


def _with_rates(name: str, start: DetectorNoise, rates: Floats) -> DetectorNoise:
    """Return `start` with the fitted rates, which are over their prior medians."""
    shipped, like, weights = (
        shipped_noise(name),
        shipped_noise(name).binary_like,
        _PEAK_WEIGHT * rates[2:] / rates[1],
    )
    rate, like_rate = float(rates[0] * (1 - like.share)), float(rates[1] * (1 + weights.sum()) * like.share)
    peaks = tuple(
        MassPeak(weight=weight, chirp_mass=chirp_mass, chirp_mass_width=_PEAK_WIDTH)
        for weight, chirp_mass in zip(weights.tolist(), _PEAKS, strict=True)
    )
    fitted = like.model_copy(update={"share": like_rate / (rate + like_rate), "peaks": peaks})
    own = fitted.model_copy(update=start.binary_like.model_dump(include={"snr", "snr_slope"}))
    return start.model_copy(
        update={"relative_rate": shipped.relative_rate * (rate + like_rate), "binary_like": own}
    )
