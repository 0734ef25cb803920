"""Scattered-light arches: their odds against a quadrature, and their subtraction."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from inspnest.followup import analyse_data
from inspnest.likelihood.arch_fit import RATE_HZ, ArchLikelihood
from inspnest.model.arches import Arch, ln_rate_density
from inspnest.model.noise_model import shipped_noise
from inspnest.products.wording import explain
from inspnest.settings import Settings
from tests.glitches import noise_segment, optimal_snr
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, plan_for, trigger

PRIOR = shipped_noise("H1").arches


def with_arches(data, *arches):
    """Add to H1 arches of a time, a frequency, a duration and an SNR, as Tolley et al. write them."""
    strain = data["H1"][0]
    values = strain.values.copy()
    for time_s, top_hz, duration_s, snr in arches:
        t = np.arange(len(values)) / strain.rate_hz + (strain.start_gps - GPS) - time_s
        fade = np.sin(np.pi / 2 * np.clip(5 - 10 * abs(t) / duration_s, 0, 1)) ** 2
        arch = fade * np.sin(2 * top_hz * duration_s * np.sin(np.pi * t / duration_s) + 1)
        values += arch * snr / optimal_snr(arch, strain.rate_hz, SPECTRUM)
    return data | {"H1": (replace(strain, values=values), SPECTRUM)}


@pytest.mark.parametrize(("arch", "snr"), [(Arch(0.4, 32.0, 3.0), 8.0), (Arch(-1.0, 50.0, 2.4), 12.0)])
def test_the_odds_agree_with_a_quadrature_over_time_frequency_and_duration(arch, snr):
    segment = noise_segment("H1", np.random.default_rng(1), duration=8.0, f_high=100.0)
    times_s, size = np.arange(8 * RATE_HZ) / RATE_HZ - 4, len(segment.weights)
    shape = ArchLikelihood(segment, times_s, 1.0, PRIOR).whitened(arch)[:size]
    root = np.sqrt(segment.weights)
    segment.strain_per_hz[:] += snr * shape / np.linalg.norm(shape) / np.where(root > 0, root, np.inf)
    likelihood = ArchLikelihood(segment, times_s, 1.0, PRIOR)
    ours = likelihood.fit(arch.time_s, 0.95 * arch.frequency_hz)

    steps, terms = (0.04, 0.01, 1 / (2 * RATE_HZ)), []
    for top_hz in arch.frequency_hz + np.arange(-1.2, 1.2, steps[0]):
        for duration_s in arch.duration_s + np.arange(-0.25, 0.25, steps[1]):
            row = likelihood.whitened(Arch(0.0, top_hz, duration_s))
            snrs = np.abs(np.fft.ifft(row.conj() * likelihood.data, 2 * len(row), norm="forward"))
            ln_b = likelihood.ln_b(snrs / np.linalg.norm(row))
            terms.append(np.logaddexp.reduce(ln_b) + ln_rate_density(PRIOR, top_hz, duration_s))
    # The peak departs from a Gaussian by about the inverse of the SNR, in each of three parameters.
    assert ours.ln_odds == pytest.approx(special.logsumexp(terms) + np.log(np.prod(steps)), abs=3 / snr)


@pytest.mark.parametrize(
    "arches",
    [[(0.3, 35, 3.2, 40)], [(-2.0, 60, 4.5, 25)], [(-0.6, 28, 3.0, 30), (-0.6, 56, 3.0, 15)]],
    ids=str,
)
def test_arches_are_subtracted_from_under_a_signal(arches):
    clean = observe(sources=[at_snr(BLACK_HOLES, 15.0)], seed=1)
    plans = [plan_for(trigger(), Settings(), each) for each in (clean, with_arches(clean, *arches))]
    found = plans[1].notes.detectors["H1"]["arches"]
    assert [each["frequency"] for each in found] == pytest.approx([each[1] for each in arches], abs=0.5)
    assert (plans[1].notes.detectors["H1"]["inpainted"], plans[1].has_arch_at_trigger) == ([], True)
    # Each fit takes the noise in five real dimensions with it.
    left = np.linalg.norm(plans[1].segments[0].whitened - plans[0].segments[0].whitened)
    assert special.chdtrc(5 * len(arches), left**2) > 1e-4


@pytest.mark.parametrize("masses", [(1.4, 1.4), (8.0, 7.0), (20.0, 15.0), (150.0, 120.0)])
@pytest.mark.parametrize("has_template", [True, False])
@pytest.mark.slow
def test_a_loud_signal_is_no_arch(masses, has_template):
    source = at_snr(replace(BLACK_HOLES, mass_1=masses[0], mass_2=masses[1]), 80.0, ["H1"])
    data = observe(["H1"], [source], seed=1, duration=256.0 if masses[0] < 2 else 16.0)
    found = (
        trigger(["H1"], mass1=masses[0], mass2=masses[1])
        if has_template
        else trigger(["H1"], mass1=None, mass2=None)
    )
    assert plan_for(found, Settings(), data).notes.detectors["H1"]["arches"] == []


def test_a_trigger_on_an_arch_is_vetoed_as_a_glitch():
    result = analyse_data(trigger(), Settings(), with_arches(observe(seed=1), (0.9, 45, 3.0, 40)))
    assert (result["verdict"], result["reason"], result["hypotheses"]["noise"]) == ("veto", "incoherent", 0)
    assert "scattered light in H1" in explain(result)
