"""The evidence for a binary with precession and higher modes, and the posterior that it gives."""

import json
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from inspnest.evidence.binaries import PopulationSignal
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.evidence.precessing_integral import integrate_precessing
from inspnest.evidence.signal import runs_of
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import investigate, refine_result
from inspnest.model.strain import Strain
from inspnest.products.folder import make_files
from inspnest.result import to_json
from inspnest.sampler.nested import Goal
from inspnest.settings import Settings
from inspnest.studies.precessing import strain_of
from tests.cases import needs_shared
from tests.refined import EXACT, UNEQUAL, first_stage, observe_precessing
from tests.schemas import RESULT
from tests.simulated import BLACK_HOLES, GPS, at_snr, observe, settings, trigger

pytestmark = pytest.mark.xdist_group("precessing")

HEAVY = UNEQUAL | {"mass_1": 190.0, "mass_2": 40.0, "iota": 1.3}
TEMPLATE = {"mass1": 130, "mass2": 90}
BAND = {"f_low": 20.0, "f_high": 300.0}


@pytest.fixture(scope="module")
def heavy():
    data, source = observe_precessing(HEAVY, 25, seed=1)
    return first_stage(data, Settings(analysis=BAND, sampler={"accuracy": 0.15}), **TEMPLATE), source


def test_a_heavy_unequal_binary_is_one_signal_with_its_own_masses(heavy):
    (result, _), source = heavy
    RESULT.validate(json.loads(to_json(result)))
    assert (result["verdict"], result["precessing"]["gives_posterior"]) == ("coherent", True)
    assert result["hypotheses"]["signal"] - result["p_unmodelled"] > 0.99
    assert result["precessing"]["ln_bsn"] > result["ln_bsn"] + 10
    assert not any("glitch" in each or "second signal" in each for each in result["warnings"])
    for name in ("mass_1", "mass_2", "luminosity_distance"):
        found = result["posterior"][name]  # four standard deviations are 1.2 of its 90% interval
        assert abs(found["q50"] - source[name]) < 1.2 * (found["q95"] - found["q05"]) < source[name] * 1.5


def test_its_samples_name_their_waveform_and_have_lals_snrs(heavy, tmp_path):
    detailed, _ = heavy
    files = make_files(detailed, None)
    assert (files.faults, b"IMRPhenomXPHM" in files.contents["report.html"]) == ([], True)
    (tmp_path / "samples.h5").write_bytes(files.contents["posterior_samples.h5"])
    with h5py.File(tmp_path / "samples.h5") as file:
        assert (file.attrs["approximant"], file.attrs["f_ref"]) == ("IMRPhenomXPHM", 20.0)
        table = file["posterior_samples"][::200]
    for row in table:
        source = dict(zip(table.dtype.names, row.tolist(), strict=True))
        for segment in detailed.details.plan.segments:
            band, name = segment.weights > 0, segment.detector
            signal = np.sqrt(segment.weights[band]) * strain_of(source, name, 20.0, GPS, segment.band_hz)
            snr = np.linalg.norm(signal)
            # The nodes reproduce a waveform to an SNR of about 1, which changes an SNR of 17 by 3% at most.
            assert source[f"{name}_optimal_snr"] == pytest.approx(snr, rel=0.03)
            matched = np.vdot(signal, segment.whitened[band]).real / snr
            assert source[f"{name}_matched_filter_snr"] == pytest.approx(matched, rel=0.03)


@pytest.mark.parametrize("sources", [[], [at_snr(BLACK_HOLES, 20)]])
def test_it_is_not_integrated_where_aligned_templates_leave_nothing(sources):
    result = first_stage(observe(sources=sources, seed=2), Settings(analysis=BAND)).result
    assert (result["precessing"], "chi_p" in result["posterior"]) == (None, False)


@pytest.mark.parametrize("spin_max", [0.0, 0.8])
def test_both_priors_integrate_to_one(spin_max):
    """No source is near enough to be seen, so the likelihood is 1. All of the window is integrated."""
    prior = {"distance": (1e7, 2e7), "distance_distribution": "euclidean", "spin_max": spin_max}
    chosen = settings(prior=prior | {"mass_ratio": (0.2, 1.0), "time_window": 0.05}, analysis=BAND)
    data = observe(seed=1)
    evidences = investigate(trigger(), chosen, lambda name, _: data[name]).conclusion.evidences
    aligned, plan = runs_of(evidences.found, PopulationSignal(("H1", "L1"))), evidences.plan
    found = integrate_precessing(plan, aligned, Goal(0.15), 0.1, TaskRunner().for_plan(plan))
    for each in (found.run.evidence, found.plain.evidence):
        assert abs(each.ln_z) < 4 * each.error < 0.65

    short = replace(
        found, goal=Goal(0.01, ln_competitor=100.0), aligned=SimpleNamespace(factor=BayesFactor(5.0, 0.1))
    )
    assert (short.factor.value, short.is_needed) == (5.0, False)


@pytest.mark.slow
def test_it_agrees_with_the_second_stage():
    prior = {"chirp_mass": (30.0, 200.0), "mass_ratio": (0.1, 1.0), "spin_max": 0.99}
    chosen = Settings(analysis=BAND, prior=prior, refine=EXACT | {"effective_samples": 200})
    first = first_stage(observe_precessing(HEAVY, 22, seed=2)[0], chosen, **TEMPLATE)
    ours, refined = first.result["precessing"], refine_result(first, chosen).result["refined"]
    assert ours["prior"] == refined["prior"]
    error = np.hypot(ours["ln_bsn_error"], refined["ln_bsn_error"])
    assert abs(ours["ln_bsn"] - refined["ln_bsn"]) < 4 * error < 2


@needs_shared
def test_no_waveform_gets_a_false_snr_beside_a_hole():
    """A real glitch of SNR 52, a part of which is inpainted."""
    from tests.benchmarks.gauntlet import gauntlet

    trials = map(json.loads, (gauntlet.OPEN / "wild.jsonl").read_text().splitlines())
    trial = next(each for each in trials if each["id"] == "classed-glitch-009")
    data = {
        name: (Strain(start, gauntlet.RATE, x), None) for name, (start, x) in gauntlet.build(trial).items()
    }
    result = first_stage(data, Settings(), gps_time=trial["gps_time"], **trial["template"]).result
    assert result["data"]["L1"]["inpainted"]
    assert result["precessing"]["ln_bsn"] < result["single"]["L1"]["ln_bgn"]
