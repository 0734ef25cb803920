"""Triggers from the JSON injection files of Bilby and bilby_pipe, which hold a list for each column."""

import math
from collections.abc import Iterator
from typing import Any

from inspnest.errors import InputError
from inspnest.inputs.text import parse_number
from inspnest.inputs.triggers.records import Entry, TableReader
from inspnest.inputs.triggers.row import Archive


def injection_columns(whole: object) -> dict[str, list[Any]]:
    """Return none if this is other JSON."""
    table = whole.get("injections") if isinstance(whole, dict) else None
    content = table.get("content", table) if isinstance(table, dict) else None
    if not isinstance(content, dict):
        return {}
    return {name: values for name, values in content.items() if isinstance(values, list)}


def read_injections(columns: dict[str, list[Any]], archive: Archive) -> Iterator[Entry]:
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("the columns of its injections differ in length")
    for body in "12":
        if (sizes := columns.get(f"a_{body}")) and (tilts := columns.get(f"tilt_{body}")):
            columns = {f"spin_{body}z": list(map(_aligned, sizes, tilts))} | columns
    return TableReader(columns, archive).entries(zip(*columns.values(), strict=True))


def _aligned(*size_and_tilt: object) -> float | None:
    """Return the aligned spins. They only guide the sampler, so an unreadable one is left out."""
    size, tilt = (parse_number(str(each)[:40]) for each in size_and_tilt)
    return None if size is None or tilt is None or not abs(tilt) < 100 else float(size) * math.cos(tilt)
