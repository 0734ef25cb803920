"""The manual's pages, and the examples in them."""

import re
from typing import NamedTuple

from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


class Block(NamedTuple):
    page: str
    language: str
    text: str
    file: str | None  # the name that the reader is told to save it under


def blocks():
    for page in PAGES:
        parts = re.split(r"^```(\w+)\n(.*?)^```\n", page.read_text(), flags=re.DOTALL | re.MULTILINE)
        for before, language, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
            named = re.search(r"[Ss]ave\s+this\s+as\s+`(.+?)`", before)
            yield Block(page.name, language, text, named and named[1])
