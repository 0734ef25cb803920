"""Each sample's likelihood as LAL and Bilby would give it, with calibration values drawn for it.

The waveform is interpolated, far more finely than for the sampler. LAL's own waveform at every frequency is
used for any sample that is too rough for that, and for all if the two differ on a few. The calibration values
are Bilby's: amplitudes and phases at ten frequencies, joined by a cubic spline in ln f.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.interpolation import cubic_weights
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.likelihood.holes import glitch_power, removed_modes
from inspnest.model.detectors import response
from inspnest.precessing.calibration import POINTS
from inspnest.precessing.heterodyne import carriers_of, choose_nodes
from inspnest.precessing.likelihood import DISTANCE, PHASE, TIME, VIEW, gains_of
from inspnest.precessing.views import Sky
from inspnest.refinement.plan import Detector, RefinementPlan
from inspnest.sampler.tempering import effective

_TESTED, _FINENESS = 32, 1.5  # samples that choose the nodes; and the sampler's error over that allowed here
_CHECKED = (10, 60)  # samples, at first and if those fail
_MOST_DIFFERENCE = 0.05  # their rms error in ln L
_MOST_ROUGHNESS = 0.2  # the SNR of what a signal would lose with half of the nodes
_VALUES_AT_ONCE = 100_000
_SUBTRACTED = 20  # of the likeliest samples
_NEEDED_SHARE = 0.25  # of the squared SNR that the first stage found for a glitch


class ExactLikelihoods(NamedTuple):
    columns: dict[str, Floats]  # ln L, the SNRs and the calibration values
    plain_ln_l: Floats  # with each detector's mean calibration factor alone, as the sampler has it too
    roughness: Floats


def exact_likelihoods(
    plan: RefinementPlan, binaries: Floats, extras: Floats, samples: dict[str, Floats]
) -> ExactLikelihoods:
    """`samples` are those that `binaries` and `extras` make."""
    rows, gains = np.arange(len(binaries)), gains_of(extras)
    interpolated, direct = _InterpolatedSignals(plan, binaries, extras), _DirectSignals(plan, samples)
    found = _evaluate(plan, interpolated, rows, gains)
    smooth = rows[found.roughness <= _MOST_ROUGHNESS]

    def is_right_on(some: Integers) -> bool:
        differences = _evaluate(plan, direct, some, gains).plain_ln_l - found.plain_ln_l[some]
        return bool(np.mean(differences**2) <= _MOST_DIFFERENCE**2)

    if len(smooth) < _CHECKED[0] or not any(is_right_on(smooth[:count]) for count in _CHECKED):
        return _evaluate(plan, direct, rows, gains)
    if len(rough := rows[found.roughness > _MOST_ROUGHNESS]):
        again = _evaluate(plan, direct, rough, gains)
        found.plain_ln_l[rough] = again.plain_ln_l
        for name, column in again.columns.items():
            found.columns[name][rough] = column
    return found


def needs_glitches(plan: RefinementPlan, samples: dict[str, Floats]) -> bool:
    """Say whether what was integrated out as a glitch remains when any of the likeliest is subtracted.

    If little does, it was a part of the signal that the first stage's templates lack.
    """
    if not plan.glitch_power:
        return False
    rows = np.argsort(-samples["log_likelihood"])[:_SUBTRACTED]
    signals = zip(plan.detectors, _DirectSignals(plan, samples).of(rows), strict=True)
    left = np.sum([glitch_power(detector.segment, own[:, 0]) for detector, own in signals], axis=0)
    return bool(left.min() > _NEEDED_SHARE * plan.glitch_power)


def corrected(factor: BayesFactor, ln_ratios: Floats) -> BayesFactor:
    """Multiply the evidence by the samples' mean ratio of the exact likelihood to the fast one."""
    count, kept = len(ln_ratios), effective(np.exp(ln_ratios - ln_ratios.max()))
    value = factor.value + float(logsumexp(ln_ratios)) - math.log(count)
    return BayesFactor(value, math.sqrt(factor.error**2 + max(1 / kept - 1 / count, 0.0)))


