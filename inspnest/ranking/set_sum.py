"""The evidences for a binary in a network and in each detector, as sums over a template set.

Templates are drawn in rounds: first around the search's, and then around those that fitted best. Each is
weighted by its chance over all the rounds, as in multiple importance sampling.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.likelihood import extrinsic, one_detector
from inspnest.likelihood.marginalised import within_horizon
from inspnest.likelihood.series import Filtered
from inspnest.model.detectors import network_of
from inspnest.model.population import HORIZON_SNR
from inspnest.model.segment import Segment
from inspnest.ranking.template_sets import TemplateSet

_NEAR_SNR, _WIDE_SNR, _SURVEY_SNR = 5.0, 2.0, 0.7  # a round spreads as the posterior of such a signal would
_TAIL = 3.5  # the chance of a template falls as this power of 1 + ρ² × its squared distance / _CORE
_CORE = 6.0
_CENTRES = 4
_EFFORT = 0.3


class Draws(NamedTuple):
    """The templates that were tried. Each ln L includes ln of one over the template's expected count."""

    members: Integers
    ln_network: Floats
    ln_singles: Floats  # (detectors, templates)
    snrs: Floats  # the peak in each detector, likewise


class SetSum:
    def __init__(
        self,
        templates: TemplateSet,
        segments: Sequence[Segment],
        window_s: float,
        search_template: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.templates, self._rng, self._names = templates, rng, [each.detector for each in segments]
        self._filter = templates.matched_filter.for_segments(segments)
        self.segments = segments
        grid, times = self._filter.grid, self._filter.times
        self._integral = extrinsic.Integral(network_of(self._names), grid, window_s, within_horizon())
        self._scratch = extrinsic.empty_scratch(len(segments), times)
        distances_s = np.abs(grid.start_s + np.arange(times) / grid.rate_hz)
        shares = np.clip(0.5 + (window_s / 2 - distances_s) * grid.rate_hz, 0, 1)
        self._time_shares = (shares / shares.sum()).astype(np.float32)
        self._expected = np.zeros(len(templates.binaries))
        self._search_place, self._search_conjugate = templates.describe(search_template)
        self._rounds: list[Draws] = []

    def __len__(self) -> int:
        return sum(len(each.members) for each in self._rounds)

    def try_near_search(self, count: int) -> None:
        self._add_round([self._around(self._search_place, snr) for snr in (_NEAR_SNR, _WIDE_SNR)], count)

    def survey(self, count: int) -> None:
        """The search's template may lie far from the binaries that the population favours."""
        self._add_round([self._around(self._search_place, _SURVEY_SNR)], count)

    def try_near_best(self, count: int) -> None:
        """A part of the round serves whichever detector is loudest alone."""
        draws = self.draws
        shares = _shares(draws.ln_network + self.templates.ln_population[draws.members])
        alone = _shares(draws.ln_singles + self.templates.ln_volumes[draws.members]).sum(axis=0)
        picks = [*_spread_picks(shares, _CENTRES, self._rng), *_spread_picks(alone, 1, self._rng)]
        snr = max(_NEAR_SNR, float(np.linalg.norm(draws.snrs[:, picks[0]])) - 1)
        self._add_round(
            [self._around(each, snr) for each in self.templates.coordinates[:, draws.members[picks]].T], count
        )

    def _add_round(self, parts: list[Floats], count: int) -> None:
        chances = np.mean(parts, axis=0)
        members = _spread_picks(chances, count, self._rng)
        self._expected += count * chances
        conjugates = np.ascontiguousarray(self.templates.conjugates[members].T)
        self._rounds.append(Draws(members, *self._ln_likelihoods(conjugates)))

    @property
    def draws(self) -> Draws:
        members, network, singles, snrs = (
            np.concatenate(each, axis=-1) for each in zip(*self._rounds, strict=True)
        )
        ln_expected = np.log(self._expected[members])
        return Draws(members, network - ln_expected, singles - ln_expected, snrs)

    @property
    def error(self) -> float:
        """Return that of ln of the network's evidence, under the population."""
        draws = self.draws
        shares = _shares(draws.ln_network + self.templates.ln_population[draws.members])
        return math.sqrt(max(0.0, float(shares @ shares) - 1 / len(shares)))

    def allow_for_shortfall(self) -> None:
        """Raise the network's evidence to what it would be had a template as good as the search's come up."""
        rise = max(0.0, self.shortfall())
        self._rounds = [each._replace(ln_network=each.ln_network + rise) for each in self._rounds]

    def shortfall(self) -> float:
        """Return how far the best ln L is below that of the search's template, as where the set is sparse."""
        own = self._ln_likelihoods(self._search_conjugate)[0]
        return float(own[0] - max(each.ln_network.max() for each in self._rounds))

    def _around(self, centre: Floats, snr: float) -> Floats:
        offsets = self.templates.coordinates - centre[:, None]
        nearness = 1 / (1 + np.float32(snr**2 / _CORE) * np.einsum("ij,ij->j", offsets, offsets))
        chances = (self.templates.leaning * nearness**_TAIL).astype(float) + 1e-300
        return chances / chances.sum()

    def _ln_likelihoods(self, conjugates: Complexes) -> tuple[Floats, Floats, Floats]:
        filtered = self._filter.filter_templates(conjugates, self._names)
        powers = (filtered.snr.real**2 + filtered.snr.imag**2) * (self._time_shares > 0)
        peaks = powers.max(axis=2)
        # The Occam factor changes slowly with the SNR, so the peak's serves for all times.
        beside = np.exp(np.maximum(powers - peaks[:, :, None], np.float32(-80)) / 2) @ self._time_shares
        singles = one_detector.ln_likelihood(peaks.astype(float)) + np.log(beside)
        return singles[0] if len(singles) == 1 else self._ln_network(filtered), singles, np.sqrt(peaks)

    def _ln_network(self, filtered: Filtered) -> Floats:
        count = filtered.norms.shape[1]
        norms = filtered.norms * (HORIZON_SNR / np.linalg.norm(filtered.norms, axis=0))
        wanted = extrinsic.Wanted(np.array([extrinsic.NETWORK]), np.array([_EFFORT]), np.array([-np.inf]))
        uniforms, out = self._rng.random((count, 1, extrinsic.UNIFORMS)), extrinsic.empty_estimates(count, 1)
        extrinsic.integrate_batch(
            filtered._replace(norms=norms), uniforms, wanted, self._integral, self._scratch, out
        )
        return np.maximum(out.ln_l[:, 0], -1e3)


def _shares(ln_weights: Floats) -> Floats:
    weights = np.exp(ln_weights - ln_weights.max())
    return weights / weights.sum()


def _spread_picks(shares: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling, in which each is picked as nearly as can be in proportion to its share."""
    sums = np.cumsum(shares)
    return np.minimum(sums.searchsorted((rng.random() + np.arange(count)) * sums[-1] / count), len(sums) - 1)
