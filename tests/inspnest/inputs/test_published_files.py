"""Triggers and PSDs in the files that pipelines and catalogues publish."""

import json

import h5py
import numpy as np
import pytest

from inspnest.errors import DataError, InputError
from inspnest.followup import analyse_data
from inspnest.inputs.spectrum_files import read_spectrum
from inspnest.inputs.triggers.reading import from_json, read_trigger
from inspnest.settings import Settings
from tests.simulated import observe, trigger

GPS = 1126259462.42
F, POWERS = np.arange(20.0, 30.0), {"H1": np.linspace(1e-46, 2e-46, 10), "L1": np.linspace(3e-46, 4e-46, 10)}


def hdf5(datasets, **attributes):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(datasets)
            file.attrs.update(attributes)

    return write


def text(content):
    return lambda path: path.write_text(content if isinstance(content, str) else json.dumps(content))


def estimates(is_preferred, **values):
    parameters = [{"parameter_name": name, "median": value} for name, value in values.items()]
    return {"is_preferred": is_preferred, "parameters": parameters}


SINGLES = {
    "H1/end_time": [GPS - 3, GPS],
    "H1/mass1": [9.0, 36.0],
    "L1/end_time": [GPS - 1],
    "L1/mass1": [2.0],
}
COINCIDENCE = {
    f"foreground/{name}/{key}": value
    for name, delay_s in (("H1", 0.004), ("L1", -0.004))
    for key, value in {"end_time": GPS + delay_s, "mass1": 36.0, "mass2": 29.0, "snr": 9.0}.items()
}
PE_SETS = [
    estimates(False, mass_1_source=3, mass_2_source=2, redshift=0.5),
    estimates(True, mass_1_source=24, mass_2_source=29 / 1.5, redshift=0.5),
]
BILBY = {"mass_1": [36], "mass_2": [29], "a_1": [0.6], "tilt_1": [np.pi / 3], "geocent_time": [GPS]}
WITH_MASSES = {
    "PyCBC injections": hdf5({"tc": [GPS]}, mass1=36.0, mass2=29.0, static_args=["mass1", "mass2"]),
    "PyCBC Live": hdf5(SINGLES | COINCIDENCE | {"foreground/stat": [14.0]}, num_live_detectors=2),
    "community catalogue": text({"events": [{"event_name": "GW150914", "gps": GPS, "pe_sets": PE_SETS}]}),
    "Bilby injections": text({"injections": {"__dataframe__": True, "content": BILBY}}),
}


def read(tmp_path, write, remark=None):
    write(tmp_path / "file")
    return read_trigger(tmp_path / "file", ["H1", "L1"], remark)


@pytest.mark.parametrize("name", WITH_MASSES)
def test_the_time_and_the_masses_are_read(tmp_path, name):
    found = read(tmp_path, WITH_MASSES[name])
    assert (found.gps_time, found.mass1, found.mass2) == pytest.approx((GPS, 36, 29), abs=1e-5)
    assert found.spin1z == (pytest.approx(0.3) if "Bilby" in name else None)


def test_aframes_zero_lag_events_are_read(tmp_path):
    write = hdf5({"parameters/detection_time": [GPS], "parameters/shift": [[0.0, 0.0]]})
    assert read(tmp_path, write).gps_time == GPS


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (hdf5({"parameters/detection_time": [GPS], "parameters/shift": [[0.0, 1.0]]}), "time-slid"),
        (text(f"H1_time,L1_time\n{GPS},{GPS - 0.1}\n"), "time-slid"),
        (hdf5(SINGLES, num_live_detectors=2), "no coincidence"),
        (text({"injections": {"content": BILBY | {"mass_2": []}}}), "differ in length"),
        (text("TITLE:            GCN/LVC NOTICE\nTRIGGER_NUM:      S150914a\n"), "GCN.*JSON or VOEvent"),
        (lambda path: path.write_bytes(b"Obj\x01\x04\x14avro.codec"), "Avro.*JSON or VOEvent"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, write, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, write)


@pytest.mark.parametrize("following", [None, "events?page=2"])
def test_one_page_of_several_is_remarked_on(tmp_path, following):
    remarks, page = [], {"next": following, "results": [{"name": "a", "gps": GPS, "catalog": "ours"}]}
    read(tmp_path, text(page), remarks.append)
    assert any("one page" in each for each in remarks) == bool(following)


