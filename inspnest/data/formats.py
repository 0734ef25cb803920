"""Reading a span of strain from one file: HDF5, GWF or GWOSC text.

Each reader returns None if the file has nothing in the span.
"""

import gzip
import io
import itertools
import math
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from inspnest.data import quality
from inspnest.data.strain import Span, Strain, sample_range
from inspnest.errors import DataError
from inspnest.quiet import quiet_lal
from inspnest.text import GZIP_MARK

_STRAIN_CHANNELS = (  # the preferred first
    r".*STRAIN_CLEAN.*",
    r"(GWOSC|LOSC).*STRAIN",
    r"(GDS|DCS)-CALIB_STRAIN(_C\d+)?",
    r"HREC_HOFT_\d+HZ",
    r".*(STRAIN|HOFT).*",
)
_MASK_CHANNELS = {
    r"(GWOSC|LOSC).*DQMASK": quality.OPEN_QUALITY,
    r"(GWOSC|LOSC).*INJMASK": quality.OPEN_INJECTIONS,
    r"(GDS|DCS)-CALIB_STATE_VECTOR(_C\d+)?": quality.LIGO_STATE,
    r"DQ_ANALYSIS_STATE_VECTOR": quality.VIRGO_STATE,
}


def read_file(path: Path, detector: str, span: Span, channel: str | None = None) -> Strain | None:
    """The first bytes tell the format."""
    try:
        with path.open("rb") as file:
            mark = file.read(4)
        if mark == b"IGWD":
            return _read_frames(path, detector, span, channel)
        if h5py.is_hdf5(path):
            return _read_hdf5(path, detector, span, channel)
        return _read_text(path, detector, span, gzip.open if mark.startswith(GZIP_MARK) else open)
    except (
        OSError,
        EOFError,
        KeyError,
        ValueError,
        TypeError,
        ArithmeticError,
        RuntimeError,
        zlib.error,
    ) as error:
        raise DataError(f"{path} is damaged, or is not strain in HDF5, GWF or GWOSC text ({error})") from None


def _read_hdf5(path: Path, detector: str, span: Span, channel: str | None) -> Strain | None:
    """gwpy takes seconds to import and reads all of an hour-long file, so both layouts are read directly."""
    with h5py.File(path, "r") as file:
        if "strain/Strain" in file:
            dataset, owner = (
                file["strain/Strain"],
                _text(file["meta/Detector"][()]) if "meta/Detector" in file else None,
            )
            start_gps, spacing_s = float(dataset.attrs["Xstart"]), float(dataset.attrs["Xspacing"])
        else:
            paths: list[str] = []
            file.visit(paths.append)
            series = {_channel_of(file[each]): file[each] for each in paths if "x0" in file[each].attrs}
            name = _strain_channel(path, list(series), detector, channel)
            dataset, owner = series[name], _owner(name)
            start_gps, spacing_s = float(dataset.attrs["x0"]), float(dataset.attrs["dx"])
        first, last = sample_range(start_gps, 1 / spacing_s, len(dataset), *span)
        if first == last:
            return None
        _check_owner(path, owner, detector)
        masks = [
            _hdf5_mask(file[group], values, names, usual, start_gps)
            for group, values, names, usual in (
                ("quality/simple", "DQmask", "DQShortnames", quality.OPEN_QUALITY),
                ("quality/injections", "Injmask", "InjShortnames", quality.OPEN_INJECTIONS),
            )
            if f"{group}/{values}" in file
        ]
        return quality.apply_masks(
            Strain(start_gps + first * spacing_s, 1 / spacing_s, dataset[first:last]), masks
        )


def _hdf5_mask(group: Any, values: str, names: str, usual: tuple[str, ...], start_gps: float) -> quality.Mask:
    attributes, bits = group[values].attrs, [*map(_text, group[names])] if names in group else usual
    return quality.Mask(
        float(attributes.get("Xstart", start_gps)),
        float(attributes.get("Xspacing", 1)),
        group[values][()],
        bits,
    )


