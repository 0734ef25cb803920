"""Writing output files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from inspnest.errors import InspnestError


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Replace a file whole, so that a reader never sees half of it."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InspnestError(f"cannot write {path}: {error.strerror}") from None
