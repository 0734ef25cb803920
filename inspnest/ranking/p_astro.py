"""The probability that each candidate is a signal, by the mixture of Farr et al., arXiv:1302.5341.

The density of noise is measured from the background. That of signals needs no injections: sources fill
Euclidean space, so loud ones fall off as SNR⁻⁴. Among faint ones the search's cut has removed many, and there
the ratio of the two densities is proportional to the odds.
"""

import numpy as np

from inspnest.common.arrays import Floats

_LOUDEST_GROUP, _GROWTH = 8, 3  # triggers in the first piece of the noise density, and the factor to the next
_COMPLETE_ABOVE = 200  # background triggers rank higher than where the search is taken to lose no signals
_LEAST_SLOPE, _MOST_SLOPE = 0.1, 10.0


class StatisticDensities:
    """`counts` is how many of each background trigger the foreground's time is expected to hold."""

    def __init__(self, stats: Floats, snrs: Floats, counts: Floats) -> None:
        is_known = np.isfinite(stats)
        order = np.argsort(-stats[is_known])
        stats, snrs, self._failed = stats[is_known][order], snrs[is_known][order], counts[~is_known].sum()
        above = np.cumsum(counts[is_known][order])
        ranks = np.unique(np.minimum(_LOUDEST_GROUP * _GROWTH ** np.arange(20.0), len(stats)).astype(int)) - 1
        self._knots, firsts = np.unique(stats[ranks], return_index=True)
        self._ln_above = np.log(above[ranks][firsts])
        # Past the last knot the density is exponential, with the loudest triggers' mean excess.
        slopes = [*-np.diff(self._ln_above) / np.diff(self._knots)]
        slopes.append(1 / max(np.mean(stats[: ranks[0] + 1]) - self._knots[-1], 1e-9))
        self._slopes = np.clip(slopes, _LEAST_SLOPE, _MOST_SLOPE)

        top = slice(min(_COMPLETE_ABOVE, len(stats)))
        self._complete = stats[top][-1]
        # A signal's statistic is SNR²/2 less this.
        self._offset = max(np.median(snrs[top] ** 2 / 2 - stats[top]), 10 - self._complete)
        faint = np.linspace(stats[-1], self._complete, 400)
        self._total = 1 + np.trapezoid(np.exp(self._ln_signals(faint)), faint)

    def ln_ratio(self, stats: Floats) -> Floats:
        """Return ln of the density of one signal over that of all the noise.

        Triggers that could not be analysed might rank anywhere, so they are taken to rank as signals do.
        """
        ln_ratio = self._ln_signals(stats) - np.log(self._total) - self._ln_noise(stats)
        return -np.logaddexp(-ln_ratio, np.log(self._failed)) if self._failed else ln_ratio

    def _ln_noise(self, stats: Floats) -> Floats:
        piece = np.maximum(self._knots.searchsorted(stats, "right") - 1, 0)
        slopes = self._slopes[piece]
        return self._ln_above[piece] + np.log(slopes) - slopes * (stats - self._knots[piece])

    def _ln_signals(self, stats: Floats) -> Floats:
        """Return ln of a density that integrates to 1 above where the search is complete."""
        start, loud = self._complete + self._offset, np.maximum(stats, self._complete)
        euclidean = np.log(1.5 / start) - 2.5 * np.log((loud + self._offset) / start)
        return euclidean + np.minimum(0, self._ln_noise(stats) - self._ln_noise(loud) + stats - loud)


def p_astro(ln_ratios: Floats) -> Floats:
    """The expected number of signals N has Jeffreys' prior, which is flat in its root."""
    roots = np.linspace(0, np.sqrt(len(ln_ratios)) + 5, 1001)[1:]
    ln_numbers = 2 * np.log(roots - roots[0] / 2)
    ln_posterior = np.array([np.logaddexp(0, ln_ratios + each).sum() - np.exp(each) for each in ln_numbers])
    weights = np.exp(ln_posterior - np.logaddexp.reduce(ln_posterior))
    return np.minimum([weights @ np.exp(-np.logaddexp(0, -each - ln_numbers)) for each in ln_ratios], 1.0)
