"""Telling a file's format by its first bytes."""

import os
from pathlib import Path
from typing import Literal

from inspnest.errors import InputError

Kind = Literal["hdf5", "gwf", "npy", "sqlite", "zip", "xls", "pickle", "avro", "text"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS: dict[bytes, Kind] = {
    _HDF5: "hdf5",
    b"Obj\x01": "avro",
    b"IGWD": "gwf",
    b"\x93NUMPY": "npy",
    b"SQLite format 3\0": "sqlite",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x80\x04\x95": "pickle",
    b"\x80\x05\x95": "pickle",
}
_USER_BLOCKS = (512, 1024, 2048)  # bytes that may come before HDF5's mark


def kind_of(path: Path) -> Kind:
    """Return a file's format. One with no known first bytes, and any pipe, is taken for text."""
    if not path.is_file():
        return "text"
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            start = os.read(descriptor, _USER_BLOCKS[-1] + len(_HDF5))
        finally:
            os.close(descriptor)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if any(start.startswith(_HDF5, at) for at in _USER_BLOCKS):
        return "hdf5"
    return next((kind for mark, kind in _MARKS.items() if start.startswith(mark)), "text")
