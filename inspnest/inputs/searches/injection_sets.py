"""PyCBC's HDF5 injection files: a dataset for each parameter, and an attribute for each that is fixed."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import lal
import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs.hdf5 import opened, text
from inspnest.model.strain import Span

_SPINS = tuple(f"spin{body}{axis}" for body in "12" for axis in "xyz")
_NEEDED = ("tc", "mass1", "mass2", "distance", "ra", "dec", "f_lower", "approximant")
_ZERO_IF_ABSENT = ("inclination", "coa_phase", "polarization", "f_ref", "lambda1", "lambda2", *_SPINS)
_AFTER_S = 1.0


class Injection(NamedTuple):
    """Under PyCBC's names. Masses are in the detector frame, and the distance is in Mpc."""

    tc: float
    mass1: float
    mass2: float
    distance: float
    ra: float
    dec: float
    f_lower: float
    approximant: str
    inclination: float
    coa_phase: float
    polarization: float
    f_ref: float
    lambda1: float
    lambda2: float
    spins: tuple[float, ...]


@dataclass(frozen=True)
class InjectionSet:
    columns: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.columns["tc"])

    @property
    def digest(self) -> str:
        values = (self.columns[name].tobytes() for name in (*_NEEDED, *_ZERO_IF_ABSENT))
        return hashlib.sha256(b"".join(values)).hexdigest()[:16]

    @property
    def chirp_masses(self) -> Floats:
        mass1, mass2 = self.columns["mass1"], self.columns["mass2"]
        return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2

    def row(self, index: int) -> Injection:
        own: dict[str, Any] = {
            name: self.columns[name][index].item() for name in (*_NEEDED, *_ZERO_IF_ABSENT)
        }
        spins = tuple(own.pop(name) for name in _SPINS)
        return Injection(**own, spins=spins)

    def overlapping(self, span: Span) -> list[int]:
        chirp_s = lal.MTSUN_SI * self.chirp_masses
        lengths_s = 5 / 256 * chirp_s ** (-5 / 3) * (np.pi * self.columns["f_lower"]) ** (-8 / 3)
        times = self.columns["tc"]
        return np.flatnonzero((times + _AFTER_S > span[0]) & (times - 1.3 * lengths_s - 2 < span[1])).tolist()


def read_injection_set(path: Path) -> InjectionSet:
    with opened(path) as file:
        given = {name: each[()] for name, each in file.items() if isinstance(each, h5py.Dataset)}
        given = {name: each for name, each in file.attrs.items() if np.ndim(each) == 0} | given
    if missing := [name for name in _NEEDED if name not in given]:
        raise InputError(f"{path} is not a PyCBC injection file of binaries: it has no {', '.join(missing)}")
    count, columns = np.size(given["tc"]), {}
    for name, values in (dict.fromkeys(_ZERO_IF_ABSENT, 0.0) | given).items():
        if name not in (*_NEEDED, *_ZERO_IF_ABSENT, "weight") and not name.startswith("optimal_snr"):
            continue
        try:
            column = np.broadcast_to(values, count)
            columns[name] = (
                np.array([text(each) for each in column]) if name == "approximant" else column.astype(float)
            )
        except ValueError:
            raise InputError(
                f"{path}: {name} does not have a number for each of {count} injections"
            ) from None
        if name != "approximant" and not np.isfinite(columns[name]).all():
            raise InputError(f"{path}: {name} is not a finite number for every injection")
    return InjectionSet(columns)
