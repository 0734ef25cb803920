"""The Euclidean volume that each injection stands for, from the law by which its distance was drawn.

A law draws a radius r, whatever the injection's other parameters are, and its distance is r times a scale.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.significance.law_names import LAWS

_NEAREST_SHARE = 0.05  # which stand for the ball inside all the injections too


class Law(NamedTuple):
    name: str  # one of LAWS, or what was measured in its place
    radii: Floats
    densities: Floats  # of the radius, at each injection
    parameters: int

    def merit(self, distances: Floats) -> float:
        """Return ln of the likelihood of the distances, less Akaike's allowance for what was fitted."""
        return float(np.log(self.densities * self.radii / distances).sum()) - self.parameters

    def volumes(self, distances: Floats) -> Floats:
        radii, count = self.radii, len(distances)
        volumes = 4 * np.pi * radii**2 / (count * self.densities)
        nearest = np.argsort(radii)[: math.ceil(_NEAREST_SHARE * count)]
        volumes[nearest] += 4 * np.pi / 3 * radii.min() ** 3 / len(nearest)
        return volumes * (distances / radii) ** 3


def radii_of(distances: Floats, chirp_masses: Floats, snrs: Floats) -> dict[str, Floats]:
    radii = {"distance": distances, "chirp distance": distances / chirp_masses ** (5 / 6)}
    return radii | ({"optimal SNR": 1 / snrs} if np.all(snrs > 0) else {})


def likeliest_law(radii: dict[str, Floats], chosen: str | None = None) -> Law:
    """If no standard law fits, as when near and far sets are mixed, the radius's density is measured."""
    distances = radii["distance"]
    laws = [each for each in _laws(radii) if chosen in (None, each.name)]
    only = Law("one distance", distances, np.full(len(distances), np.inf), 0)
    return max(laws, key=lambda each: each.merit(distances), default=only)


def _laws(radii: dict[str, Floats]) -> Iterator[Law]:
    varied = {kind: own for kind, own in radii.items() if np.ptp(own) > 1e-9 * own.max()}
    for name, (kind, power) in LAWS.items():
        if (own := varied.get(kind)) is not None:
            # The points cover, on average, (n − 1) / (n + 1) of the range that they were drawn from.
            width = np.ptp(own**power / power if power else np.log(own)) * (len(own) + 1) / (len(own) - 1)
            yield Law(name, own, own ** (power - 1.0) / width, 0)
    for kind, own in varied.items():
        edges = np.unique(np.quantile(own, np.linspace(0, 1, 1 + math.isqrt(len(own)))))
        shells = np.clip(edges.searchsorted(own) - 1, 0, None)
        densities = np.bincount(shells)[shells] / len(own) / np.diff(edges)[shells]
        yield Law(f"measured in {kind}", own, densities, len(edges) + 2)
