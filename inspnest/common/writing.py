"""Writing a file whole, so that a reader never sees half of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from inspnest.errors import InspnestError


def partial_path(path: Path) -> Path:
    """Return where to write what is to become `path`."""
    return path.with_name(f".{path.name}.partial")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield its partial path, which is on the disk afterwards, or is removed if that fails."""
    partial = partial_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError):
            raise InspnestError(f"cannot write {path}: {error.strerror or error}") from None
        raise
