"""One record of a table, read by its fields, and what its reader tells the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from inspnest.errors import InputError
from inspnest.inputs.triggers import cells
from inspnest.inputs.triggers.headings import Column, Columns


@dataclass(frozen=True)
class Archive:
    """What the reader of a file's rows needs to know: the usual detectors, and where remarks go."""

    usual: Sequence[str] = ()  # the detectors of rows that name none
    remark: Callable[[str], None] = lambda text: None  # is told how the file was understood


@dataclass
class Row:
    columns: Columns
    values: Sequence[Any]
    remark: Callable[[str], None]
    used: set[int] = field(default_factory=set)  # the columns that have been looked at

    def cell(self, column: Column) -> Any:
        """Return None for a blank."""
        self.used.add(column.at)
        value = self.values[column.at]
        is_blank = isinstance(value, str) and (not value if column.field == "id" else cells.is_blank(value))
        return None if is_blank else value

    def column(self, name: str) -> Column:
        return self.columns.by_field[name][0]

    def get(self, name: str) -> Any:
        first, *others = [self.cell(column) for column in self.columns.by_field.get(name, ())] or [None]
        if any(other != first for other in others):
            raise InputError(f"{name} is given twice, with different values")
        return first

    def number(self, name: str) -> float | None:
        return None if (value := self.get(name)) is None else cells.number(name, value)
