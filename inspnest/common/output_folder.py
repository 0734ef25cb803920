"""A folder that a command writes in. It replaces only its own files, and a set of them as one.

A hidden ledger has a line for each file that was written: its name, its digest, the command and the method.
Lines are only added, and before their files appear, so neither a kill nor a second writer can spoil it.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain, count
from os import fsync
from pathlib import Path
from typing import NamedTuple, TextIO

from inspnest import METHOD
from inspnest.common.writing import partial_path, writing
from inspnest.errors import InputError, InspnestError

LEDGER = ".inspnest-files"
_MARKED_BYTES = 16 << 20


class _Entry(NamedTuple):
    name: str
    digest: str | None  # none for a file that rows are being added to
    writer: str
    method: int


def has_mark(path: Path, pattern: bytes | None) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return bool(pattern and re.search(pattern, file.read(_MARKED_BYTES)))
    return False


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def set_aside(path: Path, label: str) -> Path:
    """Give a file a name that is free, as in foreground.method-0.csv."""
    labels = chain([label], (f"{label}.{number}" for number in count(2)))
    others = (path.with_stem(f"{path.stem}.{each}") for each in labels)
    return path.rename(next(each for each in others if not each.exists()))


@dataclass
class NewFiles:
    """Files that have been written aside, and others that are to go when those appear."""

    folder: Path
    names: list[str] = field(default_factory=list)
    unwanted: list[str] = field(default_factory=list)

    @contextmanager
    def text(self, name: str) -> Iterator[TextIO]:
        self.names.append(name)
        with writing(self.folder / name) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            yield file

    def add(self, name: str, content: bytes) -> None:
        self.names.append(name)
        with writing(self.folder / name) as partial:
            partial.write_bytes(content)


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    writer: str  # the command
    # Tells, by its content, one of the writer's files that has no ledger: from before those, or a copy.
    is_recognised: Callable[[str], bool]
    keeps_methods: bool = False  # a file of another method is renamed, as it cannot be made again

    def check(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        """Raise an InputError if writing these files would lose anything."""
        entries, given = self._entries(), [each for each in inputs if each.exists()]
        for name in names:
            path = self.path / name
            is_input = path.exists() and any(map(path.samefile, given))
            if cause := "is one of the inputs" if is_input else self._obstacle(name, entries):
                raise InputError(
                    f"{path} {cause}, so it is not replaced; move it, or write in another folder"
                )

    def was_edited(self, name: str) -> bool:
        entries = self._entries()
        return name in entries and bool(self._obstacle(name, entries))

    @contextmanager
    def replacing(self) -> Iterator[NewFiles]:
        """Nothing in the folder changes unless all of the new files could be written."""
        new = NewFiles(self.path)
        try:
            yield new
            self.check(new.names)
            self._put_in_place(new.names)
            self.remove(new.unwanted)
        finally:
            for name in new.names:
                with suppress(OSError):
                    partial_path(self.path / name).unlink()

    def write(self, contents: Mapping[str, bytes], unwanted: Iterable[str] = ()) -> None:
        with self.replacing() as new:
            new.unwanted += [name for name in unwanted if name not in contents]
            for name, content in contents.items():
                new.add(name, content)

    def let_grow(self, name: str) -> None:
        """Take the file for ours, whatever is added to it, until it is next replaced."""
        self._enter([_Entry(name, None, self.writer, METHOD)])

    def holds(self, name: str) -> bool:
        """Say if the file is there, and is ours."""
        return (self.path / name).exists() and not self._obstacle(name, self._entries())

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of the files that are ours."""
        for name in filter(self.holds, names):
            with suppress(OSError):
                (self.path / name).unlink()

    def _obstacle(self, name: str, entries: Mapping[str, list[_Entry]]) -> str | None:
        path, foreign = self.path / name, f"was not written by inspnest {self.writer}"
        try:
            if path.is_symlink() or (path.exists() and not path.is_file()):
                return foreign
            if not (path.exists() and path.stat().st_size):
                return None
            if name not in entries:
                return None if self.is_recognised(name) else foreign
            if not (entry := self._entry_of(name, entries)):
                return "has been changed since inspnest wrote it"
        except OSError as error:
            return f"cannot be read ({error.strerror})"
        return None if entry.writer == self.writer else f"was written by inspnest {entry.writer}"

    def _entry_of(self, name: str, entries: Mapping[str, list[_Entry]]) -> _Entry | None:
        own, digest = entries.get(name, []), digest_of(self.path / name)
        if own and own[-1].digest is None:
            return own[-1]
        return next((each for each in reversed(own) if each.digest == digest), None)

    def _put_in_place(self, names: list[str]) -> None:
        try:
            entries = self._entries()
            digests = {name: digest_of(partial_path(self.path / name)) for name in names}
            old = {name: self._as_it_is(name, entries) for name in names if (self.path / name).exists()}
            # Each file that is there is entered too, so that it stays ours if a kill comes before its turn.
            self._enter(chain(old.values(), (_Entry(*each, self.writer, METHOD) for each in digests.items())))
            for name in names:
                if self.keeps_methods and name in old and old[name].method != METHOD:
                    set_aside(self.path / name, f"method-{old[name].method}")
                partial_path(self.path / name).replace(self.path / name)
        except OSError as error:
            raise InspnestError(f"cannot write in {self.path}: {error.strerror}") from None

    def _as_it_is(self, name: str, entries: Mapping[str, list[_Entry]]) -> _Entry:
        entry = self._entry_of(name, entries)
        return _Entry(name, digest_of(self.path / name), self.writer, entry.method if entry else 0)

    def _entries(self) -> dict[str, list[_Entry]]:
        entries: dict[str, list[_Entry]] = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            for line in (self.path / LEDGER).read_bytes().split(b"\n"):
                with suppress(ValueError, TypeError):  # a full disk cut it short
                    entry = _Entry(*json.loads(line))
                    entries.setdefault(entry.name, []).append(entry)
        return entries

    def _enter(self, entries: Iterable[_Entry]) -> None:
        with (self.path / LEDGER).open("ab") as ledger:
            ledger.write("".join(f"\n{json.dumps(each)}" for each in entries).encode())
            ledger.flush()
            fsync(ledger.fileno())
