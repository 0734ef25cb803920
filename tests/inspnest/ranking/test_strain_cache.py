"""Strain that is decoded and downsampled once."""

import numpy as np

from inspnest.errors import DataError
from inspnest.model.strain import Strain, join
from inspnest.ranking.strain_cache import StrainCache, downsampled
from tests.searches import START
from tests.simulated import settings
from tests.writers import write_strain


def tones(start, seconds, rate_hz, frequencies_hz=(9.0, 100.0, 1000.0)):
    times = start - START + np.arange(round(seconds * rate_hz)) / rate_hz
    return Strain(start, rate_hz, 1e-21 * np.sin(2 * np.pi * np.outer(times, frequencies_hz)).sum(axis=1))


def test_downsampling_keeps_the_band_and_gaps_and_gates_and_lets_nothing_alias():
    strain = tones(START + 3 / 16384, 4, 16384.0, (9.0, 100.0, 1000.0, 3500.0)).without(
        [(START + 1, START + 1.5)]
    )
    strain.values[3 * 16384 :] = 0
    found = downsampled(strain, 4096.0)
    own, true = (
        found.crop(START + 1.51, START + 2.99),
        tones(START + 1.5, 2, 4096.0).crop(START + 1.51, START + 2.99),
    )
    np.testing.assert_allclose(own.values, true.values, atol=1e-25)
    assert np.isnan(found.crop(START + 1, START + 1.5).values).all()
    assert not found.crop(START + 3.01, START + 3.99).values.any()
    assert downsampled(true, 4096.0) is true


def test_stretches_join_without_a_seam_and_outlive_their_files(tmp_path):
    for at in (40, 70):
        write_strain(tmp_path / f"H1-{at}.hdf5", "H1", tones(START + at, 30, 8192.0))
    (veto := tmp_path / "veto").write_text(f"{START + 90} {START + 200}")
    (folder := tmp_path / "cache").mkdir()
    cache = StrainCache(settings(data={"files": {"H1": tmp_path / "H1-*"}, "vetoes": {"H1": veto}}), folder)
    cache.read("H1", starts := range(START, START + 192, 64))
    for each in tmp_path.glob("H1-*"):
        each.unlink()
    first, second, third = (cache.stretch("H1", (at, at + 64)) for at in starts)
    whole = join([*first, *second])
    np.testing.assert_allclose(
        whole.crop(START + 41, START + 89).values, tones(START + 41, 48, 4096.0).values, atol=1e-25
    )
    assert np.isnan(whole.crop(START + 90, START + 100).values).all()
    assert isinstance(third, DataError)
