"""The multibanded likelihood of all the parameters, against the plain one."""

from dataclasses import fields, replace

import numpy as np
import pytest

from inspnest.evidence.full import FullModel, complete
from inspnest.evidence.sampling import full_likelihood
from inspnest.model.detectors import sidereal_angle
from inspnest.model.source import Source
from inspnest.model.waveforms import Waveform
from tests.plain import ln_likelihood_ratio
from tests.simulated import BLACK_HOLES, GPS, at_snr, observe, plan_of

HLV = "H1", "L1", "V1"
PAPER = {"profile": "paper", "f_low": 50.0, "duration": 8.0}
# The paper's band stops short of ISCO here. That abrupt end has a test of its own.
SET_UPS = {
    "paper": (
        replace(BLACK_HOLES, mass_1=4.0, mass_2=3.0),
        Waveform("TaylorF2", 50.0, phase_order=4),
        {"analysis": PAPER | {"f_high": 250.0}, "prior": {"chirp_mass": (2.5, 6), "mass_ratio": (0.5, 1)}},
    ),
    "online": (replace(BLACK_HOLES, spin_1z=0.4, spin_2z=-0.2), Waveform("IMRPhenomXAS", 20.0), {}),
}
# A seventh of the least error that the paper's sampler quotes at its defaults.
TOLERANCE = 0.03


@pytest.fixture(scope="module", params=SET_UPS)
def observed(request):
    source, waveform, tables = SET_UPS[request.param]
    source = at_snr(source, 15.0, HLV, waveform)
    return source, plan_of(observe(HLV, [source], seed=1, waveform=waveform), **tables)


def ln_likelihood(plan, source, names):
    binary = np.array([[source.mass_1, source.mass_2, source.spin_1z, source.spin_2z]])
    angles = source.ra - sidereal_angle(GPS), np.sin(source.dec), np.cos(source.theta_jn), source.psi
    geometry, distance = np.array([[*angles, source.geocent_time - GPS]]), source.luminosity_distance
    data, power = full_likelihood(plan).overlaps(binary, geometry, names)
    return np.sum((data * np.exp(-2j * source.phase)).real / distance - power / (2 * distance**2))


@pytest.mark.parametrize("names", [HLV, ("V1", "H1"), ("L1",)])
def test_it_equals_the_plain_likelihood_at_the_peak_for_any_detectors(observed, names):
    source, plan = observed
    segments = [each for each in plan.segments if each.detector in names]
    wanted = ln_likelihood_ratio(segments, GPS, plan.waveform, source)
    assert wanted > 5
    assert ln_likelihood(plan, source, names) == pytest.approx(wanted, abs=TOLERANCE)


@pytest.mark.parametrize("mass_1", [4.0, 12.0, 30.0])
def test_the_end_at_isco_is_placed_to_half_a_hertz(mass_1):
    source, waveform, _ = SET_UPS["paper"]
    source = at_snr(replace(source, mass_1=mass_1), 15.0, HLV, waveform)
    plan = plan_of(observe(HLV, [source], waveform=waveform), analysis=PAPER, prior={"chirp_mass": (2.5, 8)})
    end_hz = waveform.f_end_hz(np.array([[mass_1, source.mass_2, 0, 0]]))[0]
    sliver = [replace(s, weights=s.weights * (s.frequencies_hz > end_hz - 0.5)) for s in plan.segments]
    wanted, at_stake = (ln_likelihood_ratio(each, GPS, waveform, source) for each in (plan.segments, sliver))
    assert ln_likelihood(plan, source, HLV) == pytest.approx(wanted, abs=TOLERANCE + at_stake)


def test_a_point_of_the_cube_has_the_likelihood_of_the_source_that_it_stands_for(observed):
    source, plan = observed
    rng, problem = np.random.default_rng(2), FullModel(plan, full_likelihood(plan), HLV).problem
    cube = rng.random((200, problem.dimensions))
    samples = complete(rng, problem.evaluate(cube, rng)[1], GPS)
    binaries = plan.guided.transform(cube)
    samples |= dict(zip(("mass_1", "mass_2", "spin_1z", "spin_2z"), binaries.T, strict=True))
    # The prior's nearest sources are so loud that only a relative error would mean anything.
    for row in np.argsort(np.abs(samples["log_likelihood"] + 20))[:10]:
        drawn = Source(**{field.name: samples[field.name][row] for field in fields(source)})
        wanted = ln_likelihood_ratio(plan.segments, GPS, plan.waveform, drawn)
        assert samples["log_likelihood"][row] == pytest.approx(wanted, abs=TOLERANCE)
