import numpy as np
import pytest

from inspnest.errors import DataError
from inspnest.inputs.spectrum_files import read_spectrum
from tests import field_files as files
from tests.cases import SHARED, needs_shared
from tests.uploads import spectra_xml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "20.5 1.5e-46\n30 2e-46\n",
        "From 20 to 30 Hz\n20.5,1.5e-46,checked\n30,2e-46,\n",
        "H1 at GPS 1126259462\n1.5e-46 20.5\n2e-46 30\n",
        "# Hz, 1/Hz²\r\n20.5,1.5e-46\r\n\r\n30, 2e-46\r\n",
        "Spectrum\nf;S\n20,5;1,5E-46\n30;2E-46\n;\n",
        '"30"\t"2e-46"\n"20.5"\t"1.5e-46"',
    ],
)
def test_spectra_read_the_same_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "psd").write_bytes(text.encode(encoding))
    spectrum = read_spectrum(tmp_path / "psd", "H1")
    assert (spectrum.frequencies_hz.tolist(), spectrum.power_per_hz.tolist()) == (
        [20.5, 30],
        [1.5e-46, 2e-46],
    )


@pytest.mark.parametrize(
    ("text", "last_hz"),
    [
        ("20 1.5e-46\n5,000 2.5e-46\n", 5000),
        ("5,000\t2.5e-46\n20\t1.5e-46\n", 5000),
        ('20,1.5e-46\n"5,000",2.5e-46\n', 5000),
        ("20;1,5e-46\n5.000;2,5e-46\n", 5000),
        ("20,0;1.5e-46\n5.000;2.5e-46\n", 5000),
        ("5.000;2.5e-46\n20,0;1.5e-46\n", 5000),
        ("20,0;1.5e-46\n50,125;2.5e-46\n", 50.125),
        ("20;1,5e-46\n50,125;2,5e-46\n", 50.125),
        ("20 1.5e-46\n50.125 2.5e-46\n", 50.125),
    ],
)
def test_the_rest_of_a_column_or_row_tells_thousands_from_decimals(tmp_path, text, last_hz):
    (tmp_path / "psd").write_text(text)
    assert read_spectrum(tmp_path / "psd", "H1").frequencies_hz.tolist() == [20, last_hz]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20 1e-32\n30 1e-32\n", "neither"),
        ("20 1e-46\n30 oops\n", "line 2"),
        ("20 1e-46 1e-46\n30 1e-46 1e-46\n", "3 columns"),
        ("20 1e-5\n30 1e-5\n", "scaled"),
        ("20 1e-42\n60 0\n70 1.4e-45\n80 0\n", "underflowed"),
        ("n/a 1e-46\n20 1e-46\n30 1e-46\n", "line 1"),
        ("20 1e-46\n20 2e-46\n", "two powers"),
        ("#DIV/0!,1e-46\n20,1e-46\n30,1e-46\n", "line 1"),
        ("20 0\n30 0\n", "no positive"),
        ("", "two columns"),
    ],
)
def test_faulty_spectra_are_refused(tmp_path, text, cause):
    (tmp_path / "psd").write_text(text)
    with pytest.raises(DataError, match=cause):
        read_spectrum(tmp_path / "psd", "H1")


@pytest.mark.parametrize("name", files.SPECTRA)
def test_each_format_gives_the_spectrum(tmp_path, name):
    files.SPECTRA[name](tmp_path / "psd")
    spectrum = read_spectrum(tmp_path / "psd", "H1", files.START)
    assert np.array_equal(spectrum.frequencies_hz, files.FREQUENCIES)
    np.testing.assert_allclose(spectrum.power_per_hz, files.POWER, rtol=1e-7)  # PyCBC's are float32


def test_amplitudes_are_squared_and_marked(tmp_path):
    (tmp_path / "asd").write_text("20 2e-23\n30 3e-23\n")
    spectrum = read_spectrum(tmp_path / "asd", "H1")
    assert spectrum.origin == "amplitude file"
    np.testing.assert_allclose(spectrum.power_per_hz, [4e-46, 9e-46])


def test_xml_that_lal_wrote_is_read_by_detector(tmp_path):
    power = {"H1": np.linspace(1e-46, 2e-46, 9), "L1": np.linspace(3e-46, 4e-46, 9)}
    (tmp_path / "psd.xml").write_text(spectra_xml(power, start_hz=10.0, step_hz=0.5))
    spectrum = read_spectrum(tmp_path / "psd.xml", "L1")
    assert spectrum.frequencies_hz[[0, -1]].tolist() == [10, 14]
    np.testing.assert_allclose(spectrum.power_per_hz, power["L1"], rtol=1e-14)
    with pytest.raises(DataError, match="no spectrum of V1; it has H1, L1"):
        read_spectrum(tmp_path / "psd.xml", "V1")


@needs_shared
def test_published_spectra_are_read():
    folder = SHARED / "data/psd"
    assert read_spectrum(folder / "GW150914_H1_ASD.txt", "H1").power_per_hz[0] == 2.6411077221499317e-22**2
    assert read_spectrum(folder / "G211117_psd.xml.gz", "H1").frequencies_hz[-1] == 8
