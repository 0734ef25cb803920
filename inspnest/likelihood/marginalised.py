"""The fast likelihood: a function of masses and spins, with all else integrated out."""

from collections.abc import Sequence

import numpy as np

from inspnest.arrays import Floats
from inspnest.data.conditioning import Segment
from inspnest.likelihood import extrinsic
from inspnest.likelihood.distance import distance_prior, draw_distances
from inspnest.likelihood.series import MatchedFilter
from inspnest.model.detectors import network_of, sidereal_angle
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Prior
from inspnest.model.waveforms import Waveform

_BATCH = 128  # templates filtered at once


class MarginalisedLikelihood:
    """Serves any subset of the detectors, and so every hypothesis of one trigger."""

    def __init__(self, segments: Sequence[Segment], waveform: Waveform, prior: Prior) -> None:
        reach_s = (
            prior.time_window / 2 + network_of([segment.detector for segment in segments]).longest_delay_s
        )
        self.matched_filter = MatchedFilter(segments, waveform, BinaryPrior(prior).extremes(), reach_s)
        self._time_window_s = prior.time_window
        self._distance = distance_prior(prior.distance, prior.distance_distribution)

    def __call__(
        self, binaries: Floats, detectors: Sequence[str], rng: np.random.Generator, effort: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Return ln of an unbiased estimate of L / L_noise for each binary, and a draw for `complete`."""
        grid = self.matched_filter.grid
        integral = extrinsic.Integral(
            network_of(detectors), grid, self._time_window_s, self._distance, effort
        )
        scratch = extrinsic.empty_scratch(len(detectors), 1 - 2 * round(grid.start_s * grid.rate_hz))
        ln_l, picked = np.empty(len(binaries)), np.zeros((len(binaries), len(extrinsic.DRAW_COLUMNS)))
        uniforms = rng.random((len(binaries), extrinsic.UNIFORMS))
        for start in range(0, len(binaries), _BATCH):
            part = slice(start, start + _BATCH)
            series, norms = self.matched_filter.filter(binaries[part], detectors)
            extrinsic.integrate_batch(
                series, norms, uniforms[part], integral, scratch, ln_l[part], picked[part]
            )
        return ln_l, picked


def complete(rng: np.random.Generator, picked: Floats, prior: Prior, gps_time: float) -> dict[str, Floats]:
    """Turn picked draws into the extrinsic parameters, drawing a distance and a phase for each."""
    draw = dict(zip(extrinsic.DRAW_COLUMNS, picked.T, strict=True))
    # The likelihood fixes ψ only up to a quarter turn, which the phase makes up for.
    psi = (
        np.arctan2(draw["sin_4psi"], draw["cos_4psi"]) / 4 + np.pi / 2 * rng.integers(2, size=len(picked))
    ) % np.pi
    cosine, cos_2psi, sin_2psi = draw["cos_inclination"], np.cos(2 * psi), np.sin(2 * psi)
    x_plus = draw["x_plus_real"] + 1j * draw["x_plus_imag"]
    x_cross = draw["x_cross_real"] + 1j * draw["x_cross_imag"]
    overlap = (1 + cosine**2) / 2 * (cos_2psi * x_plus + sin_2psi * x_cross)
    overlap += 1j * cosine * (cos_2psi * x_cross - sin_2psi * x_plus)

    norm = np.sqrt(draw["norm"])
    distance = draw_distances(rng, np.abs(overlap) / norm, norm, prior.distance, prior.distance_distribution)
    twice_phase = rng.vonmises(np.angle(overlap), np.abs(overlap) / distance)
    return {
        "luminosity_distance": distance,
        "geocent_time": gps_time + draw["time"],
        "ra": (np.arctan2(draw["towards_y"], draw["towards_x"]) + sidereal_angle(gps_time)) % (2 * np.pi),
        "dec": np.arcsin(np.clip(draw["towards_z"], -1, 1)),
        "theta_jn": np.arccos(cosine),
        "psi": psi,
        "phase": (twice_phase / 2 + np.pi * rng.integers(2, size=len(picked))) % (2 * np.pi),
        "log_likelihood": (overlap * np.exp(-1j * twice_phase)).real / distance - (norm / distance) ** 2 / 2,
    }
