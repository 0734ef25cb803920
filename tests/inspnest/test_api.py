"""The public Python interface, and the files that an answer writes."""

import html
import json
import re
from dataclasses import fields

import h5py
import numpy as np
import pytest
from astropy.io import fits
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from pydantic import TypeAdapter
from scipy import stats

import inspnest
from inspnest.followup import analyse_data
from inspnest.model.source import Source
from inspnest.products.files import result_folder
from inspnest.result import AnalysedResult
from tests.schemas import RESULT
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, plan_of, settings, trigger

ID = '<script>alert("é")</script>'
SOURCE = at_snr(BLACK_HOLES, 14.0)
DATA = observe(sources=[SOURCE], seed=1)
STRAIN = {
    f"{name}:STRAIN": TimeSeries(strain.values, t0=strain.start_gps, sample_rate=strain.rate_hz)
    for name, (strain, _) in DATA.items()
}
PSD = FrequencySeries(SPECTRUM.power_per_hz, frequencies=SPECTRUM.frequencies_hz)
SETTINGS = settings(sampler={"accuracy": 0.2, "live_points": 40})


@pytest.fixture(scope="module")
def answer():
    tables = SETTINGS.model_dump(exclude_unset=True)
    spectra = {"H1": PSD, "L1": PSD}
    return inspnest.analyse(STRAIN, GPS, mass1=36, mass2=29, psd=spectra, settings=tables, id=ID)


def test_it_gives_the_answer_of_the_command_and_writes_every_file(answer, tmp_path):
    wanted = analyse_data(trigger(), SETTINGS, DATA)
    assert (answer.verdict, answer.ln_bsn, answer.ln_bci) == ("coherent", wanted["ln_bsn"], wanted["ln_bci"])
    RESULT.validate(answer.result)
    assert type(answer.result) is dict
    TypeAdapter(AnalysedResult).validate_python(answer.result, strict=True, extra="forbid")
    assert answer.result.keys() <= RESULT.schema["properties"].keys()
    assert answer.result["source"]["has_neutron_star"] == 0

    result_folder(tmp_path, "analyse").write({"chains/V1_dead-birth.txt": b"of an earlier analysis"})
    answer.write(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text()) == answer.result
    chains = {path.name.partition("_")[0] for path in tmp_path.glob("chains/*.txt")}
    assert chains == {"coherent", "H1", "L1"}
    with h5py.File(tmp_path / "posterior_samples.h5") as file:
        assert (file["posterior_samples"]["chirp_mass"] == answer.samples["chirp_mass"]).all()
    header = fits.getheader(tmp_path / "skymap.multiorder.fits", 1)
    assert (header["LOGBSN"], header["LOGBCI"]) == pytest.approx((answer.ln_bsn, answer.ln_bci))

    page = (tmp_path / "report.html").read_text()
    assert ("<script" in page, ID in html.unescape(page)) == (False, True)
    assert page.count("<img") == 2 * len(STRAIN) + 2
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert len(page) < 2e6

    samples, plan = answer.samples, plan_of(DATA)
    assert {len(column) for column in samples.values()} == {2000}
    first = Source(**{field.name: samples[field.name][0] for field in fields(Source)})
    for name, snr in plan.optimal_snrs(first).items():
        assert samples[f"{name}_optimal_snr"][0] == pytest.approx(snr, rel=1e-3)
    optimal, matched = samples["network_optimal_snr"], samples["network_matched_filter_snr"]
    assert optimal * matched - optimal**2 / 2 == pytest.approx(samples["log_likelihood"], abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"strain": list(STRAIN.values())}, "dictionary"),
        ({"strain": {"H1": np.zeros(9)}}, "H1 should be an evenly sampled"),
        ({"strain": {"X9": STRAIN["H1:STRAIN"]}}, "unknown detector"),
        ({"psd": {"H1": PSD**0.5}}, "square an ASD"),
        ({"psd": {"V1": PSD}}, "V1 has no strain"),
        ({"settings": {"prior": {"chirpmass": [1, 2]}}}, "did you mean chirp_mass"),
        ({"mass1": 30}, "both mass1 and mass2"),
        ({"seed": -1}, "seed"),
        ({"gps_time": GPS + 1000}, "H1"),
    ],
)
def test_a_mistake_is_named(arguments, cause):
    with pytest.raises(inspnest.InspnestError, match=cause):
        inspnest.analyse(**{"strain": STRAIN, "gps_time": GPS} | arguments)


def test_the_sampler_takes_any_likelihood():
    def ln_likelihood(x):
        return stats.norm.logpdf(x, 1.0, 0.5).sum(axis=-1)

    found, again = (
        inspnest.nested_sample(ln_likelihood, lambda u: 20 * u - 10, 2, vectorised=each)
        for each in (True, False)
    )
    assert found.ln_z == again.ln_z
    assert abs(found.ln_z + np.log(400)) < 4 * found.ln_z_error <= 4 * 0.06
    # The effective number of samples is at least one over the squared error.
    assert found.samples.mean(axis=0) == pytest.approx([1, 1], abs=4 * 0.5 * found.ln_z_error)
