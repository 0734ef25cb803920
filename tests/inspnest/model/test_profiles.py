from dataclasses import replace

import lal
import pytest

from inspnest.common.validation import DETECTORS
from inspnest.errors import InputError
from inspnest.model.profiles import first_class, resolve
from inspnest.model.waveforms import check_model
from inspnest.settings import Settings


@pytest.mark.parametrize(
    "chirp_mass", [0.9, 1.2, 2.38, 2.39, 3.7, 5.7, 8.8, 13.5, 13.6, 39, 41, 99, 101, 350]
)
def test_a_class_holds_its_templates_and_a_key_overrides_itself_alone(chirp_mass):
    index = first_class(Settings(), chirp_mass)
    analysis, prior = resolve(Settings(), index)
    assert prior.chirp_mass[0] < chirp_mass < prior.chirp_mass[1]
    changed = resolve(Settings(analysis={"f_high": 300}, prior={"spin_max": 0.3}), index)
    assert changed == (
        replace(analysis, f_high=300),
        replace(prior, spin_max=0.3, spin_distribution="uniform"),
    )


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"analysis": {"f_low": 500, "f_high": 100}}, "f_low"),
        ({"analysis": {"roll_off": 3}}, "roll_off"),
        ({"analysis": {"post_trigger": 4}}, "post_trigger"),
        ({"analysis": {"profile": "paper"}, "prior": {"chirp_mass": (40, 50)}}, "no binary"),
    ],
)
def test_contradictions_are_named(tables, cause):
    with pytest.raises(InputError, match=cause):
        resolve(Settings(**tables), 2)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("IMRPhenomXHM", "dominant-mode"),
        ("Nope", "no model"),
        ("SpinTaylorT4", "no model"),
        ("IMRPhenomXP", "precession"),
        ("IMRPhenomPv2", "precession"),
        ("IMRPhenomXAS_NRTidalv3", "tides"),
        ("IMRPhenomNSBH", "tides"),
    ],
)
def test_unusable_waveforms_are_refused(name, cause):
    check_model("IMRPhenomD")
    check_model("imrphenomxas")
    with pytest.raises(InputError, match=cause):
        check_model(name)


def test_the_detector_names_are_lals_interferometers():
    sites = lal.cached_detector_by_prefix
    assert set(DETECTORS) == {name for name, site in sites.items() if site.type != lal.LALDETECTORTYPE_CYLBAR}
