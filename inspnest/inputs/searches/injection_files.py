"""Injection files: PyCBC's HDF5, sim_inspiral tables, and the LVK's sets for measuring sensitivity."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import lalsimulation
import numpy as np

from inspnest.common.quiet import quiet_lal
from inspnest.errors import InputError
from inspnest.inputs import ligolw
from inspnest.inputs.hdf5 import is_hdf5, opened, text
from inspnest.inputs.searches.injection_sets import NEEDED, OPTIONAL, TEXTS, InjectionSet, modes_of

# For each of PyCBC's names, those that other files have for it.
_OTHER_NAMES = {
    "tc": "t_co_gps time_geocenter gps_time",
    "mass1": "mass1_det mass1_detector",
    "mass2": "mass2_det mass2_detector",
    "distance": "d_lum luminosity_distance",
    "ra": "longitude right_ascension",
    "dec": "latitude declination",
    "f_lower": "f22_start",
    "f_ref": "f22_ref_spin",
    "approximant": "cbc_model waveform",
    "long_asc_nodes": "longAscNodes",
    "mean_per_ano": "meanPerAno",
    "redshift": "z",
    "weight": "weights mixture_weight",
}
_ABOUT_DRAWING = ("weight", "redshift", "total_generated", "optimal_snr", "lnpdraw", "sampling_pdf")
_UNREAD = ("ModeArray", "ModeArrayJframe")
_OF_RELEASES: dict[str, Any] = {
    "approximant": "IMRPhenomXPHM",
    "f_lower": 20.0,
}  # which do not name their waveform


def read_injection_set(path: Path, notify: Callable[[str], None] = lambda _: None) -> InjectionSet:
    given = _from_hdf5(path) if is_hdf5(path) else _from_ligolw(path)
    for name, others in _OTHER_NAMES.items():
        if name not in given and (other := next((each for each in others.split() if each in given), None)):
            given[name] = given.pop(other)
    if "t_co_gps_add" in given and "tc" in given:
        given["tc"] = given["tc"] + given["t_co_gps_add"]
    if "total_generated" in given and "approximant" not in given:
        given = _OF_RELEASES | given
        notify(
            f"{path} does not name its waveform, so {given['approximant']} is injected; if the search used "
            "another, or other phases, give the file that it injected from"
        )
    if missing := [name for name in NEEDED if name not in given]:
        raise InputError(f"{path} is not a PyCBC injection file of binaries: it has no {', '.join(missing)}")
    if unread := [name for name in _UNREAD if name in given]:
        raise InputError(f"{path}: {unread[0]} is not read; give the modes as PyCBC's mode_array")
    wanted = (
        name for name in given if name in (*NEEDED, *OPTIONAL) or any(n in name for n in _ABOUT_DRAWING)
    )
    columns = {name: _column(path, name, given[name], np.size(given["tc"])) for name in wanted}
    for name in ("mass1", "mass2", "distance", "f_lower"):
        if not np.all(columns[name] > 0):
            raise InputError(f"{path}: {name} is not positive for every injection")
    return InjectionSet(columns | _waveforms(path, columns))


def _from_hdf5(path: Path) -> dict[str, Any]:
    """PyCBC has a dataset for each parameter, and an attribute for each that is fixed."""
    given: dict[str, Any] = {}
    with opened(path) as file:
        for group in (file, *(file[name] for name in ("injections", "cbc_waveform_params") if name in file)):
            given |= {name: each for name, each in group.attrs.items() if np.ndim(each) == 0 or name in TEXTS}
            for name, each in group.items():
                if isinstance(each, h5py.Dataset):
                    values = each[()]
                    given |= (
                        {key: values[key] for key in each.dtype.names} if each.dtype.names else {name: values}
                    )
        if np.ndim(file.attrs.get("mode_array")):
            given["mode_array"] = [np.array(file.attrs["mode_array"])]
    return given


def _from_ligolw(path: Path) -> dict[str, Any]:
    times = "geocent_end_time", "geocent_end_time_ns"
    numbers = [*times, "longitude", "latitude", *(each for each in (*NEEDED, *OPTIONAL) if each not in TEXTS)]
    given: dict[str, Any] = ligolw.read_columns(path, "sim_inspiral", numbers, ["waveform", *TEXTS])
    return given | ({"tc": given[times[0]] + 1e-9 * given.get(times[1], 0)} if times[0] in given else {})


def _column(path: Path, name: str, values: Any, count: int) -> np.ndarray:
    try:
        if name in TEXTS:
            texts = [_text(each) for each in (values if np.ndim(values) else [values])]
            return np.broadcast_to(np.array(texts, dtype=str), count)
        column = np.broadcast_to(values, count).astype(float)
    except ValueError:
        raise InputError(f"{path}: {name} does not have a value for each of {count} injections") from None
    if name in (*NEEDED, *OPTIONAL, "weight") and not np.isfinite(column).all():
        raise InputError(f"{path}: {name} is not a finite number for every injection")
    return column


def _text(value: Any) -> str:
    """Modes may be numbers, such as 33, or pairs of them."""
    if np.ndim(value):
        return " ".join("".join(map(_text, np.atleast_1d(each))) for each in value)
    return text(value).removesuffix(".0")


def _waveforms(path: Path, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return LAL's names of the models, and any phase order that a name such as TaylorT4twoPN gives."""
    names, places = np.unique(columns["approximant"], return_inverse=True)
    models, orders = [], np.full(len(names), -1.0)
    for at, name in enumerate(names.tolist()):
        with quiet_lal():
            try:
                models.append(
                    lalsimulation.GetStringFromApproximant(lalsimulation.GetApproximantFromString(name))
                )
            except RuntimeError:
                raise InputError(f"{path}: LAL has no approximant {name[:60]!r}") from None
            with suppress(RuntimeError):
                orders[at] = lalsimulation.GetOrderFromString(name)
    for each in np.unique(columns.get("mode_array", [])).tolist():
        try:
            modes_of(each)
        except ValueError:
            raise InputError(
                f"{path}: mode_array should be like '22 2-2 33', and not {each[:60]!r}"
            ) from None
    return {
        "approximant": np.array(models, dtype=str)[places],
        "phase_order": columns.get("phase_order", orders[places]),
    }