def _channel_of(dataset: Any) -> str:
    names = [_text(dataset.attrs.get(key, "")) for key in ("channel", "name")] + [dataset.name.lstrip("/")]
    return next(filter(_owner, names), names[-1])


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _read_frames(path: Path, detector: str, span: Span, channel: str | None) -> Strain | None:
    from gwpy.io.gwf import data_segments, get_channel_names
    from gwpy.timeseries import TimeSeries

    from inspnest.data.frames import check_whole

    with path.open("rb") as file:
        check_whole(file)
    with quiet_lal(), tempfile.TemporaryDirectory() as folder:
        # LAL takes a path for a pattern, so it is given a plain one.
        Path(source := f"{folder}/frames.gwf").symlink_to(path.absolute())
        names = get_channel_names(source, backend="lalframe")
        name = _strain_channel(path, names, detector, channel)
        held = data_segments([source], name, warn=False, backend="lalframe").extent()
        # Whole seconds, so that the strain and its slower masks start together.
        start, end = max(held[0], math.floor(span[0])), min(held[1], math.ceil(span[1]))
        if start >= end:
            return None

        def read(name: str) -> tuple[float, float, Any]:
            series = TimeSeries.read(source, name, start=start, end=end, format="gwf", backend="lalframe")
            return series.t0.value, series.dt.value, series.value

        _check_owner(path, _owner(name), detector)
        start_gps, spacing_s, values = read(name)
        masks = [
            quality.Mask(*read(name), bits)
            for name in names
            for pattern, bits in _MASK_CHANNELS.items()
            if re.fullmatch(f"{detector}:{pattern}", name.upper())
        ]
    return quality.apply_masks(Strain(start_gps, 1 / spacing_s, values), masks).crop(*span)


def _strain_channel(path: Path, names: list[str], detector: str, chosen: str | None) -> str:
    if chosen in names:
        return chosen
    if len(names) == 1 and not (chosen and _owner(names[0])):
        return names[0]
    own = sorted((name for name in names if _owner(name) == detector), key=lambda name: (len(name), name))
    for pattern in () if chosen else _STRAIN_CHANNELS:
        if found := [name for name in own if re.fullmatch(pattern, name[3:].upper())]:
            return found[0]
    if len(own) == 1 and not chosen:
        return own[0]
    wanted = chosen or f"strain channel of {detector}; [data.channels] can name one"
    raise DataError(f"{path} has no {wanted}. It holds {', '.join(names[:6]) or 'no series'}")


def _owner(channel: str) -> str | None:
    return channel[:2] if re.match(r"[A-Z]\d(:|$)", channel) else None


def _check_owner(path: Path, owner: str | None, detector: str) -> None:
    if owner and owner != detector:
        raise DataError(f"{path} holds strain of {owner}, not {detector}")


def _read_text(path: Path, detector: str, span: Span, opener: Any) -> Strain | None:
    with opener(path, "rb") as file:
        encoding = "utf-16" if file.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        lines = io.TextIOWrapper(file, encoding, errors="replace")
        header, line = "", ""
        while len(header) < 100_000 and (line := lines.readline(1000)) and line.strip()[:1] in ("", "#"):
            header += line
        rate, start = re.search(r"([\d.]+) samples per second", header), re.search(r"GPS ([\d.]+)", header)
        if not (rate and start):
            raise ValueError("no header gives the samples per second and the starting GPS time")
        start_gps, rate_hz = float(start[1]), float(rate[1])
        length = re.search(r"duration ([\d.]+)", header)
        count = round(float(length[1]) * rate_hz) if length else 2**62
        first, last = sample_range(start_gps, rate_hz, count, *span)
        rows = itertools.islice(filter(str.strip, itertools.chain([line], lines)), first, last)
        if first == last or not len(values := np.fromiter(map(float, rows), dtype=float)):
            return None
    owner = re.search(r"for ([A-Z]\d)\b", header)
    _check_owner(path, owner[1] if owner else None, detector)
    return Strain(start_gps + first / rate_hz, rate_hz, values)
