"""The density from which precessing binaries are drawn for the odds, as a map from the unit cube."""

import numpy as np
from scipy.special import ndtri

from inspnest.common.arrays import Floats
from inspnest.model.priors import BinaryPrior, Marginal
from inspnest.model.profiles import Prior
from inspnest.precessing.spins import as_seen, whole_spin

_GRID = 257
_EDGE = 1e-9


class PrecessingDraws(BinaryPrior):
    """The first coordinates are an aligned binary's, even in ln(chirp mass) and in ln(mass ratio).

    The line of sight and the spins in the orbit's plane follow. They are as in an isotropic prior, given the
    aligned spins, so that every prior differs from this density in the first coordinates alone. A view takes
    a binary or its mirror image, so lines of sight need lie on one side of the orbit only.
    """

    def __init__(self, limits: Prior, f_ref_hz: float) -> None:
        super().__init__(limits)
        self._f_ref_hz, self.all_dimensions = f_ref_hz, self.dimensions + (5 if limits.spin_max else 1)
        ratios = np.geomspace(*limits.mass_ratio, _GRID)
        self.ratios, self.ln_masses = (
            Marginal(ratios, 1 / ratios),
            Marginal(self.ln_masses.grid[[0, -1]], np.ones(2)),
        )

    def whole(self, cube: Floats) -> Floats:
        """Return binaries in the columns of `harmonics.py`."""
        aligned, limit, sight = self.transform(cube), self._prior.spin_max, self.dimensions
        masses, iota = aligned[:, :2], np.arccos(cube[:, sight])
        spins: Floats = np.zeros((len(cube), 2, 3))
        if limit:
            planes = ndtri(np.clip(cube[:, sight + 1 :], _EDGE, 1 - _EDGE)).reshape(-1, 2)
            spins = limit * whole_spin(aligned[:, 2:].ravel() / limit, planes).reshape(-1, 2, 3)
            spins, iota = as_seen(masses, spins, iota, self._f_ref_hz)
        return np.column_stack([masses, spins.reshape(-1, 6), iota, np.zeros((len(cube), 2))])
