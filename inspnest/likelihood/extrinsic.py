"""The integral over time, sky and orientation for one template, by importance sampling.

The estimate is random and unbiased. One of its draws, picked by weight, is returned with it: kept
together, the two make an exact sample of the joint posterior however noisy the estimate is.
"""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.likelihood import arrival, orientation, sky
from inspnest.likelihood.arrival import Cells
from inspnest.likelihood.distance import DistancePrior, ln_marginal
from inspnest.likelihood.orientation import PolarisationFit
from inspnest.likelihood.series import Filtered, TimeGrid, interpolate, kept_at
from inspnest.model.detectors import Network

# The columns of a picked draw. Time is the geocentre's, from the trigger; the direction is Earth-fixed;
# x is each polarisation's overlap with the data at ψ = 0, and norm is (h|h), both at 1 Mpc. The SNR is
# the matched-filter one, and the optimal norm is √(h|h) of the face-on source overhead at every detector.
DRAW_COLUMNS = (
    "time",
    "towards_x",
    "towards_y",
    "towards_z",
    "x_plus_real",
    "x_plus_imag",
    "x_cross_real",
    "x_cross_imag",
    "cos_inclination",
    "cos_4psi",
    "sin_4psi",
    "norm",
    "snr",
    "optimal_norm",
    "sky_draws",  # that the estimate took
    "remoteness",  # what the caller divided the template by, and so must multiply a distance by
)
TOWARDS = slice(1, 4)
_SKY_COLUMNS, _ORIENTATION_COLUMNS = 8, 5
_OPTIMAL_NORM = _SKY_COLUMNS + _ORIENTATION_COLUMNS
PICKS = 4  # of the first estimate, whose posterior is drawn; the further ones follow the other estimates
UNIFORMS = 7  # random numbers for each estimate
NETWORK = -1  # in place of one detector

_FEWEST_DRAWS, _MOST_USUAL, _MOST_DRAWS = 6, 2000.0, 8192
_NEGLIGIBLE = 14.0  # e-folds below the largest weight so far
# Steps of a Kronecker sequence. Shifted at random, it is unbiased and fills the cube evenly.
_STEPS = tuple(math.sqrt(prime) % 1 for prime in (2, 3, 7, 13, 29))


class Integral(NamedTuple):
    """Everything that the integral needs besides the template's SNR series."""

    network: Network
    grid: TimeGrid
    time_window_s: float
    distance: DistancePrior


class Wanted(NamedTuple):
    """One entry for each estimate that is made of a template. Any for the network comes first."""

    detectors: Integers  # one's index, or NETWORK
    efforts: Floats
    least_powers: Floats  # a template with less Σ ρ²/2 than this hardly matters, and gets fewer draws


class Estimates(NamedTuple):
    """One row for each template, and a column for each estimate."""

    ln_l: Floats
    variance: Floats  # of L over its mean, as the spread of the weights suggests; at most 1
    power: Floats  # the sum of the detectors' peak ρ²/2, which no ln L exceeds
    picked: Floats  # with a last axis for `DRAW_COLUMNS`


class Scratch(NamedTuple):
    """Working memory."""

    cells: Cells  # of every detector
    peaks: Floats
    skies: Floats  # (draws, the first columns)
    orientations: Floats  # (3 for each draw, the other columns)
    ln_weights: Floats


def empty_scratch(detectors: int, samples: int) -> Scratch:
    return Scratch(
        arrival.empty_cells(detectors, samples),
        np.empty(detectors),
        np.empty((_MOST_DRAWS, _SKY_COLUMNS)),
        np.empty((3 * _MOST_DRAWS, _ORIENTATION_COLUMNS)),
        np.empty(3 * _MOST_DRAWS),
    )


def empty_estimates(templates: int, subsets: int) -> Estimates:
    ln_l, variance, power = np.empty((3, templates, subsets))
    return Estimates(ln_l, variance, power, np.zeros((templates, subsets + PICKS - 1, len(DRAW_COLUMNS))))


