"""The likelihood integrated over phase and distance.

With ρ the matched-filter SNR of the network and u the signal's own SNR, which falls as 1/D,

    G = ∫ p(D) I₀(ρu) exp(−u²/2) dD.

It comes from a table at small ρ, a closed form at large ρ, and direct quadrature wherever neither holds.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.compiled import kernel
from inspnest.common.vector import whole_part
from inspnest.model.cosmology import rate_over_euclidean

_POWERS = {"euclidean": 3.0, "log-uniform": 0.0, "cosmological": 3.0}
_BENDS = 1024
_LOUD = 12.0
_SNR_STEP = 0.1
_LN_STEP = 0.03
_REACH_SQUARED = 120.0  # exp(−(u − ρ)²/2) is neglected once it has fallen by half this many e-folds
_MOST_PANELS = 10_000  # a few hundred do, but for an SNR so absurd that a panel is lost in rounding
_CELLS, _DRAWN_REACH_SQUARED = 64, 40.0  # for drawing distances
_NODES, _NODE_WEIGHTS = (tuple(values) for values in np.polynomial.legendre.leggauss(4))


class DistancePrior(NamedTuple):
    """A density in ln D out to `farthest_mpc`: a normalised power of D, times a bend from cosmology."""

    farthest_mpc: float
    ratio: float  # farthest over nearest
    power: float
    ln_norm: float  # ln of that power's density at the farthest distance
    ln_bends: Floats  # at even steps in ln D, from the farthest to the nearest
    bend_steps: float  # for each unit of ln D
    ln_faintest: float  # the table's first column, in ln u at the farthest distance
    table: Floats  # ln G less `_best_fit`, by ρ and ln u; NaN until it is first needed


@functools.lru_cache(maxsize=32)
def distance_prior(limits_mpc: tuple[float, float], distribution: str) -> DistancePrior:
    ratio, power = limits_mpc[1] / limits_mpc[0], _POWERS[distribution]
    norm = power / (1 - ratio**-power) if power else 1 / math.log(ratio)
    ln_faintest = math.log(1e-3 / min(ratio, 1e4))
    shape = round(_LOUD / _SNR_STEP) + 2, math.ceil((math.log(2 * _LOUD) - ln_faintest) / _LN_STEP)
    bends: Floats = np.ones(_BENDS)
    if distribution == "cosmological":
        distances_mpc = np.geomspace(limits_mpc[1], limits_mpc[0], _BENDS)
        bends, cubes = rate_over_euclidean(distances_mpc), distances_mpc**3
        bends *= np.trapezoid(cubes) / np.trapezoid(bends * cubes)
    bent = np.log(bends), (_BENDS - 1) / math.log(ratio)
    return DistancePrior(
        limits_mpc[1], ratio, power, math.log(norm), *bent, ln_faintest, np.full(shape, np.nan)
    )


@kernel
def ln_bend(ln_nearness: float, prior: DistancePrior) -> tuple[float, float]:
    """Return ln of the bend at a distance D, and its slope, given ln(farthest / D)."""
    steps = prior.bend_steps
    at = whole_part(ln_nearness * steps, len(prior.ln_bends) - 2)
    rise = prior.ln_bends[at + 1] - prior.ln_bends[at]
    return prior.ln_bends[at] + (ln_nearness * steps - at) * rise, rise * steps


@kernel
def ln_marginal(snr: float, snr_at_1_mpc: float, prior: DistancePrior) -> float:
    """Return ln G."""
    faintest = snr_at_1_mpc / prior.farthest_mpc
    if faintest * prior.ratio * (1.0 + snr) < 1e-3:
        return 0.0
    if snr >= _LOUD:
        return _closed_form(snr, faintest, prior)
    row, column = snr / _SNR_STEP, (math.log(faintest) - prior.ln_faintest) / _LN_STEP
    # Near ρ = 0, ln I₀(ρu) bends too sharply for the table if u is large.
    if not 0.0 <= column < prior.table.shape[1] - 1 or (snr < 0.5 and faintest > 2.0):
        return _quadrature(snr, faintest, prior)
    i, j = whole_part(row, len(prior.table) - 2), int(column)
    if math.isnan(
        prior.table[i, j] + prior.table[i, j + 1] + prior.table[i + 1, j] + prior.table[i + 1, j + 1]
    ):
        _fill_corners(i, j, prior)
    lower = prior.table[i, j] + (column - j) * (prior.table[i, j + 1] - prior.table[i, j])
    upper = prior.table[i + 1, j] + (column - j) * (prior.table[i + 1, j + 1] - prior.table[i + 1, j])
    return lower + (row - i) * (upper - lower) + _best_fit(snr, faintest, prior)


@kernel
def ln_marginals(snrs: Floats, snrs_at_1_mpc: Floats, prior: DistancePrior, out: Floats) -> None:
    for index in range(len(out)):
        out[index] = ln_marginal(snrs[index], snrs_at_1_mpc[index], prior)


@kernel
def _best_fit(snr: float, faintest: float, prior: DistancePrior) -> float:
    """Return the largest ρu − u²/2 in the prior, which carries all the steep part of ln G."""
    u = min(max(snr, faintest), faintest * prior.ratio)
    return u * (snr - 0.5 * u)


@kernel
def _fill_corners(row: int, column: int, prior: DistancePrior) -> None:
    for i in range(row, row + 2):
        for j in range(column, column + 2):
            if math.isnan(prior.table[i, j]):
                snr, faintest = i * _SNR_STEP, math.exp(prior.ln_faintest + j * _LN_STEP)
                prior.table[i, j] = _quadrature(snr, faintest, prior) - _best_fit(snr, faintest, prior)


@kernel
def _closed_form(snr: float, faintest: float, prior: DistancePrior) -> float:
    """Expand the integrand's logarithm to second order about its peak, with I₀ at large argument."""
    loudest = faintest * prior.ratio
    u = min(max(snr - (prior.power + 1.5) / snr, faintest), loudest)
    if u < 0.5 * _LOUD:
        return _quadrature(snr, faintest, prior)
    bend, bend_slope = ln_bend(math.log(u / faintest), prior)
    exponent = prior.power + 1.5 - bend_slope
    slope, curvature = snr - u - exponent / u, 1.0 - exponent / (u * u)
    peak, scale = u + slope / curvature, math.sqrt(0.5 * curvature)
    low, high = (faintest - peak) * scale, (loudest - peak) * scale
    if low > 20.0 or high < -20.0:
        return _quadrature(snr, faintest, prior)
    inside = 1.0
    if low > 0.0:
        inside = 0.5 * (math.erfc(low) - math.erfc(high))
    elif low > -3.5 or high < 3.5:
        inside = 0.5 * (math.erfc(-high) - math.erfc(-low))
    falloff = (faintest / u) ** 3 if prior.power == 3.0 else (faintest / u) ** prior.power
    factor = inside * falloff * (1.0 + 0.125 / (snr * u)) / (u * math.sqrt(snr * u * curvature))
    return prior.ln_norm + bend + u * (snr - 0.5 * u) + 0.5 * slope * slope / curvature + math.log(factor)


