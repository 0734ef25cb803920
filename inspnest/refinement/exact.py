"""Each sample's likelihood from LAL's own waveform at every frequency, with calibration values drawn for it.

The values are Bilby's: amplitudes and phases at ten frequencies, joined by a cubic spline in ln f.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from inspnest.common.arrays import Complexes, Floats
from inspnest.evidence.tasks import Workspace
from inspnest.likelihood.holes import removed_modes
from inspnest.model.detectors import response
from inspnest.refinement.calibration import POINTS
from inspnest.refinement.plan import Detector, RefinementPlan

_BINS = 200  # in which the calibration is taken to be constant, for drawing it


@dataclass(frozen=True)
class ExactTask:
    index: int
    samples: dict[str, Floats]
    gains: Complexes  # (samples, detectors): the mean calibration factors that they were drawn with

    def perform(self, workspace: Workspace[RefinementPlan]) -> tuple[dict[str, Floats], Floats]:
        """Return the new columns, and each sample's ln L with those gains alone."""
        plan, rows, plain = workspace.plan, [], np.zeros(len(self.gains))
        detectors, rng = workspace.shared(_exact_detectors), plan.generator("exact", self.index)
        duration_s = plan.detectors[0].segment.duration_s
        band_hz = min(each.band_hz[0] for each in detectors), max(each.band_hz[-1] for each in detectors)
        for at, gains in enumerate(self.gains):
            source = {name: float(column[at]) for name, column in self.samples.items()}
            plus, cross = plan.waveform.polarisations(source, duration_s, *band_hz)
            row, overlap, power = dict[str, float](), 0.0, 0.0
            for detector, gain in zip(detectors, gains, strict=True):
                name, time = detector.name, source["geocent_time"]
                f_plus, f_cross, delay_s = response(name, source["ra"], source["dec"], source["psi"], time)
                signal = (f_plus * plus[detector.bins] + f_cross * cross[detector.bins]) * detector.root
                signal *= np.exp(-2j * np.pi * detector.band_hz * (time - plan.gps_time + delay_s))
                plain[at] += np.dot(detector.products(gain * signal), (1, -0.5))
                values, factors = detector.draw_calibration(rng, signal)
                own_overlap, own_power = detector.products(factors * signal)
                row |= values | _snrs(name, own_overlap, own_power)
                overlap, power = overlap + own_overlap, power + own_power
            rows.append(row | _snrs("network", overlap, power) | {"log_likelihood": overlap - power / 2})
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}, plain


def _snrs(name: str, overlap: float, power: float) -> dict[str, float]:
    optimal = max(power, 1e-300) ** 0.5
    return {f"{name}_optimal_snr": optimal, f"{name}_matched_filter_snr": overlap / optimal}


def _exact_detectors(plan: RefinementPlan) -> list["_ExactDetector"]:
    return list(map(_ExactDetector, plan.detectors))


class _ExactDetector:
    """Signals are given to it whitened, at the frequencies of its band."""

    def __init__(self, detector: Detector) -> None:
        segment = detector.segment
        self.name, self.bins, self.band_hz = (
            segment.detector,
            np.flatnonzero(segment.weights),
            segment.band_hz,
        )
        self.root, self._data = np.sqrt(segment.weights[self.bins]), segment.whitened[self.bins]
        self._modes = removed_modes(segment)[:, self.bins].conj()

        self._points_hz = np.geomspace(self.band_hz[0], self.band_hz[-1], POINTS)
        self._envelope = detector.envelope.at(self._points_hz)
        self._spline = CubicSpline(np.log(self._points_hz), np.eye(POINTS))(np.log(self.band_hz))
        self._starts = np.unique(
            self.band_hz.searchsorted(np.geomspace(self.band_hz[0], self.band_hz[-1], _BINS)[:-1])
        )
        self._binned = self._spline[(self._starts + np.append(self._starts[1:], len(self.bins))) // 2]

    def products(self, signal: Complexes) -> tuple[float, float]:
        """Return (d|h) and (h|h), without what has been integrated out."""
        power = np.vdot(signal, signal).real - np.linalg.norm(self._modes @ signal) ** 2
        return float(np.vdot(signal, self._data).real), float(power)

    def draw_calibration(
        self, rng: np.random.Generator, signal: Complexes
    ) -> tuple[dict[str, float], Complexes | float]:
        """Draw from the posterior given the signal, which is Gaussian. Return the values, and the factors."""
        if not (self._envelope.means.any() or self._envelope.deviations.any()):
            return {}, 1.0
        kept = signal - (self._modes @ signal) @ self._modes.conj()
        left = np.add.reduceat(signal.conj() * (self._data - kept), self._starts) @ self._binned
        power = (self._binned.T * np.add.reduceat(np.abs(signal) ** 2, self._starts)) @ self._binned
        parts = []
        for slope, means, deviations in zip(
            (left.real, left.imag), self._envelope.means, self._envelope.deviations, strict=True
        ):
            lower = np.linalg.cholesky(np.eye(POINTS) + power * np.outer(deviations, deviations))
            pull = np.linalg.solve(lower, deviations * (slope - power @ means))
            parts.append(means + deviations * np.linalg.solve(lower.T, pull + rng.standard_normal(POINTS)))
        at_points = 1 + parts[0] + 1j * parts[1]
        drawn = {"amplitude": np.abs(at_points) - 1, "phase": 2 * np.tan(np.angle(at_points) / 2)}
        amplitudes, phases = (self._spline @ each for each in drawn.values())
        values = {
            f"recalib_{self.name}_{kind}_{number}": value
            for kind, row in (drawn | {"frequency": self._points_hz}).items()
            for number, value in enumerate(row.tolist())
        }
        return values, (1 + amplitudes) * (2 + 1j * phases) / (2 - 1j * phases)
