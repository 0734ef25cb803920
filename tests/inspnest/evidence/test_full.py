"""The paper's sampler: its moves, its checks, and its agreement with the default method."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from inspnest.evidence.full import FullModel, complete
from inspnest.evidence.misses import missed_peaks
from inspnest.evidence.sampling import WalkTask, full_likelihood
from inspnest.evidence.tasks import Workspace
from inspnest.followup import analyse_data
from inspnest.model.detectors import response
from inspnest.model.priors import distance_shares
from inspnest.sampler.moves import Ensemble
from inspnest.sampler.walk import _evolve, _Points
from tests.cases import expected, load_case, needs_shared
from tests.simulated import BLACK_HOLES, GPS, at_snr, observe, plan_of, settings, trigger

HLV = "H1", "L1", "V1"
NARROW = {"chirp_mass": (26.0, 30.0), "spin_max": 0.0, "time_window": 0.03, "mass_ratio": (0.7, 1.0)}


@pytest.fixture(scope="module")
def plan():
    return plan_of(observe(HLV, seed=1))


def model_of(plan, names):
    return FullModel(plan, full_likelihood(plan), names)


@pytest.mark.parametrize(("names", "move"), [(HLV, 0), (HLV, 1), (HLV, 2), (HLV, 3), (HLV[:2], 3)])
def test_each_move_leaves_the_prior_as_it_was(plan, names, move):
    model, rng, count = model_of(plan, names), np.random.default_rng(move), 20_000
    flat = replace(model.problem, transform=lambda cube: cube, ln_likelihood=lambda x, _: np.zeros(len(x)))
    start = rng.random((count, flat.dimensions))
    chains = _Points(start.copy(), np.zeros(count), np.empty((count, 0)), np.full(count, -1.0), None)
    lopsided = Ensemble(rng.beta(2, 9, (40, flat.dimensions)), flat.circular)
    _evolve(flat, rng, chains, lopsided, [model.moves()[move]], steps=9)
    assert (chains.points != start).any(axis=1).mean() > 0.9
    pairs = list(itertools.combinations(chains.points.T, 2))
    p_values = [stats.chisquare(np.histogram2d(*pair, 8, [(0, 1)] * 2)[0].ravel()).pvalue for pair in pairs]
    assert min(p_values) > 1e-4 / len(pairs)


def test_the_cube_holds_the_prior_on_distance_time_and_phase_whatever_the_sky(plan):
    rng, problem = np.random.default_rng(5), model_of(plan, HLV).problem
    cube = np.tile(rng.random(problem.dimensions), (4000, 1))
    cube[:, -7:] = rng.random((4000, 7))
    drawn = complete(rng, problem.evaluate(cube, rng)[1], GPS)
    uniform = (
        distance_shares(plan.prior, drawn["luminosity_distance"]),
        (drawn["geocent_time"] - GPS) / plan.prior.time_window + 0.5,
        *(drawn["ra"] / (2 * np.pi), drawn["phase"] / (2 * np.pi), drawn["psi"] / np.pi),
        *((np.sin(drawn["dec"]) + 1) / 2, (np.cos(drawn["theta_jn"]) + 1) / 2),
    )
    for pair in itertools.combinations(uniform, 2):
        assert stats.chisquare(np.histogram2d(*pair, 6, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-5


@pytest.mark.parametrize("names", [("H1", "L1"), ("V1", "L1"), HLV])
def test_a_sky_move_keeps_the_arrival_times_that_lal_computes(plan, names):
    model, rng = model_of(plan, names), np.random.default_rng(6)
    before = rng.uniform(0.25, 0.75, (50, model.problem.dimensions))
    after = model.moves()[-1][1](rng, before, None) % 1

    def arrivals_s(cube):
        drawn = complete(rng, model.problem.evaluate(cube, rng)[1], GPS)
        places = zip(drawn["ra"], drawn["dec"], drawn["geocent_time"] - GPS, strict=True)
        return np.array([[t + response(name, ra, dec, 0, GPS)[2] for name in names] for ra, dec, t in places])

    assert np.median(np.abs(after - before).max(axis=1)) > 0.05
    assert arrivals_s(after) == pytest.approx(arrivals_s(before), abs=2 * np.spacing(GPS))


@pytest.mark.slow
def test_it_agrees_with_the_marginalised_method():
    data = observe(sources=[at_snr(BLACK_HOLES, 13.0)], seed=3)
    fast, full = (
        analyse_data(trigger(), settings(prior=NARROW, sampler=sampler), data)
        for sampler in ({}, {"method": "full", "live_points": 100, "mcmc_steps": 60})
    )
    assert (full["verdict"], full.keys()) == ("coherent", fast.keys())
    for key in ("ln_bsn", "ln_bci"):
        assert abs(full[key] - fast[key]) < 4 * np.hypot(full[f"{key}_error"], fast[f"{key}_error"])
    for name, quantiles in fast["posterior"].items():
        assert quantiles["q05"] <= full["posterior"][name]["q50"] <= quantiles["q95"], name


@pytest.mark.slow
def test_a_run_that_missed_the_peak_is_noticed():
    sampler = {"method": "full", "mcmc_steps": 30}

    def walks_of(sources):
        plan = plan_of(observe(sources=sources, seed=3), prior=NARROW, sampler=sampler)
        return plan, {
            each: Workspace(plan).run(WalkTask(each, 0, 0, 50)) for each in (plan.detectors, ("H1",), ("L1",))
        }

    (plan, found), (_, blind) = walks_of([at_snr(BLACK_HOLES, 16.0)]), walks_of([])
    assert missed_peaks(plan, found) == set()
    for hypothesis in found:
        assert missed_peaks(plan, found | {hypothesis: blind[hypothesis]}) == {hypothesis}


@needs_shared
@pytest.mark.full
@pytest.mark.parametrize("name", ["paper-coherent", "paper-hanford-only", "GW150914"])
def test_its_defaults_agree_with_the_reference(name):
    result, wanted = analyse_data(*load_case(name, method="full")), expected(name)
    print(name, result["cost"], result["sky_area"], result["warnings"])
    for key in ("ln_bsn", "ln_bci"):
        print(f"  {key}: {result[key]:.2f} ± {result[f'{key}_error']:.2f}, against {wanted[key]:.2f}")
    for key in ("ln_bsn", "ln_bci"):
        assert abs(result[key] - wanted[key]) < 3 * result[f"{key}_error"] <= 3 * 0.8
