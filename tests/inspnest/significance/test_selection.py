"""The cut, the budget, dead time and chunks, on backgrounds whose FARs are known."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from inspnest.errors import InputError
from inspnest.inputs.searches import statmaps
from inspnest.inputs.searches.chunks import combined
from inspnest.inputs.searches.search import YEAR_S, Combination, Search
from inspnest.inputs.strain.segment_files import segments_of
from inspnest.model.strain import Strain
from inspnest.significance.fars import Significance
from inspnest.significance.live_time import are_live, gaps_near, in_dead_time, with_live_times
from inspnest.significance.selection import Depth, select
from tests.searches import BANK, START, coincidences, write_rows

LIVE_S, SLIDES_S, COUNT = 1e4, 1e9, 100_000
NO_SIGNALS = np.empty((0, 2))


def noise(seed=0, start=0.0, count=COUNT, slides_s=SLIDES_S):
    """A share exp(−stat) of its background lies above any statistic."""
    rng = np.random.default_rng(seed)
    background = coincidences(start + rng.uniform(0, LIVE_S, (count, 2)), rng.exponential(size=count))
    own = Combination(("H1", "L1"), slides_s, LIVE_S, segments_of([(start, start + LIVE_S)]))
    return Search(coincidences([[start + 50] * 2], [0.5]), background, (own,), LIVE_S)


def fars(search, stats, at):
    return Significance(search, stats, NO_SIGNALS).background.rates(
        ("H1", "L1"), np.array(at), {("H1", "L1"): True}
    )


def test_a_sample_gives_another_statistic_its_fars_within_their_errors():
    search, pulls = noise(), []
    ours = search.background.stat + np.random.default_rng(1).normal(size=COUNT)
    true = fars(search, ours, at := [4.0, 6.0, 8.0]).far
    for seed in range(20):
        rows = select(search, {}, Depth(cut_far=1e6, budget=3000), seed).background
        assert len(rows) == 3000
        assert rows.weight.sum() == pytest.approx(COUNT, rel=0.03)
        found = fars(replace(search, background=rows), ours[rows.index], at)
        pulls.append((found.far - true) / found.error)
    assert np.abs(np.median(pulls, axis=0)).max() < 1
    assert np.std(pulls) < 1.5


def test_a_larger_budget_holds_a_smaller_one():
    small, large = (
        select(noise(), {}, Depth(loudest=9000, budget=each), 1).background for each in (500, 2000)
    )
    assert set(small.index) < set(large.index)


def test_a_signals_time_slides_set_neither_the_cut_nor_the_scale_and_take_little_of_the_budget():
    search = noise()
    search.background.times[:5000, 0], search.background.stat[:5000] = (
        50.0,
        20 + search.background.stat[:5000],
    )
    search.foreground.stat[0] = 40.0
    chosen = select(search, {}, Depth(cut_far=1e-6 * YEAR_S, budget=500), 1)
    assert chosen.cut == pytest.approx(np.log(95), abs=3 / np.sqrt(1000))
    assert chosen.noise_stats.max() < 20
    assert np.sum(chosen.background.stat > 20) == 50
    closed = select(search, {}, Depth(cut_far=1e-6 * YEAR_S, is_closed=True), 1)
    assert (len(closed.foreground), closed.cut, closed.background.stat.max() < 20) == (0, chosen.cut, True)
    with pytest.raises(InputError, match="give at least"):
        select(search, {}, Depth(cut_far=1e-9), 1)


def test_dead_time_leaves_a_far_as_it_was():
    search = noise()
    dead = {"H1": segments_of([(0, 3000)]), "L1": segments_of([(2000, 7000)])}
    rows = search.background[~in_dead_time(search.background, dead)]
    live = with_live_times(replace(search, background=rows), dead)
    assert (live.foreground_s, live.combinations[0].background_s) == pytest.approx((3000, 0.35 * SLIDES_S))
    found = fars(live, rows.stat, [2.0])
    assert abs(found.far - COUNT * np.exp(-2) / SLIDES_S) < 3 * found.error
    assert are_live(search, dead, np.array([100.0, 5000.0, 8000.0])).tolist() == [False, False, True]


def test_a_gap_is_followed_to_its_ends():
    whole = Strain(0.0, 16.0, np.ones(16 * 1000)).without([(100.5, 400.25), (700, 701)])
    gaps = gaps_near(np.array([101.0]), (0, 1000), lambda span: [whole.crop(*span)])
    np.testing.assert_allclose(gaps, [(100.5, 400.25)], atol=0.02)


def test_chunks_count_by_their_live_time():
    chunks, paths = [noise(0), noise(1, LIVE_S, COUNT // 2, SLIDES_S / 10)], [Path("first"), Path("second")]
    run = combined(chunks, paths)
    found = fars(run, run.background.stat, [2.0])
    assert abs(found.far - (1 + 5) / 2 * COUNT * np.exp(-2) / SLIDES_S) < 3 * found.error
    assert (run.foreground_s, run.foreground.chunk.tolist()) == (2 * LIVE_S, [0, 1])
    with pytest.raises(InputError, match="second is mostly of the same time"):
        combined([noise(0), noise(1)], paths)


def test_a_deep_statmap_is_read_in_parts_as_a_sample_with_its_loudest_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(statmaps, "_AT_ONCE", 30_000)
    stats = noise().background.stat
    with h5py.File(tmp_path / "deep.hdf", "w") as file:
        times = {"H1": np.full(COUNT, START + 10.0), "L1": np.full(COUNT, START)}
        write_rows(file.create_group("background"), times, stats, 100, 2)
        write_rows(file.create_group("foreground"), {"H1": [START], "L1": [START]}, [1])
        file.attrs.update(
            ifos="H1 L1", pivot="H1", timeslide_interval=0.1, foreground_time=1, background_time=9
        )
    rows = statmaps.read_statmap(tmp_path / "deep.hdf", BANK, 4000, 700).background
    assert len(rows) < 7000
    assert rows.weight.sum() == pytest.approx(2 * COUNT, rel=0.03)
    assert set(np.argsort(-stats)[:700]) <= set(rows.index[rows.weight == 2])
    np.testing.assert_array_equal(rows.stat, stats[rows.index].astype(np.float32))
