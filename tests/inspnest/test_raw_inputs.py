"""Follow-ups with no spectrum and no prior given, on strain with glitches and faults."""

import importlib
import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from inspnest.errors import DataError
from inspnest.followup import analyse_data, follow_up
from inspnest.inputs.observation import load_data
from inspnest.inputs.trigger import SampledSpectrum, Trigger
from inspnest.inputs.triggers.reading import read_trigger
from inspnest.model.priors import BinaryPrior
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Flag
from inspnest.settings import Settings
from tests.cases import CASES, SHARED, needs_shared
from tests.glitches import add_glitch
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, XAS, at_snr, observe, plan_for, trigger
from tests.writers import write_strain

QUICK = Settings(sampler={"live_points": 50, "accuracy": 0.15})
SIGNAL = at_snr(BLACK_HOLES, 18.0)


def raw(sources=(SIGNAL,), seed=1, **keys):
    return {name: (strain, None) for name, (strain, _) in observe(sources=sources, seed=seed, **keys).items()}


def changed(data, name, change):
    return data | {name: (change(data[name][0]), None)}


def glitched(data, name, shape, offset_s, snr):
    rng = np.random.default_rng(0)
    return changed(data, name, lambda strain: add_glitch(strain, SPECTRUM, shape, GPS + offset_s, snr, rng))


def analyse(data, **keys):
    return analyse_data(trigger(**keys), QUICK, data)


def warned(result, words):
    return any(words in warning for warning in result["warnings"])


@pytest.mark.parametrize("rate", [1024.0, 16384.0])
def test_sixteen_seconds_at_any_rate_are_enough(rate):
    result = analyse(raw(rate=rate))
    assert (result["verdict"], result["data"]["H1"]["spectrum"]) == ("coherent", "estimated")
    assert result["data"]["H1"]["inpainted"] == []


@pytest.mark.parametrize(("gap_start_s", "verdict"), [(-5, "inconclusive"), (-99, "veto")])
def test_a_gap_in_the_segment_spares_noise_but_the_start_of_the_strain_does_not(gap_start_s, verdict):
    data = raw(sources=(), duration=32.0)
    result = analyse(
        changed(data, "L1", lambda strain: strain.without([(GPS + gap_start_s, GPS - 4)])), mass1=13, mass2=11
    )
    assert (result["verdict"], result["detectors"]) == (verdict, ["H1", "L1"])


def test_a_signal_of_snr_100_keeps_its_snr_and_is_not_inpainted():
    data = raw([at_snr(BLACK_HOLES, 100.0)], duration=32.0)
    plan = plan_for(trigger(), QUICK, data)
    snr = 0.0
    for segment in plan.segments:
        template = np.zeros(len(segment.weights), dtype=complex)
        template[segment.weights > 0] = at_snr(BLACK_HOLES, 100.0).strain(
            XAS, segment.detector, segment.band_hz, GPS
        )
        snr = np.hypot(
            snr,
            segment.weights
            @ (template.conj() * segment.strain_per_hz).real
            / np.sqrt(segment.weights @ abs(template) ** 2),
        )
    f = np.arange(20, 1024, 0.125)
    power = abs(BLACK_HOLES.strain(XAS, "H1", f, GPS)) ** 2 * SPECTRUM.inverse(f)
    in_band = np.sqrt(power[f >= plan.analysis.f_low].sum() / power.sum())
    assert snr == pytest.approx(100 * in_band, abs=4 * 1.3)  # 1 from the noise, and 0.8 from its estimate
    assert plan.notes.warnings == []


@pytest.mark.parametrize("masses", [(8.0, 6.0), (None, None)])
def test_a_loud_inspiral_is_not_taken_for_glitches(masses):
    data = raw([at_snr(replace(BLACK_HOLES, mass_1=8.0, mass_2=6.0), 80.0)], duration=64.0)
    plan = plan_for(trigger(mass1=masses[0], mass2=masses[1]), Settings(prior={"chirp_mass": (5.7, 9)}), data)
    assert [each["inpainted"] for each in plan.notes.detectors.values()] == [[], []]


