"""A search's template bank, in PyCBC's HDF5 or as a sngl_inspiral table."""

from pathlib import Path

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs import ligolw
from inspnest.inputs.hdf5 import is_hdf5, opened
from inspnest.model.priors import chirp_mass_of

_TEMPLATE = ("mass1", "mass2", "spin1z", "spin2z")
_LOUDEST = 20  # found injections, as faint ones may be noise
# A template's ln(chirp mass) errs by at most the first times the chirp mass to the 5/3, and by the second.
_MASS_ERRORS = 0.02, 0.4


def read_bank(path: Path) -> Floats:
    """Return rows of the two masses and the two aligned spins, in the file's order."""
    if is_hdf5(path):
        with opened(path) as file:
            columns = {name: file[name][()].astype(float) for name in _TEMPLATE if name in file}
    else:
        columns = ligolw.read_columns(path, "sngl_inspiral", _TEMPLATE)
    if "mass1" not in columns or "mass2" not in columns:
        raise InputError(f"--bank: {path} is not a PyCBC template bank: it has no mass1 and mass2")
    return np.column_stack([columns.get(name, np.zeros(len(columns["mass1"]))) for name in _TEMPLATE])


def check_order(path: Path, templates: Floats, chirp_masses: Floats, stats: Floats) -> None:
    """Raise an InputError unless the templates that found injections resemble them."""
    loudest = np.argsort(-stats)[:_LOUDEST]
    true, found = chirp_masses[loudest], chirp_mass_of(templates[loudest])
    is_off = np.abs(np.log(found / true)) > np.minimum(_MASS_ERRORS[0] * true ** (5 / 3), _MASS_ERRORS[1])
    if 2 * is_off.sum() > len(loudest):
        raise InputError(
            f"--bank: {path} is not the search's bank, or its rows are in another order. By it, "
            f"{is_off.sum()} of the {len(loudest)} loudest injections were found with a wrong chirp mass, "
            f"such as {found[is_off][0]:.3g} for {true[is_off][0]:.3g}. Give the one that the search used"
        )