@kernel
def integrate_batch(
    filtered: Filtered, uniforms: Floats, wanted: Wanted, integral: Integral, scratch: Scratch, out: Estimates
) -> None:
    """Fill `out` for each template. The network comes last, as it alters the densities of arrival times."""
    count = len(scratch.peaks)
    for template in range(len(out.ln_l)):
        total = 0.0
        for detector in range(count):
            cells = arrival.cells_of(scratch.cells, detector)
            scratch.peaks[detector] = arrival.follow_snr(
                filtered.snr[detector, template], integral.grid, cells
            )
            arrival.integrate(cells)
            total += scratch.peaks[detector]
        for column in range(len(wanted.detectors) - 1, -1, -1):
            alone = wanted.detectors[column]
            if alone == NETWORK:
                frame, members, power = _join(integral, scratch), (0, count), total
            else:
                frame, members, power = sky.frame_of_one(alone), (alone, alone + 1), scratch.peaks[alone]
            effort = wanted.efforts[column] * math.exp(0.5 * min(power - wanted.least_powers[column], 0.0))
            draws, shifts = (
                _number_of_draws(members[1] - members[0], power, effort),
                uniforms[template, column],
            )
            _draw_all(filtered, template, members, frame, draws, shifts, integral, scratch)
            out.ln_l[template, column], out.variance[template, column] = _add_up(draws, scratch)
            if out.ln_l[template, column] > -math.inf:
                for pick in range(1 if column else PICKS):
                    slot = len(wanted.detectors) - 1 + pick if pick else column
                    _pick(
                        draws, (shifts[UNIFORMS - 1] + pick / PICKS) % 1, scratch, out.picked[template, slot]
                    )
            squares = 0.0
            for detector in range(members[0], members[1]):
                squares += filtered.norms[detector, template] ** 2
            out.picked[template, column, _OPTIMAL_NORM] = math.sqrt(squares)
            out.picked[template, column, _OPTIMAL_NORM + 1], out.power[template, column] = draws, power


@kernel
def _number_of_draws(detectors: int, power: float, effort: float) -> int:
    """Return the number of draws. A loud signal needs more, as few fit it in every detector."""
    usual = 64.0 + (min(detectors * power, _MOST_USUAL) if detectors > 1 else 0.0)
    return max(_FEWEST_DRAWS, int(min(effort * usual, _MOST_DRAWS)))


@kernel
def _join(integral: Integral, scratch: Scratch) -> sky.Baselines:
    """Order the detectors by loudness, and favour the first one's times that suit the next two."""
    frame = sky.baselines_of(integral.network.positions_s, scratch.peaks, integral.grid.rate_hz)
    first = arrival.cells_of(scratch.cells, frame.first)
    to_third = math.sqrt(frame.third_along**2 + frame.third_across**2)
    for detector, reach in ((frame.second, frame.length), (frame.third, to_third)):
        if detector >= 0:
            arrival.favour_reachable(first, arrival.cells_of(scratch.cells, detector), reach)
    arrival.integrate(first)
    return frame


@kernel
def _draw_all(
    filtered: Filtered,
    template: int,
    members: tuple[int, int],
    frame: sky.Baselines,
    draws: int,
    shifts: Floats,
    integral: Integral,
    scratch: Scratch,
) -> None:
    """Fill the scratch space with draws and the logarithms of their weights. `members` is a range."""
    first = arrival.cells_of(scratch.cells, frame.first)
    second, third = (
        arrival.cells_of(scratch.cells, frame.second),
        arrival.cells_of(scratch.cells, frame.third),
    )
    is_network = members[1] - members[0] > 1
    grid, window = integral.grid, integral.time_window_s
    first_position = sky.row_of(integral.network.positions_s, frame.first)
    largest = -math.inf
    for index in range(draws):
        for slot in range(3 * index, 3 * index + 3):
            scratch.ln_weights[slot] = -math.inf
        position, time_density = arrival.draw(first, (index + shifts[0]) / draws)
        direction, sky_density = sky.draw_direction(
            frame, second, third, position, _uniform(shifts, 1, index), _uniform(shifts, 2, index)
        )
        time = grid.start_s + position / grid.rate_hz + sky.dot(direction, first_position)
        if not abs(time) <= 0.5 * window:
            continue
        fit = _project(filtered, template, members, time, direction, integral, scratch.skies[index])
        ln_weight = -math.log(window * grid.rate_hz * time_density * sky_density * draws)
        if ln_weight + orientation.best_power(fit) > largest - _NEGLIGIBLE:
            largest = _draw_orientations(
                fit, is_network, index, shifts, ln_weight, largest, integral, scratch
            )


@kernel
def _uniform(shifts: Floats, dimension: int, index: int) -> float:
    value = shifts[dimension] + index * _STEPS[dimension - 1]
    return value - math.floor(value)


