"""Whole follow-ups, on simulated data and on the acceptance cases."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from inspnest.errors import DataError
from inspnest.followup import analyse_data, follow_up
from inspnest.model import simulation
from inspnest.model.waveforms import Waveform
from inspnest.settings import Settings
from tests.cases import CASES, expected, load_case, needs_shared
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, plan_for, settings, trigger

SIGNAL = at_snr(BLACK_HOLES, 18.0)
QUICK_CASES = ("GW150914", "quiet-O1", "bns-three-detectors")
DATA = observe(sources=[SIGNAL], seed=1)


def analyse(data, **tables):
    """With a coarse sampler, unless the test sets its own."""
    tables = {"sampler": {"live_points": 40, "accuracy": 0.15}} | tables
    return analyse_data(trigger(tuple(data)), settings(**tables), data)


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in QUICK_CASES else pytest.mark.slow)
        for name in sorted(path.parent.name for path in CASES.glob("*/expected.json"))
    ],
)
def test_acceptance_cases_agree_with_their_references(name):
    got, wanted = analyse_data(*load_case(name)), expected(name)
    pairs = [(got, wanted, "ln_bsn"), (got, wanted, "ln_bci")]
    pairs += [(got["single"][detector], single, "ln_bsn") for detector, single in wanted["single"].items()]
    for ours, theirs, key in pairs:
        assert abs(ours[key] - theirs[key]) < 4 * np.hypot(ours[f"{key}_error"], theirs[f"{key}_error"])


def test_a_signal_is_coherent_and_its_parameters_are_recovered():
    result = analyse(DATA, sampler={})
    assert (result["verdict"], result["reason"], result["warnings"]) == ("coherent", None, [])
    for name in ("mass_1", "mass_2", "luminosity_distance", "geocent_time"):
        low, median, high = result["posterior"][name].values()
        assert abs(getattr(SIGNAL, name) - median) < high - low  # 3.3 σ
    for diagnostics in result["diagnostics"].values():
        assert len(diagnostics["runs"]) == 2
        assert diagnostics["effective_samples"] > 1 / result["sampler"]["accuracy"] ** 2
        assert diagnostics["insertion_p_value"] > 1e-4
    coherent = result["diagnostics"]["coherent"]
    assert abs(coherent["chain_ln_bsn"] - result["ln_bsn"]) < 4 * coherent["chain_ln_bsn_error"]


@pytest.mark.slow
def test_two_glitches_are_vetoed():
    noise = observe(seed=2)
    data = {
        name: (simulation.add_blip(noise[name][0], SPECTRUM, GPS + offset_s, 25.0), SPECTRUM)
        for name, offset_s in (("H1", 0.0), ("L1", 0.04))
    }
    result = analyse(data)
    assert (result["verdict"], result["reason"]) == ("veto", "incoherent")


def test_noise_is_vetoed_and_its_bayes_factor_averages_one():
    results = [analyse(observe(seed=seed)) for seed in range(16)]
    factors = np.exp([result["ln_bsn"] for result in results])
    assert abs(factors.mean() - 1) < 4 * stats.sem(factors)
    assert {(result["verdict"], result["reason"]) for result in results} == {("veto", "noise")}


def test_one_detector_gives_no_coherence():
    result = analyse({"H1": DATA["H1"]})
    assert (result["verdict"], result["ln_bci"], result["ln_bci_error"]) == ("inconclusive", None, None)
    assert result["ln_bsn"] == result["single"]["H1"]["ln_bsn"] > 20


@pytest.mark.slow
def test_five_detectors_in_any_order_give_one_answer():
    names = ("H1", "L1", "V1", "K1", "I1")
    data = observe(names, [at_snr(BLACK_HOLES, 20.0, names)], seed=3)
    one, other = analyse(data), analyse(dict(reversed(data.items())))
    assert (one["verdict"], one["ln_bsn"], one["ln_bci"]) == ("coherent", other["ln_bsn"], other["ln_bci"])


@pytest.mark.parametrize("f_high", [1024.0, 972.8, 2000.0])
def test_band_edges_work(f_high):
    usual, result = analyse(DATA, analysis={"f_high": 900.0}), analyse(DATA, analysis={"f_high": f_high})
    assert abs(result["ln_bsn"] - usual["ln_bsn"]) < 4 * np.hypot(
        result["ln_bsn_error"], usual["ln_bsn_error"]
    )
    assert any("narrowed" in warning for warning in result["warnings"]) == (f_high > 1024)


def test_another_model_is_a_setting():
    model = "IMRPhenomD"
    result = analyse(DATA, analysis={"waveform": model.lower()})
    assert (result["verdict"], result["analysis"]["waveform"]) == ("coherent", model)
    assert result["ln_bsn"] != analyse(DATA)["ln_bsn"]


def test_templates_that_end_below_the_band_are_silent(capfd):
    result = analyse(DATA, analysis={"f_low": 70.0}, prior={"chirp_mass": (20.0, 400.0)})
    ctypes.CDLL(None).fflush(None)
    assert (result["verdict"], *capfd.readouterr()) == ("coherent", "", "")


@pytest.mark.parametrize("masses", [(1.41, 1.39), pytest.param((None, None), marks=pytest.mark.slow)])
def test_neutron_stars_are_found_in_the_papers_wide_prior(masses):
    waveform = Waveform("TaylorF2", 50.0, phase_order=4)
    source = at_snr(replace(BLACK_HOLES, mass_1=1.4, mass_2=1.4), 14.0, waveform=waveform)
    data = observe(sources=[source], seed=4, waveform=waveform, duration=48.0)
    paper = Settings(analysis={"profile": "paper"}, prior={"distance": (1, 1000)})
    result = analyse_data(trigger(mass1=masses[0], mass2=masses[1]), paper, data)
    assert result["verdict"] == "coherent"
    assert result["posterior"]["chirp_mass"]["q50"] == pytest.approx(1.4 / 2**0.2, abs=0.002)


def test_a_long_template_raises_f_low_unless_the_user_set_it():
    light = trigger(mass1=1.4, mass2=1.4)
    raised = plan_for(light, Settings(analysis={"duration": 4}), DATA)
    assert raised.analysis.f_low > 100
    assert any("raised" in warning for warning in raised.notes.warnings)
    kept = plan_for(light, Settings(analysis={"duration": 4, "f_low": 20}), DATA)
    assert kept.analysis.f_low == 20
    assert any("wraps round" in warning for warning in kept.notes.warnings)


@pytest.mark.parametrize(
    ("prior", "name"),
    [({"chirp_mass": (15.0, 26.0)}, "chirp_mass"), ({"distance": (10.0, 700.0)}, "luminosity_distance")],
)
def test_a_posterior_against_an_edge_is_named(prior, name):
    assert f"the posterior of {name} piles against the prior's upper limit" in " ".join(
        analyse(DATA, prior=prior)["warnings"]
    )


@pytest.mark.parametrize(
    ("keys", "tables", "cause"),
    [
        ({"detectors": ("H1", "L1", "V1")}, settings(), "V1 was dropped: no strain"),
        ({"mass1": 1.4, "mass2": 1.4}, settings(), "outside the prior"),
    ],
)
def test_a_fault_in_the_data_never_becomes_a_veto(keys, tables, cause):
    result = analyse_data(trigger(**keys), tables, observe(seed=0) | {"V1": DataError("no strain")})
    assert (result["verdict"], result["detectors"]) == ("inconclusive", ["H1", "L1"])
    assert cause in result["reason"]


def test_a_trigger_without_data_fails_with_the_cause():
    result = follow_up(trigger(), Settings()).result
    assert (result["verdict"], result["ln_bsn"]) == ("failed", None)
    assert "H1: [data.files] names no strain" in result["reason"]


def test_distances_reach_the_horizon_of_the_psd():
    """A source at a redshift of 4, in detectors twenty times as sensitive."""
    spectrum = replace(SPECTRUM, power_per_hz=SPECTRUM.power_per_hz / 400)
    source = replace(BLACK_HOLES, luminosity_distance=36_000.0)
    data = {name: (strain, spectrum) for name, (strain, _) in observe(sources=[source]).items()}
    result = analyse_data(trigger(), settings(sampler={"accuracy": 0.2}), data)
    distance, mass = (result["posterior"][key] for key in ("luminosity_distance", "mass_1_source"))
    assert (distance["q05"] < 36_000 < distance["q95"], mass["q05"] < 36 / 5 < mass["q95"]) == (True, True)
    assert not any("piles" in each for each in result["warnings"])


def test_a_spinning_body_in_the_mass_gap_is_found_to_be_one():
    """Like GW230529. With spins held under 0.05, more equal masses would stand in for the spin."""
    waveform = Waveform("IMRPhenomXAS", 30.0)
    source = at_snr(replace(BLACK_HOLES, mass_1=3.9, mass_2=1.4, spin_1z=0.3), 20.0, waveform=waveform)
    data = observe(sources=[source], waveform=waveform, duration=48.0)
    tables = {"analysis": {"f_low": 35.0, "f_high": 400.0, "duration": 32.0}, "sampler": {"accuracy": 0.1}}
    result = analyse_data(trigger(mass1=3.9, mass2=1.4), Settings(**tables), data)
    assert result["posterior"]["mass_1"]["q05"] < 3.9 < result["posterior"]["mass_1"]["q95"]
    share, count = result["source"]["has_mass_gap"], result["diagnostics"]["coherent"]["effective_samples"]
    assert share > 4 * np.sqrt(share * (1 - share) / count)
