"""How one detector's glitch rate near a time differs from its average, as the strain around that time shows.

Over a stretch of some seconds, the rate is the average times one of a few factors. How often each holds is
fitted too, so strain whose glitches come at random gets no correction.
"""

import numpy as np
from scipy.special import softmax

from inspnest.common.arrays import Floats

_FACTORS = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 30.0])
_PRIOR_COUNTS = np.array([0.5, 0.5, 3.0, 0.2, 0.03, 0.003])  # of stretches, before any are seen
_STRETCH_S = 16
_ROUNDS = 100


class GlitchBursts:
    """Each window has a time and ln odds of a glitch. Only those with `is_fitted` set the factors' shares."""

    def __init__(self, times: Floats, ln_odds: Floats, prior_odds: float, is_fitted: np.ndarray) -> None:
        each_window = np.logaddexp(0, np.minimum(ln_odds, 50)[:, None] + np.log(_FACTORS))
        each_window -= np.log1p(prior_odds * _FACTORS)
        self._seconds, by_second = _summed(times // 1, each_window)
        self._sums = np.vstack([np.zeros(len(_FACTORS)), np.cumsum(by_second, axis=0)])
        by_stretch = _summed(times[is_fitted] // _STRETCH_S, each_window[is_fitted])[1]
        counts = _PRIOR_COUNTS
        for _ in range(_ROUNDS if len(by_stretch) else 0):  # expectation-maximisation
            counts = _PRIOR_COUNTS + softmax(by_stretch + np.log(counts), axis=1).sum(axis=0)
        self._ln_shares = np.log(counts)

    def factor(self, time: float, margin_s: float) -> float:
        """Return the posterior mean, from the stretch around a time but not from the margin around it."""
        ends = time - 0.5 + np.array([-_STRETCH_S / 2, -margin_s, margin_s, _STRETCH_S / 2])
        first, before, after, last = self._sums[self._seconds.searchsorted(ends)]
        ln_posterior = self._ln_shares + before - first + last - after
        posterior = np.exp(ln_posterior - ln_posterior.max())
        return float(posterior @ _FACTORS / posterior.sum())


def _summed(labels: Floats, rows: Floats) -> tuple[Floats, Floats]:
    distinct, places = np.unique(labels, return_inverse=True)
    sums = np.zeros((len(distinct), rows.shape[1]))
    np.add.at(sums, places, rows)
    return distinct, sums
