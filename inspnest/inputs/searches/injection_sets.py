"""A set of injections, under PyCBC's names. Masses are in the detector frame, and distances in Mpc."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lal
import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.strain import Span

SPINS = tuple(f"spin{body}{axis}" for body in "12" for axis in "xyz")
NEEDED = ("tc", "mass1", "mass2", "distance", "ra", "dec", "f_lower", "approximant")
TEXTS = ("approximant", "taper", "mode_array", "numrel_data")
# What PyCBC passes on in LAL's dictionary, with LAL's name for each.
ORDERS = {
    f"{n}_order": f"PN{n.title()}Order" for n in ("phase", "amplitude", "spin", "tidal", "eccentricity")
}
CHOICES = {"modes_choice": "ModesChoice", "frame_axis": "FrameAxis", "side_bands": "Sideband"}
_OF_A_BODY = {
    "lambda": "TidalLambda",
    "lambda_octu": "TidalOctupolarLambda",
    "quadfmode": "TidalQuadrupolarFMode",
    "octufmode": "TidalOctupolarFMode",
    "dquad_mon": "dQuadMon",
}
_BEYOND_GR = {"chi": "0 1 2 3 4 5 5l 6 6l 7", "alpha": "1 2 3 4 5", "beta": "1 2 3"}
COEFFICIENTS = {
    f"{ours}{body}": f"{theirs}{body}" for ours, theirs in _OF_A_BODY.items() for body in "12"
} | {
    f"d{name}{n}": f"NonGRD{name.title()}{n.upper()}" for name, own in _BEYOND_GR.items() for n in own.split()
}
ORBIT = ("long_asc_nodes", "eccentricity", "mean_per_ano")
_ZEROS = (
    "inclination",
    "coa_phase",
    "polarization",
    "f_ref",
    "f_final",
    *ORBIT,
    *SPINS,
    *CHOICES,
    *COEFFICIENTS,
)
OPTIONAL: dict[str, Any] = (
    dict.fromkeys(_ZEROS, 0.0) | dict.fromkeys(ORDERS, -1.0) | dict.fromkeys(TEXTS[1:], "")
)
_AFTER_S = 1.0

Injection = dict[str, Any]


@dataclass(frozen=True)
class InjectionSet:
    columns: dict[str, np.ndarray]  # of the signals, and whatever the file says of how they were drawn

    def __len__(self) -> int:
        return len(self.columns["tc"])

    @property
    def digest(self) -> str:
        own = (name for name in (*NEEDED, *OPTIONAL) if name in self.columns)
        return hashlib.sha256(b"".join(n.encode() + self.columns[n].tobytes() for n in own)).hexdigest()[:16]

    @property
    def chirp_masses(self) -> Floats:
        mass1, mass2 = self.columns["mass1"], self.columns["mass2"]
        return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2

    def row(self, index: int) -> Injection:
        return OPTIONAL | {name: values[index].item() for name, values in self.columns.items()}

    def overlapping(self, span: Span) -> list[int]:
        return np.flatnonzero((self.columns["tc"] + _AFTER_S > span[0]) & (self._starts < span[1])).tolist()

    @cached_property
    def _starts(self) -> Floats:
        chirp_s = lal.MTSUN_SI * self.chirp_masses
        lengths_s = 5 / 256 * chirp_s ** (-5 / 3) * (np.pi * self.columns["f_lower"]) ** (-8 / 3)
        return self.columns["tc"] - 1.3 * lengths_s - 2


def modes_of(mode_array: str) -> list[tuple[int, int]]:
    """Return each l and m, or raise a ValueError."""
    modes = [(int(each[0]), int(each[1:])) for each in mode_array.split()]
    if any(not 2 <= degree <= 8 or abs(order) > degree for degree, order in modes):
        raise ValueError(mode_array)
    return modes
