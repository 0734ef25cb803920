"""The likelihood as a function of the waveform, with all else integrated out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.interpolation import lagrange_weights
from inspnest.likelihood.distance import distance_prior
from inspnest.model.harmonics import ALIGNED, COLUMNS
from inspnest.precessing import extrinsic
from inspnest.precessing.calibration import Calibration
from inspnest.precessing.heterodyne import TAPS, FoldedData, Nodes
from inspnest.precessing.plan import PrecessingPlan
from inspnest.precessing.projection import Setting
from inspnest.precessing.views import Sky, Views
from inspnest.sampler.bounds import Bound

# The columns of what is kept with an estimate: one draw of the other parameters, picked by its weight.
VIEW, TIME, PHASE, DISTANCE, LN_L, VARIANCE = slice(0, 3), 3, 4, 5, 6, 7
PLAIN_LN_L = 8  # with each detector's mean calibration factor alone
_DETECTORS = slice(9, None)  # for each, two parts of that factor, and then (d|h) and (h|h)

LEAST_DRAWS = 64  # of views, for each waveform

_BATCH = 42  # waveforms whose overlaps are held at once
_SCREENED = 12  # views for each one that is drawn
_FRACTIONS = 4096


def gains_of(extras: Floats) -> Complexes:
    return np.ascontiguousarray(extras[:, _DETECTORS]).view(complex)[:, ::2]


def products_of(extras: Floats) -> tuple[Floats, Floats]:
    """Return (d|h) and (h|h), with a column for each detector."""
    return extras[:, _DETECTORS][:, 2::4], extras[:, _DETECTORS][:, 3::4]


class PrecessingLikelihood:
    def __init__(self, plan: PrecessingPlan, nodes: Nodes) -> None:
        self._data, self._sky = FoldedData(plan, nodes), Sky(plan)
        self._prior = plan.prior
        self._setting = Setting(
            self._data.start_s,
            nodes.rate_hz,
            lagrange_weights(np.arange(TAPS) + 1 - TAPS // 2, np.linspace(0, 1, _FRACTIONS + 1)),
            float(plan.times_s[0]),
            float(plan.times_s[1]),
            nodes.loudest_s,
            float(plan.prior.time_window),
            plan.snrs**2 / np.sum(plan.snrs**2),
            int(plan.snrs.argmax()),
            self._data.owners,
            distance_prior(plan.prior.distance, plan.prior.distance_distribution),
        )
        face_on = np.zeros((1, len(COLUMNS)))
        face_on[:, ALIGNED] = nodes.reference
        typical = self._data.ratios(face_on)[:, :, 0]
        self._calibrations = [
            Calibration(
                each.envelope,
                each.segment.band_hz,
                self._data.nodes_hz,
                np.maximum(self._powers(index, typical)[0].real, 1e-30),
            )
            for index, each in enumerate(plan.detectors)
        ]

    def estimate(
        self,
        binaries: Floats,
        rng: np.random.Generator,
        draws: int,
        bounds: Sequence[Bound],
        units_mpc: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return ln of unbiased estimates of L / L_noise, from so many views each, and the extras.

        The prior's distances, and those in the extras, are in any `units_mpc`: one for each binary.
        """
        ratios = self._data.ratios(binaries)
        if units_mpc is not None:
            ratios /= units_mpc[:, None, None, None]
        cube, ln_weights = self._sky.draw(rng, _SCREENED * draws, bounds)
        views = Views(
            *self._sky.responses(cube),
            np.column_stack([each.draw_gains(rng, len(cube)) for each in self._calibrations]),
            ln_weights,
            rng.random((len(cube), extrinsic.UNIFORMS)),
            rng.standard_normal((len(cube), extrinsic.NORMALS)),
        )
        norms, batches = self._data.norms(ratios), math.ceil(len(ratios) / _BATCH)
        pairs = zip(np.array_split(ratios, batches), np.array_split(norms, batches), strict=True)
        scratch = extrinsic.empty_scratch(self._data.overlaps.shape[1], draws, views, self._setting)
        picked = np.concatenate([self._integrate(*each, views, rng, draws, scratch) for each in pairs])
        chosen, (times_s, phases, distances, ln_l, variances) = picked[:, 0].astype(int), picked[:, 1:].T
        turned = (
            ratios * (np.exp(1j * np.outer(phases, self._data.orders)) / distances[:, None])[:, :, None, None]
        )
        (plain_ln_l, ln_factors), each_detector = np.zeros((2, len(binaries))), []
        for index, calibration in enumerate(self._calibrations):
            plus, cross, gains = (each[chosen, index] for each in (views.plus, views.cross, views.gains))
            signals = turned[:, :, 0] * plus[:, None, None] + turned[:, :, 1] * cross[:, None, None]
            arrivals_s = times_s + views.delays_s[chosen, index]
            overlaps, *taken = (
                self._overlaps(self._data.overlaps[channel], signals, arrivals_s)
                for channel in np.flatnonzero(self._data.owners == index)
            )
            powers = self._powers(index, signals)
            # Each node's part of what the glitches take from (h|h), at this draw's own time.
            lost = sum(each * each.sum(axis=1, keepdims=True).conj() for each in taken)
            ln_factors += calibration.ln_factor(gains, overlaps + gains[:, None] * lost, powers)
            power = np.abs(gains) ** 2 * (powers - lost).real.sum(axis=1)
            overlap = (gains.conj() * overlaps.sum(axis=1)).real
            plain_ln_l += overlap - power / 2
            each_detector += [gains.real, gains.imag, overlap, power]
        drawn = cube[chosen], times_s, phases, distances, plain_ln_l + ln_factors, variances, plain_ln_l
        return ln_l + ln_factors, np.column_stack([*drawn, *each_detector])

    def _integrate(
        self,
        ratios: Complexes,
        norms: Complexes,
        views: Views,
        rng: np.random.Generator,
        draws: int,
        scratch: extrinsic.Scratch,
    ) -> Floats:
        """Return a row of `extrinsic.PICKED` for each waveform."""
        series, picked = self._data.series(ratios), np.zeros((len(ratios), len(extrinsic.PICKED)))
        picked[:, 1], picked[:, 3] = self._setting.earliest_s, np.inf  # where nothing is picked
        extrinsic.integrate_batch(
            series,
            norms,
            views,
            rng.integers(len(views.ln_weights), size=len(ratios)),
            draws,
            rng.random((len(ratios), 2)),
            self._setting,
            scratch,
            picked,
        )
        return picked

    def _overlaps(self, folded: Complexes, signals: Complexes, times_s: Floats) -> Complexes:
        """Return each node's part of (h|d), for the data or whatever else was folded."""
        whole, fraction = np.divmod((times_s - self._data.start_s) * self._data.rate_hz, 1)
        near = folded.take(whole.astype(int)[:, None] + np.arange(TAPS) + 1 - TAPS // 2, axis=0, mode="clip")
        taps = self._setting.taps[np.rint(fraction * _FRACTIONS).astype(int), None].astype(np.complex64)
        return np.sum(
            (taps @ near.reshape(*near.shape[:2], -1)).reshape(signals.shape) * signals.conj(), axis=1
        )

    def _powers(self, detector: int, signals: Complexes) -> Complexes:
        """Return each node's part of (h|h)."""
        applied = self._data.products[detector] @ signals.reshape(len(signals), -1).T
        return np.sum(applied.T.reshape(signals.shape) * signals.conj(), axis=1)


@dataclass(frozen=True)
class LikelihoodAt:
    """Builds the likelihood for these nodes, once on each worker."""

    nodes: Nodes

    def __call__(self, plan: PrecessingPlan) -> PrecessingLikelihood:
        return PrecessingLikelihood(plan, self.nodes)