def test_a_glitch_away_from_a_signal_is_inpainted_and_recorded():
    data = glitched(raw(), "L1", "burst", -0.5, 150.0)
    result = analyse(data)
    spans = np.array([hole["span"] for hole in result["data"]["L1"]["inpainted"]]) - GPS
    assert (result["verdict"], warned(result, "L1: a glitch")) == ("coherent", True)
    assert any(start < -0.5 < end for start, end in spans)
    assert np.abs(spans + 0.5).max() < 0.2
    unaltered = plan_for(trigger(), Settings(analysis={"inpaint": False}), data)
    assert unaltered.notes.detectors["L1"]["inpainted"] == []


@pytest.mark.parametrize("offset_s", [0.0, 0.06])
def test_a_glitch_on_a_signal_is_no_veto(offset_s):
    result = analyse(glitched(raw(), "L1", "tomte", offset_s, 25.0))
    assert (result["verdict"], result["ln_bci"] < -5) == ("coherent", True)
    assert result["hypotheses"]["signal_and_glitch"] > 0.99


@pytest.mark.slow
def test_by_the_bayes_factors_a_glitch_on_a_signal_is_no_veto_either():
    settings = Settings(sampler=QUICK.sampler, verdict={"rule": "bayes-factors"})
    result = analyse_data(trigger(), settings, glitched(raw(), "L1", "tomte", 0.0, 25.0))
    assert (result["verdict"], "beside a glitch" in result["reason"]) == ("inconclusive", True)


@pytest.mark.slow
def test_a_signal_is_found_beside_a_glitch_whose_template_the_search_sent():
    result = analyse(glitched(raw(), "L1", "tomte", 0.06, 60.0), mass1=220.0, mass2=200.0)
    assert result["verdict"] == "coherent"


def test_a_very_loud_glitch_is_vetoed_without_refining_a_binary():
    result = analyse(glitched(raw(()), "H1", "blip", 0.0, 500.0))
    assert (result["verdict"], result["reason"], warned(result, "cut short")) == ("veto", "incoherent", True)
    assert result["single"]["H1"]["ln_bgn"] == pytest.approx(
        500**2 / 2, rel=0.25
    )  # its spectrum is estimated
    assert result["ln_bsn_error"] > 10


def test_a_glitch_that_is_the_trigger_is_vetoed():
    one = glitched(raw(()), "H1", "blip", 0.0, 25.0)
    for data in (one, glitched(one, "L1", "spike", 0.03, 20.0)):
        result = analyse(data)
        assert (result["verdict"], result["reason"]) == ("veto", "incoherent")


def test_a_signal_that_one_detector_alone_saw_is_not_vetoed():
    data = raw([at_snr(BLACK_HOLES, 25.0, ["H1"])]) | {"L1": raw(())["L1"]}
    result = analyse(data)
    assert (result["verdict"], result["ln_bci"] < -5) == ("inconclusive", True)


def test_short_strain_raises_the_start_frequency_of_that_detector_alone():
    data = changed(raw(duration=64.0), "L1", lambda strain: strain.without([(GPS - 6, GPS - 5)]))
    plan = plan_for(trigger(mass1=7.0, mass2=7.0), QUICK, data)
    whole, short = (segment.band_hz[0] for segment in plan.segments)
    longest_s = -plan.waveform.times_s(BinaryPrior(plan.prior).extremes(), np.array([short, 2 * short])).min()
    assert (whole < short, 3.5 < longest_s < 5) == (True, True)
    assert [warning[:27] for warning in plan.notes.warnings] == [
        "L1: the strain is too short",
        "L1: a gap in the strain may",
    ]


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_detector_that_came_on_late_is_used_and_one_with_a_gap_is_dropped(value):
    def spoil(start_s, end_s):
        def change(strain):
            values = strain.without([(GPS + start_s, GPS + end_s)]).values
            return replace(strain, values=np.nan_to_num(values, nan=value))

        return plan_for(trigger(), QUICK, changed(raw(duration=64.0), "L1", change))

    late, gapped = spoil(-99, -20), spoil(-0.5, 0.5)
    assert (late.detectors, late.notes.faults) == (("H1", "L1"), [])
    assert ["taken for a gap" in each for each in late.notes.warnings] == [True] * (value == 0)
    assert late.segments[1].noise_level == pytest.approx(0.875, rel=0.35)  # the window keeps 7/8
    assert (gapped.detectors, "L1 was dropped" in gapped.notes.faults[0].text) == (("H1",), True)


def test_a_damaged_file_at_the_trigger_is_named(tmp_path):
    write_strain(tmp_path / "before.hdf5", "H1", raw()["H1"][0].crop(0, GPS - 1))
    (tmp_path / "during.hdf5").write_bytes(b"")
    result = follow_up(trigger(["H1"]), Settings(data={"files": {"H1": tmp_path}})).result
    assert (result["verdict"], "during.hdf5 is damaged" in result["reason"]) == ("failed", True)


