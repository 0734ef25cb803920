"""Two signals in one time window."""

from dataclasses import replace

import pytest

from inspnest.followup import analyse_data
from inspnest.model import simulation
from inspnest.model.priors import chirp_mass_of
from inspnest.settings import Settings
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, trigger

LOUD = at_snr(BLACK_HOLES, 22.0)
FAINT = at_snr(replace(BLACK_HOLES, mass_1=22, mass_2=15, ra=1.0, dec=-0.4, geocent_time=GPS + 0.064), 13.0)


def analyse(data, source):
    own = trigger(
        gps_time=source.geocent_time + 0.003, mass1=1.03 * source.mass_1, mass2=0.96 * source.mass_2
    )
    result = analyse_data(own, Settings(sampler={"accuracy": 0.15}), data)
    return result, any("a second signal overlaps" in each for each in result["warnings"])


@pytest.mark.parametrize("source", [LOUD, FAINT], ids=["loud", "faint"])
def test_each_trigger_gets_its_own_source(source):
    result, is_warned = analyse(observe(sources=[LOUD, FAINT], seed=1), source)
    assert (result["verdict"], is_warned) == ("coherent", source is FAINT)
    low, median, high = result["posterior"]["chirp_mass"].values()
    assert abs(chirp_mass_of(source.binary[None])[0] - median) < high - low  # 3.3 σ


@pytest.mark.slow
def test_a_glitch_that_the_search_fired_on_does_not_displace_the_signal_beside_it():
    data = observe(sources=[LOUD], seed=1)
    data["H1"] = simulation.add_blip(data["H1"][0], SPECTRUM, FAINT.geocent_time, 15.0, 100.0), SPECTRUM
    result, is_warned = analyse(data, FAINT)
    assert (result["verdict"], is_warned) == ("coherent", False)
    low, median, high = result["posterior"]["geocent_time"].values()
    assert abs(LOUD.geocent_time - median) < high - low < abs(FAINT.geocent_time - median)
