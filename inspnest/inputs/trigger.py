"""The trigger that a search hands us."""

import math
import re
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from inspnest.common import limits
from inspnest.common.arrays import Floats
from inspnest.common.validation import DetectorName, Number, Positive, Section
from inspnest.inputs.superevents import SupereventLink, message_digest
from inspnest.inputs.text import parse_number
from inspnest.model.chirp_times import seconds_to_merger

_BINARY = "mass1", "mass2", "spin1z", "spin2z"
_EARLY_S = 1.0  # before the merger
_LOWEST_FINAL_HZ = 1.0
# Seconds: for a time that is rounded or cut to a second, or to a tenth; and for a predicted merger.
_SECONDS_WINDOW_S, _TENTHS_WINDOW_S, _PREDICTED_WINDOW_S = 2.0, 0.3, 4.0

Mass = Annotated[Number, Field(ge=0.01, le=1e5)]
Spin = Annotated[Number, Field(ge=-1, le=1)]


def _positive(value: object) -> float:
    number = parse_number(str(value)[:40]) if isinstance(value, int | float | str) else None
    return max(0.0, float(number or 0))


class SampledSpectrum(Section):
    """A one-sided power spectral density at evenly spaced frequencies; zero where it is unknown."""

    start_hz: Annotated[Number, Field(ge=0)]
    step_hz: Positive
    power: Annotated[tuple[Annotated[float, Field(allow_inf_nan=False)], ...], Field(min_length=2)]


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
    spectra: dict[DetectorName, SampledSpectrum] | None = None  # the search's own
    far: float | None = None  # in Hz; it and the network's SNR only order the queue
    snr: float | None = None
    superevent_link: SupereventLink | None = None
    sub_solar: bool | None = None  # a search for bodies under a solar mass found it
    f_final: float | None = None  # in Hz, where the template stops; kept only for an early warning
    time_window: Annotated[Number, Field(ge=0, le=10)] | None = None  # in all, about `gps_time`

    @field_validator("far", "snr", mode="before")
    @classmethod
    def _if_usable(cls, value: object, info: ValidationInfo) -> float | None:
        """Drop an unusable FAR or SNR, and keep the trigger. Detectors' SNRs are added in quadrature."""
        parts = [value]
        if info.field_name == "snr" and isinstance(value, dict | list):
            parts = list(value.values() if isinstance(value, dict) else value)
        total = math.hypot(*(_positive(part) for part in parts))
        return total if 0 < total < math.inf else None

    @field_validator("f_final", mode="before")
    @classmethod
    def _if_early(cls, value: object, info: ValidationInfo) -> float | None:
        """Keep `f_final` only if it makes the trigger an early warning."""
        binary = np.array([info.data.get(name) or 0.0 for name in _BINARY])
        if not (binary[:2].all() and _LOWEST_FINAL_HZ < (f_hz := _positive(value)) < math.inf):
            return None
        return f_hz if seconds_to_merger(binary[None], f_hz)[0] > _EARLY_S else None

    @field_validator("id")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not re.sub("[\xa0\u200c\u200d\u202f]", " ", name).isprintable() or name.isspace():
            raise ValueError("should be printable text on one line")
        return name

    @field_validator("detectors")
    @classmethod
    def _a_network(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not 1 <= len(names) <= limits.DETECTORS:
            raise ValueError(f"should list from 1 to {limits.DETECTORS} detectors")
        if len(set(names)) < len(names):
            raise ValueError("lists a detector twice")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.mass1 is None) != (self.mass2 is None):
            raise ValueError("give both mass1 and mass2, or neither")
        if self.f_final is None and (self.time_window or 0) > limits.WINDOW_S:
            raise ValueError(f"time_window may be over {limits.WINDOW_S:g} s only for an early warning")
        return self

    @property
    def window_s(self) -> float:
        """Return the width of the window that holds the merger: as stated, or as the time's digits allow."""
        if self.time_window is not None:
            return self.time_window
        if self.f_final is not None:
            return _PREDICTED_WINDOW_S
        if self.gps_time % 1 == 0:
            return _SECONDS_WINDOW_S
        return _TENTHS_WINDOW_S if round(self.gps_time, 1) == self.gps_time else 0.0

    @property
    def event(self) -> str | None:
        return self.superevent_link.superevent if self.superevent_link else None

    @property
    def alert(self) -> SupereventLink | None:
        """Return its link. One that has no digest of an alert's message gets that of the trigger."""
        link = self.superevent_link
        if link and not link.digest:
            return link.model_copy(
                update={"digest": message_digest(self.model_dump(mode="json", exclude_none=True))}
            )
        return link

    @property
    def chirp_mass(self) -> float | None:
        if self.mass1 is None or self.mass2 is None:
            return None
        return (self.mass1 * self.mass2) ** 0.6 / (self.mass1 + self.mass2) ** 0.2

    @property
    def binary(self) -> Floats:
        return np.array([getattr(self, name) or 0.0 for name in _BINARY])

    @property
    def data_end_gps(self) -> float | None:
        """Return where an early warning's data end, at a whole second as frames do."""
        if self.f_final is None:
            return None
        return float(math.floor(self.gps_time - seconds_to_merger(self.binary[None], self.f_final)[0]))

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)
