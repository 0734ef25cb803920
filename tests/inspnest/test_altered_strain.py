"""Strain that was scaled, whitened, filtered, gated or cut short, against the same strain unaltered."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from inspnest.conditioning.transform import whiten
from inspnest.errors import DataError
from inspnest.followup import analyse_data
from inspnest.inputs.observation import load_data
from inspnest.likelihood.fits import fit
from inspnest.model.spectra import Spectrum
from inspnest.settings import Settings
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, XAS, at_snr, observe, plan_for, trigger
from tests.writers import write_strain

RATE = 2048.0
SIGNAL = at_snr(BLACK_HOLES, 40.0, ["H1"])
STRAIN = observe(["H1"], [SIGNAL], seed=1, duration=32.0)["H1"][0]
TIMES = STRAIN.start_gps - GPS + np.arange(len(STRAIN.values)) / RATE


def plan_of(values, spectrum=None, strain=STRAIN, **tables):
    return plan_for(trigger(["H1"]), Settings(**tables), {"H1": (replace(strain, values=values), spectrum)})


def snr(plan):
    return fit(plan.segments[0], plan.waveform, plan.template, plan.reach_s).snr


def filtered(*band, kind):
    return signal.sosfiltfilt(signal.butter(4, band, kind, fs=RATE, output="sos"), STRAIN.values)


@pytest.mark.parametrize("spectrum", [None, SPECTRUM], ids=["estimated", "given"])
@pytest.mark.parametrize("factor", [2.0**69, 1e21])
def test_scaled_strain_is_refused_with_the_cure(factor, spectrum):
    with pytest.raises(DataError, match=r"scaled.*\[data.scale\]"):
        plan_of(factor * STRAIN.values, spectrum)


def test_whitened_strain_is_refused():
    with pytest.raises(DataError, match="already whitened"):
        plan_of(whiten(STRAIN.values, RATE, SPECTRUM))


def test_a_stated_scale_is_undone_and_the_file_is_recorded(tmp_path):
    write_strain(tmp_path / "a.hdf5", "H1", replace(STRAIN, values=1e21 * STRAIN.values))
    settings = Settings(data={"files": {"H1": tmp_path}, "scale": {"H1": 1e21}})
    plan = plan_for(trigger(["H1"]), settings, load_data(trigger(["H1"]), settings))
    assert snr(plan) == pytest.approx(snr(plan_of(STRAIN.values)))
    used = plan.notes.detectors["H1"]
    assert (used["files"], used["channel"]) == ([str(tmp_path / "a.hdf5")], "strain/Strain")


@pytest.mark.parametrize(
    ("factor", "prior", "cause"),
    [(1e4, {}, "where a detector's is about"), (1.0, {"distance": (1e5, 2e5)}, "an SNR of only")],
)
def test_noise_is_not_vetoed_if_no_source_of_the_prior_could_show(factor, prior, cause):
    noise = observe(["H1"], seed=1)["H1"][0]
    settings = Settings(prior=prior, sampler={"live_points": 20, "accuracy": 0.5})
    result = analyse_data(
        trigger(["H1"]), settings, {"H1": (replace(noise, values=factor * noise.values), None)}
    )
    assert (result["verdict"], cause in result["reason"]) == ("inconclusive", True)


@pytest.mark.parametrize(
    ("band", "kind"), [((57, 63), "bandstop"), ((90, 110), "bandstop"), ((45, 250), "band")]
)
def test_a_filter_costs_no_more_snr_than_it_took_out(band, kind):
    plan = plan_of(filtered(*band, kind=kind))
    f = np.arange(plan.analysis.f_low, 900, 0.125)
    power = abs(SIGNAL.strain(XAS, "H1", f, GPS)) ** 2 * SPECTRUM.inverse(f)
    gain = abs(signal.sosfreqz(signal.butter(4, band, kind, fs=RATE, output="sos"), f, fs=RATE)[1]) ** 2
    untouched, whole = np.sqrt(power[gain > 0.95].sum() / power.sum()), snr(plan_of(STRAIN.values))
    assert whole * untouched - 3 < snr(plan) < whole + 3  # the noise moves an SNR by 1
    assert ("notched" if kind == "bandstop" else "narrowed") in plan.notes.warnings[0]


@pytest.mark.parametrize("value", [1.0, 1e-30])
def test_a_band_of_huge_values_in_a_given_spectrum_is_left_out(value):
    is_padded = SPECTRUM.frequencies_hz < 30
    padded = replace(SPECTRUM, power_per_hz=np.where(is_padded, value, SPECTRUM.power_per_hz))
    wanted = snr(plan_of(STRAIN.values, SPECTRUM, analysis={"f_low": 30.0}))
    assert snr(plan_of(STRAIN.values, padded)) == pytest.approx(wanted, abs=0.1)


def test_a_rough_spectrum_has_no_notches_by_chance():
    spectrum = Spectrum(*signal.welch(STRAIN.values[: 16 * int(RATE)], RATE, nperseg=4 * RATE))
    assert not any("notched" in warning for warning in plan_of(STRAIN.values, spectrum).notes.warnings)


def test_a_line_that_our_window_spreads_is_no_glitch():
    values = STRAIN.values + 3e-20 * np.sin(2 * np.pi * 500.1 * TIMES)
    plan = plan_of(values, Spectrum(*signal.welch(values, RATE, nperseg=4 * RATE)))
    near = abs(plan.segments[0].frequencies_hz - 500) < 20
    assert np.mean(abs(plan.segments[0].whitened[near]) ** 2 / 2) < 3  # it is 1 in noise


@pytest.mark.parametrize("spectrum", [None, SPECTRUM], ids=["estimated", "given"])
@pytest.mark.parametrize("taper_s", [1e-6, 0.25, 0.5])
def test_a_gate_becomes_a_hole_that_covers_its_tapers(taper_s, spectrum):
    gate = np.sin(np.pi / 2 * np.clip((abs(TIMES + 1) - 0.125) / taper_s, 0, 1)) ** 2
    above = {"f_low": 26.0, "duration": 4.0}  # which the signal reaches after the gate
    plan = plan_of(gate * STRAIN.values, spectrum, analysis=above)
    ((start, end),) = np.array(plan.notes.detectors["H1"]["gates"]) - GPS
    assert (-1 - start, end + 1) == pytest.approx((0.125 + taper_s,) * 2, abs=0.1)
    assert plan.notes.detectors["H1"]["inpainted"] == []
    assert all(fault.only_of == "incoherent" for fault in plan.notes.faults)  # of so loud a signal's power
    assert snr(plan) == pytest.approx(snr(plan_of(STRAIN.values, spectrum, analysis=above)), abs=1.5)


@pytest.mark.slow
def test_a_gate_that_reaches_the_trigger_withholds_a_veto():
    (fault, *_) = plan_of(STRAIN.values * (abs(TIMES + 0.2) > 0.15)).notes.faults
    assert ("may hide the merger" in fault.text, fault.only_of) == (True, None)


def test_the_refusal_at_the_edge_of_the_strain_says_what_would_do():
    short, enough = (STRAIN.crop(GPS - 20, GPS + after_s) for after_s in (0.8, 1.01))
    with pytest.raises(DataError, match=r"0\.80 s after it, and 1\.75 s and 1 s are needed"):
        plan_of(short.values, strain=short)
    assert plan_of(enough.values, strain=enough).detectors == ("H1",)


def test_eight_seconds_are_analysed_with_a_warning():
    short = STRAIN.crop(GPS - 4, GPS + 4)
    plan = plan_of(short.values, strain=short)
    assert "estimated from only 6.2 s" in plan.notes.warnings[0]
    assert snr(plan) == pytest.approx(snr(plan_of(STRAIN.values, SPECTRUM)), rel=0.1)


def test_a_notch_in_strain_that_is_mostly_padding_keeps_the_band():
    """The filter rings into the padding, so that none of it is exactly zero."""
    fade = np.sin(np.pi / 2 * np.clip((TIMES + 10) / 3, 0, 1)) ** 2
    transformed, f = np.fft.rfft(fade * STRAIN.values), np.fft.rfftfreq(len(TIMES), 1 / RATE)
    plan = plan_of(np.fft.irfft(transformed * (abs(f - 150) > 3)))
    low_hz, high_hz = plan.notes.detectors["H1"]["band"]
    assert low_hz < 30 < 800 < high_hz
    assert "taken for a gap" in plan.notes.warnings[0]
    assert snr(plan) == pytest.approx(snr(plan_of(STRAIN.values)), rel=0.1)


@pytest.mark.parametrize(("masses", "is_cut"), [((0.3, 0.25), True), ((36, 29), False)])
def test_noise_is_not_vetoed_if_much_of_the_template_was_left_out(masses, is_cut):
    plan = plan_for(trigger(["H1"], mass1=masses[0], mass2=masses[1]), Settings(), {"H1": (STRAIN, None)})
    assert [each.only_of for each in plan.notes.faults if "of its SNR" in each.text] == ["noise"] * is_cut


def test_each_detector_may_have_its_own_start_and_the_segment_holds_the_templates():
    data = observe(seed=1, duration=32.0)
    plan = plan_for(trigger(), Settings(analysis={"f_low": {"H1": 15, "L1": 50}}), data)
    assert [each.band_hz[0] for each in plan.segments] == [15, 50]
    assert (plan.analysis.duration, plan.notes.warnings) == (16, [])
