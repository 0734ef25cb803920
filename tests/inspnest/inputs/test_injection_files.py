"""Injection sets and banks in each of their formats."""

import h5py
import numpy as np
import pytest
from igwn_ligolw import ligolw, lsctables, utils

from inspnest.errors import InputError
from inspnest.inputs.searches.banks import check_order, read_bank
from inspnest.inputs.searches.injection_files import read_injection_set

PYCBC = {
    "tc": 1e9 + 0.25,
    "mass1": 36.0,
    "mass2": 29.0,
    "distance": 900.0,
    "ra": 5.0,
    "dec": 0.5,
    "spin1z": 0.25,
}
WAVEFORM = {"approximant": "IMRPhenomXPHM", "f_lower": 20.0}


def write_table(path, kind, rows):
    (document := ligolw.Document()).appendChild(ligolw.LIGO_LW())
    table = document.childNodes[0].appendChild(kind.new(list(rows[0])))
    table.extend(kind.RowType(**each) for each in rows)
    utils.write_filename(document, str(path))
    return path


def write_hdf5(path, attrs, **datasets):
    with h5py.File(path, "w") as file:
        file.update({name: each if np.ndim(each) else [each] for name, each in datasets.items()})
        file.attrs.update(attrs)
    return path


def test_every_format_gives_the_same_injection(tmp_path):
    same = {name: PYCBC[name] for name in ("mass1", "mass2", "distance", "spin1z")}
    row = {"geocent_end_time": 10**9, "geocent_end_time_ns": 250_000_000, "longitude": 5.0, "latitude": 0.5}
    row |= same | {"waveform": "IMRPhenomXPHM", "f_lower": 20.0}
    lvk = {
        "t_co_gps": 1e9,
        "t_co_gps_add": 0.25,
        "mass1_det": 36.0,
        "mass2_det": 29.0,
        "d_lum": 900.0,
        "ra": 5.0,
    }
    lvk |= {"dec": 0.5, "spin1z": 0.25, "cbc_model": b"IMRPhenomXPHM", "f22_start": 20.0}
    names = (
        "time_geocenter,mass1_detector,mass2_detector,luminosity_distance,right_ascension,declination,spin1z"
    )
    said = []
    for path in (
        write_hdf5(tmp_path / "pycbc.hdf", WAVEFORM, **PYCBC),
        write_table(tmp_path / "inspinj.xml.gz", lsctables.SimInspiralTable, [row]),
        write_hdf5(
            tmp_path / "lvk.h5", {}, **{f"cbc_waveform_params/{name}": each for name, each in lvk.items()}
        ),
        write_hdf5(
            tmp_path / "o4.hdf",
            {"total_generated": 9},
            events=np.rec.array([tuple(PYCBC.values())], names=names),
        ),
    ):
        found = read_injection_set(path, said.append).row(0)
        assert {name: found[name] for name in PYCBC | WAVEFORM} == PYCBC | WAVEFORM
    assert ["o4.hdf does not name its waveform" in each for each in said] == [True]


@pytest.mark.parametrize("modes", ["22 3-3", np.array([[2, 2], [3, -3]])])
def test_what_chooses_the_waveform_is_kept_and_changes_the_digest(tmp_path, modes):
    plain = read_injection_set(write_hdf5(tmp_path / "a.hdf", WAVEFORM, **PYCBC))
    attrs = WAVEFORM | {"mode_array": modes, "approximant": "TaylorT4twoPN"}
    own = read_injection_set(write_hdf5(tmp_path / "b.hdf", attrs, dchi3=0.1, **PYCBC))
    assert [own.row(0)[name] for name in ("mode_array", "dchi3", "approximant", "phase_order")] == [
        "22 3-3",
        0.1,
        "TaylorT4",
        4,
    ]
    assert own.digest != plain.digest


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"approximant": "Mine"}, "no approximant 'Mine'"),
        ({"mode_array": "2,2"}, "should be like"),
        ({"f_lower": 0}, "not positive"),
    ],
)
def test_a_bad_set_is_refused_with_its_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        read_injection_set(write_hdf5(tmp_path / "a.hdf", WAVEFORM | change, **PYCBC))


@pytest.mark.parametrize("masses", [np.geomspace(8, 80, 9), np.linspace(1.2, 1.6, 9)])
def test_a_bank_is_read_in_order_and_another_order_is_refused(tmp_path, masses):
    rows = [{"mass1": each, "mass2": each} for each in masses]
    bank = read_bank(path := write_table(tmp_path / "bank.xml", lsctables.SnglInspiralTable, rows))
    np.testing.assert_allclose(bank, np.outer(masses, [1, 1, 0, 0]), rtol=1e-6)
    check_order(path, bank, 1.002 * masses / 2**0.2, masses)
    with pytest.raises(InputError, match="another order"):
        check_order(path, bank[::-1], masses / 2**0.2, masses)
