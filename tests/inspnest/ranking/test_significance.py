"""FARs, p_astro and volumes, against counts by hand and models with known answers."""

import numpy as np
import pytest
from scipy import integrate, stats

from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.searches.search import Combination, Search
from inspnest.inputs.searches.tables import read_tables
from inspnest.ranking.p_astro import StatisticDensities, p_astro
from inspnest.ranking.sensitivity import injected, volumes_at
from inspnest.ranking.significance import significance
from tests.searches import coincidences

NAN = np.nan


def judged(foreground, background, combinations=None, seconds=1e9):
    search = Search(
        foreground, background, combinations or (Combination(("H1", "L1"), 1000.0),), seconds, 0.0
    )
    return significance(search, foreground.stat, background.stat)


def test_a_far_counts_the_weight_of_what_is_as_loud_and_the_candidate():
    background = coincidences([[100, 200], [110, 210], [120, 220]], [9, 5, 3], weights=[1, 10, 100])
    far, is_limit = judged(
        coincidences([[10, 10], [20, 20], [30, 30], [40, 40]], [12, 5, 4, NAN]), background
    )[0]
    np.testing.assert_allclose(far * 1000, [1, 12, 12, NAN], rtol=1e-6)
    assert is_limit.tolist() == [True, False, False, False]


def test_a_background_trigger_that_failed_counts_against_every_candidate():
    found = judged(
        coincidences([[10, 10]], [12]), coincidences([[100, 200], [110, 210]], [NAN, 3], weights=[4, 1])
    )
    assert (found.foreground.far * 1000, found.foreground.is_limit) == (pytest.approx([5]), [False])


def test_a_loud_signal_leaves_the_background_of_quieter_candidates_but_not_its_own():
    background = coincidences([[10.01, 200], [300, 9.99], [110, 210], [20, 220]], [60, 20, 9, 7])
    found = judged(coincidences([[10, 10], [20, 20]], [50, 6]), background, seconds=200.0)
    assert found.is_removed.tolist() == [True, True, False, False]
    np.testing.assert_allclose(found.foreground.far * 1000, [2, 3 / 0.99**2])


def test_a_far_sums_over_the_combinations_that_were_observing():
    names = ("H1", "L1", "V1")
    background = coincidences([[100, 200, NAN], [100, NAN, 300], [110, NAN, 310]], [9, 9, 9], detectors=names)
    foreground = coincidences([[10, 10, NAN], [70, 70, NAN]], [5, 5], detectors=names)
    pairs = (
        Combination(("H1", "L1"), 1000.0, np.array([[0, 100.0]])),
        Combination(("H1", "V1"), 100.0, np.array([[0, 50.0]])),
    )
    np.testing.assert_allclose(
        judged(foreground, background, pairs).foreground.far, [2 / 1000 + 3 / 100, 2 / 1000]
    )


@pytest.mark.parametrize("ratios", [[0.3], [1e-3, 0.5, 40.0, 1e6]])
def test_p_astro_agrees_with_a_quadrature(ratios):
    def integral(factors):
        return integrate.quad(
            lambda root: np.exp(-(root**2)) * np.prod(1 + np.array(factors) * root**2), 0, 12
        )[0]

    expected = [1 - integral(np.delete(ratios, at)) / integral(ratios) for at in range(len(ratios))]
    np.testing.assert_allclose(p_astro(np.log(ratios)), expected, atol=1e-6)


def test_p_astro_is_right_as_often_as_it_says():
    """Noise has exponential SNR²/2, and signals have Euclidean SNRs. The statistic is SNR²/2 − 30."""
    rng, cut, values, is_signal = np.random.default_rng(1), 26.0, [], []
    background = cut + rng.exponential(size=200)
    densities = StatisticDensities(background - 30, np.sqrt(2 * background), np.full(200, 20 / 200))
    for _ in range(60):
        noise, signals = (
            cut + rng.exponential(size=rng.poisson(20)),
            cut * rng.random(rng.poisson(30)) ** (-2 / 3),
        )
        values += p_astro(densities.ln_ratio(np.append(noise, signals) - 30)).tolist()
        is_signal += [False] * len(noise) + [True] * len(signals)
    values, is_signal = np.array(values), np.array(is_signal)
    for low, high in ((0, 0.2), (0.2, 0.6), (0.6, 1.01)):
        own = values[inside := (low <= values) & (values < high)]
        # The background's 200 triggers fix the density of noise to about a fifth, in each of its pieces.
        sigma = np.hypot(np.sqrt(own @ (1 - own)), 0.2 * own @ (1 - own))
        assert abs(is_signal[inside].sum() - own.sum()) < 3 * sigma
        assert inside.sum() > 100


def test_failures_in_the_background_lower_p_astro():
    loud = np.append(np.arange(50.0) / 10, NAN)
    whole, failed = (StatisticDensities(loud[:n], np.full(n, 7.0), np.full(n, 0.1)) for n in (50, 51))
    assert whole.ln_ratio(np.array([30.0])) > 10
    assert failed.ln_ratio(np.array([30.0])) == pytest.approx(np.log(10), abs=1e-3)


@pytest.mark.parametrize(
    "law", [stats.loguniform(20, 3000), stats.uniform(0, 3000), stats.powerlaw(3, 0, 3000)]
)
def test_a_volume_does_not_depend_on_how_distances_were_drawn(law):
    distances, masses = law.rvs(4000, random_state=1), np.full(4000, 30.0)
    every = injected(
        [InjectionSet({"tc": masses, "mass1": masses, "mass2": masses, "distance": distances})], [masses > 0]
    )
    fars = np.where(distances < np.array([[1000.0], [2000.0]]), 1e-9, NAN)
    found = volumes_at(np.array([1e-8]), fars, every.volumes)
    assert np.all(np.abs(found.volume[:, 0] - 4 * np.pi / 3 * np.array([1, 8])) < found.error[:, 0])
    assert abs(found.ratio[0] - 8) < found.ratio_error[0] < 1


def test_a_candidate_gets_no_far_from_slides_of_other_detectors_or_from_slides_that_mostly_failed(tmp_path):
    header = "H1_time,L1_time,L1_offset,stat,mass1,mass2\n"
    (own := tmp_path / "own").write_text(f"{header}1e9,1e9,0,9,30,30\n1000000050,,0,9,30,30\n")
    (slid := tmp_path / "slid").write_text(header + "1000000010,1000000020,-10,8,30,30\n" * 3)
    search = read_tables(own, slid, (1e9, 1000.0), None)
    for stats_, far in (([20, 1, NAN], 3e-3), ([20, NAN, NAN], NAN)):
        found = significance(search, np.array([5.0, 5.0]), np.array(stats_))
        np.testing.assert_allclose(found.foreground.far, [far, NAN])
        assert [each.detectors for each in found.background.combinations] == [("H1", "L1")]
