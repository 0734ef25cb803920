"""Carries a binary's spins from one frequency to another, so that isotropic spins stay isotropic.

The sampler's spins are those where most of the signal is. They are best measured there, and least entangled
with the masses. Any map that keeps the prior would give the same posterior; the closer this one is to the
waveform's own precession, the fewer draws that takes.
"""

import contextlib
import math

import lal
import lalsimulation
import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.compiled import kernel
from inspnest.common.quiet import quiet_lal
from inspnest.model.waveforms import lal_sequence
from inspnest.precessing.spins import planar_parts, turned

_STEP = 0.4  # radians, at the most

Vector = tuple[float, float, float]


def carried(masses: Floats, spins: Floats, from_hz: float, to_hz: float) -> Floats:
    """Return the spins (binaries, bodies, 3), with the orbit's axis still along z."""
    speeds = np.cbrt(np.pi * lal.MTSUN_SI * np.outer(masses.sum(axis=1), [from_hz, to_hz]))
    after = np.array(spins)
    _nutate(masses[:, 1] / masses[:, 0], speeds, after)
    were, are = (np.sum(masses**2 * planar_parts(each), axis=1) for each in (spins, after))
    angles = np.angle(were) - np.angle(are) - _precession_angles(masses, after, to_hz, from_hz)
    return turned(after, angles)


def _precession_angles(masses: Floats, spins: Floats, from_hz: float, to_hz: float) -> Floats:
    """Return how far the orbit's axis goes round the total angular momentum, in IMRPhenomXP."""
    angles, options = np.zeros(len(masses)), lal.CreateDict()
    both = lal_sequence(np.array([from_hz, to_hz]))
    with quiet_lal():
        for row, binary in enumerate(np.hstack([masses * lal.MSUN_SI, spins.reshape(-1, 6)]).tolist()):
            with contextlib.suppress(RuntimeError):
                alphas = lalsimulation.SimIMRPhenomXPMSAAngles(both, *binary, 1.0, from_hz, 2, options)[0]
                first, last = alphas.data
                angles[row] = last - first
    return np.nan_to_num(angles)


@kernel
def _nutate(ratios: Floats, speeds: Floats, spins: Floats) -> None:
    """Change the angles among the spins and the orbit's axis, from the first orbital speed to the second.

    These are the orbit-averaged equations (Racine, arXiv:0803.1820), less a turn of the whole binary. Each
    step is made of rotations that keep volumes. The total mass is the unit.
    """
    for row, q in enumerate(ratios):
        heavy, light = 1.0 / (1.0 + q), q / (1.0 + q)
        eta, own = heavy * light, spins[row]
        effective = heavy * own[0, 2] + light * own[1, 2]
        one, two, axis = _scaled(own[0], heavy * heavy), _scaled(own[1], light * light), (0.0, 0.0, 1.0)

        # Steps are even in 1/v³, as the angles roughly are.
        first, last = speeds[row, 0] ** -3, speeds[row, 1] ** -3
        fastest = 1.5 * (heavy - light) + 1.5 * heavy * max(speeds[row, 0], speeds[row, 1])
        steps = 2 + int(fastest * 5.0 / (96.0 * eta) * abs(last - first) / _STEP)
        for step in range(steps):
            v = (first + (last - first) * (step + 0.5) / steps) ** (-1.0 / 3.0)
            slowing = 1.0 + (743.0 / 336.0 + 2.75 * eta) * v * v  # more terms would match LAL less well
            span = 1.5 * (1.0 - effective * v) * 5.0 / (96.0 * eta) * v * slowing * (first - last) / steps
            one, two = _coupled(one, two, -span / heavy / 2)
            orbit, two = _coupled(_scaled(axis, eta / v), two, span / light - span / heavy)
            one, two = _coupled(one, two, -span / heavy / 2)
            axis = _scaled(orbit, v / eta)

        across = _cross(axis, (0.0, 0.0, 1.0))
        sine = math.hypot(across[0], across[1]) + 1e-150
        for body, spin in enumerate((_scaled(one, heavy**-2), _scaled(two, light**-2))):
            own[body, 0], own[body, 1], own[body, 2] = _turned(spin, across, math.atan2(sine, axis[2]) / sine)


@kernel
def _coupled(one: Vector, other: Vector, span: float) -> tuple[Vector, Vector]:
    """Turn both about their sum."""
    total = _added(one, other)
    one = _turned(one, total, span)
    return one, _added(total, _scaled(one, -1.0))


@kernel
def _turned(vector: Vector, rate: Vector, span: float) -> Vector:
    size = math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2) + 1e-150
    axis, angle = _scaled(rate, 1.0 / size), size * span
    across = _cross(axis, vector)
    change = _added(_scaled(across, math.sin(angle)), _scaled(_cross(axis, across), 1.0 - math.cos(angle)))
    return _added(vector, change)


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _added(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def _scaled(vector: Vector | Floats, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor
