"""Strain in a GWF file, through LAL.

gwpy takes seconds to import and reports a bad checksum as a missing channel, so LAL is called directly.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, cast

import lal
import lalframe

from inspnest.common import limits
from inspnest.common.arrays import Integers
from inspnest.common.isolation import allow_cpu_s
from inspnest.inputs.strain import quality
from inspnest.inputs.strain.channels import check_owner, owner_of, strain_channel
from inspnest.inputs.strain.long_frames import kept_samples
from inspnest.inputs.strain.sampling import check_count
from inspnest.model.strain import Span, Strain

_LONG_FRAME_BYTES = 16 << 20
_HEADER_BYTES = 40
_LONGEST_END_BYTES = 46  # of the structure that ends a frame file
_READERS = {
    lal.D_TYPE_CODE: lalframe.FrFileReadREAL8TimeSeries,
    lal.S_TYPE_CODE: lalframe.FrFileReadREAL4TimeSeries,
    lal.I2_TYPE_CODE: lalframe.FrFileReadINT2TimeSeries,
    lal.I4_TYPE_CODE: lalframe.FrFileReadINT4TimeSeries,
    lal.I8_TYPE_CODE: lalframe.FrFileReadINT8TimeSeries,
    lal.U2_TYPE_CODE: lalframe.FrFileReadUINT2TimeSeries,
    lal.U4_TYPE_CODE: lalframe.FrFileReadUINT4TimeSeries,
    lal.U8_TYPE_CODE: lalframe.FrFileReadUINT8TimeSeries,
}


def read_gwf(path: Path, detector: str, span: Span, channel: str | None) -> list[Strain]:
    with path.open("rb") as file:
        check_whole(file)
        plain = f"/proc/self/fd/{file.fileno()}"  # LAL takes a path for a URL
        opened, names = lalframe.FrFileOpenURL(plain), _channels(plain)
        frames = [at for at in range(lalframe.FrFileQueryNFrame(opened)) if _overlaps(opened, at, span)]
        if not names:
            raise ValueError("its table of contents is empty")
        if not frames:
            return []
        name, notes = strain_channel(path, names, detector, channel)
        check_owner(path, owner_of(name), detector)
        masks = {each: bits for each in names if (bits := quality.bits_of(each, detector))}

        def read(frame: int) -> Strain:
            def decode() -> Strain:
                check_count(len(frames) * len((strain := _read_strain(opened, frame, name)).values), path)
                return strain

            is_long = stat.st_size / total > _LONG_FRAME_BYTES
            part = kept_samples(stat, name, frame, span, decode) if is_long else decode().crop(*span)
            return _qualified(replace(part, channel=name, notes=notes), opened, frame, masks)

        stat, total = os.fstat(file.fileno()), lalframe.FrFileQueryNFrame(opened)
        allow_cpu_s(limits.READING_CPU_S + limits.DECODING_CPU_S_PER_BYTE * stat.st_size)
        try:
            return [read(at) for at in frames]
        except (LookupError, RuntimeError):  # the table of contents lists it, so its checksum is wrong
            raise ValueError(f"{name} or its state vector cannot be read") from None


def read_part(opened: Any, frame: int, channel: str, masks: Mapping[str, Sequence[str]]) -> Strain:
    """Return one frame's strain. `masks` gives the bits of each channel that qualifies it."""
    return _qualified(_read_channel(opened, frame, channel), opened, frame, masks)


def _read_strain(opened: Any, frame: int, name: str) -> Strain:
    """LAL decodes a whole channel to tell its type, so the usual type is tried first."""
    with suppress(LookupError):
        return _read_channel(opened, frame, name, lal.D_TYPE_CODE)
    return _read_channel(opened, frame, name)


def _read_channel(opened: Any, frame: int, name: str, kind: int | None = None) -> Strain:
    try:
        series = _READERS[kind or lalframe.FrFileQueryChanType(opened, name, frame)](opened, name, frame)
    except (RuntimeError, KeyError):
        raise LookupError(f"it has no channel {name}") from None
    return Strain(float(series.epoch), 1 / series.deltaT, series.data.data.copy(), channel=name)


def _qualified(strain: Strain, opened: Any, frame: int, masks: Mapping[str, Sequence[str]]) -> Strain:
    read = ((_read_channel(opened, frame, name), bits) for name, bits in masks.items())
    return quality.apply_masks(
        strain,
        [
            quality.Mask(each.start_gps, 1 / each.rate_hz, cast(Integers, each.values), bits)
            for each, bits in read
        ],
    )


def _channels(path: str) -> list[str]:
    opened = lalframe.FrameUFrFileOpen(path, "r")
    contents = lalframe.FrameUFrTOCRead(opened)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, at)
        for kind in ("Proc", "Adc", "Sim")
        for at in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def _overlaps(opened: Any, frame: int, span: Span) -> bool:
    lalframe.FrFileQueryGTime(start := lal.LIGOTimeGPS(), opened, frame)
    return float(start) < span[1] and span[0] < float(start) + lalframe.FrFileQueryDt(opened, frame)


def check_whole(file: BinaryIO) -> None:
    """LAL crashes on a frame file that is cut short. Each structure starts with its length (LIGO-T970130)."""
    header, size = file.read(_HEADER_BYTES), file.seek(0, os.SEEK_END)
    if not b"IGWD".startswith(header[:4]):
        raise ValueError("it is no frame file")
    at, length = _HEADER_BYTES, 0
    while at < size and file.seek(at) and (length := int.from_bytes(file.read(8), byte_order(header))) > 8:
        at += length
    if at != size or length > _LONGEST_END_BYTES or not length:
        raise ValueError("it is cut short")


def byte_order(header: bytes) -> Literal["little", "big"]:
    return "little" if header[12:14] == b"\x34\x12" else "big"
