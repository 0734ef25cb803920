"""A long GWF frame is decoded once."""

import numpy as np
import pytest

from inspnest.common.folders import cache_root
from inspnest.inputs.strain import gwf
from inspnest.inputs.strain.archive import read_strain
from inspnest.inputs.strain.frames import write_frame
from inspnest.model.strain import Strain
from inspnest.settings import FrameSettings

START, RATE = 1_400_000_000, 16384
VALUES = 1e-21 * np.random.default_rng(0).standard_normal(16 * RATE)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads two seconds of a frame that counts as long, and gives the file's samples beside them."""
    monkeypatch.setenv("INSPNEST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(gwf, "_LONG_FRAME_BYTES", 0)
    cache_root.cache_clear()

    def read(second, written=None):
        if written is not None:
            write_frame(
                FrameSettings(directory=tmp_path, channel="H1:STRAIN"),
                "H1",
                Strain(START, RATE, written),
                "A",
            )
        (strain,) = read_strain([*tmp_path.glob("*.gwf")], "H1", (START + second, START + second + 2))
        assert (strain.start_gps, strain.rate_hz, strain.channel) == (START + second, RATE, "H1:STRAIN")
        return strain.values

    yield read
    cache_root.cache_clear()


def test_later_triggers_are_read_from_the_cache_until_the_file_changes(read, monkeypatch):
    np.testing.assert_array_equal(read(3, VALUES), VALUES[3 * RATE : 5 * RATE])
    with monkeypatch.context() as patch:
        patch.setattr(gwf, "_read_channel", None)
        np.testing.assert_array_equal(read(14), VALUES[14 * RATE :])
    np.testing.assert_array_equal(read(14, -VALUES), -VALUES[14 * RATE :])


@pytest.mark.parametrize(
    "damage",
    [
        lambda kept: kept[: 80 * RATE + 200] + bytes(4096) + kept[80 * RATE + 4296 :],
        lambda kept: kept.replace(b"<f8", b">f8", 1),
        lambda kept: kept.replace(np.float64(START).tobytes(), np.float64(START + 1).tobytes()),
        lambda kept: kept[:-24],
        lambda kept: b"",
    ],
    ids=["samples", "header", "start", "cut short", "empty"],
)
def test_damage_in_the_cache_is_never_strain_and_is_mended(read, tmp_path, damage):
    read(3, VALUES)
    (kept,) = (tmp_path / "cache/frames").glob("*.npy")
    kept.write_bytes(damage(whole := kept.read_bytes()))
    np.testing.assert_array_equal(read(10), VALUES[10 * RATE : 12 * RATE])
    assert kept.read_bytes() == whole
