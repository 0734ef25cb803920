"""How long an inspiral takes from a frequency to its merger, at third post-Newtonian order."""

import numpy as np

from inspnest.common.arrays import Floats

_SOLAR_MASS_S = 4.925490947641267e-6
_FASTEST = 0.3  # orbital speed, over that of light, at which the series is stopped


def seconds_to_merger(binaries: Floats, frequency_hz: float) -> Floats:
    """`binaries` are rows of (mass 1, mass 2, spin 1z, spin 2z). The last tenth of a second is rough."""
    total, (eta, spin_orbit) = binaries[:, 0] + binaries[:, 1], _couplings(binaries)
    speed = speed_at(total, frequency_hz)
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


def speed_at(mass: Floats | float, frequency_hz: Floats | float) -> Floats:
    """Return (πMf)^⅓, which for the total mass is the orbital speed over that of light."""
    return np.cbrt(np.pi * _SOLAR_MASS_S * np.multiply(mass, frequency_hz))


def phase_terms(binaries: Floats) -> Floats:
    """Return a row for each of a₂, a₃ and a₄ in the phase (1 + Σ aₙ vⁿ) / v⁵, where v is the chirp mass's."""
    eta, spin_orbit = _couplings(binaries)
    aligned = (binaries[:, 0] * binaries[:, 2] + binaries[:, 1] * binaries[:, 3]) / (
        binaries[:, 0] + binaries[:, 1]
    )
    scale = eta**-0.2
    return np.array(
        [
            (3715 / 756 + 55 / 9 * eta) * scale**2,
            (spin_orbit / 3 - 16 * np.pi) * scale**3,
            (15293365 / 508032 + (27145 / 504 + 3085 / 72 * eta) * eta - 405 / 8 * aligned**2) * scale**4,
        ]
    )


def _couplings(binaries: Floats) -> tuple[Floats, Floats]:
    """Return the symmetric mass ratio, and twelve times the spin-orbit parameter β."""
    first = binaries[:, 0] / (binaries[:, 0] + binaries[:, 1])
    eta = first * (1 - first)
    return eta, binaries[:, 2] * (113 * first**2 + 75 * eta) + binaries[:, 3] * (
        113 * (1 - first) ** 2 + 75 * eta
    )
