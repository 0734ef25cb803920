"""Inpainting, and what it takes from a template's norm, against least squares."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from inspnest.likelihood.full import FullLikelihood
from inspnest.likelihood.holes import hole_times_s, refill, with_holes
from inspnest.likelihood.marginalised import Estimator, MarginalisedLikelihood
from inspnest.model.detectors import response, sidereal_angle
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Prior
from tests.glitches import noise_segment
from tests.simulated import GPS, XAS

PRIOR = Prior((20.0, 40.0), (0.5, 1.0), 0.5, (10.0, 5000.0), time_window=0.06)
BINARIES = BinaryPrior(PRIOR).transform(np.random.default_rng(0).random((40, 4)))
REACH_S = 0.052
SPANS_S = {
    "one": [(-0.2, -0.06)],
    "two near": [(-0.4, -0.2), (-0.17, -0.08)],
    "two far": [(-1.5, -1.3), (0.06, 0.1)],
}
NOISE = noise_segment("H1", np.random.default_rng(0))
TOLERANCE = (
    0.01  # of a squared norm: 0.002 in the fillings that are neglected, and 0.004 for every eight others
)


def holed(segment, spans_s):
    binaries = np.vstack([BinaryPrior(PRIOR).extremes(), BINARIES[10:]])
    return with_holes(segment, spans_s, XAS.templates(binaries, segment.band_hz), REACH_S)


def outside(segment, whitened):
    """Return what is left of each column once the holes' strain is fitted, under the same wide prior."""
    samples = np.sqrt(segment.weights)[:, None] * np.exp(
        -2j * np.pi * np.outer(segment.frequencies_hz, hole_times_s(segment))
    )
    ridge = np.sqrt(1e-8 * 1.25 * len(segment.weights) * segment.weights.max()) * np.eye(samples.shape[1])
    targets = np.vstack([whitened, np.zeros((len(ridge), whitened.shape[1]))])
    return whitened - samples @ linalg.lstsq(np.vstack([samples, ridge]), targets)[0]


def kept_shares(segment, binaries, time_s):
    templates = np.zeros((len(segment.weights), len(binaries)), dtype=complex)
    templates[segment.weights > 0] = XAS.templates(binaries, segment.band_hz).T
    templates *= (np.sqrt(segment.weights) * np.exp(-2j * np.pi * segment.frequencies_hz * time_s))[:, None]
    return np.sum(templates.conj() * outside(segment, templates), axis=0).real / np.sum(
        abs(templates) ** 2, axis=0
    )


@pytest.mark.parametrize("name", SPANS_S)
def test_inpainting_is_the_least_squares_removal_of_the_holes_samples(name):
    segment = holed(NOISE, SPANS_S[name])
    wanted = outside(segment, NOISE.whitened[:, None])[:, 0]
    assert np.linalg.norm(NOISE.whitened - wanted) > 3
    assert np.linalg.norm(segment.whitened - wanted) < 0.05
    if name == "one":
        assert np.linalg.norm(refill(NOISE, SPANS_S[name]).whitened - wanted) < 0.05


@pytest.mark.parametrize("name", SPANS_S)
def test_both_likelihoods_leave_the_holes_out_of_a_templates_norm(name):
    segment, binaries = holed(NOISE, SPANS_S[name]), BINARIES[:10]
    matched = MarginalisedLikelihood([segment], XAS, PRIOR).matched_filter
    (kept,) = matched.filter(binaries, ["H1"]).kept
    whole, full = (
        FullLikelihood([each], XAS, BinaryPrior(PRIOR).extremes(), REACH_S) for each in (NOISE, segment)
    )
    delay_s = response("H1", 1.0 + sidereal_angle(GPS), np.arcsin(0.3), 0.0, GPS)[2]
    for sample in (15, matched.times // 2, matched.times - 16):
        time_s = matched.grid.start_s + sample / matched.grid.rate_hz
        wanted = kept_shares(segment, binaries, time_s)
        assert kept[:, sample] == pytest.approx(wanted, abs=TOLERANCE)
        geometry = np.tile([1.0, 0.3, 0.5, 0.2, time_s - delay_s], (len(binaries), 1))
        powers = [each.overlaps(binaries, geometry, ["H1"]).power[:, 0] for each in (full, whole)]
        assert powers[0] / powers[1] == pytest.approx(wanted, abs=TOLERANCE)
    assert name == "two far" or kept.min() < 0.7


@pytest.mark.slow
def test_a_signals_bayes_factor_averages_one_in_noise_with_a_hole():
    """The prior is so far that the SNR is about 1. With its norm left whole, the mean is clearly less."""
    prior, rng, factors = replace(PRIOR, distance=(9000.0, 12000.0)), np.random.default_rng(1), []
    for _ in range(60):
        segment = holed(noise_segment("H1", rng), [(-0.15, 0.0)])
        estimators = (
            Estimator(MarginalisedLikelihood([each], XAS, prior), [["H1"]], 1.0)
            for each in (segment, replace(segment, holes=()))
        )
        factors.append(
            [np.exp(each(np.repeat(BINARIES[:1], 16, axis=0), rng)[0]).mean() for each in estimators]
        )
    (right, wrong), (error, wrong_error) = np.mean(factors, axis=0), stats.sem(factors)
    assert abs(right - 1) < 4 * error
    assert wrong < 1 - 4 * wrong_error
