"""The fast likelihood: a function of masses and spins, with all else integrated out."""

import functools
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
from inspnest.model.detectors import celestial, network_of, sidereal_angle
from inspnest.model.population import DISTANCES_IN_HORIZONS, HORIZON_SNR
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment
from inspnest.model.simulation import design_spectrum
from inspnest.model.waveforms import Waveform

_BATCH = 96  # templates filtered at once
# The estimates that matter, those near the best so far, are steered towards these variances.
_NETWORK_VARIANCE, _SINGLE_VARIANCE = 0.3, 0.1
_NEAR_THE_BEST, _NEAR_SHARE = 4.0, 0.01  # in ln L, or as a share of it if that is more
_FAR_BEHIND = 30.0
_LEAST_EFFORT, _FIRST_EFFORT, _MOST_EFFORT = 0.04, 0.25, 1.0


class MarginalisedLikelihood:
    """Serves any subset of the detectors, and so every hypothesis of one trigger."""

    def __init__(
        self,
        segments: Sequence[Segment],
        waveform: Waveform,
        prior: Prior,
        limits: Prior | None = None,
        *,
        fills_horizon: bool = False,
        shares_design: bool = False,
    ) -> None:
        """It serves binaries outside the `prior` too, as far as the `limits`.

        If it `shares_design`, its filter is one that was made for a typical PSD, and is kept for other data.
        """
        reach_s = prior.time_window / 2 + network_of([each.detector for each in segments]).longest_delay_s
        if shares_design:
            used = np.flatnonzero(np.any([each.weights for each in segments], axis=0))
            shape = segments[0].duration_s, int(used[0]), len(segments[0].weights)
            design = _typical_filter(shape, waveform, prior, limits or prior, reach_s)
            self.matched_filter = design.for_segments(segments)
        else:
            self.matched_filter = _filter(segments, waveform, prior, limits or prior, reach_s)
        self.prior, self.time_window_s, self.fills_horizon = prior, prior.time_window, fills_horizon
        self.distance = distance_prior(prior.distance, prior.distance_distribution)


def _filter(
    segments: Sequence[Segment], waveform: Waveform, prior: Prior, limits: Prior, reach_s: float
) -> MatchedFilter:
    return MatchedFilter(
        segments, waveform, BinaryPrior(prior).extremes(), reach_s, BinaryPrior(limits).extremes()
    )


@functools.lru_cache(maxsize=24)
def _typical_filter(
    shape: tuple[float, int, int], waveform: Waveform, prior: Prior, limits: Prior, reach_s: float
) -> MatchedFilter:
    """`shape` is a segment's duration, the first frequency of its band, and its number of frequencies."""
    duration_s, first, count = shape
    inverse = design_spectrum().inverse(np.clip(np.arange(count) / duration_s, 10.0, 1000.0))
    like = Segment("", duration_s, np.zeros(count, complex), inverse * (np.arange(count) >= first))
    return _filter([like], waveform, prior, limits, reach_s)


class Tuning(NamedTuple):
    """What earlier estimates have taught, with an entry for each subset of the detectors."""

    efforts: Floats  # scale the number of draws
    bests: Floats  # ln L
    gaps: Floats  # of ln L below Σ ρ²/2, near the best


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
        self._loudest = HORIZON_SNR * likelihood.prior.distance[1] if likelihood.fills_horizon else np.inf
        self._names = list(dict.fromkeys(name for each in subsets for name in each))
        self._detectors = np.array(
            [extrinsic.NETWORK if len(each) > 1 else self._names.index(each[0]) for each in subsets]
        )
        self._integral = extrinsic.Integral(
            network_of(self._names), self._filter.grid, likelihood.time_window_s, likelihood.distance
        )
        self._scratch = extrinsic.empty_scratch(len(self._names), self._filter.times)
        self._ln_competitors, self._adapts = np.array(ln_competitors or [-np.inf] * count), effort is None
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
        shape, (efforts, bests, gaps) = (len(binaries), len(self._detectors)), self.tuning
        out = extrinsic.empty_estimates(*shape)
        # An array that has come through Ray is read-only, and Numba would compile the kernel again for it.
        wanted = extrinsic.Wanted(self._detectors, efforts.copy(), _near(bests) + gaps)
        uniforms = rng.random((*shape, extrinsic.UNIFORMS))
        filtered = self._filter.filter(binaries, self._names)
        # The prior's distances are stretched to the horizon of a binary that is louder than any of its own.
        remoteness = np.maximum(np.sqrt(np.sum(filtered.norms**2, axis=0)) / self._loudest, 1.0)
        filtered = filtered._replace(norms=filtered.norms / remoteness)
        extrinsic.integrate_batch(filtered, uniforms, wanted, self._integral, self._scratch, out)
        out.picked[:, :, extrinsic.DRAW_COLUMNS.index("remoteness")] = remoteness[:, None]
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
        self.tuning = Tuning(efforts, bests, gaps)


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
        "luminosity_distance": distance * draw["remoteness"],
        "geocent_time": gps_time + draw["time"],
        **celestial(picked[:, extrinsic.TOWARDS], sidereal_angle(gps_time)),
        "theta_jn": np.arccos(cosine),
        "psi": psi,
        "phase": (twice_phase / 2 + np.pi * rng.integers(2, size=len(picked))) % (2 * np.pi),
        "log_likelihood": (overlap * np.exp(-1j * twice_phase)).real / distance - (norm / distance) ** 2 / 2,
    }
