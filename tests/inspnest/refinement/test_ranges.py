"""Modes at different chirp masses, and what decides how far the sampler looks for them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from inspnest.evidence.tasks import Workspace
from inspnest.model.harmonics import ALIGNED, COLUMNS
from inspnest.model.priors import chirp_mass_of
from inspnest.precessing.heterodyne import choose_nodes
from inspnest.precessing.likelihood import LN_L, LikelihoodAt
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.prior import RefinedPrior
from inspnest.refinement.ranges import ONE_RANGE, levelled, parts_with_evidence, ranges_with_fits, rows_in
from inspnest.refinement.signal_checks import snr_of_other_harmonics
from inspnest.sampler.tempering import Pool, TemperedDraws, effective
from tests.refined import first_stage
from tests.simulated import BLACK_HOLES, at_snr, observe, settings


@pytest.fixture(scope="module")
def plan():
    chosen = settings(analysis={"f_high": 300.0})
    first = first_stage(observe(sources=[at_snr(BLACK_HOLES, 20)], seed=1), chosen)
    return plan_refinement(*first.details.start, chosen)


@pytest.fixture(scope="module")
def prior(plan):
    wide = replace(plan.prior, chirp_mass=(20.0, 200.0))
    return RefinedPrior(wide, 20.0, 20.0, has_precession=False, has_tides=False)


def modes(prior, *peaks):
    """Return draws from the prior, and an ln L with a peak at each chirp mass, of a height and a width."""
    points = np.random.default_rng(1).standard_normal((20_000, prior.dimensions))
    ln_masses = np.log(chirp_mass_of(prior.masses(points)))
    parts = [height - ((ln_masses - math.log(mass)) / width) ** 2 / 2 for mass, height, width in peaks]
    return points, np.logaddexp.reduce(parts)


def test_each_fair_fit_gets_a_range_and_the_ranges_hold_every_point(prior):
    points, ln_l = modes(prior, (60, 200, 0.02), (135, 190, 0.02), (30, 160, 0.02))
    (_, edge), _ = ranges = ranges_with_fits(prior, points, ln_l)
    assert edge == pytest.approx(math.sqrt(60 * 135), rel=0.01)
    assert sorted(np.concatenate(rows_in(prior, points, ranges))) == list(range(len(points)))
    for best, other in ((200, 160), (80, 70)):  # a faint signal's rival must come closer
        assert ranges_with_fits(prior, *modes(prior, (60, best, 0.02), (135, other, 0.02))) == ONE_RANGE


@pytest.mark.parametrize(("height", "shares"), [(92, [0.5, 0.5]), (80, [1, 0])])
def test_a_minor_mode_gets_an_equal_share_of_a_fit_unless_its_evidence_is_negligible(prior, height, shares):
    points, ln_l = modes(prior, (60, 100, 0.02), (135, height, 0.02))
    ln_prior, ranges = stats.norm.logpdf(points).sum(axis=1), ((0, 90), (90, math.inf))
    pool = Pool((), TemperedDraws(points, ln_prior + ln_l, ln_prior, ln_prior, points))
    weights = levelled(pool, parts_with_evidence(prior, pool.draws, ranges, 1.0), 1.0, 50)
    light, heavy = rows_in(prior, points, ranges)
    assert np.array([weights[light].sum(), weights[heavy].sum()]) / weights.sum() == pytest.approx(shares)
    assert effective(weights[light]) >= 50


@pytest.mark.parametrize(
    ("count", "first_ratio", "attention"), [(1000, 0.7, 0.25), (20_000, 0.7, 1 / 82), (1000, 0.3, 1 / 82)]
)
def test_very_unequal_masses_get_more_of_a_fit_than_their_evidence_while_they_may_have_been_missed(
    prior, count, first_ratio, attention
):
    points = np.random.default_rng(1).standard_normal((count, prior.dimensions))
    masses, ln_prior = prior.masses(points), stats.norm.logpdf(points).sum(axis=1)
    is_unequal = masses[:, 0] > 4 * masses[:, 1]
    ln_l = np.log(np.where(is_unequal, 1 / is_unequal.sum(), 81 / (~is_unequal).sum()))
    pool = Pool((), TemperedDraws(points, ln_prior + ln_l, ln_prior, ln_prior, points))
    weights = levelled(pool, parts_with_evidence(prior, pool.draws, ONE_RANGE, first_ratio), 1.0, 50)
    assert weights[is_unequal].sum() / weights.sum() == pytest.approx(attention)


def binaries_like(plan, *masses):
    binaries = np.zeros((1 + len(masses), len(COLUMNS)))
    binaries[0, ALIGNED], binaries[1:, :2] = plan.best.binary, masses
    return binaries


def test_a_binary_that_is_ignored_asks_for_no_nodes(plan):
    binaries = binaries_like(plan, plan.best.binary[:2] * 1.02, (40, 2))
    alone, ignoring, every = (
        len(choose_nodes(plan, tested, np.zeros(2), 5.0, ignored=ignored).frequencies_hz)
        for tested, ignored in ((binaries[:2], 0), (binaries, 1), (binaries, 0))
    )
    assert ignoring <= alone < every / 2


def test_the_snr_of_other_harmonics_is_high_only_for_unequal_masses_seen_from_the_side(plan):
    binaries = binaries_like(plan, (33, 33), (60, 18))
    binaries[2, COLUMNS.index("iota")] = 1.3
    delays_s = np.array([plan.best.projection(name)[1] for name in plan.names])
    nodes = choose_nodes(plan, binaries, plan.best.geocent_time - plan.gps_time + delays_s, 20.0)
    extras = (
        Workspace(plan).shared(LikelihoodAt(nodes)).estimate(binaries, np.random.default_rng(1), 512, [])[1]
    )
    assert np.all(extras[:, LN_L] > 50)
    assert snr_of_other_harmonics(plan, binaries[1], extras[1]) < 0.1
    assert snr_of_other_harmonics(plan, binaries[2], extras[2]) > 3
