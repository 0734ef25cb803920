"""Whatever a PSD holds, an analysis gives an answer or one of our errors. See also `make test-bounds`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inspnest.errors import InspnestError
from inspnest.followup import analyse_data
from inspnest.likelihood import extrinsic
from inspnest.likelihood.marginalised import within_horizon
from inspnest.likelihood.series import MatchedFilter
from inspnest.model.detectors import network_of
from inspnest.settings import Settings
from tests.simulated import BLACK_HOLES, SPECTRUM, XAS, at_snr, ideal_segment, observe, trigger

QUICK = Settings(sampler={"runs": 1, "live_points": 15, "accuracy": 1.0}, analysis={"f_high": 300.0})
DATA = observe(sources=[at_snr(BLACK_HOLES, 15.0)], seed=1)
VALUES = st.sampled_from([0.0, 1e-300, 1e-100, 1e-60, 1e-52, 1e-40, 1e-34, 1e-30, 1.0, 1e300, np.inf, np.nan])
BANDS = st.lists(st.tuples(st.floats(0, 320), st.floats(0.25, 300), VALUES), min_size=1, max_size=3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(BANDS, st.booleans())
def test_any_bands_of_any_values(bands, is_in_both):
    power, f = SPECTRUM.power_per_hz.copy(), SPECTRUM.frequencies_hz
    for start, width, value in bands:
        power[(start <= f) & (f < start + width)] = value
    odd = replace(SPECTRUM, power_per_hz=power)
    data = {"H1": (DATA["H1"][0], odd), "L1": (DATA["L1"][0], odd if is_in_both else SPECTRUM)}
    with suppress(InspnestError):
        assert np.isfinite(analyse_data(trigger(), QUICK, data)["ln_odds"])


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 0.0])
@pytest.mark.parametrize("broken", ["series", "one sample", "norms"])
def test_the_integral_over_sky_and_distance_stays_within_its_arrays(value, broken):
    names, binary = ["H1", "L1", "V1"], np.array([[36.0, 29.0, 0.0, 0.0]])
    matched = MatchedFilter(
        [ideal_segment(name, at_snr(BLACK_HOLES, 15.0)) for name in names], XAS, binary, 0.1
    )
    filtered = matched.filter(binary, names)
    {"series": filtered.snr[0], "one sample": filtered.snr[1, 0, 50:51], "norms": filtered.norms[0]}[broken][
        :
    ] = value
    wanted = extrinsic.Wanted(np.array([0, extrinsic.NETWORK]), np.ones(2), np.full(2, -np.inf))
    integral = extrinsic.Integral(network_of(names), matched.grid, 0.1, within_horizon())
    scratch, out = extrinsic.empty_scratch(3, matched.times), extrinsic.empty_estimates(1, 2)
    extrinsic.integrate_batch(
        filtered, np.full((1, 2, extrinsic.UNIFORMS), 0.3), wanted, integral, scratch, out
    )
    assert 0 <= scratch.cells.first.min() <= scratch.cells.first.max() < scratch.cells.edges.shape[1]
