"""A re-ranked search: its triggers with their statistics, significances and sensitivity."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.search import DAY_S, YEAR_S, Coincidences, Search
from inspnest.model.background import Background, Rates
from inspnest.ranking.ranked import Ranked
from inspnest.significance.fars import Significance, confident, shares_a_time
from inspnest.significance.live_time import Dead, in_dead_time, with_live_times
from inspnest.significance.p_astro import Densities, Signals, mean_number, p_astro
from inspnest.significance.selection import Selection
from inspnest.significance.sensitivity import Injected, Volumes, volumes_at

_USUAL_IFARS_S = {"hour": 3600.0, "day": DAY_S, "week": 7 * DAY_S, "month": YEAR_S / 12, "year": YEAR_S}
_USUAL_IFARS_S |= {"century": 100 * YEAR_S}


class Found(NamedTuple):
    """The injections that the search found, at any statistic."""

    rows: Coincidences
    sets: np.ndarray


@dataclass(frozen=True)
class Outcome:
    selection: Selection
    dead: Dead
    foreground: Ranked
    background: Ranked
    found: Ranked  # the injections above the cut
    every_found: Found
    injected: Injected | None
    signal_rate_hz: float  # within the horizon, by the prior odds

    @cached_property
    def search(self) -> Search:
        """Return the triggers that were analysed, with the live times that could be."""
        return replace(self._whole, foreground=self.foreground.rows, background=self.background.rows)

    @cached_property
    def is_left_out(self) -> np.ndarray:
        """Say which of the background is. Where most lacks strain, that is a fault and gives no FAR."""
        rows, is_left_out = self.background.rows, self.background.lacks_strain.copy()
        for own in map(rows.are_of, rows.networks):
            is_left_out[own] &= 2 * np.isnan(self.background.stat[own]).sum() <= own.sum()
        return is_left_out

    @cached_property
    def significance(self) -> Significance:
        """A signal by either statistic leaves both backgrounds, so that neither is favoured."""
        stats, rows = np.where(self.is_left_out, -np.inf, self.background.stat), self.foreground.rows
        ours = rows[confident(self.search, self.foreground.stat, stats)]
        further = ours.times[~shares_a_time(ours, self.selection.signals)]
        return Significance(self.search, stats, np.vstack([self.selection.signals, further]))

    @cached_property
    def search_significance(self) -> Significance:
        """It has all of the search's background, below the cut too."""
        return Significance(
            self._whole, self._search_stats(self._whole.background, -np.inf), self.significance.signals
        )

    @cached_property
    def rates(self) -> Rates:
        return self.significance.candidate_rates(self.foreground.rows, self.foreground.stat)

    @cached_property
    def search_rates(self) -> Rates:
        rows = _unweighted(self.foreground.rows)
        return self.search_significance.candidate_rates(rows, self._search_stats(rows))

    @cached_property
    def found_rates(self) -> Rates:
        return self.significance.rates(self.found.rows, self.found.stat)

    def search_fars_of(self, injections: Coincidences) -> Floats:
        return self.search_significance.rates(_unweighted(injections), self._search_stats(injections)).far

    def without_far(self, ranked: Ranked) -> dict[int, str]:
        """Return the rows that were analysed, but to which the background does not apply, and why not."""
        causes = self.significance.reasons_against(ranked.rows)
        return {
            row: f"there is no FAR, as {cause}" for row, cause in causes.items() if row not in ranked.errors
        }

    @property
    def background_for_odds(self) -> Background:
        """Return it ranked by the odds alone, under the fitted noise model, as `analyse` can rank too."""
        ln_odds = self.background.terms["ln_odds"] + self.background.terms["noise_term"]
        return replace(self.significance, stats=np.where(self.is_left_out, -np.inf, ln_odds)).background

    @cached_property
    def noise_counts(self) -> Floats:
        """Return how many triggers like each of the background's the foreground is expected to hold."""
        return self.search.expected_counts * ~(self.significance.is_removed | self.is_left_out)

    @cached_property
    def p_astro(self) -> Floats:
        """A hardware injection has none."""
        ratios = self._ln_ratios[0]
        values, is_known = np.full(len(ratios), np.nan), ~np.isnan(ratios)
        values[is_known] = p_astro(ratios[is_known], self._signals.expected)
        return values

    @cached_property
    def found_p_astro(self) -> Floats:
        """Return what each injection would get as one more candidate."""
        ratios, of_injections = self._ln_ratios
        number = self._signals.expected
        if not self.selection.is_closed:
            number = mean_number(ratios[~np.isnan(ratios)], number)
        return expit(of_injections + np.log(number))

    @cached_property
    def far_range_hz(self) -> tuple[float, float]:
        """Return the lowest FAR that the background can show, and that at the cut."""
        ours, theirs = self.significance.background, self.search_significance.background
        highest = min(
            ours.total_far(np.array([-np.inf]))[0], theirs.total_far(np.array([self.selection.cut]))[0]
        )
        return ours.least_far, max(float(highest), ours.least_far)

    @property
    def usual_fars_hz(self) -> dict[str, float]:
        """Return those of one false alarm a day, a week and so on, which this background can measure."""
        lowest, highest = self.far_range_hz
        return {name: 1 / each for name, each in _USUAL_IFARS_S.items() if lowest <= 1 / each <= highest}

    @property
    def typical_far_hz(self) -> float:
        """Return the usual FAR that is nearest to one a week."""
        usual = self.usual_fars_hz.values() or [self.far_range_hz[1]]
        return min(usual, key=lambda each: abs(np.log(each * _USUAL_IFARS_S["week"])))

    def of_every_injection(self, found: Found, values: Floats, missed: float = np.nan) -> Floats:
        assert self.injected is not None
        size = 1 + max(self.injected.indices.max(), found.rows.index.max(initial=0))
        every, own = self.injected.sets * size + self.injected.indices, found.sets * size + found.rows.index
        result, is_live = np.full(len(every), missed), np.isin(own, every)
        result[every.searchsorted(own[is_live])] = values[is_live]
        return result

    @property
    def analysed_found(self) -> Found:
        assert self.found.injection_sets is not None
        return Found(self.found.rows, self.found.injection_sets)

    @property
    def found_frequencies(self) -> Floats:
        weights = np.zeros(len(self.found))
        if self.injected:
            places = self.of_every_injection(self.analysed_found, np.arange(len(weights), dtype=float))
            weights[places[np.isfinite(places)].astype(int)] = self.injected.frequencies[np.isfinite(places)]
        return weights

    @cached_property
    def injection_fars(self) -> Floats:
        """Return every injection's FAR by the search's statistic and by ours, or NaN if it was missed."""
        theirs = self.of_every_injection(self.every_found, self.search_fars_of(self.every_found.rows))
        return np.array([theirs, self.of_every_injection(self.analysed_found, self.found_rates.far)])

    def volumes(self, fars_hz: Floats) -> Volumes:
        assert self.injected is not None
        return volumes_at(fars_hz, self.injection_fars, self.injected.volumes)

    def volume_times(self, fars_hz: Floats) -> list[Volumes | None]:
        """Return each class's in Gpc³ years, if it was injected by a law of distance that is known."""
        every = self.injected
        assert every is not None
        weights = every.comoving_volumes * self.search.foreground_s / YEAR_S
        return [
            volumes_at(fars_hz, self.injection_fars[:, own], weights[own] / every.share_of(own))
            if own.any() and every.laws
            else None
            for own in every.classes
        ]

    @cached_property
    def _whole(self) -> Search:
        return with_live_times(self.selection.whole, self.dead)

    def _search_stats(self, rows: Coincidences, if_dead: float = np.nan) -> Floats:
        return np.where(in_dead_time(rows, self.dead), if_dead, rows.stat)

    @cached_property
    def _signals(self) -> Signals:
        is_noise = (self.noise_counts > 0) & np.isfinite(snrs := self.background.snr)
        return Signals.above(
            self.background.rows[is_noise], snrs[is_noise], self.signal_rate_hz * self.search.foreground_s
        )

    @cached_property
    def _ln_ratios(self) -> tuple[Floats, Floats]:
        """Return those of the candidates and of the injections."""
        noise, found = (
            self.background.triggers(self.noise_counts),
            self.found.triggers(self.found_frequencies),
        )
        densities, seconds = Densities(self._signals, noise, found), self.search.foreground_s
        own = densities.ln_ratios(
            self.foreground.triggers(np.ones(len(self.foreground))), self.rates.louder * seconds
        )
        return np.where(self.foreground.is_hardware, np.nan, own), densities.ln_ratios(
            found, self.found_rates.louder * seconds
        )


def _unweighted(rows: Coincidences) -> Coincidences:
    return replace(rows, weight=np.ones(len(rows)))
