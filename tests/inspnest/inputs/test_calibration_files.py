"""Calibration envelopes, as the observatories write them and as users change them."""

import h5py
import numpy as np
import pytest

from inspnest.errors import InspnestError
from inspnest.inputs.calibration_files import read_envelope

FREQUENCIES = np.geomspace(5, 5000, 20)
ROWS = np.column_stack([FREQUENCIES, np.tile([1.02, 0.01, 0.99, -0.01, 1.05, 0.03], (20, 1))])
HEADER = "Frequency Median_mag Median_phase -1sigma_mag -1sigma_phase +1sigma_mag +1sigma_phase"


def read(folder, rows=ROWS, detector="H1", **options):
    np.savetxt(folder / "envelope.txt", rows, **{"header": HEADER} | options)
    return read_envelope(folder / "envelope.txt", detector)


def test_ligos_factor_is_inverted_and_virgos_is_not(tmp_path):
    for detector, power in (("H1", -1), ("V1", 1)):
        envelope, factor = read(tmp_path, detector=detector), (1.02 * np.exp(0.01j)) ** power
        assert envelope.means[:, 5] == pytest.approx([factor.real - 1, factor.imag])
        assert envelope.deviations[:, 5] == pytest.approx(abs(factor) * np.array([0.03 / 1.02, 0.02]))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (ROWS[::-1], {}),
        (ROWS, {"delimiter": ",", "header": HEADER.replace(" ", ","), "comments": ""}),
        (ROWS, {"newline": "\r\n", "encoding": "utf-16"}),
        (np.column_stack([np.arange(20), ROWS]), {"header": ""}),
        (ROWS, {"fmt": "%.9f " * 7 + "H1"}),
        (ROWS, {"header": "H1 at GPS 1187008882.4, version 2.1", "comments": ""}),
    ],
)
def test_ordinary_variants_give_the_same_envelope(tmp_path, rows, options):
    clean, variant = read(tmp_path), read(tmp_path, rows, **options)
    for name in ("frequencies_hz", "means", "deviations"):
        assert getattr(variant, name) == pytest.approx(getattr(clean, name))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (ROWS[:, :3], "should have seven"),
        (ROWS * [1, *[100, 57.3] * 3], "not per cent or degrees"),
        (ROWS[:, [0, 3, 4, 1, 2, 5, 6]], "median outside its own bounds"),
        (ROWS[:3], "no frequency from 30 to 500 Hz"),
        (np.where(ROWS == 1.05, np.nan, ROWS), "missing"),
    ],
)
def test_other_tables_are_refused_with_the_cause(tmp_path, rows, cause):
    with pytest.raises(InspnestError, match=cause):
        read(tmp_path, rows, header="")


def test_a_spoilt_first_row_is_not_taken_for_a_title(tmp_path):
    read(tmp_path, fmt="%.4f", delimiter=",")
    (path := tmp_path / "envelope.txt").write_text(path.read_text().replace("5.0000", "n/a", 1))
    with pytest.raises(InspnestError, match="line 2: expected 7 numbers"):
        read_envelope(path, "H1")


def test_an_envelope_that_is_inverted_already_is_known_in_text_and_in_a_release_file(tmp_path):
    inverted, clean = ROWS ** [1, *[-1, 1] * 3] * [1, *[1, -1] * 3], read(tmp_path)
    with h5py.File(tmp_path / "release.h5", "w") as file:
        file["C01:Mixed/priors/calibration/H1"] = file["C01:Other/priors/calibration/H1"] = inverted
    for each in (read(tmp_path, inverted), read_envelope(tmp_path / "release.h5", "H1")):
        assert each.means == pytest.approx(clean.means)
        assert each.deviations == pytest.approx(clean.deviations, rel=0.01)  # they agree to first order
    with pytest.raises(InspnestError, match="no envelope of L1"):
        read_envelope(tmp_path / "release.h5", "L1")