def test_all_zero_strain_fails_with_the_cause():
    with pytest.raises(DataError, match="H1: the strain is zero"):
        analyse(raw((), seed=None))


def test_a_hardware_injection_in_the_segment_is_flagged():
    flags = tuple(Flag(GPS + start, GPS + start + 1, "a burst hardware injection", True) for start in (-1, 5))
    notes = plan_for(trigger(), QUICK, changed(raw(), "H1", lambda s: replace(s, flags=flags))).notes
    assert [each["hardware_injection"] for each in notes.detectors.values()] == [True, False]
    assert len(notes.warnings) == 1


def test_a_narrow_or_mismatched_spectrum_is_warned_of():
    f = np.arange(30.0, 512.1, 0.25)
    strains = raw()
    data = {"H1": (strains["H1"][0], Spectrum(f, 1 / SPECTRUM.inverse(f))), "L1": strains["L1"]}
    (warning,) = plan_for(trigger(), QUICK, data).notes.warnings
    assert "H1: the band was narrowed" in warning
    too_high = replace(SPECTRUM, power_per_hz=100 * SPECTRUM.power_per_hz)
    result = analyse({name: (strain, too_high) for name, (strain, _) in strains.items()})
    assert (result["verdict"], "times the power" in result["reason"]) == ("inconclusive", True)


def test_an_uploads_spectrum_is_used_unless_it_was_cut_short(tmp_path):
    for name, (strain, _) in raw().items():
        write_strain(tmp_path / f"{name}.hdf5", name, strain)
    whole = SampledSpectrum(start_hz=10, step_hz=0.25, power=SPECTRUM.power_per_hz.tolist())
    upload = trigger(spectra={"H1": whole, "L1": whole.model_copy(update={"power": whole.power[:65]})})
    settings = Settings(data={"files": {"H1": tmp_path, "L1": tmp_path}})
    plan = plan_for(upload, settings, load_data(upload, settings))
    assert [each["spectrum"] for each in plan.notes.detectors.values()] == ["trigger", "estimated"]
    duration_s = plan.analysis.duration
    inverse = plan.segments[0].weights[round(100 * duration_s)] * duration_s / 4
    assert inverse == pytest.approx(SPECTRUM.inverse(np.array([100.0]))[0])


