"""Our files, in PESummary, ligo.skymap and anesthetic. Run by `make test-tools`."""

import json
import subprocess

import numpy as np
import pytest

from inspnest.api import Answer
from inspnest.followup import refine_result
from tests.cases import ROOT
from tests.refined import UNEQUAL, first_stage, observe_precessing
from tests.simulated import BLACK_HOLES, GPS, at_snr, observe, settings

pytestmark = pytest.mark.tools

FULL = {"method": "full", "live_points": 100, "mcmc_steps": 60}
CASES = {  # detectors, SNR, sampler, and the range of the 90% area
    "ring": (("H1", "L1"), 8.0, {}, (1000, 20_000)),
    "spot": (("H1", "L1", "V1", "K1"), 90.0, {}, (0, 2)),
    "one detector": (("H1",), 10.0, {}, (10_000, 41_000)),
    "paper sampler": (("H1", "L1"), 10.0, FULL, (100, 20_000)),
}


def read(answer, folder, *names, script="read.py"):
    answer.write(folder)
    command = [ROOT / ".venv-tools/bin/python", ROOT / "tests/tools" / script, folder, *names]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def test_each_tool_reads_the_second_stages_files(tmp_path):
    chosen = settings()
    answer = Answer(refine_result(first_stage(observe_precessing(UNEQUAL, 12, seed=2)[0], chosen), chosen))
    found = read(answer, tmp_path, "refined_samples.h5", "refined_skymap.multiorder.fits")
    for name, column in answer.refined_samples.items():
        assert found["medians"][name] == pytest.approx(np.median(column), rel=1e-12), name
    refined = answer.result["refined"]
    assert (found["header"]["log_bsn"], found["probability"]) == pytest.approx((refined["ln_bsn"], 1))
    assert found["areas"] == pytest.approx(list(refined["sky_area"].values()), rel=0.02)
    assert min(found["in_area"], found["in_volume"]) > 0.9 - 4 * np.sqrt(0.9 * 0.1 / 400)


def test_bilby_and_pesummary_find_all_that_a_refinement_was_made_from(tmp_path):
    chosen = settings(prior={"distance_distribution": "cosmological"}, refine={"effective_samples": 200})
    data = observe_precessing(UNEQUAL, 10, seed=2)[0]
    answer = Answer(refine_result(first_stage(data, chosen, id="a/<é>"), chosen))
    found, refined = read(answer, tmp_path, script="read_results.py"), answer.result["refined"]
    for own in found["bilby"], found["pesummary"]:
        assert (own["waveform"], own["f_ref"], own["ln_bsn"]) == ("IMRPhenomXPHM", 20, refined["ln_bsn"])
        assert own["chirp_mass"] == pytest.approx(np.median(answer.refined_samples["chirp_mass"]))
        assert "UniformSourceFrame" in own["distance_prior"]
    assert found["bilby"]["has_prior_support"]
    assert not found["pesummary"]["is_preliminary"]
    assert found["pesummary"]["psd_at_100_hz"] == pytest.approx(
        1 / data["H1"][1].inverse(np.array([100.0]))[0], rel=1e-6, abs=0
    )


@pytest.mark.parametrize("case", CASES)
def test_each_tool_reads_what_the_result_says(case, tmp_path):
    names, snr, sampler, (least_deg2, most_deg2) = CASES[case]
    data = observe(names, [at_snr(BLACK_HOLES, snr, names)], seed=3)
    chosen = settings(sampler=sampler, prior={"chirp_mass": (22.0, 36.0)})
    answer = Answer(first_stage(data, chosen, id="<é>"))
    found = read(answer, tmp_path, "posterior_samples.h5", "skymap.multiorder.fits")
    result, distances = answer.result, answer.samples["luminosity_distance"]
    print(case, result["sky_area"], {key: value for key, value in found.items() if key != "medians"})

    assert found["count"] >= 1000
    for name, column in answer.samples.items():
        assert found["medians"][name] == pytest.approx(np.median(column), rel=1e-12), name

    header = found["header"]
    assert (header["log_bsn"], header.get("log_bci")) == pytest.approx((result["ln_bsn"], result["ln_bci"]))
    assert header["gps_time"] == pytest.approx(GPS, abs=1e-3)
    assert found["probability"] == pytest.approx(1)
    # The two may differ by part of a pixel.
    assert found["areas"] == pytest.approx(list(result["sky_area"].values()), rel=0.02)
    assert least_deg2 < found["areas"][1] < most_deg2
    # These 400 samples made the map, so it should hold no fewer than it claims.
    assert min(found["in_area"], found["in_volume"]) > 0.9 - 4 * np.sqrt(0.9 * 0.1 / 400)
    assert found["distance"] == pytest.approx([distances.mean(), distances.std()], abs=0.1 * distances.std())

    assert found["chains"].keys() == {"coherent", *names}
    for name, checks in result["diagnostics"].items():
        ln_z, error = found["chains"][name]
        assert abs(ln_z - checks["chain_ln_bsn"]) < error
        assert abs(ln_z - result["single"].get(name, result)["ln_bsn"]) < 4 * error
