"""The probability that each candidate is a signal, by the mixture of Farr et al., arXiv:1302.5341.

That needs the density of signals over the density of noise. The odds are such a ratio, at the prior's rate of
signals. Injections, where there are any, measure how far they are off.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.search import Coincidences
from inspnest.model.population import HORIZON_SNR
from inspnest.model.selection import responses

# The priors on the correction's coefficients have these widths: for all triggers, for singles,
# for each unit of the ln ratio, and for each unit of the search's term.
_WIDTHS = np.array([1.0, 1.0, 0.3, 1.0])
_NEAR_THE_CUT = 0.2  # of the background
_RATE_WIDTH = math.log(10)  # of ln of the number of signals, about what the prior odds expect


class Triggers(NamedTuple):
    ln_odds: Floats  # at the rate of signals in the volume that the detectors reached
    search_terms: Floats
    are_single: np.ndarray
    weights: Floats  # for the background, how many of each the foreground is expected to hold

    def where(self, rows: np.ndarray) -> "Triggers":
        return Triggers(*(each[rows] for each in self))


class Signals(NamedTuple):
    """Those that the prior expects above the search's cut."""

    expected: float
    least_snr: float

    @classmethod
    def above(cls, noise: Coincidences, snrs: Floats, within_horizon: float) -> "Signals":
        """The cut is taken to lie at the SNR of the quietest time slides, or else singles."""
        own = np.flatnonzero(noise.are_single == noise.are_single.all())
        quietest = own[np.argsort(noise.stat[own])[: math.ceil(_NEAR_THE_CUT * len(own))]]
        snr = max(float(np.median(snrs[quietest])) if len(own) else 0.0, HORIZON_SNR)
        return cls(within_horizon * float(np.mean(responses() ** 3)) * (HORIZON_SNR / snr) ** 3, snr)


class Densities:
    def __init__(self, signals: Signals, noise: Triggers, injections: Triggers) -> None:
        self._least_snr, self._shift = signals.least_snr, math.log(signals.expected)
        known = (each.where(np.isfinite(each.ln_odds) & (each.weights > 0)) for each in (noise, injections))
        self._correction = _correction(next(known), next(known), self._shift)

    def ln_ratios(self, triggers: Triggers, louder: Floats) -> Floats:
        """Return ln of the density of one signal over that of all the noise.

        `louder` is the number of false alarms that are expected to outrank each. Noise falls by about e in a
        unit of the statistic, and sources that fill space have at most 3 / SNR² of their number in one. That
        bounds the ratio, however wrong the odds are.
        """
        ratios = triggers.ln_odds - self._shift + _features(triggers, self._shift) @ self._correction
        with np.errstate(divide="ignore"):
            return np.minimum(ratios, math.log(3 / self._least_snr**2) - np.log(louder))


def p_astro(ln_ratios: Floats, expected: float) -> Floats:
    ln_numbers, weights = _posterior(ln_ratios, expected)
    return np.minimum([weights @ expit(each + ln_numbers) for each in ln_ratios], 1.0)


def mean_number(ln_ratios: Floats, expected: float) -> float:
    ln_numbers, weights = _posterior(ln_ratios, expected)
    return float(weights @ np.exp(ln_numbers))


def _posterior(ln_ratios: Floats, expected: float) -> tuple[Floats, Floats]:
    """Return a grid in ln of the expected number of signals, and its probabilities."""
    most = len(ln_ratios) + 10 * math.sqrt(len(ln_ratios)) + 30
    ln_numbers = np.linspace(min(math.log(expected), 0) - 6 * _RATE_WIDTH, math.log(most), 2000)
    ln_likelihoods = np.array([np.logaddexp(0, ln_ratios + each).sum() for each in ln_numbers]) - np.exp(
        ln_numbers
    )
    return ln_numbers, softmax(ln_likelihoods - ((ln_numbers - math.log(expected)) / _RATE_WIDTH) ** 2 / 2)


def _features(triggers: Triggers, shift: float) -> Floats:
    ones = np.ones(len(triggers.ln_odds))
    return np.column_stack([ones, triggers.are_single, triggers.ln_odds - shift, triggers.search_terms])


def _correction(noise: Triggers, injections: Triggers, shift: float) -> Floats:
    """Return the coefficients of a logistic regression between the injections and the background."""
    if not (len(injections.weights) and len(noise.weights)):
        return np.zeros(len(_WIDTHS))
    shares = injections.weights / injections.weights.sum()
    weights = np.append(shares, noise.weights) / (shares @ shares)
    signs = np.repeat([-1.0, 1.0], [len(shares), len(noise.weights)])
    features = np.vstack([_features(each, shift) for each in (injections, noise)])

    def cost(offsets: Floats) -> tuple[float, Floats]:
        wrong = signs * (features[:, 2] + features @ (offsets * _WIDTHS))
        value = weights @ np.logaddexp(0, wrong) + offsets @ offsets / 2
        return float(value), offsets + (weights * signs * expit(wrong)) @ features * _WIDTHS

    return minimize(cost, np.zeros(len(_WIDTHS)), jac=True, method="L-BFGS-B").x * _WIDTHS