@kernel
def _project(
    filtered: Filtered,
    template: int,
    members: tuple[int, int],
    time: float,
    direction: sky.Vector,
    integral: Integral,
    record: Floats,
) -> PolarisationFit:
    """Sum the detectors' SNRs at their arrival times into the two polarisations."""
    network, grid = integral.network, integral.grid
    west, north = sky.wave_axes(direction)
    x_plus = x_cross = 0j
    m_plus = m_cross = m_mixed = 0.0
    series, norms = filtered.series, filtered.norms
    for detector in range(members[0], members[1]):
        arrives = time - sky.dot(direction, sky.row_of(network.positions_s, detector))
        position = (arrives - grid.start_s) * grid.rate_hz
        snr = interpolate(series[detector, template], position, grid)
        plus, cross = sky.antenna_pattern(network.tensors[detector], west, north)
        plus, cross = plus * norms[detector, template], cross * norms[detector, template]
        x_plus += plus * snr
        x_cross += cross * snr
        kept = kept_at(filtered.kept[detector, template], position)
        m_plus += kept * plus * plus
        m_cross += kept * cross * cross
        m_mixed += kept * plus * cross
    record[0], record[1], record[2], record[3] = time, direction[0], direction[1], direction[2]
    record[4], record[5], record[6], record[7] = x_plus.real, x_plus.imag, x_cross.real, x_cross.imag
    return orientation.fit_of(x_plus, x_cross, m_plus, m_cross, m_mixed)


@kernel
def _draw_orientations(
    fit: PolarisationFit,
    is_network: bool,
    index: int,
    shifts: Floats,
    ln_weight: float,
    largest: float,
    integral: Integral,
    scratch: Scratch,
) -> float:
    """Weigh a broad draw in both handednesses and, in a network, a fitted one. Return the largest weight."""
    cosine, (cos_4psi, sin_4psi) = (
        orientation.draw_broad(_uniform(shifts, 3, index)),
        sky.on_circle(_uniform(shifts, 4, index)),
    )
    for slot in range(3 * index, 3 * index + (3 if is_network else 2)):
        if slot < 3 * index + 2:
            cosine = -cosine
        else:
            cosine, cos_4psi, sin_4psi = orientation.draw_fitted(
                fit, _uniform(shifts, 5, index), cos_4psi, sin_4psi
            )
        data, norm = orientation.overlaps(fit, cosine, cos_4psi, sin_4psi)
        power = 0.5 * data / norm
        if ln_weight + power > largest - _NEGLIGIBLE:  # G is at most exp(ρ²/2)
            density = 2.0 * orientation.broad_density(cosine)
            if is_network:
                density += orientation.fitted_density(fit, cosine, power, norm)
            ln_g = ln_marginal(math.sqrt(2.0 * power), math.sqrt(norm), integral.distance)
            scratch.ln_weights[slot] = ln_weight + ln_g - math.log(density)
            largest = max(largest, scratch.ln_weights[slot])
            record = scratch.orientations[slot]
            record[0], record[1], record[2], record[3] = cosine, cos_4psi, sin_4psi, norm
            record[4] = math.sqrt(2.0 * power)
    return largest


@kernel
def _add_up(draws: int, scratch: Scratch) -> tuple[float, float]:
    """Return ln L and its variance, and replace the weights by their running sum."""
    weights = scratch.ln_weights[: 3 * draws]
    largest = -math.inf
    for ln_weight in weights:
        largest = max(largest, ln_weight)
    if largest == -math.inf:
        return largest, 1.0
    total = squares = 0.0
    for slot in range(len(weights)):
        if weights[slot] > largest - _NEGLIGIBLE:
            weight = math.exp(weights[slot] - largest)
            total, squares = total + weight, squares + weight * weight
        weights[slot] = total
    return largest + math.log(total), squares / (total * total)


@kernel
def _pick(draws: int, uniform: float, scratch: Scratch, picked: Floats) -> None:
    sums, slot = scratch.ln_weights, 0
    while sums[slot] <= uniform * sums[3 * draws - 1]:
        slot += 1
    for column in range(_SKY_COLUMNS):
        picked[column] = scratch.skies[slot // 3, column]
    for column in range(_SKY_COLUMNS, _OPTIMAL_NORM):
        picked[column] = scratch.orientations[slot, column - _SKY_COLUMNS]
