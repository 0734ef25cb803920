"""Spins in three dimensions, and the frame in which LAL takes them."""

import lal
import numpy as np
from scipy.spatial.transform import Rotation

from inspnest.common.arrays import Complexes, Floats


def whole_spin(along: Floats, plane: Floats) -> Floats:
    """Return isotropic spins of size up to 1, from their aligned components and pairs of normal deviates.

    Given the aligned component, ln of such a spin's size is uniform.
    """
    squared = np.sum(plane**2, axis=1)
    size = np.abs(along) ** np.exp(-squared / 2)
    return np.column_stack([plane * np.sqrt(np.maximum(size**2 - along**2, 0) / squared)[:, None], along])


def as_seen(masses: Floats, spins: Floats, theta_jn: Floats, f_ref_hz: float) -> tuple[Floats, Floats]:
    """Return the spins in LAL's frame, in which the line of sight is towards y, and the inclination."""
    speeds = np.cbrt(np.pi * lal.MTSUN_SI * masses.sum(axis=1) * f_ref_hz)
    momentum = np.sum(masses[:, :, None] ** 2 * spins, axis=1)
    momentum[:, 2] += masses.prod(axis=1) / speeds
    axis = np.cross([0.0, 0.0, 1.0], momentum)
    size = np.linalg.norm(axis, axis=1, keepdims=True) + 1e-300
    tilt = Rotation.from_rotvec(axis / size * np.arctan2(size, momentum[:, 2:]))
    x, y, z = tilt.apply(np.column_stack([np.sin(theta_jn), np.zeros(len(masses)), np.cos(theta_jn)])).T
    return turned(spins, np.arctan2(x, y)), np.arccos(np.clip(z, -1, 1))


def turned(spins: Floats, angles: Floats) -> Floats:
    """Turn each binary's spins about z."""
    planar = planar_parts(spins) * np.exp(1j * angles)[:, None]
    return np.stack([planar.real, planar.imag, spins[:, :, 2]], axis=2)


def planar_parts(spins: Floats) -> Complexes:
    return spins[:, :, 0] + 1j * spins[:, :, 1]