def _evaluate(
    plan: RefinementPlan, signals: "_InterpolatedSignals | _DirectSignals", rows: Integers, gains: Complexes
) -> ExactLikelihoods:
    rng, parts, size = plan.generator("exact"), [], max(len(each.data) for each in signals.detectors)
    for some in np.array_split(rows, min(len(rows), math.ceil(len(rows) * size / _VALUES_AT_ONCE))):
        columns, plain_ln_l, network = dict[str, Floats](), np.zeros(len(some)), np.zeros((2, len(some)))
        made = signals.of(some)
        for detector, signal, gain in zip(signals.detectors, made, gains[some].T, strict=True):
            plain_ln_l += _ln_l(detector.products(gain[:, None, None] * signal))
            values, calibrated = detector.draw_calibration(rng, signal)
            products = detector.products(calibrated)
            columns |= values | _snrs(detector.name, products)
            network += products
        columns |= _snrs("network", network) | {"log_likelihood": _ln_l(network)}
        parts.append((columns, plain_ln_l, signals.roughness(made)))
    every, *others = zip(*parts, strict=True)
    joined = {name: np.concatenate([each[name] for each in every]) for name in every[0]}
    return ExactLikelihoods(joined, *map(np.concatenate, others))


def _ln_l(products: Floats) -> Floats:
    return products[0] - products[1] / 2


def _snrs(name: str, products: Floats) -> dict[str, Floats]:
    optimal = np.sqrt(np.maximum(products[1], 1e-300))
    return {f"{name}_optimal_snr": optimal, f"{name}_matched_filter_snr": products[0] / optimal}


class _DirectSignals:
    """From the samples' columns alone, at every frequency of each band."""

    def __init__(self, plan: RefinementPlan, samples: dict[str, Floats]) -> None:
        self._plan, self._samples = plan, samples
        self.detectors = [
            _ProjectedData(each, each.segment.band_hz, sparse.eye_array(len(each.segment.band_hz)))
            for each in plan.detectors
        ]

    def of(self, rows: Integers) -> list[Complexes]:
        plan, bands = self._plan, [each.nodes_hz for each in self.detectors]
        duration_s, signals = plan.detectors[0].segment.duration_s, [list[Complexes]() for _ in bands]
        limits_hz = min(each[0] for each in bands), max(each[-1] for each in bands)
        for row in rows:
            source = {name: float(column[row]) for name, column in self._samples.items()}
            both, time = plan.waveform.polarisations(source, duration_s, *limits_hz), source["geocent_time"]
            for name, band_hz, own in zip(plan.names, bands, signals, strict=True):
                *patterns, delay_s = response(name, source["ra"], source["dec"], source["psi"], time)
                delay = np.exp(-2j * np.pi * band_hz * (time - plan.gps_time + delay_s))
                own.append(np.array(patterns) @ both[:, np.rint(band_hz * duration_s).astype(int)] * delay)
        return [np.array(each)[:, None] for each in signals]

    def roughness(self, signals: list[Complexes]) -> Floats:
        return np.zeros(len(signals[0]))


class _InterpolatedSignals:
    """Each harmonic over its carrier, as in `heterodyne.py`, but with its arrival time included."""

    def __init__(self, plan: RefinementPlan, binaries: Floats, extras: Floats) -> None:
        self._waveform, self._binaries = plan.waveform, binaries
        delays_s, *patterns = Sky(plan).responses(extras[:, VIEW])
        arrivals_s = extras[:, TIME, None] + delays_s
        self._patterns, self._lags_s = np.stack(patterns, axis=2), arrivals_s - arrivals_s[0]
        turns = np.exp(1j * np.outer(extras[:, PHASE], plan.waveform.orders))
        self._factors = turns / extras[:, DISTANCE, None]

        lags_s = self._lags_s[:_TESTED, plan.snrs.argmax()]
        nodes = choose_nodes(plan, binaries[:_TESTED], arrivals_s[0], _FINENESS * plan.snr, lags_s)
        chosen = np.array(nodes.frequencies_hz)
        # Halving each interval allows for the samples, and the detectors, that were not tested.
        self._nodes_hz = np.union1d(chosen, np.sqrt(chosen[1:] * chosen[:-1]))
        self._from_half = cubic_weights(chosen, self._nodes_hz).toarray().T
        self._carriers = carriers_of(plan, np.array(nodes.reference), self._nodes_hz)
        self.detectors = []
        for detector, arrival_s in zip(plan.detectors, arrivals_s[0], strict=True):
            band_hz = detector.segment.band_hz
            carriers = carriers_of(plan, np.array(nodes.reference), band_hz)
            carriers *= np.exp(-2j * np.pi * band_hz * arrival_s)
            spread = cubic_weights(self._nodes_hz, band_hz)
            basis = sparse.hstack([sparse.diags_array(each) @ spread for each in carriers])
            self.detectors.append(_ProjectedData(detector, self._nodes_hz, basis))

    def of(self, rows: Integers) -> list[Complexes]:
        ratios = self._waveform.harmonics(self._binaries[rows], self._nodes_hz) / self._carriers[:, None]
        signals = np.einsum("rm,rdp,rmpf->drmf", self._factors[rows], self._patterns[rows], ratios)
        return list(signals * np.exp(-2j * np.pi * self._lags_s[rows].T[:, :, None, None] * self._nodes_hz))

    def roughness(self, signals: list[Complexes]) -> Floats:
        """Return the network's SNR in what each would lose at every second node. Precession can be abrupt."""
        pairs = zip(self.detectors, signals, strict=True)
        lost = [detector.products(each - each[:, :, ::2] @ self._from_half)[1] for detector, each in pairs]
        return np.sqrt(np.abs(np.sum(lost, axis=0)))


