"""Frames of a live stream, and the buffer that follows their folder."""

import math
import time

import numpy as np
import pytest

from inspnest.errors import DataError
from inspnest.inputs.strain import buffer as buffer_module
from inspnest.inputs.strain.buffer import FrameBuffer
from inspnest.inputs.strain.coverage import LATE_S
from inspnest.inputs.strain.frames import list_frames, read_frame, write_frame
from inspnest.model.strain import Strain
from inspnest.settings import FrameSettings
from tests.cases import SHARED, needs_shared

T = 1_400_000_000


@pytest.fixture
def stream(tmp_path):
    (tmp_path / "a [folder]").mkdir()
    return FrameSettings(
        directory=tmp_path / "a [folder]", channel="H1:HOFT", state_channel="H1:STATE", buffer=16
    )


def put(stream, second, value=None, label="llhoft"):
    strain = Strain(T + second, 256, np.full(256, float(second if value is None else value)))
    return write_frame(stream, "H1", strain, label)


def seconds(buffer, start, end):
    """Return the value of each second that is held, with None for a gap."""
    return [None if np.isnan(x) else x for x in buffer.read((T + start, T + end)).values[::256].tolist()]


def holes(buffer):
    return [(hole.start_gps - T, hole.end_gps - T) for hole in buffer.poll(math.inf).gaps]


@needs_shared
@pytest.mark.parametrize("name", ["H-H1_O2_llhoft-1216577976-4.gwf", "L-L1_O2_llhoft-1216577976-4.gwf"])
def test_an_observatory_frame_reads_as_it_does_in_gwpy(name):
    from gwpy.io.gwf import get_channel_names
    from gwpy.timeseries import TimeSeries

    path, detector = SHARED / "data/strain" / name, name[2:4]
    channel = next(each for each in get_channel_names(str(path)) if "VECTOR" in each)
    theirs = TimeSeries.read(path, channel)
    (file,) = (file for file in list_frames(path.parent, detector) if file.name == name)
    ours = read_frame(FrameSettings(directory=path.parent, channel=channel), detector, file)
    assert (ours.start_gps, ours.rate_hz) == (theirs.t0.value, theirs.sample_rate.value)
    np.testing.assert_array_equal(ours.values, theirs.value)


@pytest.mark.parametrize(("detector", "bad_bits"), [("H1", [0, 1]), ("V1", [0, 1, 10])])
def test_the_state_vector_blanks_and_flags(stream, detector, bad_bits):
    from gwpy.timeseries import TimeSeries, TimeSeriesDict

    state = np.array([0xFFFF ^ 1 << bit for bit in range(16)], dtype=np.float32)  # as Virgo may store it
    values = np.random.default_rng(1).standard_normal(256)
    for second in (0, 1):
        series = {
            "H1:HOFT": TimeSeries(values, t0=T + second, sample_rate=256, name="H1:HOFT"),
            "H1:STATE": TimeSeries(
                state if second else 0 * state + 0xFFBF, t0=T + second, dt=1 / 16, name="H1:STATE"
            ),
        }
        TimeSeriesDict(series).write(stream.directory.parent / "new.gwf")
        (stream.directory.parent / "new.gwf").rename(stream.directory / f"{detector[0]}-x-{T + second}-1.gwf")
    strain = FrameBuffer(stream, detector).read((T, T + 2))
    np.testing.assert_array_equal(strain.values[:256], values)
    assert np.flatnonzero(np.isnan(strain.values[256::16])).tolist() == bad_bits
    flagged = [(f.start_gps - T, f.end_gps - T) for f in strain.flags if "compact-binary" in f.text]
    assert flagged == [(0, 1), (1 + 6 / 16, 1 + 7 / 16)]


