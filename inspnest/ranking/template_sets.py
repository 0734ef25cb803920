"""A fixed, weighted set of templates for each cell of chirp mass, which many triggers share.

A sum over the set stands for the integral over a mass class. Each template also has coordinates in which
distance measures mismatch, so those that could fit a trigger are known before any is filtered.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.stats import qmc

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.recent import Recent
from inspnest.likelihood.series import MatchedFilter
from inspnest.model.population import Population
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment
from inspnest.model.simulation import design_spectrum
from inspnest.model.waveforms import Waveform
from inspnest.ranking.glitch_kinds import flat_population

# In chirp mass to the power −5/3, to which a chirp's length is proportional. A search errs by about 0.0025.
_CELL = 0.004
_SIZE, _CANDIDATES = 6000, 2**16
_EVEN_SHARE = 0.3  # of the set follows the class's prior, and the rest leans towards the population
_FREQUENCIES, _COORDINATES = 28, 5
_TOP_OF_METRIC_HZ = 500.0


def cell_of(chirp_mass: float) -> int:
    return int(chirp_mass ** (-5 / 3) / _CELL)


class TemplateSet:
    """It depends on the band and the duration of `like`, and not on its data or its PSD."""

    def __init__(
        self,
        cell: int,
        prior: Prior,
        population: Population,
        waveform: Waveform,
        like: Segment,
        reach_s: float,
    ) -> None:
        guide = ((cell + 0.5) * _CELL) ** -0.6
        guided = BinaryPrior(prior, guide)
        self.binaries, self.ln_volumes = _draw(guided, population)
        self.ln_population = self.ln_volumes + population.ln_density(self.binaries)
        self.ln_flat = self.ln_volumes + flat_population(population).ln_density(self.binaries)
        # As in `analyse`, the binaries outside the class get a Bayes factor of 1.
        self.ln_outside = math.log(population.share_outside([prior]) or 1e-300)
        # Templates are tried in proportion to this, where they are equally near.
        self.leaning = np.exp((self.ln_volumes + 3 * self.ln_population) / 4).astype(np.float32)
        self._described = Recent[tuple[Floats, Complexes]](256)

        inverse = design_spectrum().inverse(np.clip(like.frequencies_hz, 10.0, 1000.0)) * (like.weights > 0)
        reference = replace(like, weights=4 / like.duration_s * inverse, holes=())
        self.matched_filter = MatchedFilter([reference], waveform, guided.extremes(), reach_s)
        parts = np.array_split(self.binaries, math.ceil(len(self.binaries) / 256))
        self.conjugates = np.vstack([self.matched_filter.templates(each).T for each in parts])

        low_hz, high_hz = like.band_hz[[0, -1]]
        self._waveform, self._frequencies_hz = (
            waveform,
            np.geomspace(low_hz, min(high_hz, max(_TOP_OF_METRIC_HZ, 2 * low_hz)), _FREQUENCIES),
        )
        self._root = np.sqrt(design_spectrum().inverse(np.clip(self._frequencies_hz, 10.0, 1000.0)))
        self._root *= np.sqrt(self._frequencies_hz)
        amplitudes, phases = self._shapes(self.binaries)
        self._typical = np.sqrt(np.mean(amplitudes**2, axis=0))
        self._free = np.linalg.qr(np.column_stack([self._typical, self._typical * self._frequencies_hz]))[0]
        features = self._features(amplitudes, phases)
        self._mean = features.mean(axis=0)
        self._axes = np.linalg.svd(features - self._mean, full_matrices=False)[2][:_COORDINATES]
        self.coordinates = (self._axes @ (features - self._mean).T).astype(np.float32)

    def describe(self, binary: Floats) -> tuple[Floats, Complexes]:
        """Return any binary's coordinates and template. Half a squared distance in those is a mismatch."""

        def make() -> tuple[Floats, Complexes]:
            place = self._axes @ (self._features(*self._shapes(binary[None]))[0] - self._mean)
            return place.astype(np.float32), self.matched_filter.templates(binary[None])

        return self._described.get(binary.tobytes(), make)

    def _shapes(self, binaries: Floats) -> tuple[Floats, Floats]:
        """Return whitened amplitudes of unit norm, and phases."""
        amplitudes = np.abs(self._waveform.templates(binaries, self._frequencies_hz)) * self._root
        amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True) + 1e-300
        times_s = self._waveform.times_s(binaries, self._frequencies_hz)
        return amplitudes, 2 * np.pi * cumulative_trapezoid(times_s, self._frequencies_hz, initial=0)

    def _features(self, amplitudes: Floats, phases: Floats) -> Floats:
        """A constant phase and a shift in time cost no match, so they are projected out."""
        weighted = phases * self._typical
        return np.hstack([amplitudes, weighted - weighted @ self._free @ self._free.T])


def _draw(guided: BinaryPrior, population: Population) -> tuple[Floats, Floats]:
    """Return binaries, and ln of the volume that each stands for, in the population's coordinates."""
    binaries = guided.transform(qmc.Sobol(guided.dimensions, seed=0).random(_CANDIDATES))
    ln_volumes = guided.ln_weight(binaries) - guided.ln_density(binaries) - math.log(_CANDIDATES)
    leaning = np.exp((population.ln_density(binaries) - guided.ln_density(binaries)) / 2)
    chances = np.minimum(1, _SIZE * (_EVEN_SHARE / _CANDIDATES + (1 - _EVEN_SHARE) * leaning / leaning.sum()))
    # Taken at even steps along the chirp mass, which a light binary's data fix best.
    order = np.argsort(binaries[:, 0] * binaries[:, 1] / (binaries[:, 0] + binaries[:, 1]) ** (1 / 3))
    kept = order[np.diff(np.floor(np.cumsum(chances[order])), prepend=0) > 0]
    return binaries[kept], ln_volumes[kept] - np.log(chances[kept])
