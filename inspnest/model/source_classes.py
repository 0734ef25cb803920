"""BNS, NSBH and BBH, by the masses in the source frame."""

import numpy as np

from inspnest.common.arrays import Floats

CLASSES = ("BNS", "NSBH", "BBH")
HEAVIEST_NEUTRON_STAR = 3.0  # solar masses, as in the LVK's catalogues


def classes_of(mass_1: Floats, mass_2: Floats) -> np.ndarray:
    """Say, for each class in turn, which binaries are of it."""
    black_holes = np.sum(np.array([mass_1, mass_2]) >= HEAVIEST_NEUTRON_STAR, axis=0)
    return black_holes == np.arange(len(CLASSES))[:, None]
