"""Triggers whose strain ends before the merger."""

import io

import h5py
import lalsimulation
import numpy as np
import pytest
from lal import MSUN_SI

from inspnest.errors import DataError
from inspnest.followup import investigate
from inspnest.inputs.triggers.reading import from_json
from inspnest.model import simulation
from inspnest.model.chirp_times import seconds_to_merger
from inspnest.products.folder import make_files
from inspnest.settings import Settings
from tests.early_warnings import STARS, early_warning, probability_outside
from tests.kafka import alert
from tests.schemas import RESULT
from tests.simulated import SPECTRUM, trigger


def found(own, data):
    return investigate(own, Settings(), lambda name, _: data[name])


@pytest.mark.parametrize("f_hz", [29.0, 56.0])
def test_the_time_to_merger_is_lals(f_hz):
    theirs = lalsimulation.SimInspiralTaylorF2ReducedSpinChirpTime(
        f_hz, 1.4 * MSUN_SI, 1.4 * MSUN_SI, 0.0, -1
    )
    assert seconds_to_merger(np.array([[1.4, 1.4, 0, 0]]), f_hz)[0] == pytest.approx(theirs, abs=0.05)


def test_f_final_counts_only_well_before_the_merger():
    message = alert("S1a", "G1", trigger(mass1=1.4, mass2=1.4).model_dump())
    for f_final, kept in ((49, 49), (1024, None), (0, None)):
        message["object"]["preferred_event_data"]["extra_attributes"]["SingleInspiral"][0]["f_final"] = (
            f_final
        )
        assert from_json(message).f_final == kept
        assert from_json(trigger(mass1=1.4, mass2=1.4).model_dump() | {"f_final": f_final}).f_final == kept


def test_a_bns_is_found_and_placed_before_it_merges():
    own, data = early_warning(STARS, 45.0, 15.0, seed=1, late_s=0.25)
    result, details = detailed = found(own, data).detailed
    RESULT.validate(result)
    assert (result["verdict"], result["gps_time"], result["trigger"]["f_final"]) == (
        "coherent",
        own.gps_time,
        own.f_final,
    )
    assert result["early_warning"]["seconds_before_merger"] == pytest.approx(15.5, abs=0.5)
    assert result["posterior"]["geocent_time"]["q50"] == pytest.approx(STARS.geocent_time, abs=0.15)
    assert probability_outside(details.sky_map, STARS) > 0.01
    files = make_files(detailed, None)
    assert (files.faults, b"early warning" in files.contents["report.html"].lower()) == ([], True)
    with h5py.File(io.BytesIO(files.contents["posterior_samples.h5"])) as file:
        assert (
            np.median(file["posterior_samples"]["geocent_time"]) == result["posterior"]["geocent_time"]["q50"]
        )


@pytest.mark.parametrize(("late_s", "window_s"), [(1.5, None), (-1.5, None), (3.5, 8.0)])
def test_the_predicted_merger_may_be_off_by_the_triggers_window(late_s, window_s):
    own, data = early_warning(STARS, 45.0, 15.0, seed=1, late_s=late_s)
    result = found(from_json(own.model_dump() | {"time_window": window_s}), data).result
    assert result["verdict"] == "coherent"
    assert result["posterior"]["geocent_time"]["q50"] == pytest.approx(STARS.geocent_time, abs=0.15)


@pytest.mark.parametrize(("glitch_s", "reason"), [(None, "noise"), (-1.5, "incoherent"), (-6.0, "noise")])
def test_noise_and_glitches_are_vetoed(glitch_s, reason):
    own, data = early_warning(STARS, 0.0, 15.0, seed=1)
    if glitch_s:
        data["H1"] = (
            simulation.add_blip(data["H1"][0], SPECTRUM, own.data_end_gps + glitch_s, 60.0, 45.0),
            None,
        )
    assert [found(own, data).result[key] for key in ("verdict", "reason")] == ["veto", reason]


def test_strain_that_ends_earlier_than_the_searchs_is_not_vetoed_and_too_little_band_is_refused():
    own, data = early_warning(STARS, 0.0, 30.0, seed=1)
    result = found(own.model_copy(update={"f_final": 49.0}), data).result
    assert (result["verdict"], "earlier than the search's" in result["reason"]) == ("inconclusive", True)
    with pytest.raises(DataError, match="too little band"):
        found(*early_warning(STARS, 0.0, 130.0, seed=1))
