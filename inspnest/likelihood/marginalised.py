"""The fast likelihood: a function of masses and spins, with all else integrated out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.pausing import may_pause
from inspnest.likelihood import extrinsic
from inspnest.likelihood.distance import (
    DistancePrior,
    distance_prior,
    draw_distances,
    ln_marginals,
)
from inspnest.likelihood.series import MatchedFilter
from inspnest.model.detectors import network_of, sidereal_angle
from inspnest.model.population import DISTANCES_IN_HORIZONS, HORIZON_SNR
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment
from inspnest.model.waveforms import Waveform

_BATCH = 96  # templates filtered at once
# The estimates that matter, those near the best so far, are steered towards these variances.
_NETWORK_VARIANCE, _SINGLE_VARIANCE = 0.3, 0.1
_NEAR_THE_BEST, _NEAR_SHARE = 4.0, 0.01  # in ln L, or as a share of it if that is more
_FAR_BEHIND = 30.0
_LEAST_EFFORT, _FIRST_EFFORT, _MOST_EFFORT = 0.04, 0.25, 1.0


class MarginalisedLikelihood:
    """Serves any subset of the detectors, and so every hypothesis of one trigger."""

    def __init__(self, segments: Sequence[Segment], waveform: Waveform, prior: Prior) -> None:
        reach_s = prior.time_window / 2 + network_of([each.detector for each in segments]).longest_delay_s
        self.matched_filter = MatchedFilter(segments, waveform, BinaryPrior(prior).extremes(), reach_s)
        self.prior, self.time_window_s = prior, prior.time_window
        self.distance = distance_prior(prior.distance, prior.distance_distribution)


class Tuning(NamedTuple):
    """What earlier estimates have taught, with an entry for each subset of the detectors."""

    efforts: Floats  # scale the number of draws
    bests: Floats  # ln L
    gaps: Floats  # of ln L below Σ ρ²/2, near the best
    draws_per_template: float = 0.0  # of sky positions, over all the subsets


class Estimator:
    """Unbiased estimates of a signal's likelihood ratio in subsets of the detectors, from one template.

    The first subset may be a network; the others are one of its detectors each.

    `effort` scales the number of draws in each. Unless it is given, it follows the noise of earlier
    estimates: data that barely fit one signal need many times the draws of those that fit well. Little
    is spent on a template whose SNRs are too low to come near the best, or while the best lies far below
    the evidence that competes with it.
    """

    def __init__(
        self,
        likelihood: MarginalisedLikelihood,
        subsets: Sequence[Sequence[str]],
        effort: float | None = None,
        ln_competitors: Sequence[float] | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        self._filter, count = likelihood.matched_filter, len(subsets)
        self._names = list(dict.fromkeys(name for each in subsets for name in each))
        self._detectors = np.array(
            [extrinsic.NETWORK if len(each) > 1 else self._names.index(each[0]) for each in subsets]
        )
        self._integral = extrinsic.Integral(
            network_of(self._names), self._filter.grid, likelihood.time_window_s, likelihood.distance
        )
        self._scratch = extrinsic.empty_scratch(len(self._names), self._filter.times)
        self._ln_competitors, self._adapts = np.array(ln_competitors or [-np.inf] * count), effort is None
        self.draws = 0.0  # of sky positions so far, which are most of the cost of a loud transient
        self.tuning = tuning or Tuning(
            np.full(count, effort or _FIRST_EFFORT), np.full(count, -np.inf), np.zeros(count)
        )

    def __call__(self, binaries: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return ln(L / L_noise) for each binary and subset, and a draw for `complete` with each."""
        parts = np.array_split(binaries, -(-len(binaries) // _BATCH))
        batches = [self._batch(each, rng) for each in parts]
        return np.concatenate([b.ln_l for b in batches]), np.concatenate([b.picked for b in batches])

    def _batch(self, binaries: Floats, rng: np.random.Generator) -> extrinsic.Estimates:
        may_pause()
        shape, (efforts, bests, gaps, _) = (len(binaries), len(self._detectors)), self.tuning
        out = extrinsic.empty_estimates(*shape)
        # An array that has come through Ray is read-only, and Numba would compile the kernel again for it.
        wanted = extrinsic.Wanted(self._detectors, efforts.copy(), _near(bests) + gaps)
        uniforms = rng.random((*shape, extrinsic.UNIFORMS))
        filtered = self._filter.filter(binaries, self._names)
        extrinsic.integrate_batch(filtered, uniforms, wanted, self._integral, self._scratch, out)
        self.draws += float(out.draws.sum())
        if self._adapts:
            self._learn(out, wanted)
        return out

    def _learn(self, out: extrinsic.Estimates, wanted: extrinsic.Wanted) -> None:
        bests = np.maximum(self.tuning.bests, out.ln_l.max(axis=0))
        is_near = out.ln_l > _near(bests)
        gaps = np.min(out.power - out.ln_l, axis=0, where=is_near, initial=np.inf)
        is_near &= out.power > wanted.least_powers
        counts = is_near.sum(axis=0)
        variances = np.sum(out.variance * is_near, axis=0) / np.maximum(counts, 1)
        aims = np.where(self._detectors == extrinsic.NETWORK, _NETWORK_VARIANCE, _SINGLE_VARIANCE)
        efforts = np.clip(
            wanted.efforts * (variances / aims) ** (counts / (counts + 4)), _LEAST_EFFORT, _MOST_EFFORT
        )
        efforts[bests < self._ln_competitors - _FAR_BEHIND] = _LEAST_EFFORT
        gaps = np.where(np.isfinite(gaps), gaps, self.tuning.gaps)
        self.tuning = Tuning(efforts, bests, gaps, float(out.draws.sum()) / len(out.draws))


def _near(bests: Floats) -> Floats:
    return bests - np.maximum(_NEAR_THE_BEST, _NEAR_SHARE * bests)


def ln_horizon_weights(picked: Floats, prior: Prior) -> Floats:
    """Return ln of each draw's likelihood for sources within their horizon, over that under the prior.

    A draw is picked in proportion to its likelihood, so an estimate times this weight is still unbiased.
    """
    draw = dict(zip(extrinsic.DRAW_COLUMNS, picked.T, strict=True))
    snrs, norms = np.array(draw["snr"]), np.sqrt(draw["norm"])
    ours, theirs = np.empty((2, len(picked)))
    ln_marginals(snrs, norms * HORIZON_SNR / draw["optimal_norm"], within_horizon(), ours)
    ln_marginals(snrs, norms, distance_prior(prior.distance, prior.distance_distribution), theirs)
    return ours - theirs


def within_horizon() -> DistancePrior:
    """Return the population's prior on distance, in units of the horizon."""
    return distance_prior(DISTANCES_IN_HORIZONS, "euclidean")


def complete(
    rng: np.random.Generator, picked: Floats, prior: Prior, gps_time: float, *, fills_horizon: bool = False
) -> dict[str, Floats]:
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
    if fills_horizon:
        horizon = draw["optimal_norm"] / HORIZON_SNR
        distance = horizon * draw_distances(rng, draw["snr"], norm / horizon, within_horizon())
    else:
        distance = draw_distances(
            rng, draw["snr"], norm, distance_prior(prior.distance, prior.distance_distribution)
        )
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
