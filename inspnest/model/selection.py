"""From the mergers in the universe to those that a network observes."""

import functools
import math

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.cosmology import rate_over_euclidean, redshift
from inspnest.settings import SourceType

# Detector-frame chirp masses, at which a network's sensitivity is given.
CHIRP_MASSES = np.geomspace(1.0, 512.0, 10)
_OBSERVED_SNR = 9.0
_RISE, _PEAK_Z, _FALL = 3.2, 1.9, 2.9  # the rate rises as in GWTC-4, and turns over as star formation does
_DISTANCES, _NODES = 96, 15
_FARTHEST_MPC = 2e5  # a redshift of 17


def observed(sources: tuple[SourceType, ...], ln_snrs: tuple[float, ...]) -> list[SourceType]:
    """Return each type with the share, and the mean and width of ln(chirp mass), that are observed of it.

    `ln_snrs` are the network's, for equal masses at `CHIRP_MASSES` that are face-on and overhead at 1 Mpc.
    """
    distances_mpc = min(math.exp(max(ln_snrs)) / _OBSERVED_SNR, _FARTHEST_MPC) * np.geomspace(
        1e-4, 1, _DISTANCES
    )
    stretch = 1 + redshift(distances_mpc)
    rates = stretch**_RISE / (1 + (stretch / (1 + _PEAK_Z)) ** (_RISE + _FALL))
    mergers = distances_mpc**3 * rate_over_euclidean(distances_mpc) * rates
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    found = []
    for each in sources:
        ln_masses = np.log(each.chirp_mass * stretch) + min(each.chirp_mass_width, 3.0) * nodes[:, None]
        # A light binary's SNR goes as the chirp mass to the power 5/6; one heavier than all is not seen.
        ln_snr = np.interp(ln_masses, np.log(CHIRP_MASSES), ln_snrs, right=-np.inf) + 5 / 6 * np.minimum(
            ln_masses, 0
        )
        needed = _OBSERVED_SNR * distances_mpc * np.exp(-np.maximum(ln_snr, -100.0))
        counts = weights[:, None] * mergers * (_share_louder(needed) + 1e-100)
        mean = np.average(ln_masses, weights=counts)
        width = math.sqrt(np.average((ln_masses - mean) ** 2, weights=counts))
        seen = {
            "share": each.share * float(counts.sum()),
            "chirp_mass": math.exp(mean),
            "chirp_mass_width": max(width, 1e-3),
        }
        found.append(each.model_copy(update=seen))
    return found


def _share_louder(response: Floats) -> Floats:
    """Return the share of isotropic sources that are louder than this, over a face-on one overhead."""
    sizes = responses()
    return 1 - sizes.searchsorted(response) / len(sizes)


@functools.cache
def responses() -> Floats:
    """Return equally likely amplitudes of an isotropic source in one detector, in rising order."""
    steps = (np.arange(12) + 0.5) / 12
    height, azimuth, psi, cosine = np.meshgrid(steps, np.pi / 2 * steps, np.pi * steps, steps, sparse=True)
    a, b = (1 + height**2) / 2 * np.cos(azimuth), height * np.sin(azimuth)
    plus, cross = a * np.cos(psi) - b * np.sin(psi), a * np.sin(psi) + b * np.cos(psi)
    return np.sort(np.hypot(plus * (1 + cosine**2) / 2, cross * cosine).ravel())
