"""Which triggers get precise odds."""

import numpy as np

from inspnest.ranking import tiers
from inspnest.ranking.ranked import Ranked
from inspnest.ranking.statistic import Terms
from inspnest.ranking.weighing import Failure, Level, Weighed
from tests.searches import coincidences


async def test_a_trigger_is_treated_alike_in_the_background_and_the_foreground():
    rng, count = np.random.default_rng(0), 3000
    precise = rng.exponential(size=count)
    is_glitch = rng.random(count) < 0.05
    odds = {
        Level.ROUGH: precise + rng.normal(0, 0.2, count) + 8 * is_glitch,
        Level.PRECISE: precise,
    }
    rows = coincidences(
        np.where(rng.random((count, 2)) < [0, 0.1], np.nan, 1), precise + rng.normal(0, 2, count)
    )

    async def weigh(ranked, is_wanted, level):
        for row in np.flatnonzero(is_wanted):
            if level == Level.ROUGH and row % 500 == 0:
                ranked.record_failure(row, level, Failure("a gap", lacks_strain=True))
                continue
            weighed = Weighed(
                odds[level][row], 8.0, {}, 0.0, needs_more=level == Level.ROUGH and row % 70 == 1
            )
            ranked.record(row, level, weighed, Terms(weighed.ln_odds, 0, 0, 0))

    background, foreground = Ranked(rows), Ranked(rows)
    await tiers.rank(
        foreground,
        every := np.ones(count, dtype=bool),
        await tiers.rank_background(background, every, weigh),
        weigh,
    )
    np.testing.assert_array_equal(foreground.stat, background.stat)
    assert not background.errors
    assert (background.level[np.argsort(-precise)[:50]] > Level.ROUGH).all()
    assert (background.level == Level.ROUGH).mean() > 0.7
    assert (background.level[1::70] == Level.PRECISE).all()
