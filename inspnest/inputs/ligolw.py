"""The tables and noise spectra in a LIGO_LW document.

igwn-ligolw refuses the `ilwd:char` ids of older files and the extra columns of some searches, and it
expands entities. Little of the format is needed here, so it is read with expat and tested against that.
"""

import base64
import csv
import io
import re
import struct
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from inspnest.common import limits
from inspnest.errors import InputError
from inspnest.inputs.text import read_text
from inspnest.inputs.trigger import SampledSpectrum

Row = dict[str, str]  # by column; a null is the empty string


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<", text))


def parse_xml(text: str) -> Element:
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.NESTING:
            raise InputError(f"the XML is nested more deeply than the limit of {limits.NESTING} levels")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse(name: str, *_: object) -> None:
        raise InputError(f"the XML uses an entity, {name!r:.40}, and entities are not expanded")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}") from None
    return builder.close()


def check_root(document: Element) -> None:
    if document.tag != "LIGO_LW":
        raise InputError(f"the XML is a {document.tag!r:.40} document, not LIGO_LW")


def table(document: Element, name: str) -> list[Row]:
    """Return the rows of a table, which are none if it is absent."""
    rows = []
    for element in (each for each in document.iter("Table") if _name(each) == name):
        columns, stream = [_name(column) for column in element.iter("Column")], element.find("Stream")
        if stream is None or not columns or not (stream.text or "").strip():
            continue
        # Only delimiters part the cells. Line ends mean nothing, and a last null is written as nothing.
        flat = " ".join((stream.text or "").split())
        delimiter = stream.get("Delimiter", ",")
        try:
            reader = csv.reader(
                io.StringIO(flat), delimiter=delimiter, escapechar="\\", skipinitialspace=True
            )
            cells = [cell.strip() for cell in next(reader)]
        except (csv.Error, TypeError, ValueError) as error:
            raise InputError(f"its {name} table is damaged: {error}") from None
        if any(cells[len(cells) - len(cells) % len(columns) :]):
            raise InputError(f"its {name} table ends in the middle of a row")
        rows += [
            dict(zip(columns, row, strict=True)) for row in zip(*[iter(cells)] * len(columns), strict=False)
        ]
    return rows


def read_columns(
    path: Path, name: str, numbers: Iterable[str], texts: Iterable[str] = ()
) -> dict[str, np.ndarray]:
    """Return those of these columns that a file's table has. A null number is 0."""
    text = read_text(path, most_bytes=limits.FILE_BYTES)
    try:
        if not (rows := table(parse_xml(text), name) if is_xml(text) else []):
            raise InputError(f"it is neither HDF5 nor LIGO_LW XML with rows in a {name} table")
        found = {
            key: np.array([row[key] or 0 for row in rows], dtype=float) for key in numbers if key in rows[0]
        }
    except (InputError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    return found | {key: np.array([row[key] for row in rows]) for key in texts if key in rows[0]}


def gps_time(row: Row, column: str) -> float:
    return float(row[column]) + 1e-9 * float(row.get(f"{column}_ns") or 0)


def spectra(document: Element) -> dict[str, SampledSpectrum]:
    """Return the frequency series that name a detector."""
    found = {}
    for series in document.iter("LIGO_LW"):
        named = {_name(param): (param.text or "").strip() for param in series.findall("Param")}
        if series.get("Name") in ("REAL8FrequencySeries", "REAL4FrequencySeries") and "instrument" in named:
            try:
                found[named["instrument"].upper()] = _spectrum(series, float(named.get("f0", 0)))
            except (ValueError, KeyError, IndexError, struct.error):
                raise InputError(f"its noise spectrum of {named['instrument']:.20} is damaged") from None
    return found


def _spectrum(series: Element, start_hz: float) -> SampledSpectrum:
    array = series.findall("Array")[0]
    axis, stream = array.findall("Dim")[0], array.findall("Stream")[0]
    if "base64" in (encoding := stream.get("Encoding", "")):
        layout = (">" if "BigEndian" in encoding else "<") + ("f" if array.get("Type") == "real_4" else "d")
        numbers = [number for (number,) in struct.iter_unpack(layout, base64.b64decode(stream.text or ""))]
        power = numbers[len(numbers) // 2 :]  # in binary, all the frequencies come first
    else:
        numbers = list(map(float, (stream.text or "").replace(stream.get("Delimiter", ","), " ").split()))
        power = numbers[1::2]
    usable = tuple(value if 0 < value < float("inf") else 0.0 for value in power)
    return SampledSpectrum(start_hz=start_hz, step_hz=float(axis.attrib["Scale"]), power=usable)


def _name(element: Element) -> str:
    """Drop the prefixes and suffixes of names such as `sngl_inspiral:table` and `sngl_inspiral:snr`."""
    return element.get("Name", "").lower().removesuffix(":table").removesuffix(":param").split(":")[-1]
