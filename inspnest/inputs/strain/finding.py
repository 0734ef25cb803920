"""Which files may hold a detector's strain: by folders, globs, lists of frames, and the files' own names."""

import functools
import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from inspnest.common import limits
from inspnest.common.validation import detectors_named
from inspnest.errors import DataError, InputError
from inspnest.inputs.marks import kind_of
from inspnest.inputs.text import read_text

Span = tuple[float, float]

_LISTS = (".lcf", ".cache", ".ffl")
_SUFFIXES = (".hdf5", ".h5", ".hdf", ".gwf", ".npy", ".txt", ".txt.gz", ".csv", ".csv.gz", ".dat", *_LISTS)
_STANDARD = re.compile(
    r"(?P<sites>[A-Z]+)\d?-[^-]+-(?P<start>\d{9,10})-(?P<length>\d+)\.[a-z].*"
)  # LIGO-T010150
_TIMES = r"(?P<start>\d{9,10}(\.\d*)?|-)\s+(?P<length>\d{1,10}(\.\d*)?|-)"
_LAL_LINE = re.compile(rf"(?P<sites>[A-Z0-9]+|-)\s+(?P<kind>\S+)\s+{_TIMES}\s+(?P<path>\S*[^\d\s.].*)")
_VIRGO_LINE = re.compile(rf"(?P<path>\S.*?\.\w+)\s+{_TIMES}(\s+[\d.]+){{0,2}}")
_DEEPEST_LIST = 4
_FEW_FILES = 200  # that are all opened, whatever their names
_SMALL_BYTES = 1 << 16  # a few seconds of strain
_NEAR_S = 8192.0  # twice the length of an archive's files


class Clue(IntEnum):
    """Why a file may hold the wanted strain, from the strongest reason to the weakest."""

    TIME = 0  # or it was named outright
    DETECTOR = 1
    NONE = 2


class Candidate(NamedTuple):
    path: str
    clue: Clue
    span: Span | None  # if its name or a list states it


def find_files(entry: Path) -> Iterator[str]:
    """Yield the files that a path names, be it a file, a folder with its subfolders, or a glob."""
    if entry.is_dir():
        for folder, _, names in os.walk(entry):
            yield from (f"{folder}/{n}" for n in names if n[0] != "." and n.lower().endswith(_SUFFIXES))
    elif entry.exists():
        yield str(entry)
    else:
        # Only the part below the last real folder is a pattern: a folder's name may hold brackets.
        root = next(parent for parent in entry.absolute().parents if parent.is_dir())
        pattern = str(entry.absolute().relative_to(root))
        for name in glob.iglob(pattern, root_dir=root, recursive=True):  # noqa: PTH207
            yield from find_files(root / name) if os.path.exists(f"{root}/{name}") else ()  # noqa: PTH110


def stated_span(path: str) -> Span | None:
    standard = _STANDARD.fullmatch(path.rpartition("/")[2])
    return _span(standard) if standard else None


def candidates(entries: Sequence[Path], detector: str, span: Span) -> list[Candidate]:
    """A file that is named outright is opened. Among many, names rule out other detectors and other times."""
    found: dict[str, Candidate] = {}
    for entry in entries:
        given = set(entry.parts)
        for path in sorted(find_files(entry)):
            is_outright = path == str(entry)
            if (is_outright or path.lower().endswith(_LISTS)) and (listed := _listed(path)):
                each = _from_list(path, listed, detector, span)
            elif is_outright:
                each = iter([Candidate(path, Clue.TIME, stated_span(path))])
            else:
                each = _by_name(path, stated_span(path), given, detector, span)
            found |= {one.path: one for one in each if one.path not in found}
    return list(found.values())


def in_turns(found: list[Candidate]) -> list[list[str]]:
    """Group many files by their clues, the strongest first. Small ones that state no time come last."""
    if len(found) <= _FEW_FILES:
        return [[each.path for each in found]]
    turns = defaultdict(list)
    for path, clue, _ in found:
        with suppress(OSError):  # it has gone since it was listed
            turns[clue > Clue.TIME and Path(path).stat().st_size < _SMALL_BYTES, clue].append(path)
    return [turns[key] for key in sorted(turns)]


