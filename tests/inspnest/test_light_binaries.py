"""Triggers without masses, for which lighter binaries are sought."""

from dataclasses import replace

import pytest

from inspnest.followup import analyse_data
from inspnest.settings import Settings
from tests.simulated import BLACK_HOLES, at_snr, observe, trigger

BLIND = trigger(mass1=None, mass2=None)


@pytest.mark.parametrize("duration", [32.0, 64.0])
def test_noise_is_analysed_in_one_class_alone(duration):
    result = analyse_data(BLIND, Settings(), observe(seed=2, duration=duration))
    assert (result["verdict"], result["reason"], len(result["attempts"])) == ("veto", "noise", 1)


@pytest.mark.parametrize(("mass_1", "mass_2"), [(6.0, 4.5), (1.5, 1.3)])
def test_a_light_signal_is_found(mass_1, mass_2):
    source = at_snr(replace(BLACK_HOLES, mass_1=mass_1, mass_2=mass_2), 12.0)
    result = analyse_data(BLIND, Settings(), observe(sources=[source], seed=2, duration=192.0))
    chirp_mass = (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2
    assert result["verdict"] == "coherent"
    assert result["posterior"]["chirp_mass"]["q50"] == pytest.approx(chirp_mass, rel=0.01)
