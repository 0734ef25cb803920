"""The second stage's prior and its integrals, against direct ones. Tolerances are four standard errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from inspnest.common.interpolation import cubic_weights
from inspnest.model.calibration import Envelope
from inspnest.model.detectors import response
from inspnest.model.harmonics import COLUMNS
from inspnest.model.priors import BinaryPrior
from inspnest.precessing.calibration import Calibration
from inspnest.precessing.heterodyne import choose_nodes
from inspnest.precessing.likelihood import PrecessingLikelihood
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.prior import RefinedPrior
from inspnest.studies.precessing import strain_of
from tests.refined import EXACT, UNEQUAL, first_stage, observe_precessing
from tests.simulated import GPS, observe, plan_of, settings


def mean_and_error(values):
    return np.mean(values, axis=0), stats.sem(values, axis=0)


def test_the_prior_has_isotropic_spins_of_uniform_size_and_any_line_of_sight():
    rng, limits = np.random.default_rng(1), replace(plan_of(observe(seed=1)).prior, spin_max=0.8)
    prior = RefinedPrior(limits, 20.0, 50.0, has_precession=True, has_tides=False)
    points = rng.standard_normal((100_000, prior.dimensions))
    binaries, ln_prior = prior.transform(points)
    weights = np.exp(ln_prior - stats.norm.logpdf(points).sum(axis=1))
    spins = binaries[:, 2:8].reshape(-1, 2, 3) / 0.8
    mass = BinaryPrior(limits).transform(rng.random((10**6, 4)))[:, 0].mean()
    moments = {
        1: [np.ones(len(points)), binaries[:, 0] / mass],
        1 / 2: np.linalg.norm(spins, axis=2).T,
        1 / 3: [np.cos(binaries[:, 8]) ** 2],
        1 / 9: spins.reshape(-1, 6).T ** 2,
        0: [*spins.reshape(-1, 6).T, np.cos(binaries[:, 8]), np.sum(spins[:, 0] * spins[:, 1], axis=1)],
    }
    for expected, rows in moments.items():
        mean, error = mean_and_error((weights * np.array(rows)).T)
        assert np.all(np.abs(mean - expected) < 4 * error)


@pytest.mark.parametrize("has_glitch", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_integral_over_view_time_phase_and_distance_equals_a_sum_over_lals_waveforms(has_glitch):
    aligned = UNEQUAL | dict.fromkeys(("spin_1x", "spin_1y", "spin_2x", "spin_2y"), 0.0)
    data, source = observe_precessing(aligned | {"geocent_time": GPS}, 5, ("H1",), seed=1)
    distances = np.linspace(0.3, 1.3, 30) * source["luminosity_distance"]
    limits = {"distance": (distances[0], distances[-1]), "distance_distribution": "euclidean"}
    chosen, rng = (
        settings(analysis={"f_high": 256.0}, prior=limits | {"time_window": 0.03}, refine=EXACT),
        np.random.default_rng(2),
    )
    details = first_stage(data, chosen).details
    plan = plan_refinement(*details.start, chosen)
    binary = np.array([[source.get(name, 0.0) for name in COLUMNS]])
    (segment,), direct = details.plan.segments, []
    weights, strain = segment.weights[segment.weights > 0], segment.strain_per_hz[segment.weights > 0]
    modes = np.zeros((1, len(segment.weights)), dtype=complex)
    if has_glitch:  # which is like the signal, and takes a quarter of its power at the right time
        modes[0, segment.weights > 0] = np.sqrt(weights) * strain_of(source, "H1", 20.0, GPS, segment.band_hz)
        modes *= 0.5 / np.linalg.norm(modes)
        plan = replace(
            plan, detectors=(replace(plan.detectors[0], segment=replace(segment, glitch_modes=modes)),)
        )
    glitch = np.sqrt(weights) * modes[0, segment.weights > 0]

    def estimates(nodes, seed):
        likelihood, own = PrecessingLikelihood(plan, nodes), np.random.default_rng(seed)
        return np.exp([likelihood.estimate(binary, own, 2048, [])[0][0] for _ in range(40)])

    # The arrival times are split at the signal's, so that either side holds much of the integral.
    nodes, split_s = (
        choose_nodes(plan, binary, np.zeros(1), 20.0),
        response("H1", *map(source.get, ("ra", "dec", "psi")), GPS)[2],
    )
    early, late = replace(nodes, loudest_s=(-1.0, split_s)), replace(nodes, loudest_s=(split_s, 1.0))
    ours = estimates(early, 1) + estimates(late, 2)
    assert estimates(replace(early, arrivals_s=(0.05,)), 1) == pytest.approx(estimates(early, 1), rel=1e-3)

    turns = np.exp(2j * np.pi * np.outer(np.linspace(-0.015, 0.015, 61)[1::2], segment.band_hz))
    volumes = distances**2 * np.r_[0.5, np.ones(len(distances) - 2), 0.5]
    overhead = source | {"luminosity_distance": 1.0, "ra": 0.0, "dec": 0.0}
    seen = np.array([response("H1", 0.0, 0.0, psi, GPS) for psi in (0.0, 0.5)])
    pairs = [  # h₊ and h×, at each phase
        np.linalg.solve(
            seen[:, :2],
            [
                strain_of(
                    overhead | {"psi": psi, "phase": phase}, "H1", 20.0, GPS + seen[0, 2], segment.band_hz
                )
                for psi in (0.0, 0.5)
            ],
        )
        for phase in np.arange(40) * 2 * np.pi / 40
    ]
    for index, (ra, sine, psi) in enumerate(rng.uniform([0, -1, 0], [2 * np.pi, 1, np.pi], (8000, 3))):
        *factors, delay_s = response("H1", ra, np.arcsin(sine), psi, GPS)
        signal = factors @ pairs[index % len(pairs)] * np.exp(-2j * np.pi * segment.band_hz * delay_s)
        overlaps, norm = (turns @ (weights * signal.conj() * strain)).real, weights @ np.abs(signal) ** 2
        norms = norm - np.abs(turns @ (signal.conj() * glitch)) ** 2
        ln_l = overlaps[:, None] / distances - norms[:, None] / distances**2 / 2
        direct.append(np.mean(np.exp(ln_l) @ volumes))
    (mean, error), (expected, its_error) = map(mean_and_error, (ours, direct / volumes.sum()))
    assert abs(mean - expected) < 4 * np.hypot(error, its_error) < 0.4 * expected


def test_the_closed_form_for_calibration_error_equals_a_mean_over_curves():
    rng, nodes_hz = np.random.default_rng(3), np.geomspace(20, 500, 40)
    powers = 10 * np.exp(-(np.log(nodes_hz / 90) ** 2))
    overlaps = powers * (1 + 0.2 * np.log(nodes_hz / 90) * (1 - 1j)) + rng.standard_normal((40, 2)) @ [1, 1j]
    means, deviations = np.array([[0.05, -0.03], [0.0, 0.04]]), np.array([[0.1, 0.05], [0.04, 0.12]])
    envelope = Envelope(nodes_hz[[0, -1]], means, deviations)

    calibration = Calibration(envelope, nodes_hz, nodes_hz, powers[::-1] + 1)  # any typical signal will do
    gains = calibration.draw_gains(rng, 20_000)
    ours = calibration.ln_factor(gains, *(np.tile(each, (len(gains), 1)) for each in (overlaps, powers + 0j)))
    ours += (gains.conj() * overlaps.sum()).real - np.abs(gains) ** 2 * powers.sum() / 2

    points = envelope.at(np.geomspace(20, 500, 10))
    errors = np.array([1, 1j]) @ rng.normal(points.means, points.deviations, (200_000, 2, 10))
    curves = 1 + errors @ cubic_weights(np.log(points.frequencies_hz), np.log(nodes_hz)).toarray().T
    direct = (curves.conj() @ overlaps).real - np.abs(curves) ** 2 @ powers / 2
    level = special.logsumexp(direct) - np.log(len(direct))
    (mean, error), (_, its_error) = (mean_and_error(np.exp(each - level)) for each in (ours, direct))
    assert abs(mean - 1) < 4 * np.hypot(error, its_error) < 0.1
    assert abs(level - (overlaps.real.sum() - powers.sum() / 2)) > 1
