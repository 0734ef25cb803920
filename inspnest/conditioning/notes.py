"""The warnings and data faults that conditioning finds."""

from dataclasses import dataclass, field

from inspnest.result import DataUsed, VetoReason


@dataclass(frozen=True)
class DataFault:
    """A problem with the data that prevents a veto: any veto, or only that of the reason `only_of`."""

    text: str
    only_of: VetoReason | None = None


@dataclass
class DataNotes:
    warnings: list[str] = field(default_factory=list)
    routine: list[str] = field(default_factory=list)  # those of the warnings that need no action
    faults: list[DataFault] = field(default_factory=list)
    detectors: dict[str, DataUsed] = field(default_factory=dict)
    dropped: dict[str, str] = field(default_factory=dict)  # each detector that was left out, with the cause

    def note(self, text: str, *, is_routine: bool = True) -> None:
        self.warnings.append(text)
        if is_routine:
            self.routine.append(text)

    def fault(self, text: str, only_of: VetoReason | None = None) -> None:
        self.warnings.append(text)
        self.faults.append(DataFault(text, only_of))

    def include(self, other: "DataNotes") -> None:
        self.warnings += other.warnings
        self.routine += other.routine
        self.faults += other.faults
        self.detectors |= {name: used.copy() for name, used in other.detectors.items()}
