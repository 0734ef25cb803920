"""A search's triggers, with the latest odds of each."""

import sys

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.search import Coincidences
from inspnest.model.source_classes import CLASSES
from inspnest.ranking.statistic import Terms
from inspnest.ranking.weighing import Failure, Level, Weighed
from inspnest.significance.p_astro import Triggers

_NO_ODDS = Weighed(np.nan, np.nan, {}, np.nan, classes=(np.nan,) * len(CLASSES))


class Ranked:
    """Its numbers are NaN until a trigger is weighed, or if that failed."""

    def __init__(self, rows: Coincidences, injection_sets: np.ndarray | None = None) -> None:
        self.rows, self.injection_sets = rows, injection_sets
        self.terms = {name: np.full(len(rows), np.nan) for name in Terms._fields}
        self.stat, self.snr, self.template_snr = np.full((3, len(rows)), np.nan)
        self.classes = np.full((len(rows), len(CLASSES)), np.nan)
        self.level = np.zeros(len(rows), dtype=np.int8)
        self.needs_more, self.is_hardware, self.lacks_strain = np.zeros((3, len(rows)), dtype=bool)
        self.errors: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def coincidence(self, row: int) -> Coincidence:
        return self.rows.row(row, None if self.injection_sets is None else int(self.injection_sets[row]))

    def in_working_order(self, rows: np.ndarray) -> np.ndarray:
        """Order rows so that neighbours share strain."""
        sets = np.zeros(len(rows)) if self.injection_sets is None else self.injection_sets[rows]
        times = self.rows.times[rows]
        return rows[np.lexsort((times[np.arange(len(rows)), np.isfinite(times).argmax(axis=1)], sets))]

    def record(self, row: int, level: Level, weighed: Weighed, terms: Terms) -> None:
        for column, term in zip(self.terms.values(), terms, strict=True):
            column[row] = term
        self.stat[row], self.snr[row], self.level[row] = terms.stat, weighed.snr, level
        self.template_snr[row], self.classes[row] = weighed.template_snr, weighed.classes
        self.needs_more[row], self.is_hardware[row] = weighed.needs_more, weighed.is_hardware
        self.lacks_strain[row] = False
        self.errors.pop(row, None)

    def record_failure(self, row: int, level: Level, failure: Failure) -> None:
        self.record(row, level, _NO_ODDS, Terms(*[np.nan] * len(self.terms)))
        self.errors[row], self.lacks_strain[row] = sys.intern(failure.cause), failure.lacks_strain

    def triggers(self, weights: Floats) -> Triggers:
        of_search = self.terms["search_term"]
        return Triggers(
            self.stat - of_search + self.terms["volume_term"], of_search, self.rows.are_single, weights
        )

    def set_usual_volume(self, ln_volume: float) -> None:
        self.terms["volume_term"] -= ln_volume
