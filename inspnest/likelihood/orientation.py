"""Importance sampling of inclination and polarisation, at one sky position and time.

A dominant-mode wave is fully polarised, with Stokes parameters I and I·n for a unit vector n:

    I = a² + c²,  I·n = ((a² − c²) cos 4ψ, (a² − c²) sin 4ψ, 2ac),  c = cos ι,  a = (1 + c²)/2.

Both |(d|h)|² = I (y₀ + y·n) and (h|h) = I (m₀ + m·n) are linear in them. A Lorentz boost of the sphere
of n by m/m₀ makes (h|h) constant, and then exp(ρ²/2) is a von Mises-Fisher density, which can be
drawn from exactly. That finds the narrow fits of loud or barely consistent data. The prior, though,
is singular at the face-on poles, so draws from it are combined with those by the balance heuristic.
"""

import math
from typing import NamedTuple

from inspnest.common.compiled import kernel

_EDGE_ON_DENSITY = 0.4  # of |cos ι| in the prior-like draws; it rises linearly to face-on
_SOFTENING = 1.0 + 1e-7  # keeps the boost finite when all detectors see one polarisation


class PolarisationFit(NamedTuple):
    """The coefficients y and m. The third component of m is zero."""

    y0: float
    y1: float
    y2: float
    y3: float
    m0: float
    m1: float
    m2: float


@kernel
def fit_of(
    x_plus: complex, x_cross: complex, m_plus: float, m_cross: float, m_mixed: float
) -> PolarisationFit:
    """Combine each polarisation's overlap with the data, x, and their overlaps with each other, m."""
    plus, cross = x_plus.real**2 + x_plus.imag**2, x_cross.real**2 + x_cross.imag**2
    mixed = x_plus * x_cross.conjugate()
    y0, y1 = 0.5 * (plus + cross), 0.5 * (plus - cross)
    return PolarisationFit(
        y0, y1, mixed.real, mixed.imag, 0.5 * (m_plus + m_cross), 0.5 * (m_plus - m_cross), m_mixed
    )


@kernel
def best_power(fit: PolarisationFit) -> float:
    """Return the largest ρ²/2 of any orientation."""
    m0 = fit.m0 * _SOFTENING
    return (fit.y0 * m0 - fit.y1 * fit.m1 - fit.y2 * fit.m2) / (m0 * m0 - fit.m1**2 - fit.m2**2) + 1e-12


@kernel
def overlaps(fit: PolarisationFit, cosine: float, cos_4psi: float, sin_4psi: float) -> tuple[float, float]:
    """Return |(d|h)|² and (h|h) at 1 Mpc."""
    a = 0.5 * (1.0 + cosine * cosine)
    total, linear = a * a + cosine * cosine, a * a - cosine * cosine
    data = total * fit.y0 + linear * (cos_4psi * fit.y1 + sin_4psi * fit.y2) + 2.0 * a * cosine * fit.y3
    norm = total * fit.m0 * _SOFTENING + linear * (cos_4psi * fit.m1 + sin_4psi * fit.m2)
    return max(data, 0.0), norm


@kernel
def draw_broad(uniform: float) -> float:
    """Draw |cos ι|, favouring face-on binaries, which are seen farthest."""
    slope = 2.0 * (1.0 - _EDGE_ON_DENSITY)
    return (math.sqrt(_EDGE_ON_DENSITY**2 + 2.0 * slope * uniform) - _EDGE_ON_DENSITY) / slope


@kernel
def broad_density(cosine: float) -> float:
    """Return the density of `draw_broad`, given a random sign, over the prior's."""
    return _EDGE_ON_DENSITY + 2.0 * (1.0 - _EDGE_ON_DENSITY) * abs(cosine)


@kernel
def draw_fitted(
    fit: PolarisationFit, uniform: float, cos_turn: float, sin_turn: float
) -> tuple[float, float, float]:
    """Draw cos ι, cos 4ψ and sin 4ψ near the best fit, given a uniform number and a uniform angle."""
    size = math.sqrt(fit.m1**2 + fit.m2**2)
    along_1, along_2 = (fit.m1 / size, fit.m2 / size) if size > 0.0 else (1.0, 0.0)
    speed = size / (fit.m0 * _SOFTENING)
    squeeze = math.sqrt(1.0 - speed * speed)
    # The best fit in the boosted frame: its angle from the boost, and its azimuth about it.
    y_along, y_across = fit.y1 * along_1 + fit.y2 * along_2, fit.y2 * along_1 - fit.y1 * along_2
    y_side = math.sqrt(y_across**2 + fit.y3**2)
    cos_azimuth, sin_azimuth = (y_across / y_side, fit.y3 / y_side) if y_side > 0.0 else (1.0, 0.0)
    cos_axis, sin_axis = y_along - speed * fit.y0, squeeze * y_side + 1e-150
    length = math.sqrt(cos_axis**2 + sin_axis**2)
    cos_axis, sin_axis = cos_axis / length, sin_axis / length

    power = best_power(fit)
    cos_off = max(-1.0, 1.0 + 2.0 * math.log1p(uniform * math.expm1(-power)) / power)
    sin_off = math.sqrt(1.0 - cos_off * cos_off)
    along = cos_off * cos_axis - sin_off * cos_turn * sin_axis
    outward, sideways = cos_off * sin_axis + sin_off * cos_turn * cos_axis, sin_off * sin_turn

    # Boost back. All three components are left multiplied by `whole`.
    whole = 1.0 - speed * along
    along -= speed
    across = squeeze * (outward * cos_azimuth - sideways * sin_azimuth)
    circular = squeeze * (outward * sin_azimuth + sideways * cos_azimuth)
    linear = math.sqrt(along * along + across * across) + 1e-150
    tangent = math.sqrt(linear / (whole + abs(circular)))  # tan²(ι/2)
    cosine = math.copysign((1.0 - tangent) / (1.0 + tangent), circular)
    return (
        cosine,
        (along * along_1 - across * along_2) / linear,
        (along * along_2 + across * along_1) / linear,
    )


@kernel
def fitted_density(fit: PolarisationFit, cosine: float, power: float, norm: float) -> float:
    """Return the density of `draw_fitted` over the prior's, where ρ²/2 is `power` and (h|h) is `norm`."""
    best = best_power(fit)
    determinant = (fit.m0 * _SOFTENING) ** 2 - fit.m1**2 - fit.m2**2
    jacobian = determinant * (1.0 - cosine * cosine) ** 3 / (4.0 * norm * norm)
    return jacobian * best * math.exp(power - best) / (1.0 if best > 20.0 else -math.expm1(-best))
