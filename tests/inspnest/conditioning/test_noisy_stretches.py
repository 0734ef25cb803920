"""A stretch of excess noise along a long template adds no SNR to noise, and costs a signal only its share."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from inspnest.followup import analyse_data
from inspnest.model import simulation
from inspnest.model.source import Source
from inspnest.settings import Settings
from tests.simulated import GPS, SPECTRUM, XAS, at_snr, observe, plan_for, trigger

MASSES = {"mass1": 3.4, "mass2": 3.2}  # its segment lasts 64 s
SOURCE = Source(*MASSES.values(), 1.0, GPS, ra=5.1, dec=0.9)
BINARY = np.array([[*MASSES.values(), 0, 0]])


def data_with(
    seed, amplitude=0.0, span_s=(-200, -10), band_hz=(0, 1e4), sources=(), names=("L1",), given=True
):
    """Return strain in which L1 has more noise in a span and a band."""
    data = observe(names, sources, seed=seed, duration=96.0, rate=1024.0)
    strain = data["L1"][0]
    more = simulation.add_noise(
        replace(strain, values=0 * strain.values), SPECTRUM, np.random.default_rng([seed, 1])
    )
    frequencies, count = fft.rfftfreq(len(more.values), 1 / strain.rate_hz), len(more.values)
    inside = fft.irfft(
        fft.rfft(more.values) * ((band_hz[0] < frequencies) & (frequencies < band_hz[1])), count
    )
    times_s = strain.start_gps + np.arange(count) / strain.rate_hz - GPS
    envelope = np.clip(np.minimum(times_s - span_s[0], span_s[1] - times_s) / 0.5, 0, 1)
    data["L1"] = replace(strain, values=strain.values + amplitude * inside * envelope), SPECTRUM
    return data if given else {name: (each[0], None) for name, each in data.items()}


def conditioned(data):
    plan = plan_for(trigger(["L1"], **MASSES), Settings(analysis={"f_high": 400.0}), data)
    return plan.segments[0], plan.notes.detectors["L1"]["noisy"]


def snrs(segment):
    """Return the template's complex SNR in the two seconds around the trigger, and its norm."""
    template = np.zeros(len(segment.weights), dtype=complex)
    template[segment.weights > 0] = XAS.templates(BINARY, segment.band_hz)[0]
    norm = np.sqrt(segment.weights @ np.abs(template) ** 2)
    series = fft.ifft(segment.weights * segment.strain_per_hz * template.conj(), 2**17, norm="forward") / norm
    return series[np.arange(-2048, 2048)], norm


@pytest.mark.parametrize(
    "excess",
    [
        {"amplitude": 30.0},
        {"amplitude": 30.0, "given": False},
        {"amplitude": 3.0, "span_s": (-12, -3)},
        {"amplitude": 30.0, "band_hz": (22, 45), "span_s": (-30, -2)},
    ],
    ids=str,
)
def test_the_snr_of_noise_keeps_its_variance(excess):
    found = [conditioned(data_with(seed, **excess)) for seed in range(2)]
    assert all(noisy for _, noisy in found)
    # Each series has about 200 independent samples.
    assert np.mean([np.abs(snrs(segment)[0]) ** 2 for segment, _ in found]) == pytest.approx(2, rel=4 / 20)


def test_a_signal_keeps_its_distance_and_the_snr_of_its_quiet_part():
    source = at_snr(SOURCE, 100.0, ["L1"])
    (quiet, none), (noisy, (stretch,)) = (
        conditioned(data_with(0, each, sources=[source])) for each in (0, 30)
    )
    assert (none, stretch["span"][1] - GPS) == ([], pytest.approx(-8.5, abs=1.5))
    (whole, whole_norm), (part, part_norm) = (
        (np.abs(z).max(), norm) for z, norm in map(snrs, (quiet, noisy))
    )
    assert part / part_norm == pytest.approx(whole / whole_norm, rel=4 / 100)
    power = quiet.weights[quiet.weights > 0] * np.abs(XAS.templates(BINARY, quiet.band_hz)[0]) ** 2
    times_s = XAS.times_s(BINARY, quiet.band_hz)[0]
    assert power[times_s > -7].sum() < part_norm**2 < power[times_s > -10.5].sum() + power.sum() / 900


def test_stationary_noise_and_a_loud_glitch_are_left_alone():
    for seed in range(4):
        (strain, _) = data_with(seed)["L1"]
        glitched = simulation.add_blip(strain, SPECTRUM, GPS - 7 * seed, snr=300.0)
        assert conditioned({"L1": (glitched, SPECTRUM if seed % 2 else None)})[1] == []


def test_noise_that_was_far_louder_earlier_in_one_detector_is_vetoed():
    data = data_with(5, 30.0, (-200, -20), names=("H1", "L1"), given=False)
    result = analyse_data(trigger(**MASSES), Settings(sampler={"accuracy": 0.2}), data)
    assert (result["verdict"], result["reason"], result["data"]["L1"]["inpainted"]) == ("veto", "noise", [])
    assert result["data"]["L1"]["drift"] == pytest.approx(1, abs=0.25)  # so its PSD is of the quiet part
