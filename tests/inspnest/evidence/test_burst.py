"""The evidence for an unmodelled signal, against a plain average over its prior; and what it keeps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from inspnest.evidence import burst, glitch
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import analyse_data
from inspnest.likelihood.fixed_waveform import FixedWaveform
from inspnest.model import glitches, simulation
from inspnest.settings import Settings
from tests.glitches import ONE_COMPONENT, blip, noise_segment, with_components
from tests.prior_averages import PriorAverage, ln_mean
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, observe, plan_of, trigger


@pytest.mark.parametrize(
    ("names", "f0_hz", "gamma"),
    [("H1 L1", 60, 2), ("H1", 60, 2), pytest.param("H1 L1 V1", 90, 20, marks=pytest.mark.slow)],
)
def test_one_component_agrees_with_the_average_over_shape_sky_and_distance(names, f0_hz, gamma):
    rng, names, snr = np.random.default_rng(1), names.split(), 10.0
    segments = tuple(noise_segment(name, rng) for name in names)
    amplitudes, delays_s = zip(*map(BLACK_HOLES.projection, names), strict=True)
    for segment, amplitude, delay_s in zip(segments, amplitudes, delays_s, strict=True):
        segment.strain_per_hz[:] += (
            amplitude / np.linalg.norm(amplitudes) * blip(segment, snr, f0_hz, gamma, delay_s)
        )
    plan = plan_of(observe(names, seed=0), analysis={"f_high": 256.0})
    plan = with_components(replace(plan, segments=segments), ONE_COMPONENT)
    execute = TaskRunner().for_plan(plan)
    (ours,) = burst.integrate(plan, glitch.integrate(plan, {}, execute), execute).values()

    frequencies, half_s = np.maximum(segments[0].frequencies_hz, 20), 0.015
    kinds = glitches.broad_shapes(ONE_COMPONENT), glitches.narrow_shapes(ONE_COMPONENT, 20, 256)
    rows = np.vstack([each.amplitudes(frequencies) for each in kinds])
    shares, average = np.concatenate([each.shares for each in kinds]), PriorAverage(segments, rng)
    rough = np.array([ln_mean(average.ln_l(row, -half_s, half_s, 1000))[0] for row in rows]) + np.log(shares)
    chosen = np.flatnonzero(rough > rough.max() - 12)
    ln_b, errors = np.array([ln_mean(average.ln_l(rows[each], -half_s, half_s)) for each in chosen]).T
    ln_b += np.log(shares[chosen])
    in_window = 0.8 * half_s / plan.reach_s + 0.2 * half_s / (plan.reach_s + glitches.BEYOND_SIGNAL_S)
    wanted = special.logsumexp(ln_b) + np.log(in_window)
    error = np.hypot(ours.factor.error, np.linalg.norm(special.softmax(ln_b) * errors))
    # The bank's spacing costs a glitch's evidence up to 3% of the squared SNR, and this one likewise.
    assert abs(ours.factor.value - wanted) < 4 * error + 0.03 * snr**2 / 2 < 3


@pytest.mark.parametrize(("delay_s", "is_kept"), [(0.0, True), (0.03, False)])
def test_a_burst_is_kept_by_its_odds_unless_no_direction_gives_its_delay(delay_s, is_kept):
    wavelet = glitches.DrawnComponent(glitches.Shapes(*np.array([[110.0], [80.0], [1.0]])), 0.0, 1.0)
    data = observe(seed=3)
    for name, late_s in (("H1", 0.0), ("L1", 3 * delay_s)):
        source = replace(BLACK_HOLES, luminosity_distance=1 / 25, geocent_time=GPS + late_s)
        data[name] = (
            simulation.add_burst(data[name][0], SPECTRUM, name, source, [wavelet], (20, 512)),
            SPECTRUM,
        )
    result = analyse_data(trigger(), Settings(sampler={"live_points": 40, "accuracy": 0.15}), data)
    assert (result["p_unmodelled"] > 0.9, result["verdict"] != "veto") == (is_kept, is_kept)
    assert result["hypotheses"]["signal"] >= result["p_unmodelled"]


def test_a_louder_transient_just_outside_the_window_leaves_a_finite_evidence():
    rng = np.random.default_rng(1)
    segments = [noise_segment(name, rng) for name in ("H1", "L1")]
    segments[1].strain_per_hz[:] += blip(segments[1], 60.0, 60, 2, 0.075)
    ln_z, error = FixedWaveform(segments, blip(segments[1], 1.0, 60, 2, 0.0)).ln_evidence(rng)
    assert np.isfinite([ln_z, error]).all()
