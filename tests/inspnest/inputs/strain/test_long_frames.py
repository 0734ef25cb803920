"""A long GWF frame is decoded once."""

import numpy as np

from inspnest.common.folders import cache_root
from inspnest.inputs.strain.archive import read_strain
from inspnest.inputs.strain.frames import write_frame
from inspnest.model.strain import Strain
from inspnest.settings import FrameSettings

START, RATE = 1_400_000_000, 16384


def test_later_triggers_are_read_from_the_cache_until_the_file_changes(tmp_path, monkeypatch, request):
    monkeypatch.setenv("INSPNEST_CACHE", str(tmp_path / "cache"))
    cache_root.cache_clear()
    request.addfinalizer(cache_root.cache_clear)
    stream = FrameSettings(directory=tmp_path, channel="H1:STRAIN")
    values = 1e-21 * np.random.default_rng(0).standard_normal(160 * RATE)

    def read(second):
        (strain,) = read_strain([path], "H1", (START + second, START + second + 2))
        assert (strain.start_gps, strain.rate_hz, strain.channel) == (START + second, RATE, "H1:STRAIN")
        return strain.values

    path = write_frame(stream, "H1", Strain(START, RATE, values), "TEST")
    np.testing.assert_array_equal(read(10), values[10 * RATE : 12 * RATE])
    (kept,) = (tmp_path / "cache/frames").glob("*.npy")
    np.load(kept, mmap_mode="r+")[100 * RATE] = 7.0  # which only a read from the cache can see
    assert read(100)[0] == 7.0
    write_frame(stream, "H1", Strain(START, RATE, -values), "TEST")
    np.testing.assert_array_equal(read(100), -values[100 * RATE : 102 * RATE])
