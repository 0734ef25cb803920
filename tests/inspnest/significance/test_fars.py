"""FARs against counts by hand, and against Poisson's law."""

from dataclasses import replace

import numpy as np
import pytest

from inspnest.inputs.searches.search import Combination, Search
from inspnest.inputs.searches.tables import read_tables
from inspnest.inputs.strain.segment_files import segments_of
from inspnest.model.background import SingleTriggers
from inspnest.significance.fars import Significance, confident
from tests.searches import coincidences

NAN = np.nan
PAIR = ("H1", "L1")


def judged(foreground, background, combinations=None, seconds=100.0):
    search = Search(foreground, background, combinations or (Combination(PAIR, 1e4, seconds),), seconds)
    signals = foreground.times[confident(search, foreground.stat, background.stat)]
    significance = Significance(search, background.stat, signals)
    return significance.candidate_rates(foreground, foreground.stat), significance


def test_a_far_counts_the_weight_of_what_is_as_loud_and_the_candidate():
    background = coincidences([[100, 200], [110, 210], [120, 220]], [4.5, 5, 3], weights=[1, 10, 100])
    rates, _ = judged(coincidences([[10, 10], [20, 20], [30, 30], [40, 40]], [12, 5, 4, NAN]), background)
    np.testing.assert_allclose(rates.far * 1e4, np.array([1, 11, 12, NAN]) / [1, 0.98**2, 0.98**2, 1])
    np.testing.assert_allclose(rates.error[:2] * 1e4, [1, np.sqrt(101) / 0.98**2])
    assert rates.is_limit.tolist() == [True, False, False, False]


def test_a_background_trigger_that_failed_counts_against_every_candidate():
    background = coincidences([[100, 200], [110, 210]], [NAN, 3], weights=[4, 1])
    rates, _ = judged(coincidences([[10, 10]], [12]), background)
    assert (rates.far * 1e4, rates.is_limit) == (pytest.approx([5]), [False])


def test_a_loud_signal_leaves_the_background_of_quieter_candidates_but_not_its_own():
    background = coincidences([[10.01, 200], [300, 9.99], [110, 210], [20, 220]], [60, 20, 9, 7])
    rates, significance = judged(coincidences([[10, 10], [20, 20]], [50, 6]), background, seconds=200.0)
    assert significance.is_removed.tolist() == [True, True, False, False]
    np.testing.assert_allclose(rates.far * 1e4, [2, 3 / 0.99**2])


def test_a_far_sums_over_the_combinations_that_were_observing():
    names = ("H1", "L1", "V1")
    background = coincidences([[100, 200, NAN], [100, NAN, 300], [110, NAN, 310]], [9, 9, 9], detectors=names)
    foreground = coincidences([[10, 10, NAN], [70, 70, NAN]], [5, 5], detectors=names)
    pairs = (
        Combination(PAIR, 1000.0, 100.0, segments_of([(0, 100)])),
        Combination(("H1", "V1"), 100.0, 50.0, segments_of([(0, 50)])),
    )
    np.testing.assert_allclose(judged(foreground, background, pairs)[0].far, [2 / 1000 + 3 / 100, 2 / 1000])


def test_a_candidate_gets_no_far_from_slides_of_other_detectors_or_from_slides_that_mostly_failed(tmp_path):
    header = "H1_time,L1_time,L1_offset,stat,mass1,mass2\n"
    (own := tmp_path / "own").write_text(f"{header}1e9,1e9,0,9,30,30\n1000000050,,0,9,30,30\n")
    (slid := tmp_path / "slid").write_text(header + "1000000010,1000000020,-10,8,30,30\n" * 3)
    search = read_tables(own, slid, (1e9, 1000.0))
    for stats, far in (([20, 1, NAN], 3e-3), ([20, NAN, NAN], NAN)):
        significance = Significance(search, np.array(stats), np.empty((0, 2)))
        np.testing.assert_allclose(significance.rates(search.foreground, np.full(2, 5.0)).far, [far, NAN])


@pytest.mark.parametrize("slope", [0.7, 1.0, 2.0])
def test_a_tail_gives_new_singles_the_false_alarms_that_it_says(slope):
    """Of the noise's 180 triggers, a share exp(−slope × stat) lies above any statistic."""
    rng, stats, counts = np.random.default_rng(0), np.linspace(0, 30 / slope, 3000), []
    for _ in range(400):
        singles = SingleTriggers(("H1",), 1.0, rng.exponential(1 / slope, 180), np.ones(180))
        thresholds = np.interp([-1, -0.1, -0.01], -singles.louder(stats), stats)
        counts.append(180 * np.exp(-slope * thresholds) / [1, 0.1, 0.01])
    # The prior, of slope 1, is 2 of the 32 triggers. Over 8 e-folds that moves the count by up to a half.
    allowed = 3 * np.std(counts, axis=0) / 20 + np.log([30, 300, 3000]) / 16 * abs(slope - 1)
    assert np.all(np.abs(np.mean(counts, axis=0) - 1) < allowed)


def test_singles_cost_a_loud_coincidence_nothing_and_a_loud_single_ends_at_the_limit():
    rng, times = np.random.default_rng(0), 100.0 + 10 * np.arange(100)
    signals = [[30, 30], [50, NAN], [70, NAN]]
    singles = [[30, NAN], *signals[1:], *([each, NAN] for each in times)]
    stats = [45, 80, 60, *rng.exponential(size=100)]
    background = coincidences([*singles, [200, 300]], [*stats, 2])
    foreground = coincidences([*signals, *singles[3:]], [50, *stats[1:]])
    rates, significance = judged(
        foreground, background, (Combination(PAIR, 1e7, 1e3), Combination(("H1",), 1e3, 1e3)), 1e3
    )
    assert significance.is_removed.sum() == 3
    np.testing.assert_allclose(rates.far[:3], [1e-7, 1e-6, 1e-6], rtol=0.05)
    assert rates.is_limit.tolist() == [True] * 3 + [False] * 100
    assert abs(np.sum(rates.far[3:] * 1e3 <= 10) - 10) < 3 * np.sqrt(10)


def test_a_candidate_from_deep_in_a_sample_has_the_weight_of_its_place():
    foreground = replace(coincidences([[10, 10]], [12]), weight=np.array([500.0]))
    rates, _ = judged(foreground, coincidences([[100, 200]], [3]))
    assert (rates.far * 1e4, rates.is_limit) == (pytest.approx([500]), [True])
