"""Estimated spectra against the one that the noise was drawn from."""

from dataclasses import replace

import numpy as np
import pytest

from inspnest.conditioning.estimation import estimate_spectrum
from inspnest.errors import DataError
from inspnest.model import simulation
from inspnest.model.spectra import Spectrum
from tests.glitches import add_glitch
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, START, at_snr, observe

F = np.arange(20, 800, 0.25)
INSPIRAL = F ** (-7 / 3) * SPECTRUM.inverse(F)


def noise(seconds, seed=0, sources=(), spectrum=SPECTRUM):
    strain = observe(["H1"], sources, duration=64.0)["H1"][0].shifted(0)
    strain = replace(strain, values=np.roll(strain.values, -24 * 2048)).shifted(24)  # GPS is now mid-way
    return simulation.add_noise(strain, spectrum, np.random.default_rng(seed)).crop(
        GPS - seconds / 2, GPS + seconds / 2
    )


def judge(strain):
    """Return the factor by which a filter's squared SNR is misstated, and the share of it that is kept."""
    ratio = estimate_spectrum(strain, GPS, 20.0, 1024.0).inverse(F) / SPECTRUM.inverse(F)
    mean, square = (np.average(each, weights=INSPIRAL) for each in (ratio, ratio**2))
    return mean, mean**2 / square


def sigma(seconds):
    """The scatter of a power measured over the usable seconds, in an inspiral's effective bandwidth."""
    return 1 / np.sqrt(0.85 * (seconds - 1.75) * 0.25 * INSPIRAL.sum() ** 2 / np.sum(INSPIRAL**2))


@pytest.mark.parametrize("seconds", [16, 32, 60])
def test_it_is_unbiased_and_costs_little_snr(seconds):
    factors, kept = np.array([judge(noise(seconds, seed)) for seed in range(8)]).T
    # Smoothing leaves each frequency good to a tenth or two, which biases 1/S by the square of that.
    assert abs(factors.mean() - 1) < 4 * sigma(seconds) / np.sqrt(8) + 0.04
    assert kept.min() > 0.96


@pytest.mark.parametrize("seconds", [8, 12])
def test_from_little_strain_it_leaves_an_snr_its_unit_variance(seconds):
    factors, kept = np.array([judge(noise(seconds, seed)) for seed in range(16)]).T
    assert abs(np.mean(factors / kept) - 1) < 4 * sigma(seconds) / np.sqrt(16)


def test_a_loud_signal_and_a_loud_glitch_do_not_spoil_it():
    loud = noise(32, sources=[at_snr(BLACK_HOLES, 100.0, ["H1"])])
    glitched = add_glitch(loud, SPECTRUM, "burst", GPS - 5, 200.0, np.random.default_rng(0))
    for strain in (loud, glitched):
        assert abs(judge(strain)[0] - 1) < 4 * sigma(28)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_gaps_are_stepped_over(value):
    strain = noise(60)
    strain.values[: 10 * 2048] = strain.values[40 * 2048 : 41 * 2048] = value
    assert abs(judge(strain)[0] - 1) < 4 * sigma(48)


def test_it_follows_a_drift():
    strain = noise(60)
    times = strain.start_gps - GPS + np.arange(len(strain.values)) / strain.rate_hz
    louder = replace(strain, values=strain.values * (1 + 0.5 * np.exp(-((times / 14) ** 8))))
    assert abs(judge(louder)[0] * 1.5**2 - 1) < 4 * sigma(10)


def test_it_follows_a_small_drift_too():
    ratios = []
    for seed in range(4):
        strain = noise(60, seed)
        times = strain.start_gps - GPS + np.arange(len(strain.values)) / strain.rate_hz
        louder = replace(strain, values=strain.values * (1 + 0.02 * np.exp(-((times / 14) ** 8))))
        ratios.append(judge(strain)[0] / judge(louder)[0])
    # The noise is the same in both, and Welch's average alone would follow under half of the change.
    assert ratios == pytest.approx([1.02**2] * 4, abs=0.01)


@pytest.mark.parametrize("size", [1e-19, 2e-16, 1e-13])
@pytest.mark.parametrize("offsets_s", [[1.0], [-4.0, 2.5]])
def test_spikes_do_not_scale_it(size, offsets_s):
    strain = noise(32)
    strain.values[[round((16 + each) * 2048) for each in offsets_s]] += size
    assert abs(judge(strain)[0] - 1) < 4 * sigma(12)


def test_a_line_is_kept():
    strain = noise(32)
    line = 1e-22 * np.sin(2 * np.pi * 60 * np.arange(len(strain.values)) / strain.rate_hz)
    spectrum = estimate_spectrum(replace(strain, values=strain.values + line), GPS, 20.0, 1024.0)
    near = abs(spectrum.frequencies_hz - 60) < 3
    assert np.sum(spectrum.power_per_hz[near]) / 4 == pytest.approx(1e-44 / 2, rel=0.1)


def test_a_band_that_was_filtered_out_is_left_out():
    kept = (SPECTRUM.frequencies_hz >= 35) & (SPECTRUM.frequencies_hz <= 600)
    narrow = Spectrum(SPECTRUM.frequencies_hz[kept], SPECTRUM.power_per_hz[kept])
    frequencies = estimate_spectrum(noise(32, spectrum=narrow), GPS, 20.0, 1024.0).frequencies_hz
    assert 34.5 < frequencies[0] < 45
    assert 500 < frequencies[-1] < 600


def test_too_little_strain_or_none_is_refused():
    with pytest.raises(DataError, match="too little"):
        estimate_spectrum(noise(5), GPS, 20.0, 1024.0)
    with pytest.raises(DataError, match="no noise"):
        estimate_spectrum(simulation.silence(START, 32.0), GPS, 20.0, 1024.0)
