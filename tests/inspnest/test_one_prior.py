"""The odds as one integral over the population, and the prior and posterior that go with them."""

from dataclasses import replace

import numpy as np
import pytest

from inspnest.conditioning.plan import make_plan, network_of_data
from inspnest.evidence.hypotheses import integrate
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import analyse_data, follow_up
from inspnest.model import simulation
from inspnest.model.profiles import PriorChoice
from inspnest.settings import Settings
from inspnest.slides import follow_up_with_slides
from inspnest.verdict.terms import odds_of
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, trigger

ROUGH = Settings(analysis={"f_high": 512.0}, sampler={"live_points": 40, "accuracy": 0.15})


def masses_of(chirp_mass):
    return {"mass1": chirp_mass * 2**0.2, "mass2": chirp_mass * 2**0.2}


def binary(chirp_mass, snr, detectors=("H1", "L1")):
    return at_snr(
        replace(BLACK_HOLES, mass_1=chirp_mass * 2**0.2, mass_2=chirp_mass * 2**0.2), snr, detectors
    )


@pytest.mark.parametrize(
    ("boundary", "snr"),
    [
        (40.0, 12.0),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(40, 0), (13.53, 12), (100, 20)]),
    ],
)
def test_the_odds_do_not_jump_at_a_boundary_between_classes(boundary, snr):
    data = observe(sources=[binary(boundary, snr)] if snr else [], seed=1)
    below, above = (
        analyse_data(trigger(**masses_of(k * boundary)), Settings(), data) for k in (0.9975, 1.0025)
    )
    assert below["prior"]["chirp_mass"] != above["prior"]["chirp_mass"]
    # A longer window is likelier to hold a faint signal, which is all that noise leaves of the odds.
    rise = 0.0 if snr else np.log(above["prior"]["time_window"] / below["prior"]["time_window"])
    error = np.hypot(below["ln_odds_error"], above["ln_odds_error"])
    assert abs(above["ln_odds"] - below["ln_odds"] - rise) < 4 * error


def test_the_odds_are_the_same_under_a_prior_that_holds_the_source_and_one_that_does_not():
    data = observe(sources=[binary(30.0, 12.0)], seed=1)
    settings = Settings(analysis={"f_low": 30.0, "f_high": 512.0, "duration": 4.0})
    network = network_of_data(trigger(), settings, data)

    def evidences(lightest, heaviest):
        plan = make_plan(trigger(), settings, network, PriorChoice(2, chirp_mass=(lightest, heaviest)))
        return integrate(replace(plan, purpose="factors"), TaskRunner().for_plan(plan))

    light, whole = evidences(13.0, 15.0), evidences(13.0, 80.0)
    assert light.signal.factor.value < whole.signal.factor.value - 5
    ours, wanted = odds_of(light).of_signal, odds_of(whole).of_signal
    assert abs(ours.value - wanted.value) < 4 * np.hypot(ours.error, wanted.error) < 1.2


@pytest.mark.parametrize("template", [7.0, 150.0])
def test_a_source_in_another_class_than_its_template_gets_its_own_prior(template):
    data = observe(sources=[binary(25.0, 14.0)], seed=1, duration=32.0)
    result = analyse_data(trigger(**masses_of(template)), Settings(), data)
    first, second = result["attempts"]
    assert (result["verdict"], result["prior"]) == ("coherent", second["prior"])
    assert result["analysis"]["f_low"] <= (15 if template > 100 else 21)  # as the first did
    assert first["ln_bsn"] < second["ln_bsn"] - 5 < result["ln_bsn"]
    low, median, high = result["posterior"]["chirp_mass"].values()
    assert abs(median - 25.0) < high - low  # 3.3 σ


def test_a_users_population_changes_the_odds_and_not_the_bayes_factors():
    data = observe(sources=[binary(30.0, 12.0)], seed=1)
    elsewhere = {"sources": [{"share": 1, "chirp_mass": 2, "chirp_mass_width": 0.1}]}
    rare, rarer = (
        analyse_data(trigger(), Settings(population=elsewhere | {"broad_share": each}), data)
        for each in (0.1, 0.001)
    )
    assert rare["ln_odds"] - rarer["ln_odds"] == pytest.approx(
        np.log(100), abs=4 * 2**0.5 * rare["ln_odds_error"]
    )
    assert rare["ln_bsn"] == pytest.approx(rarer["ln_bsn"], abs=4 * 2**0.5 * rare["ln_bsn_error"])


def test_in_one_detector_a_louder_or_a_longer_chirp_ranks_higher():
    def ln_odds(chirp_mass, snr):
        data = observe(["L1"], [binary(chirp_mass, snr, ["L1"])], seed=2)
        return analyse_data(trigger(["L1"], **masses_of(chirp_mass)), ROUGH, data)["ln_odds"]

    ranks = [ln_odds(*each) for each in ((30.0, 8.0), (30.0, 14.0), (30.0, 28.0), (10.0, 28.0))]
    assert np.all(np.diff(ranks) > 1)


@pytest.mark.slow
def test_the_posterior_of_a_signal_under_a_loud_glitch_is_the_signals():
    source = binary(30.0, 18.0)
    data = observe(sources=[source], seed=1)
    data["H1"] = simulation.add_blip(data["H1"][0], SPECTRUM, GPS + 0.03, 200.0, centre_hz=25.0), SPECTRUM
    result, details = follow_up(trigger(), ROUGH, lambda name, _: data[name])
    assert (result["verdict"], result["hypotheses"]["signal_and_glitch"] > 0.99) == ("coherent", True)
    assert any("a glitch lies on the signal in H1" in warning for warning in result["warnings"])
    for name in ("mass_1", "mass_2", "luminosity_distance", "geocent_time"):
        low, median, high = result["posterior"][name].values()
        assert abs(getattr(source, name) - median) < high - low  # 3.3 σ
    assert details.samples["log_likelihood"].max() < (18 + 3) ** 2 / 2


def test_every_entry_refuses_one_detectors_strain_given_twice():
    twice = observe(["H1"], [binary(30.0, 15.0)], seed=1)["H1"]
    plain, (slid, slides) = (
        follow_up(trigger(), ROUGH, lambda *_: twice),
        follow_up_with_slides(trigger(), ROUGH, range(1, 3), lambda *_: twice),
    )
    assert (slid.result, slides) == (plain.result, [])
    assert "were given the same strain" in plain.result["reason"]
