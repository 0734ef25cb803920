"""Our executable between PyCBC's own tools, and our injections beside PyCBC's. Run by `make test-pycbc`."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from inspnest.inputs.searches.injection_files import read_injection_set
from inspnest.model.strain import Strain
from inspnest.ranking.injected_waveforms import polarisations
from inspnest.ranking.injecting import projected, with_signals
from tests.cases import ROOT
from tests.searches import BACKGROUND, DURATION_S, START, strain_of, write_search, write_strains
from tests.service import extended, inspnest

pytestmark = pytest.mark.pycbc

PYCBC = ROOT / ".venv-pycbc/bin"
OURS = Path(sys.executable).with_name("inspnest-coinc-followup")
# pycbc_data_store asks a segment server when the detector was observing. Here it always was.
# It also sets an option of FFTW, which it does not need and which pip does not install.
WITHOUT_SERVER = """
import runpy, sys, types, pycbc.dq, pycbc.fft
from igwn_segments import segment, segmentlist
pycbc.dq.query_str = lambda _, __, start, end, **___: segmentlist([segment(start, end)])
sys.modules["pycbc.fft.fftw"] = types.SimpleNamespace(set_measure_level=lambda _: None)
sys.argv = sys.argv[1:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
WRITE_FRAME = """
import sys, numpy, pycbc.frame, pycbc.types
series = pycbc.types.TimeSeries(numpy.load(sys.argv[1]), 1 / 1024, epoch=int(sys.argv[2]))
pycbc.frame.write_frame(sys.argv[3], sys.argv[4], series)
"""
INJECT = """
import sys, numpy, pycbc.inject, pycbc.types
for path in sys.argv[2:]:
    series = pycbc.types.TimeSeries(numpy.zeros(96 * 2048), 1 / 2048, epoch=int(sys.argv[1]))
    pycbc.inject.InjectionSet(path).apply(series, "L1")
    numpy.save(path + ".npy", series.numpy())
"""
ALIGNED = {"spin1x": 0.0, "spin1z": 0.2}
LIGHT = ALIGNED | {"mass1": 5.0, "mass2": 3.0, "f_lower": 22.0}
CHANGES = [
    {"f_ref": 20.0},
    {},
    {"approximant": "IMRPhenomPv2"},
    {"approximant": "IMRPhenomXP"},
    {"approximant": "IMRPhenomTPHM"},
    ALIGNED | {"approximant": "IMRPhenomXHM", "mode_array": "21 33"},
    ALIGNED | {"approximant": "IMRPhenomD", "dchi3": 0.2},
    ALIGNED | {"approximant": "SEOBNRv4_opt"},
    LIGHT | {"approximant": "TaylorF2", "phase_order": 4},
    LIGHT | {"approximant": "EccentricTD", "eccentricity": 0.1, "spin1z": 0.0, "spin2z": 0.0},
    LIGHT | {"approximant": "IMRPhenomPv2_NRTidalv2", "mass1": 2.5, "mass2": 2.0, "lambda2": 300.0},
]


def run(*command):
    subprocess.run(list(map(str, command)), check=True)


def data_store(folder, name):
    samples, frame, store = (folder / f"{name}{end}" for end in (".npy", ".gwf", "-STORE.hdf"))
    np.save(samples, strain_of(name).values)
    run(PYCBC / "python", "-c", WRITE_FRAME, samples, START, frame, f"{name}:STRAIN")
    options = f"--instrument {name} --channel-name {name}:STRAIN --sample-rate 1024 --pad-data 4"
    span = "--strain-high-pass", 12, "--gps-start-time", START, "--gps-end-time", START + DURATION_S
    files = "--frame-files", frame, "--output-file", store
    run(PYCBC / "python", "-c", WITHOUT_SERVER, PYCBC / "pycbc_data_store", *options.split(), *span, *files)
    return f"{name}:{store}"


def test_the_slot_gives_every_row_its_odds(tmp_path):
    statmap, _, bank, *_ = write_search(tmp_path, [*BACKGROUND, (500.0, 20.003, 3.0)])
    rows = tmp_path / "followup.hdf"
    run(PYCBC / "pycbc_followup_file", "--statmap-file", statmap, "--bank-file", bank, "--output-file", rows)
    stores = [data_store(tmp_path, name) for name in ("H1", "L1")]
    with h5py.File(rows) as file:
        theirs, ours = file["stat"][()], np.full(len(file["stat"]), np.nan)
    for start in (0, 1):
        part = "--start-index", start, "--stride", 2, "--output-file", tmp_path / "out.hdf"
        run(OURS, "--input-file", rows, "--hdf-store", *stores, *part)
        with h5py.File(tmp_path / "out.hdf") as file:  # as pycbc_apply_rerank reads it
            ours[file.attrs["start_index"] :: file.attrs["stride"]] = file["stat"][()]
    by_search_stat = dict(zip(theirs.tolist(), ours.tolist(), strict=True))
    signal, half_a_signal, without_strain = (by_search_stat.pop(each) for each in (30.0, 9.0, 3.0))
    assert without_strain > signal > 20
    assert signal > half_a_signal + 15
    assert len(by_search_stat) == 10
    assert max(by_search_stat.values()) < -5


def test_an_injection_is_added_as_pycbc_adds_it(tmp_path):
    usual = {"approximant": "IMRPhenomXPHM", "f_lower": 18.0, "mass1": 46.0, "mass2": 19.0, "distance": 900.0}
    usual |= {"ra": 5.1, "dec": 0.9, "inclination": 1.0, "coa_phase": 0.4, "polarization": 2.0}
    usual |= {"spin1x": 0.5, "spin2z": -0.3}
    paths, misfits = [tmp_path / f"{number}.hdf" for number in range(len(CHANGES))], []
    for path, change in zip(paths, CHANGES, strict=True):
        with h5py.File(path, "w") as file:
            file["tc"] = [START + 90.3]
            file.attrs.update(usual | change, static_args=list(usual | change), injtype="cbc")
    run(PYCBC / "python", "-c", INJECT, START, *paths)
    for path in paths:
        own, empty = read_injection_set(path).row(0), Strain(START, 2048.0, np.full(96 * 2048, 1e-40))
        ours = with_signals(empty, [projected(own, polarisations(own, 2048.0), "L1", empty)]).values
        ours, theirs = (np.fft.rfft(each)[25 * 96 : 500 * 96] for each in (ours, np.load(f"{path}.npy")))
        misfits.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    assert max(misfits) < 0.02, misfits  # which leaves 0.04% of the squared SNR


def test_pycbcs_plots_open_the_reranked_statmap(tmp_path):
    config, words = extended(write_strains(tmp_path), "[output]\nfiles = false"), write_search(tmp_path)[:3]
    assert inspnest("rerank", *words, "--config", config, "--out", tmp_path / "out").returncode == 0
    statmap = "--trigger-file", tmp_path / "out/RERANKED-STATMAP.hdf", "--output-file"
    run(PYCBC / "pycbc_page_ifar", *statmap, tmp_path / "ifar.png", "--decimation-factor", 100, "--open-box")
    run(PYCBC / "pycbc_page_snrifar", *statmap, tmp_path / "stat.png")
    assert all((tmp_path / name).stat().st_size for name in ("ifar.png", "stat.png"))
