"""The fast likelihood against the plain one, and against a plain average over the prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from inspnest.likelihood import extrinsic
from inspnest.likelihood.marginalised import Estimator, MarginalisedLikelihood, complete
from inspnest.model.detectors import response
from inspnest.model.priors import distances_mpc
from inspnest.model.profiles import Prior
from inspnest.model.source import Source
from tests.plain import ln_likelihood_ratio
from tests.simulated import BLACK_HOLES, GPS, XAS, at_snr, ideal_segment, observe, plan_of

BINARY = np.array([[36.0, 29.0, 0.0, 0.0]])
PRIOR = Prior((25.0, 30.0), (0.5, 1.0), 0.0, (500.0, 8000.0), time_window=0.02)
INTERPOLATION = 0.02  # the distance table's worst error in ln L


def estimates(segments, prior=PRIOR, count=400, effort=2.0, seed=0):
    estimator = Estimator(
        MarginalisedLikelihood(segments, XAS, prior), [[s.detector for s in segments]], effort
    )
    ln_ls, picked = estimator(np.repeat(BINARY, count, axis=0), np.random.default_rng(seed))
    return ln_ls[:, 0], picked[:, 0]


def ln_mean(ln_values):
    values = np.exp(ln_values - ln_values.max())
    return ln_values.max() + np.log(values.mean()), stats.sem(values) / values.mean()


def assert_agree(one, other):
    assert np.hypot(one[1], other[1]) < 0.08
    assert abs(one[0] - other[0]) < 4 * np.hypot(one[1], other[1]) + INTERPOLATION


def prior_average(segments, skies=12_000, each=200):
    """Average the likelihood over draws from the prior, with only the phase integrated."""
    rng, shape = np.random.default_rng(1), (skies, each)
    ra, dec = rng.uniform(0, 2 * np.pi, skies), np.arcsin(rng.uniform(-1, 1, skies))
    time, psi, cosine = (
        rng.uniform(-0.01, 0.01, shape),
        rng.uniform(0, np.pi, shape),
        rng.uniform(-1, 1, shape),
    )
    distance = distances_mpc(PRIOR, rng.random(shape))
    times, overlap, norm = np.linspace(-0.035, 0.035, 3001), 0, 0
    for segment in segments:
        band = segment.weights > 0
        f, weights = segment.frequencies_hz[band], segment.weights[band]
        template = XAS.templates(BINARY, f)[0]
        series = np.exp(2j * np.pi * np.outer(times, f)) @ (
            weights * segment.strain_per_hz[band] * template.conj()
        )
        responses = [response(segment.detector, *sky, 0.0, GPS) for sky in zip(ra, dec, strict=True)]
        plus, cross, delay = np.array(responses).T[:, :, None]
        turned = (plus + 1j * cross) * np.exp(-2j * psi)
        amplitude = (turned.real * (1 + cosine**2) / 2 - 1j * turned.imag * cosine) / distance
        overlap += amplitude.conj() * np.interp(time + delay, times, series)
        norm += np.abs(amplitude) ** 2 * (weights @ np.abs(template) ** 2)
    ln_l = np.log(special.i0e(np.abs(overlap))) + np.abs(overlap) - norm / 2
    return ln_mean(special.logsumexp(ln_l, axis=1) - np.log(each))


@pytest.mark.parametrize("names", ["H1", "H1 L1", "H1 H2", "H1 H2 L1", "H1 L1 V1", "H1 I1 K1 L1 V1"])
def test_it_equals_the_average_over_the_prior(names):
    rng, source = np.random.default_rng(4), at_snr(BLACK_HOLES, 5.5, names.split())
    segments = [ideal_segment(name, source, rng) for name in names.split()]
    assert_agree(ln_mean(estimates(segments)[0]), prior_average(segments))


@pytest.mark.slow
def test_it_equals_that_average_when_the_detectors_disagree():
    source = at_snr(BLACK_HOLES, 9.0)
    late = replace(source, geocent_time=source.geocent_time + 0.014, phase=2.0)
    segments = [ideal_segment("H1", source), ideal_segment("L1", late), ideal_segment("V1", source)]
    assert_agree(ln_mean(estimates(segments)[0]), prior_average(segments, skies=30_000))


@pytest.mark.parametrize("names", ["L1", "H1 L1", "H1 L1 V1", "H1 I1 K1 L1 V1"])
def test_completed_draws_have_the_plain_likelihood(names):
    plan = plan_of(observe(names.split(), [at_snr(BLACK_HOLES, 25.0, names.split())], seed=2))
    _, picked = estimates(plan.segments, plan.prior, count=20)
    samples = complete(np.random.default_rng(0), picked, plan.prior, GPS)
    fast = samples.pop("log_likelihood")
    sources = [
        Source(36.0, 29.0, **dict(zip(samples, row, strict=True)))
        for row in zip(*samples.values(), strict=True)
    ]
    plain = [ln_likelihood_ratio(plan.segments, GPS, XAS, source) for source in sources]
    assert fast.min() > 200
    assert np.abs(fast - plain).max() < 25 * 4e-3  # the SNR times the series' error in noise


def test_a_prior_too_far_away_for_any_signal_gives_no_evidence():
    segments = [ideal_segment(name, at_snr(BLACK_HOLES, 20.0)) for name in ("H1", "L1")]
    for network in (segments, segments[:1]):
        quiet = [replace(segment, strain_per_hz=segment.strain_per_hz / 8) for segment in network]
        assert_agree(ln_mean(estimates(quiet, replace(PRIOR, distance=(1e9, 1e10)))[0]), (0.0, 0.0))


def test_the_order_of_the_detectors_does_not_matter():
    rng, names = np.random.default_rng(0), ("H1", "L1", "V1")
    segments = [ideal_segment(name, at_snr(BLACK_HOLES, 15.0, names), rng) for name in names]
    assert_agree(ln_mean(estimates(segments)[0]), ln_mean(estimates(segments[::-1], seed=1)[0]))


def test_a_louder_signal_outside_the_time_prior_adds_nothing():
    source = at_snr(BLACK_HOLES, 10.0)
    louder = at_snr(replace(BLACK_HOLES, geocent_time=GPS - 1.0), 30.0)
    alone, beside = (plan_of(observe(sources=sources)) for sources in ([source], [source, louder]))
    ln_l, picked = estimates(beside.segments, beside.prior)
    # All that it may add is its own overlap with the source, which the plain likelihood gives.
    plain = [ln_likelihood_ratio(plan.segments, GPS, XAS, source) for plan in (alone, beside)]
    assert abs(ln_mean(ln_l)[0] - ln_mean(estimates(alone.segments, alone.prior)[0])[0]) < 0.1 + 2 * abs(
        np.ptp(plain)
    )
    assert np.ptp(plain) < 0.5
    assert np.abs(picked[:, 0]).max() <= 0.1


def test_quarter_sample_shifts_leave_the_evidence_flat_and_move_the_time():
    found = []
    for shift in np.arange(5) / 4 / 768:  # the series has 768 samples a second here
        source = at_snr(replace(BLACK_HOLES, geocent_time=GPS + shift), 50.0, ("H1", "L1", "V1"))
        segments = [ideal_segment(name, source) for name in ("H1", "L1", "V1")]
        prior = replace(PRIOR, distance=(10.0, 5000.0), time_window=0.2)
        ln_l, picked = estimates(segments, prior, count=300, effort=1.0)
        samples = complete(np.random.default_rng(0), picked, prior, GPS)
        where = zip(samples["ra"], samples["dec"], samples["geocent_time"], strict=True)
        arrivals = [time - GPS + response("H1", ra, dec, 0.0, GPS)[2] for ra, dec, time in where]
        truth = shift + response("H1", source.ra, source.dec, 0.0, GPS)[2]
        assert abs(np.mean(arrivals) - truth) < 0.5 * np.std(arrivals) < 1 / 4 / 768
        found.append(ln_mean(ln_l))
    for other in found[1:]:
        assert_agree(found[0], other)


@pytest.mark.slow
def test_true_parameters_rank_uniformly_in_their_posteriors():
    rng, ranks = np.random.default_rng(8), []
    prior = replace(PRIOR, distance=(200.0, 2500.0))
    for seed in range(100):
        truth = {
            "luminosity_distance": np.cbrt(rng.uniform(*np.power(prior.distance, 3))),
            "geocent_time": GPS + rng.uniform(-0.01, 0.01),
            "ra": rng.uniform(0, 2 * np.pi),
            "dec": np.arcsin(rng.uniform(-1, 1)),
            "theta_jn": np.arccos(rng.uniform(-1, 1)),
            "psi": rng.uniform(0, np.pi),
            "phase": rng.uniform(0, 2 * np.pi),
        }
        segments = [ideal_segment(name, Source(36.0, 29.0, **truth), rng) for name in ("V1", "H1", "L1")]
        ln_l, picked = estimates(segments, prior, count=128, effort=1.0, seed=seed)
        samples, weights = complete(rng, picked, prior, GPS), special.softmax(ln_l)
        ranks.append([weights @ (samples[name] < value) for name, value in truth.items()])
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01 / len(truth)


@pytest.mark.parametrize("snr", [0.01, 9.0, 30.0])
@pytest.mark.slow
def test_estimates_that_share_a_template_and_skimp_on_draws_are_those_made_apart(snr):
    names, rng = ("H1", "L1", "V1"), np.random.default_rng(3)
    prior, source = replace(PRIOR, distance=(100.0, 8000.0)), at_snr(BLACK_HOLES, snr, names)
    segments = [ideal_segment(name, source, rng) for name in names]
    likelihood, subsets = MarginalisedLikelihood(segments, XAS, prior), [names, *zip(names)]
    shared = Estimator(likelihood, subsets, 1.0)
    powers = (np.abs(likelihood.matched_filter.filter(BINARY, names).snr) ** 2 / 2).max(axis=(1, 2))
    shared.tuning = shared.tuning._replace(
        bests=np.append(powers.sum(), powers) + 7
    )  # as if far better were seen
    ln_ls = shared(np.repeat(BINARY, 4000, axis=0), rng)[0]
    for column, subset in enumerate(subsets):
        apart = Estimator(likelihood, [subset], 2.0)(np.repeat(BINARY, 400, axis=0), rng)[0]
        assert_agree(ln_mean(ln_ls[:, column]), ln_mean(apart[:, 0]))


def test_read_only_tuning_as_ray_delivers_it_needs_no_further_compilation():
    rng = np.random.default_rng(0)
    estimator = Estimator(
        MarginalisedLikelihood([ideal_segment("H1", BLACK_HOLES, rng)], XAS, PRIOR), [["H1"]]
    )
    estimator(BINARY, rng)
    compiled = len(extrinsic.integrate_batch.signatures)
    for array in estimator.tuning[:3]:
        array.setflags(write=False)
    estimator(BINARY, rng)
    assert len(extrinsic.integrate_batch.signatures) == compiled
