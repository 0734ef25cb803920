"""The prior on a body's aligned spin, which follows its mass.

It is a Cauchy distribution, cut at ± a limit. A neutron star's is narrow: 82% of it lies within ±0.05, as the
Galactic binaries' spins will at merger, and 1.3% beyond ±0.4. From 2 to 3 solar masses it opens out until it
is uniform, since such a body may be a black hole. Its `sharpness` is one over its half width.
"""

import numpy as np

from inspnest.common.arrays import Floats

_HALF_WIDTH = 0.015
_NEUTRON_STAR, _BLACK_HOLE = 2.0, 3.0  # solar masses, in the detector frame
_FLAT = 1e-6  # added to a sharpness, so that one formula serves the uniform case too


def sharpness_of(masses: Floats) -> Floats:
    return np.clip((_BLACK_HOLE - masses) / (_BLACK_HOLE - _NEUTRON_STAR), 0, 1) ** 2 / _HALF_WIDTH


def narrowed(uniform: Floats, sharpness: Floats, limit: float) -> Floats:
    """Map spins that are uniform within ±`limit` to spins that follow the prior."""
    return np.tan(uniform / limit * np.arctan((sharpness + _FLAT) * limit)) / (sharpness + _FLAT)


def widened(spins: Floats, sharpness: Floats, limit: float) -> Floats:
    """Undo `narrowed`."""
    return limit * np.arctan((sharpness + _FLAT) * spins) / np.arctan((sharpness + _FLAT) * limit)


def over_uniform(spins: Floats, sharpness: Floats, limit: float) -> Floats:
    """Return the prior's density over the uniform one."""
    edge = (sharpness + _FLAT) * limit
    return edge / np.arctan(edge) / (1 + (sharpness * spins) ** 2)