def test_a_sub_solar_alert_is_not_vetoed_for_want_of_its_masses():
    event = {"time": "2015-09-14T09:50:45.42Z", "instruments": ["H1", "L1"], "search": "SSM"}
    alert = from_json({"alert_type": "INITIAL", "superevent_id": "S1", "event": event})
    assert from_json(json.loads(alert.to_json())) == alert  # as it passes to the service
    moved = trigger(mass1=None, mass2=None, sub_solar=alert.sub_solar)
    result = analyse_data(moved, Settings(analysis={"f_high": 256.0}), observe(seed=2))
    assert (result["verdict"], "sub-solar" in result["reason"]) == ("inconclusive", True)


def sites(delimiter):
    headings = ["# Freq (Hz)", "LIGO_Hanford_PSD (1/Hz)", "LIGO_Livingston_PSD (1/Hz)"]
    rows = [headings, *np.column_stack([F, *POWERS.values()]).astype(str)]
    return text("\n".join(map(delimiter.join, rows)))


def pesummary(**labels):
    return hdf5(
        {
            f"C01:{label}/psds/{name}": np.column_stack([F, scale * power])
            for label, scale in labels.items()
            for name, power in POWERS.items()
        }
    )


def pycbc_inference(path):
    with h5py.File(path, "w") as file:
        for name, power in POWERS.items():
            for key, values in (("psds/0", np.pad(power, (20, 0))), ("stilde", np.ones(30, dtype=complex))):
                file.create_dataset(f"data/{name}/{key}", data=values).attrs["delta_f"] = 1.0


@pytest.mark.parametrize(
    "write", [sites("\t"), sites(" "), sites(","), pesummary(XPHM=1, H1L1=1), pycbc_inference]
)
def test_each_detectors_published_psd_is_read(tmp_path, write):
    write(tmp_path / "psd")
    for name, power in POWERS.items():
        assert 1 / read_spectrum(tmp_path / "psd", name).inverse(F) == pytest.approx(power, rel=1e-9, abs=0)


def test_labels_whose_psds_differ_are_named(tmp_path):
    pesummary(XPHM=1, SEOB=2)(tmp_path / "psd")
    with pytest.raises(DataError, match=r"several spectra \(C01:SEOB"):
        read_spectrum(tmp_path / "psd", "H1")


def test_a_title_with_as_many_numbers_as_a_row_is_skipped(tmp_path):
    (tmp_path / "psd").write_text("f H1 L1\nband 10.5 12.5 30.5\nf H1 L1\n20 1e-46 2e-46\n30 1e-46 2e-46\n")
    assert read_spectrum(tmp_path / "psd", "L1").frequencies_hz.tolist() == [20, 30]


def test_a_bad_cell_in_the_first_row_is_blamed_on_that_row(tmp_path):
    (tmp_path / "psd").write_text("f H1 L1\n20 oops 2e-46\n30 1e-46 2e-46\n")
    with pytest.raises(DataError, match=r"line 2: expected 3 numbers, not '20 oops"):
        read_spectrum(tmp_path / "psd", "L1")


@pytest.mark.parametrize(
    "content",
    ["L1 H1 f\n2e-46 1e-46 20.5\n2e-46 1e-46 30", "f,H1,L1,note\n20.5,1e-46,2e-46,ok\n30,1e-46,2e-46,ok"],
)
def test_a_detectors_column_is_found_wherever_it_stands(tmp_path, content):
    (tmp_path / "psd").write_text(content)
    spectrum = read_spectrum(tmp_path / "psd", "L1")
    assert (spectrum.frequencies_hz.tolist(), spectrum.power_per_hz.tolist()) == ([20.5, 30], [2e-46] * 2)


def test_headings_that_do_not_line_up_are_refused(tmp_path):
    (tmp_path / "psd").write_text("L1 H1 # f\n2e-46 1e-46 20.5\n2e-46 1e-46 30")
    with pytest.raises(DataError, match="head one of them L1"):
        read_spectrum(tmp_path / "psd", "L1")
