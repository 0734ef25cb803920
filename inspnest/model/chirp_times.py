"""How long an inspiral takes from a frequency to its merger, at third post-Newtonian order."""

import numpy as np

from inspnest.common.arrays import Floats

_SOLAR_MASS_S = 4.925490947641267e-6
_FASTEST = 0.3  # orbital speed, over that of light, at which the series is stopped


def seconds_to_merger(binaries: Floats, frequency_hz: float) -> Floats:
    """`binaries` are rows of (mass 1, mass 2, spin 1z, spin 2z). The last tenth of a second is rough."""
    mass_1, mass_2, spin_1z, spin_2z = binaries.T
    total = mass_1 + mass_2
    eta, speed = mass_1 * mass_2 / total**2, np.cbrt(np.pi * _SOLAR_MASS_S * total * frequency_hz)
    spin_orbit = sum(
        spin * (113 * (mass / total) ** 2 + 75 * eta) for mass, spin in ((mass_1, spin_1z), (mass_2, spin_2z))
    )
    v = np.minimum(speed, _FASTEST)
    series = 1 + (743 / 252 + 11 / 3 * eta) * v**2 - 8 / 5 * (4 * np.pi - spin_orbit / 12) * v**3
    series += (3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2) * v**4
    series += (13 / 3 * eta - 7729 / 252) * np.pi * v**5
    series += (
        -10052469856691 / 23471078400
        + 128 / 3 * np.pi**2
        + 6848 / 105 * (np.euler_gamma + np.log(4 * v))
        + (3147553127 / 3048192 - 451 / 12 * np.pi**2 - 15211 / 1728 * eta + 25565 / 1296 * eta**2) * eta
    ) * v**6
    return 5 * _SOLAR_MASS_S * total / (256 * eta * speed**8) * series


def frequency_before_merger(binary: Floats, seconds: float) -> float:
    frequency_hz = 30.0
    for _ in range(12):
        frequency_hz *= (float(seconds_to_merger(binary[None], frequency_hz)[0]) / seconds) ** (3 / 8)
    return frequency_hz