def _by_name(path: str, own: Span | None, given: set[str], detector: str, span: Span) -> Iterator[Candidate]:
    """The nearest part of a path that names detectors says whose it is, but for the parts that were given."""
    if own and (own[0] > span[1] or own[1] + 1 < span[0]):
        return
    *folders, name = path.split("/")
    standard = _STANDARD.fullmatch(name)
    if standard and detector[0] not in standard["sites"]:
        return
    parts = [name, *(folder for folder in reversed(folders) if folder and folder not in given)]
    # In a standard name, the V1 of H-H1_LOSC_4_V1 is a version.
    named = ({d for d in _named(part) if not standard or d[0] in standard["sites"]} for part in parts)
    if (owners := next(filter(None, named), None)) and detector not in owners:
        return
    is_near = any(span[0] - _NEAR_S < int(n) < span[1] + _NEAR_S for n in re.findall(r"\d{9,10}", name))
    yield Candidate(path, Clue.TIME if own or is_near else Clue.DETECTOR if owners else Clue.NONE, own)


_named = functools.lru_cache(maxsize=64)(detectors_named)  # files share their folders


def _span(parts: re.Match[str]) -> Span | None:
    if "-" in (parts["start"], parts["length"]):
        return None
    return float(parts["start"]), float(parts["start"]) + float(parts["length"])


class _Line(NamedTuple):
    path: str
    span: Span | None
    sites: str


def _from_list(
    path: str, lines: list[_Line], detector: str, span: Span, depth: int = 1
) -> Iterator[Candidate]:
    for line in lines:
        is_ours = detector[0] in line.sites or line.sites == "-"
        if not is_ours or (line.span and (line.span[0] > span[1] or line.span[1] + 1 < span[0])):
            continue
        where = _located(line.path, Path(path).parent)
        if not where.lower().endswith(_LISTS):
            found = _by_name(where, line.span, set(Path(where).parent.parts), detector, span)
            yield from (each._replace(clue=Clue.TIME) for each in found)
        elif depth < _DEEPEST_LIST:
            yield from _from_list(where, _listed(where), detector, span, depth + 1)
        else:
            raise DataError(
                f"{path}: lists of frames are nested more deeply than the limit of {depth} levels"
            )


def _located(place: str, folder: Path) -> str:
    """A relative path starts at the list's folder or, failing that, at ours. Nothing is downloaded."""
    if local := re.fullmatch(r"file:(?://[^/]*)?(/.*)", place):
        choices = [local[1], unquote(local[1])]
    elif re.match(r"\w+://", place):
        return place
    else:
        choices = [str(folder / place), str(Path(place).absolute())]
    return next(filter(os.path.exists, choices), choices[0])


def _listed(path: str) -> list[_Line]:
    """Return the lines of a LAL cache or a Virgo frame list, which are none if it is another kind of file."""
    try:
        if kind_of(file := Path(path)) != "text" or not file.is_file():
            return []
        return _parse_list(file, (stamp := file.stat()).st_ctime_ns, stamp.st_size)
    except (InputError, OSError):  # which is said when it is read as strain
        return []


@functools.lru_cache(maxsize=16)  # a replay reads the same lists for every trigger
def _parse_list(path: Path, *stamp: int) -> list[_Line]:
    found: list[_Line] = []
    for number, raw in enumerate(read_text(path, most_bytes=limits.FILE_BYTES).split("\n"), start=1):
        if not (line := raw[:5000].strip()) or line.startswith("#"):
            continue
        if parts := _LAL_LINE.fullmatch(line) or _VIRGO_LINE.fullmatch(line):
            found.append(_Line(parts["path"].strip('"'), _span(parts), parts.groupdict().get("sites", "-")))
        elif line.endswith(".gwf"):  # as gw_data_find prints them
            found.append(_Line(line, stated_span(line), "-"))
        elif found or path.name.lower().endswith(_LISTS):
            raise DataError(f"{path}, line {number}: {line!r:.60} is no line of a LAL cache or a frame list")
        else:
            break
    return found
