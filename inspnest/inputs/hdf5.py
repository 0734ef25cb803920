"""What the readers of HDF5 files share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from inspnest.errors import InputError

_SCALE = "dynamic_range_factor"
FAULTS = (OSError, KeyError, ValueError, TypeError, ArithmeticError, RuntimeError, IndexError, MemoryError)


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return those whose values the file itself holds. Links to other files are not followed."""
    found = {}

    def keep(name: str | bytes, item: object) -> None:
        if isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external):
            found[text(name)] = item

    file.visititems(keep)
    return found


def text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def stated_scale(dataset: h5py.Dataset) -> float:
    """Return the factor by which PyCBC says that it multiplied the strain."""
    places = (dataset.attrs, dataset.parent.attrs, dataset.file.attrs)
    return next((float(each[_SCALE]) for each in places if _SCALE in each), 1.0) or 1.0


def is_hdf5(path: Path) -> bool:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return bool(h5py.is_hdf5(path))


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Raise an InputError that names the file if it cannot be read, or lacks what is asked of it."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except FAULTS as error:
        raise InputError(f"{path} cannot be read as the HDF5 file that is wanted here: {error}") from None