def test_no_damage_to_a_frame_goes_unnoticed(stream):
    path, rng = put(stream, 0), np.random.default_rng(2)
    whole, (file,) = path.read_bytes(), list_frames(stream.directory, "H1")
    for at in [*range(40, 60), *rng.integers(40, len(whole), 200).tolist()]:
        for damaged in (whole[: at - 40], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(DataError, match=r"cut short|checksum"):
                read_frame(stream, "H1", file)
    path.unlink()
    with pytest.raises(DataError, match="No such file"):
        read_frame(stream, "H1", file)


def test_a_wrong_channel_or_time_is_named(stream):
    put(stream, 0).rename(stream.directory / f"H-H1_llhoft-{T + 5}-1.gwf")
    with pytest.raises(DataError, match="not those in its name"):
        FrameBuffer(stream, "H1").read((T, T + 9))
    with pytest.raises(DataError, match="no channel H1:OTHER"):
        FrameBuffer(stream.model_copy(update={"state_channel": "H1:OTHER"}), "H1").read((T, T + 9))


def test_late_repeated_half_written_and_deleted_frames(stream):
    buffer, paths = FrameBuffer(stream, "H1"), {second: put(stream, second) for second in (0, 1, 3, 4)}
    whole = paths[3].read_bytes()
    paths[3].write_bytes(whole[:900])
    assert holes(buffer) == [(-math.inf, 0), (2, 4), (5, math.inf)]
    assert "cut short" in buffer.read((T, T + 5)).faults[0]
    paths[0].unlink()
    put(stream, 1, value=99)
    put(stream, 4, value=99, label="again")
    put(stream, 2)
    paths[3].write_bytes(whole)
    assert holes(buffer) == [(-math.inf, 0), (5, math.inf)]
    assert (seconds(buffer, 0, 5), buffer.read((T, T + 5)).faults) == ([0, 1, 2, 3, 4], ())


def test_a_gap_is_awaited_for_a_while_and_the_future_for_ever(stream):
    for second in (0, 2):
        put(stream, second)
    coverage, now = FrameBuffer(stream, "H1").poll(math.inf), time.time()
    awaited = [
        [coverage.awaits((T + start, T + end), when) for when in (coverage.arrived_unix, now + LATE_S + 1)]
        for start, end in ((0, 1), (0, 3), (2, 4))
    ]
    assert awaited == [[False, False], [True, False], [True, True]]


def test_the_buffer_is_bounded_by_the_frames_own_times(stream):
    buffer = FrameBuffer(stream, "H1")
    for second in range(40):
        put(stream, second)
        coverage = buffer.poll(math.inf)
    assert (coverage.held_s, coverage.newest_gps, coverage.is_observing) == (16, T + 40, True)
    assert not coverage.awaits((T, T + 4), time.time())
    with pytest.raises(DataError, match="older than the buffer"):
        buffer.read((T, T + 4))
    restarted = FrameBuffer(stream, "H1")
    assert restarted.poll(0).is_refilling
    assert seconds(restarted, 0, 40) == seconds(buffer, 0, 40) == list(range(24, 40))


def test_a_misdated_frame_displaces_one_second_and_a_stream_may_start_again(stream):
    buffer = FrameBuffer(stream, "H1")
    for second in (*range(100, 116), 10**6):
        put(stream, second)
    assert seconds(buffer, 0, 200) == list(range(101, 116))
    for path in stream.directory.iterdir():
        path.unlink()
    put(stream, 7)
    assert holes(buffer) == [(-math.inf, 7), (8, math.inf)]


def test_a_folder_may_come_late(stream):
    stream.directory.rmdir()
    buffer = FrameBuffer(stream, "H1")
    assert "cannot list" in buffer.poll(1).faults[0]
    stream.directory.mkdir()
    put(stream, 0, value=math.nan)
    assert (buffer.poll(math.inf).faults, buffer.poll(math.inf).is_observing) == ((), False)


def test_a_frame_that_keeps_crashing_its_reader_is_left_out(stream, tmp_path):
    names = [put(stream, second).name for second in range(3)]
    (tmp_path / f"H1-{names[0]}").write_bytes(b".")
    (tmp_path / f"H1-{names[1]}").write_bytes(b"." * buffer_module._CRASHES)
    assert seconds(FrameBuffer(stream, "H1", tmp_path), 0, 3) == [0, None, 2]
    assert [path.name for path in tmp_path.glob("H1-*")] == [f"H1-{names[1]}"]


def test_a_frame_dated_a_day_ahead_is_not_the_streams_front_but_a_stream_that_jumps_is(stream):
    buffer = FrameBuffer(stream, "H1")
    for second in (0, 1, 86_400, 2):
        put(stream, second)
    coverage = buffer.poll(math.inf)
    assert (coverage.newest_gps, coverage.awaits((T + 2, T + 4), time.time() + 59)) == (T + 3, True)
    time.sleep(0.03)  # so that the files' times differ
    for second in (1000, 1001):
        put(stream, second)
    assert buffer.poll(math.inf).newest_gps == T + 1002
