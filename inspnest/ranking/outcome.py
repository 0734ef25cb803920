"""A re-ranked search: its triggers with their statistics, significances and sensitivity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.search import Search
from inspnest.model.background import Background
from inspnest.ranking import p_astro
from inspnest.ranking.sensitivity import Injected, Volumes, volumes_at
from inspnest.ranking.significance import (
    Rates,
    Significance,
    background_of,
    rates_of,
    reasons_against,
    significance,
)
from inspnest.ranking.tiers import Ranked

DAY_S, YEAR_S = 86400.0, 365.25 * 86400
_USUAL_IFARS_S = {"hour": 3600.0, "day": DAY_S, "week": 7 * DAY_S, "month": YEAR_S / 12, "year": YEAR_S}
_USUAL_IFARS_S |= {"century": 100 * YEAR_S}


@dataclass(frozen=True)
class Outcome:
    search: Search
    foreground: Ranked
    background: Ranked
    found: Ranked  # injections
    injected: Injected | None

    @cached_property
    def significance(self) -> Significance:
        return significance(self.search, self.foreground.stat, self.background.stat)

    def without_far(self, ranked: Ranked) -> dict[int, str]:
        """Return the rows that were analysed, but to which the background does not apply, and why not."""
        causes = reasons_against(self.significance.background, ranked.rows)
        return {
            row: f"there is no FAR, as {cause}" for row, cause in causes.items() if row not in ranked.errors
        }

    @property
    def background_for_odds(self) -> Background:
        """Return it ranked by the odds alone, under the fitted noise model, as `analyse` can rank too."""
        ln_odds = self.background.terms["ln_odds"] + self.background.terms["noise_term"]
        cleaned = background_of(self.search, ln_odds, ~self.significance.is_removed).combinations
        seconds = (each.seconds for each in self.significance.background.combinations)
        return Background(
            tuple(replace(each, seconds=own) for each, own in zip(cleaned, seconds, strict=True))
        )

    @cached_property
    def search_rates(self) -> Rates:
        """Return the foreground's by the search's own statistic, against all of the background."""
        rows = self.search.foreground
        return rates_of(self.search, background_of(self.search, self.search.background.stat), rows, rows.stat)

    @cached_property
    def found_rates(self) -> tuple[Rates, Rates]:
        """Return the injections' by the search's statistic and by ours, against the same background."""
        search, (_, is_removed, ours), rows = self.search, self.significance, self.found.rows
        theirs = background_of(search, search.background.stat, ~is_removed)
        return rates_of(search, theirs, rows, rows.stat), rates_of(search, ours, rows, self.found.stat)

    @cached_property
    def noise_counts(self) -> Floats:
        """Return how many triggers like each of the background's the foreground is expected to hold."""
        rows, counts = self.search.background, np.zeros(len(self.background))
        for each in self.search.combinations:
            seconds = self.search.foreground_s if each.segments is None else np.diff(each.segments).sum()
            counts += rows.are_of(each.detectors) * rows.weight * seconds / each.background_s
        return counts * ~self.significance.is_removed

    @cached_property
    def p_astro(self) -> Floats:
        stats, is_kept, background = self.foreground.stat, self.noise_counts > 0, self.background
        values, is_known = np.full(len(stats), np.nan), np.isfinite(self.significance.foreground.far)
        if is_known.any() and np.isfinite(background.stat[is_kept]).any():
            noise = background.stat[is_kept], background.snr[is_kept], self.noise_counts[is_kept]
            values[is_known] = p_astro.p_astro(p_astro.StatisticDensities(*noise).ln_ratio(stats[is_known]))
        return values

    @property
    def far_range_hz(self) -> tuple[float, float]:
        """Return the lowest FAR that the background can show, and that at the cut."""
        combinations = self.significance.background.combinations
        ends = np.array([np.finfo(float).max, -np.inf])
        lowest, highest = np.sum([each.far(ends) for each in combinations], axis=0).tolist()
        return lowest, highest

    @property
    def usual_fars_hz(self) -> dict[str, float]:
        """Return those of one false alarm a day, a week and so on, which this background can measure."""
        lowest, highest = self.far_range_hz
        return {name: 1 / each for name, each in _USUAL_IFARS_S.items() if lowest <= 1 / each <= highest}

    @cached_property
    def injection_fars(self) -> Floats:
        """Return every injection's FAR by the search's statistic and by ours, or NaN if it was missed."""
        assert self.injected is not None
        assert self.found.injection_sets is not None
        size, fars = self.injected.indices.max() + 1, np.full((2, len(self.injected.indices)), np.nan)
        every = self.injected.sets * size + self.injected.indices
        places = every.searchsorted(self.found.injection_sets * size + self.found.rows.index)
        fars[:, places] = [each.far for each in self.found_rates]
        return fars

    def volumes(self, fars_hz: Floats) -> Volumes:
        assert self.injected is not None
        return volumes_at(fars_hz, self.injection_fars, self.injected.volumes)
