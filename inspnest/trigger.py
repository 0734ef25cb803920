"""The trigger that a search hands us."""

import json
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from inspnest.errors import InputError
from inspnest.text import read_text
from inspnest.validation import DetectorName, Number, Positive, validate

MOST_BYTES = 1 << 20
MOST_DETECTORS = 5

Mass = Annotated[Number, Field(ge=0.01, le=1e5)]
Spin = Annotated[Number, Field(ge=-1, le=1)]


class Trigger(BaseModel):
    """Masses are the search template's, in the detector frame, in solar masses. Other keys are ignored."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    id: Annotated[str, Field(min_length=1, max_length=200)]
    gps_time: Annotated[Positive, Field(lt=2**31 - 2**16)]  # LAL keeps seconds in 32 bits
    detectors: tuple[DetectorName, ...]
    mass1: Mass | None = None
    mass2: Mass | None = None
    spin1z: Spin | None = None
    spin2z: Spin | None = None

    @field_validator("id")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable() or name.isspace():
            raise ValueError("should be printable text on one line")
        return name

    @field_validator("detectors")
    @classmethod
    def _a_network(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not 1 <= len(names) <= MOST_DETECTORS:
            raise ValueError(f"should list from 1 to {MOST_DETECTORS} detectors")
        if len(set(names)) < len(names):
            raise ValueError("lists a detector twice")
        return names

    @model_validator(mode="after")
    def _both_masses_or_neither(self) -> Self:
        if (self.mass1 is None) != (self.mass2 is None):
            raise ValueError("give both mass1 and mass2, or neither")
        return self

    @property
    def chirp_mass(self) -> float | None:
        if self.mass1 is None or self.mass2 is None:
            return None
        return (self.mass1 * self.mass2) ** 0.6 / (self.mass1 + self.mass2) ** 0.2


def parse_object(text: str) -> dict[str, Any]:
    """Parse text that must hold one JSON object."""
    try:
        value = json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    if not isinstance(value, dict):
        raise InputError('expected one JSON object, with "id", "gps_time" and "detectors"')
    return value


def read_trigger(path: Path) -> tuple[Trigger, str]:
    """Return a file's trigger, and its text, which may hold further keys."""
    text = read_text(path, most_bytes=MOST_BYTES)
    try:
        return validate(Trigger, parse_object(text)), text
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
