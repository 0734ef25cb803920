"""Redshifts and volumes, in the flat ΛCDM of Planck 2015 as LAL has it."""

import functools

import numpy as np

from inspnest.common.arrays import Floats

_HUBBLE_DISTANCE_MPC = 299_792.458 / 67.90
_MATTER = 0.3065


def redshift(luminosity_distance_mpc: Floats) -> Floats:
    return np.interp(luminosity_distance_mpc, *_distances_and_redshifts())


def rate_over_euclidean(distances_mpc: Floats) -> Floats:
    """Return dV/dD / (1 + z), of the comoving volume V, over the 4πD² that it is nearby."""
    return _HUBBLE_DISTANCE_MPC / (
        _expansion(z := redshift(distances_mpc)) * (1 + z) ** 3 * distance_slope(distances_mpc)
    )


def distance_slope(distances_mpc: Floats) -> Floats:
    """Return dD/dz. D = (1 + z) r, and dr/dz is the Hubble distance over E(z)."""
    z = redshift(distances_mpc)
    return distances_mpc / (1 + z) + (1 + z) * _HUBBLE_DISTANCE_MPC / _expansion(z)


def _expansion(z: Floats) -> Floats:
    return np.sqrt(_MATTER * (1 + z) ** 3 + 1 - _MATTER)


@functools.cache
def _distances_and_redshifts() -> tuple[Floats, Floats]:
    edges = np.expm1(np.linspace(0, 7, 7001))
    steps = np.diff(edges) / _expansion((edges[1:] + edges[:-1]) / 2)
    return _HUBBLE_DISTANCE_MPC * (1 + edges) * np.append(0, np.cumsum(steps)), edges