@pytest.mark.parametrize("masses", [(17.0, 15.0), pytest.param((None, None), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_signal_below_its_class_is_found_in_the_next(masses):
    source = at_snr(replace(BLACK_HOLES, mass_1=13.5, mass_2=12.5), 18.0)
    result = analyse(raw([source], duration=32.0), mass1=masses[0], mass2=masses[1])
    assert [each["prior"]["chirp_mass"][0] for each in (result["attempts"][0], result)] == [12, 7.9]
    assert (result["verdict"], warned(result, "other priors were tried")) == ("coherent", True)
    assert result["posterior"]["chirp_mass"]["q50"] == pytest.approx(11.31, abs=0.3)


@pytest.mark.slow
def test_a_time_rounded_to_a_second_is_searched_around():
    result = analyse(raw(), gps_time=round(GPS))
    assert (result["verdict"], warned(result, "rounded")) == ("coherent", True)
    assert abs(result["posterior"]["geocent_time"]["q50"] - SIGNAL.geocent_time) < 0.045


def test_a_trigger_states_its_own_window_and_is_not_vetoed_if_the_settings_forbid_it():
    keys = {"gps_time": GPS + 0.41, "time_window": 1.0}
    result = analyse(raw(), **keys)
    assert (result["verdict"], [each["prior"]["time_window"] for each in result["attempts"]]) == (
        "coherent",
        [1],
    )
    result = analyse_data(trigger(**keys), Settings(prior={"time_window": 0.1}, sampler=QUICK.sampler), raw())
    assert (result["verdict"], "time_window is 1 s" in result["reason"]) == ("inconclusive", True)


@pytest.mark.parametrize(
    "template", [(34.5, 1.3, 0), (0.9, 0.6, 0), (0.2, 0.2, 0), (6, 1.3, 0.7), (20, 20, -0.98), (500, 450, 0)]
)
def test_the_default_prior_holds_the_template_of_any_bank(template):
    first, second, spin = template
    plan = plan_for(trigger(mass1=first, mass2=second, spin1z=spin, spin2z=spin), QUICK, raw(()))
    prior = plan.prior
    assert prior.chirp_mass[0] < plan.trigger.chirp_mass < prior.chirp_mass[1]
    assert (prior.mass_ratio[0] < 0.85 * second / first, prior.spin_max >= abs(spin)) == (True, True)
    # This strain is too short for the light templates, and that alone may withhold a veto.
    assert ["longer than the segment" in each.text for each in plan.notes.faults] == [True] * (second < 2)


@pytest.mark.slow
@pytest.mark.parametrize("masses", [(34.5, 1.3), (0.9, 0.6)])
def test_a_source_at_the_edge_of_a_bank_is_recovered(masses):
    source = at_snr(replace(BLACK_HOLES, mass_1=masses[0], mass_2=masses[1]), 25.0)
    result = analyse(
        raw([source], duration=1024.0 if masses[0] < 1 else 64.0), mass1=masses[0], mass2=masses[1]
    )
    chirp_mass = result["posterior"]["chirp_mass"]
    assert result["verdict"] == "coherent"
    assert (
        abs(chirp_mass["q50"] - np.prod(masses) ** 0.6 / sum(masses) ** 0.2)
        < chirp_mass["q95"] - chirp_mass["q05"]
    )


@pytest.mark.slow
def test_a_posterior_that_piles_against_the_mass_ratio_widens_it():
    source = at_snr(replace(BLACK_HOLES, mass_1=60.0, mass_2=6.0), 35.0)
    result = analyse(raw([source]), mass1=18.0, mass2=17.0)
    assert result["posterior"]["mass_ratio"]["q05"] < 0.1 < result["attempts"][0]["prior"]["mass_ratio"][0]


@needs_shared
@pytest.mark.parametrize(
    "given",
    [
        "G211117_coinc.xml.gz",
        Trigger(id="GW150914", gps_time=1126259462.42, detectors=("H1", "L1"), mass1=40, mass2=32),
        Trigger(id="GW170814", gps_time=1186741861.53, detectors=("H1", "L1", "V1"), mass1=34, mass2=28),
        Trigger(id="GW190521", gps_time=1242442967.4, detectors=("H1", "L1", "V1")),
        Trigger(id="GW200129", gps_time=1264316116.42, detectors=("H1", "L1"), mass1=40, mass2=34),
        pytest.param(
            Trigger(id="GW190814", gps_time=1249852257.01, detectors=("H1", "L1"), mass1=24.4, mass2=2.7),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            Trigger(id="GW170817", gps_time=1187008882.43, detectors=("H1", "L1"), mass1=1.46, mass2=1.3),
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda given: getattr(given, "id", given),
)
def test_real_events_are_coherent_given_only_a_folder_of_strain(given):
    event = given if isinstance(given, Trigger) else read_trigger(SHARED / "data/triggers" / given)
    result = follow_up(
        event,
        Settings(
            sampler=QUICK.sampler, data={"files": dict.fromkeys(event.detectors, SHARED / "data/strain")}
        ),
    ).result
    assert (result["verdict"], tuple(result["detectors"])) == ("coherent", event.detectors)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", ["two-blips", "GW150914-slid-30ms", "blip-and-noise"])
def test_real_impostors_are_vetoed_given_only_their_strain(name):
    files = tomllib.loads((CASES / name / "config.toml").read_text())["data"]["files"]
    settings = Settings(data={"files": {key: CASES / name / path for key, path in files.items()}})
    result = follow_up(read_trigger(CASES / name / "trigger.json"), settings).result
    assert (result["verdict"], result["reason"]) == ("veto", "incoherent")


@needs_shared
@pytest.mark.slow
def test_a_source_with_higher_modes_that_glitches_fit_better_is_kept_by_its_odds():
    gauntlet = importlib.import_module("tests.benchmarks.gauntlet").gauntlet
    trials = map(json.loads, (gauntlet.OPEN / "wild.jsonl").read_text().splitlines())
    row = gauntlet.run(
        next(each for each in trials if each["id"] == "heavy-unequal-028"), gauntlet.OPEN, None, 0
    )
    assert row["ln_bsn"] < sum(each["ln_bgn"] for each in row["single"].values())
    assert (row["verdict"], row["p_unmodelled"] > 0.9) == ("coherent", True)
