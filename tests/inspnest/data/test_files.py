"""Strain and spectrum files."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from inspnest.data.spectra import read_spectrum
from inspnest.data.strain import Strain, read_strain, write_strain
from inspnest.errors import DataError
from tests.cases import SHARED, needs_shared

VALUES = np.random.default_rng(0).standard_normal(8 * 256)


def test_adjacent_files_join_from_a_list_a_folder_or_a_glob(tmp_path):
    folder = tmp_path / "run [1]"
    folder.mkdir()
    for start in (0, 4):
        write_strain(
            folder / f"{start}.hdf5", "H1", Strain(1000 + start, 256.0, VALUES[256 * start :][:1024])
        )
    for entries in ([folder / "4.hdf5", folder / "0.hdf5"], [folder], [folder / "*.hdf5"]):
        strain = read_strain(entries, "H1", 1002, 1006)
        assert (strain.start_gps, strain.rate_hz) == (1002, 256)
        assert np.array_equal(strain.values, VALUES[512:1536])


def test_gwpy_reads_our_files_and_we_read_its(tmp_path):
    write_strain(tmp_path / "ours.hdf5", "H1", Strain(1126259640.413, 256.0, VALUES))
    series = TimeSeries.read(tmp_path / "ours.hdf5", format="hdf5.gwosc")
    series.write(tmp_path / "theirs.hdf5", path="strain_H1")
    strain = read_strain([tmp_path / "theirs.hdf5"], "H1", 0, 2e9)
    assert abs(strain.start_gps - 1126259640.413) < 1e-6
    assert np.array_equal(strain.values, VALUES)


@needs_shared
def test_a_real_gwosc_file_reads_as_in_gwpy():
    path = SHARED / "data/strain/H-H1_LOSC_4_V2-1126259446-32.hdf5"
    series = TimeSeries.read(path, format="hdf5.gwosc", start=1126259450, end=1126259460)
    strain = read_strain([path], "H1", 1126259450, 1126259460)
    assert (strain.start_gps, strain.rate_hz) == (series.t0.value, series.sample_rate.value)
    assert np.array_equal(strain.values, series.value)


def test_wrong_strain_files_are_named(tmp_path):
    write_strain(tmp_path / "L1.hdf5", "L1", Strain(1000, 256.0, VALUES))
    (tmp_path / "text.hdf5").write_text("not strain")
    for name, start, cause in (
        ("L1", 1000, "of L1, not H1"),
        ("text", 1000, "not an HDF5"),
        ("L1", 5, "no strain"),
    ):
        with pytest.raises(DataError, match=cause):
            read_strain([tmp_path / f"{name}.hdf5"], "H1", start, start + 4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "20.5 1.5e-46\n30 2e-46\n",
        "H1 at GPS 1126259462\n1.5e-46 20.5\n2e-46 30\n",
        "# Hz, 1/Hz²\r\n20.5,1.5e-46\r\n\r\n30, 2e-46\r\n",
        "Spectrum\nf;S\n20,5;1,5E-46\n30;2E-46\n;\n",
        '"30"\t"2e-46"\n"20.5"\t"1.5e-46"',
    ],
)
def test_spectra_read_the_same_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "psd").write_bytes(text.encode(encoding))
    spectrum = read_spectrum(tmp_path / "psd")
    assert (spectrum.frequencies_hz.tolist(), spectrum.power_per_hz.tolist()) == (
        [20.5, 30],
        [1.5e-46, 2e-46],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20 1e-23\n30 1e-23\n", "amplitudes"),
        ("20 1e-46\n30 oops\n", "line 2"),
        ("20 1e-46 1e-46\n", "line 1"),
        ("n/a 1e-46\n20 1e-46\n30 1e-46\n", "line 1"),
        ("20 1e-46\n20 2e-46\n", "two powers"),
        ("20 0\n30 0\n", "no positive"),
        ("", "two columns"),
    ],
)
def test_faulty_spectra_are_refused(tmp_path, text, cause):
    (tmp_path / "psd").write_text(text)
    with pytest.raises(DataError, match=cause):
        read_spectrum(tmp_path / "psd")
