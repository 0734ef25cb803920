"""One hypothesis as a problem in all its parameters, with the paper's moves on the sky.

After the masses and spins, the cube's axes are distance, longitude, sin δ, cos ι, ψ, time and phase.
Distance, time and phase are taken as circles, and turned by amounts that depend on the other axes.
That leaves the prior as it was, and straightens the posterior: the time is that at the first
detector, and the phase and distance are counted from the best-fitting ones.
"""

import functools
from collections.abc import Collection

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.likelihood.full import FullLikelihood
from inspnest.model.detectors import network_of, sidereal_angle
from inspnest.model.priors import BinaryPrior, distance_shares, distances_mpc
from inspnest.sampler.moves import Ensemble, differential_step, student_step
from inspnest.sampler.problem import Problem
from inspnest.sampler.walk import Moves

SPECIAL_MOVES = ("differential", "sky")
# The columns of the extras. Each detector's own ln L follows them.
_KEPT = ("distance", "longitude", "sin_dec", "cos_inclination", "psi", "time", "twice_phase")
_SKY = slice(-6, -4)
_NOT_ZERO = 1e-100  # a template that ends below the band has no overlap


class FullModel:
    def __init__(self, plan: Plan, likelihood: FullLikelihood, detectors: tuple[str, ...]) -> None:
        self._likelihood, self._detectors = likelihood, detectors
        self._prior, self._binaries = plan.prior, plan.guided
        self._positions_s = network_of(detectors).positions_s
        size = self._binaries.dimensions + len(_KEPT)
        self.problem = Problem(size, self._transform, self._ln_likelihood, (size - 6, size - 3, size - 1))

    def moves(self, special: Collection[str] = SPECIAL_MOVES) -> Moves:
        """Half of the Student-t steps keep the template, which is most of the cost of a LAL model."""
        extrinsic = functools.partial(student_step, held=self._binaries.dimensions)
        moves: list = [(0.4, student_step), (0.4, extrinsic)]
        if "differential" in special:
            moves.append((0.1, differential_step))
        if "sky" in special and len(self._detectors) > 1:
            moves.append((0.1, self._rotate if len(self._detectors) == 2 else self._reflect))
        return moves

    def _transform(self, cube: Floats) -> Floats:
        """Return the binary, then `_KEPT`, but with the distance's share and phase counted from the best."""
        window_s = self._prior.time_window
        out = np.empty((len(cube), 4 + len(_KEPT)))
        out[:, :4] = self._binaries.transform(cube)
        out[:, 4] = cube[:, -7] - 0.5
        # A quarter turn of ψ is made up for by the phase, so `complete` draws it afterwards.
        out[:, 5:] = cube[:, -6:] * (2 * np.pi, 2, 2, np.pi / 2, 1, 2 * np.pi) - (0, 1, 1, 0, 0, np.pi)
        lead_s = _directions(cube[:, _SKY]) @ self._positions_s[0]
        out[:, 9] = (out[:, 9] * window_s + lead_s) % window_s - window_s / 2
        return out

    def _ln_likelihood(self, values: Floats, _: np.random.Generator) -> tuple[Floats, Floats]:
        binaries, kept = values[:, :4], values[:, 4:]
        overlaps = self._likelihood.overlaps(binaries, kept[:, 1:6], self._detectors)
        overlap, power = overlaps.data.sum(axis=1), overlaps.power.sum(axis=1)
        best_share = distance_shares(self._prior, power / (np.abs(overlap) + _NOT_ZERO))
        kept[:, 0] = distances_mpc(self._prior, (kept[:, 0] + best_share) % 1)
        kept[:, 6] += np.angle(overlap)
        distance = kept[:, :1]
        own = ((overlaps.data * np.exp(-1j * kept[:, 6:])).real - overlaps.power / (2 * distance)) / distance
        ln_weights = BinaryPrior(self._prior).ln_density(binaries) - self._binaries.ln_density(binaries)
        return own.sum(axis=1) + ln_weights, np.hstack([kept, own])

    def _rotate(self, rng: np.random.Generator, points: Floats, _: Ensemble) -> Floats:
        """Turn each source about the baseline, by a uniform angle."""
        axis = _unit(self._positions_s[1] - self._positions_s[0])
        towards, angle = _directions(points[:, _SKY]), rng.uniform(0, 2 * np.pi, (len(points), 1))
        along = np.outer(towards @ axis, axis)
        turned = along + (towards - along) * np.cos(angle) + np.cross(axis, towards) * np.sin(angle)
        return _pointed(points, turned)

    def _reflect(self, rng: np.random.Generator, points: Floats, _: Ensemble) -> Floats:
        """Mirror each source in the plane of three detectors: x′ = x − 2n(n·x)."""
        first, second, third = rng.permutation(self._positions_s)[:3]
        normal, towards = _unit(np.cross(second - first, third - first)), _directions(points[:, _SKY])
        return _pointed(points, towards - 2 * np.outer(towards @ normal, normal))


def own_fits(extras: Floats) -> Floats:
    """Return each detector's ln(L / L_noise), one row a point."""
    return extras[:, len(_KEPT) :]


def complete(rng: np.random.Generator, extras: Floats, gps_time: float) -> dict[str, Floats]:
    """Turn the extras into the extrinsic parameters, drawing the turns that no data can tell apart."""
    kept = dict(zip(_KEPT, extras.T, strict=False))
    quarters, halves = rng.integers(2, size=(2, len(extras)))
    return {
        "luminosity_distance": kept["distance"],
        "geocent_time": gps_time + kept["time"],
        "ra": (kept["longitude"] + sidereal_angle(gps_time)) % (2 * np.pi),
        "dec": np.arcsin(kept["sin_dec"]),
        "theta_jn": np.arccos(kept["cos_inclination"]),
        "psi": kept["psi"] + np.pi / 2 * quarters,
        "phase": (kept["twice_phase"] / 2 + np.pi / 2 * quarters + np.pi * halves) % (2 * np.pi),
        "log_likelihood": own_fits(extras).sum(axis=1),
    }


def _unit(vector: Floats) -> Floats:
    """Return a unit vector. For detectors at one site, which have no baseline, any will do."""
    length = np.linalg.norm(vector)
    return vector / length if length else np.array([0.0, 0.0, 1.0])


def _directions(sky: Floats) -> Floats:
    longitude, sin_dec = 2 * np.pi * sky[:, 0], 2 * sky[:, 1] - 1
    cos_dec = np.sqrt(1 - sin_dec**2)
    return np.array([cos_dec * np.cos(longitude), cos_dec * np.sin(longitude), sin_dec]).T


def _pointed(points: Floats, towards: Floats) -> Floats:
    moved = points.copy()
    moved[:, _SKY] = np.array([np.arctan2(towards[:, 1], towards[:, 0]) / np.pi, towards[:, 2] + 1]).T / 2
    return moved