class _ProjectedData:
    """A detector's strain, for signals (samples, harmonics, nodes) that `basis` takes to its band."""

    def __init__(self, detector: Detector, nodes_hz: Floats, basis: sparse.sparray) -> None:
        segment, band = detector.segment, detector.segment.weights > 0
        self.name, self.nodes_hz = segment.detector, nodes_hz
        basis = sparse.csr_array(sparse.diags_array(np.sqrt(segment.weights[band])) @ basis)
        self.data, self._gram = basis.conj().T @ segment.whitened[band], basis.conj().T @ basis
        self._modes = basis.conj().T @ removed_modes(segment)[:, band].T

        self._points_hz = np.geomspace(segment.band_hz[0], segment.band_hz[-1], POINTS)
        self._envelope = detector.envelope.at(self._points_hz)
        self._spline = CubicSpline(np.log(self._points_hz), np.eye(POINTS))(np.log(nodes_hz))

    def products(self, signals: Complexes) -> Floats:
        """Return each signal's (d|h) and (h|h), without what has been integrated out."""
        return np.array([each.sum(axis=1).real for each in self._by_node(signals)])

    def draw_calibration(
        self, rng: np.random.Generator, signals: Complexes
    ) -> tuple[dict[str, Floats], Complexes]:
        """Draw from the posterior given each signal, which is Gaussian. Return the values and the signals."""
        if not (self._envelope.means.any() or self._envelope.deviations.any()):
            return {}, signals
        overlaps, powers = self._by_node(signals)
        slopes = (overlaps - powers) @ self._spline
        curvatures = (self._spline.T * np.maximum(powers.real, 0)[:, None]) @ self._spline
        parts = []
        for slope, means, deviations in zip(
            (slopes.real, slopes.imag), self._envelope.means, self._envelope.deviations, strict=True
        ):
            lower = np.linalg.cholesky(np.eye(POINTS) + curvatures * np.outer(deviations, deviations))
            pull = np.linalg.solve(lower, (deviations * (slope - curvatures @ means))[:, :, None])
            steps = np.linalg.solve(lower.transpose(0, 2, 1), pull + rng.standard_normal(pull.shape))
            parts.append(means + deviations * steps[:, :, 0])
        at_points = 1 + parts[0] + 1j * parts[1]
        drawn = {"amplitude": np.abs(at_points) - 1, "phase": 2 * np.tan(np.angle(at_points) / 2)}
        amplitudes, phases = ((each @ self._spline.T)[:, None] for each in drawn.values())
        values = {
            f"recalib_{self.name}_{kind}_{number}": column
            for kind, table in (drawn | {"frequency": np.tile(self._points_hz, (len(signals), 1))}).items()
            for number, column in enumerate(table.T)
        }
        return values, signals * (1 + amplitudes) * (2 + 1j * phases) / (2 - 1j * phases)

    def _by_node(self, signals: Complexes) -> tuple[Complexes, Complexes]:
        """Return each node's part of (h|d) and of (h|h)."""
        flat = signals.reshape(len(signals), -1)
        kept = (self._gram @ flat.T).T - (flat @ self._modes.conj()) @ self._modes.T
        overlaps, powers = ((flat.conj() * each).reshape(signals.shape) for each in (self.data, kept))
        return overlaps.sum(axis=1), powers.sum(axis=1)
