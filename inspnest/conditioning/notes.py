"""What conditioning has to tell the later stages, and the user, about the data."""

from dataclasses import dataclass, field

from inspnest.result import DataUsed, VetoReason


@dataclass(frozen=True)
class DataFault:
    """Something wrong with the data, or left out of them, that withholds any veto or only one of the two."""

    text: str
    only_of: VetoReason | None = None


@dataclass
class DataNotes:
    warnings: list[str] = field(default_factory=list)
    faults: list[DataFault] = field(default_factory=list)
    detectors: dict[str, DataUsed] = field(default_factory=dict)

    def fault(self, text: str, only_of: VetoReason | None = None) -> None:
        self.warnings.append(text)
        self.faults.append(DataFault(text, only_of))

    def include(self, other: "DataNotes") -> None:
        self.warnings += other.warnings
        self.faults += other.faults
        self.detectors |= {name: used.copy() for name, used in other.detectors.items()}
