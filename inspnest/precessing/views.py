"""Draws of the sky position, the polarisation and the detectors' gains, which many waveforms share.

A view is a point of a cube: the cosine of the angle from the two loudest detectors' baseline, the azimuth
about it, and ψ. In those coordinates, a ring on the sky is flat.

The last coordinate runs through ψ twice. In its upper half the binary is taken to be reflected in its orbit's
plane, which changes only the sign of h×. So one waveform serves a binary seen from above and from below.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.model.detectors import celestial, network_of, sidereal_angle
from inspnest.precessing.plan import PrecessingPlan
from inspnest.sampler.bounds import Bound, Cube, enclose

_FITTED_SHARE = 0.7  # half of the others lie anywhere, as the first stage may have the ring wrong


class Views(NamedTuple):
    """A row for each draw, and a column for each detector."""

    delays_s: Floats  # after the geocentre
    plus: Floats
    cross: Floats
    gains: Complexes
    ln_weights: Floats  # the prior's density over the draws'
    uniforms: Floats  # and normal deviates, for whatever else is drawn with it
    normals: Floats


def is_mirrored(cube: Floats) -> np.ndarray:
    return cube[:, 2] >= 0.5


def of_images(cube: Floats, chosen: np.ndarray) -> Floats:
    """Replace the chosen views by those in which a binary's mirror image gives the same strain."""
    return np.column_stack([cube[:, :2], (cube[:, 2] + 0.5 * chosen) % 1])


class Sky:
    def __init__(self, plan: PrecessingPlan) -> None:
        self._network, self._sidereal = network_of(plan.names), sidereal_angle(plan.gps_time)
        loudest = self._network.positions_s[np.argsort(-plan.snrs)[:2]]
        baseline = loudest[0] - loudest[-1] + [0.0, 0.0, 1e-9]
        self._axes = np.linalg.svd(baseline[None])[2]

        # The first stage knows the ring better than the place on it.
        rng, (ra, dec) = plan.generator("sky"), plan.skies.T
        longitude = ra - self._sidereal
        along, x, y = self._axes @ [
            np.cos(dec) * np.cos(longitude),
            np.cos(dec) * np.sin(longitude),
            np.sin(dec),
        ]
        cube = rng.random((len(ra), 3))
        cube[:, 0], cube[::2, 1] = (along + 1) / 2, (np.arctan2(y, x) / (2 * np.pi) % 1)[::2]
        self._first: Bound = Cube(3) if plan.sky else enclose(rng, cube, np.ones(len(cube)))
        self._fixed = plan.sky

    def draw(self, rng: np.random.Generator, count: int, fitted: Sequence[Bound]) -> tuple[Floats, Floats]:
        """Return points of the cube, in no order, and ln of their weights."""
        rest = 1 - _FITTED_SHARE * bool(fitted)
        shares = [rest / 2, rest / 2, *(_FITTED_SHARE / len(fitted) for _ in fitted)]
        bounds: list[Bound] = [Cube(3), self._first, *fitted]
        drawn = [each.draw(rng, round(share * count)) for each, share in zip(bounds, shares, strict=True)]
        cube = rng.permutation(np.concatenate([points for points, _ in drawn]))
        density = sum(trials * each.density(cube) for each, (_, trials) in zip(bounds, drawn, strict=True))
        return cube, np.log(len(cube) / density)

    def responses(self, cube: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each detector's delay, F₊ and F×."""
        towards = self._towards(cube)
        response = self._network.responses(towards, 2 * np.pi * cube[:, 2])
        delays_s = -towards @ self._network.positions_s.T
        cross = np.where(is_mirrored(cube)[:, None], -response.imag, response.imag)
        return delays_s, np.ascontiguousarray(response.real), np.ascontiguousarray(cross)

    def angles(self, cube: Floats) -> dict[str, Floats]:
        return celestial(self._towards(cube), self._sidereal) | {"psi": 2 * np.pi * cube[:, 2] % np.pi}

    def _towards(self, cube: Floats) -> Floats:
        if self._fixed:  # the first two coordinates then mean nothing
            longitude, dec = self._fixed[0] - self._sidereal, self._fixed[1]
            return np.tile(
                [np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)],
                (len(cube), 1),
            )
        cosine, azimuth = 2 * cube[:, 0] - 1, 2 * np.pi * cube[:, 1]
        sine = np.sqrt(1 - cosine**2)
        return np.column_stack([cosine, sine * np.cos(azimuth), sine * np.sin(azimuth)]) @ self._axes