@kernel
def _quadrature(snr: float, faintest: float, prior: DistancePrior) -> float:
    """Integrate over u in Gauss-Legendre panels, narrow wherever the integrand is steep."""
    best = min(max(snr, faintest), faintest * prior.ratio)
    reach = math.sqrt((best - snr) ** 2 + _REACH_SQUARED)
    start, end = max(faintest, snr - reach), min(faintest * prior.ratio, snr + reach)
    total = 0.0
    for _ in range(_MOST_PANELS):
        if not start < end:
            break
        width = min(start, 5.0 / (2.0 + abs(snr - start)), end - start)
        for node in range(len(_NODES)):
            u = start + 0.5 * width * (1.0 + _NODES[node])
            ln_nearness = math.log(u / faintest)
            ln_density = ln_bend(ln_nearness, prior)[0] - prior.power * ln_nearness
            integrand = math.exp(ln_density + 0.5 * (best - u) * (best + u - 2.0 * snr))
            total += 0.5 * width * _NODE_WEIGHTS[node] / u * integrand * _scaled_bessel(snr * u)
        start += max(width, 1e-15 * start)
    return prior.ln_norm + math.log(total) + best * (snr - 0.5 * best)


@kernel
def _scaled_bessel(x: float) -> float:
    """Return exp(−x) I₀(x), to a part in 10⁴, from its power series or its asymptotic one."""
    if x > 6.0:
        y = 0.125 / x
        return (1.0 + y * (1.0 + y * (4.5 + y * (37.5 + y * 459.375)))) / math.sqrt(2.0 * math.pi * x)
    total, term, k = 1.0, 1.0, 1.0
    while term > 1e-6:
        term *= 0.25 * x * x / (k * k)
        total += term
        k += 1.0
    return total * math.exp(-x)


def draw_distances(
    rng: np.random.Generator, snr: Floats, snr_at_1_mpc: Floats, prior: DistancePrior
) -> Floats:
    """Draw a distance in Mpc from the integrand of G, for each pair of values."""
    faintest = snr_at_1_mpc / prior.farthest_mpc
    loudest = faintest * prior.ratio
    reach = np.sqrt((np.clip(snr, faintest, loudest) - snr) ** 2 + _DRAWN_REACH_SQUARED)
    start, end = np.log(np.maximum(faintest, snr - reach)), np.log(np.minimum(loudest, snr + reach))
    step, cumulative = (end - start) / _CELLS, np.empty((len(snr), _CELLS))
    _accumulate(np.array(snr), start, step, np.log(faintest), prior, cumulative)
    cell = np.sum(cumulative < rng.random((len(snr), 1)) * cumulative[:, -1:], axis=1)
    return snr_at_1_mpc / np.exp(start + step * (cell + rng.random(len(snr))))


@kernel
def _accumulate(
    snrs: Floats, starts: Floats, steps: Floats, ln_faintest: Floats, prior: DistancePrior, out: Floats
) -> None:
    """Fill each row with the running sum of the integrand, at even steps in ln u."""
    for row in range(len(out)):
        snr, step, first = snrs[row], steps[row], starts[row] + 0.5 * steps[row]
        u, growth = math.exp(first), math.exp(step)
        least = (min(max(snr, u), u * growth ** (out.shape[1] - 1)) - snr) ** 2
        total = 0.0
        for cell in range(out.shape[1]):
            ln_density = ln_bend(first + cell * step - ln_faintest[row], prior)[0] - prior.power * cell * step
            total += _scaled_bessel(snr * u) * math.exp(0.5 * (least - (u - snr) ** 2) + ln_density)
            out[row, cell], u = total, u * growth
