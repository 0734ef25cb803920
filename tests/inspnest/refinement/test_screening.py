"""The choice of the views that are evaluated in full. Tolerances are four standard errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from inspnest.common.interpolation import lagrange_weights
from inspnest.model.harmonics import COLUMNS
from inspnest.precessing import extrinsic, screening
from inspnest.precessing.heterodyne import TAPS, choose_nodes
from inspnest.precessing.likelihood import LEAST_DRAWS, VIEW, PrecessingLikelihood
from inspnest.precessing.projection import HarmonicSeries
from inspnest.precessing.views import Views
from inspnest.refinement.plan import plan_refinement
from inspnest.sampler.bounds import enclose
from tests.refined import EXACT, UNEQUAL, first_stage, observe_precessing
from tests.simulated import settings

RATE_HZ, SHARES = 1024.0, np.array([0.3, 0.7])


@pytest.mark.parametrize(("fixed", "weights"), [(screening.AT_LOUDEST, [0, 1]), (screening.AT_MEAN, SHARES)])
def test_a_rough_fit_is_the_networks_likelihood_at_the_best_phase_and_distance(fixed, weights):
    rng, f_hz = np.random.default_rng(1), 40.0
    delays_s, plus, cross = rng.uniform(-1, 1, (3, 500, 2)) * np.array([0.01, 1, 1])[:, None, None]
    amplitudes = rng.standard_normal((2, 2, 2)) @ [5, 5j]  # of each detector's overlaps with h₊ and h×
    series, norms = np.zeros((2, 100, 8), dtype=np.complex64), np.zeros((2, 4, 3), dtype=complex)
    series[:, :, 2:4] = amplitudes[:, None] * np.exp(2j * np.pi * f_hz * np.arange(100) / RATE_HZ)[:, None]
    norms[:, 0] = 1.0, 0.4, 0.5
    screen = screening.screen_for(
        Views(delays_s, plus, cross, None, np.zeros(500), None, None), SHARES, RATE_HZ
    )
    taps = lagrange_weights(np.arange(TAPS) + 1 - TAPS // 2, np.linspace(0, 1, 4097))
    best = screening.fit_roughly(HarmonicSeries(series, norms, 2), fixed, 50.0, taps, np.arange(2), screen)

    turns = np.exp(2j * np.pi * f_hz * (delays_s - (delays_s @ weights)[:, None]))
    parts = (plus * amplitudes[:, 0] + cross * amplitudes[:, 1]) * turns
    size = np.sqrt(np.sum(plus**2 + 0.4 * plus * cross + 0.5 * cross**2, axis=1))
    rounding = 2 * np.pi * f_hz / RATE_HZ / 16 * np.abs(parts).sum(axis=1)  # by half a step in time
    assert np.all(np.abs(np.sqrt(2 * screen.ln_l) * size - np.abs(parts.sum(axis=1))) < rounding)

    screening.set_odds(best, screen)
    assert screen.odds.mean() == pytest.approx(1, rel=1e-4)
    assert (screen.odds.min(), screen.odds[best] > 1) == (pytest.approx(0.25), True)


@pytest.fixture(scope="module")
def edge_on():
    """Return the plan, four copies of the true binary, and nodes for it."""
    chosen = settings(analysis={"f_high": 300.0}, refine=EXACT)
    known = UNEQUAL | {"mass_1": 40.0, "mass_2": 25.0, "iota": 1.55, "phase": 0.0}
    data, source = observe_precessing(known, 16, seed=1)
    plan = plan_refinement(*first_stage(data, chosen).details.start, chosen)
    binaries = np.tile([source.get(name, 0.0) for name in COLUMNS], (4, 1))
    return plan, binaries, choose_nodes(plan, binaries, np.zeros(2), 16.0)


def estimates(plan, binaries, nodes, count, draws=LEAST_DRAWS, bounds=()):
    likelihood, rng = PrecessingLikelihood(plan, nodes), np.random.default_rng(count)
    ln_l, extras = zip(
        *(likelihood.estimate(binaries, rng, draws, bounds) for _ in range(count)), strict=True
    )
    return np.array(ln_l), np.vstack(extras)


@pytest.mark.slow
def test_an_edge_on_source_is_found_without_bias_though_the_first_stage_has_the_wrong_sky(edge_on):
    plan, *others = edge_on
    views = estimates(*edge_on, 30, 1000)[1][:, VIEW]
    guided = estimates(*edge_on, 20, 1000, [enclose(np.random.default_rng(1), views, np.ones(len(views)))])[0]
    misled = estimates(replace(plan, skies=plan.skies * [1, -1] + [np.pi, 0]), *others, 200)[0]
    one, other = (np.exp(each - guided.mean()).mean(axis=1) for each in (guided, misled))
    assert abs(one.mean() - other.mean()) < 4 * np.hypot(stats.sem(one), stats.sem(other)) < 0.4
    assert np.quantile(misled, 0.1) > guided.mean() - 3


@pytest.mark.slow
def test_the_weights_undo_the_choice_of_views(edge_on, monkeypatch):
    bounds = [enclose(np.random.default_rng(1), estimates(*edge_on, 30, 1000)[1][:, VIEW], np.ones(120))]
    screened = estimates(*edge_on, 150, 1000, bounds)[0]

    def blind(*arguments):
        screen = screening.screen_for(*arguments)
        return screen._replace(ln_weights=np.nan * screen.ln_weights)  # which makes the odds even

    monkeypatch.setattr(extrinsic, "screen_for", blind)
    even = estimates(*edge_on, 450, 1000, bounds)[0]
    one, other = (np.exp(each - screened.mean()).mean(axis=1) for each in (screened, even))
    assert abs(one.mean() - other.mean()) < 4 * np.hypot(stats.sem(one), stats.sem(other)) < 0.06
    assert screened.std() < even.std() / 1.5
