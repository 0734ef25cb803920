"""Whether the best fit leaves power that the detectors share, as precession and higher modes do.

The residual is projected on the fit's own parts, as in Allen's χ² (arXiv:gr-qc/0405045), and on the harmonic
m = 3. The detectors' projections are added in the fit's amplitudes and phases.
"""

import numpy as np
from scipy.special import chdtrc

from inspnest.common.arrays import Complexes
from inspnest.conditioning.plan import Plan
from inspnest.model.harmonics import Track
from inspnest.model.source import Source

_FALSE_ALARM = 1e-3  # of each of three tests
_PARTS, _FEW_PARTS = 24, 6
_FITTED = 2  # degrees of freedom, at the least
_LEAST_SHARED = 0.4  # of the cross terms that a shared residual would give; one detector's glitch gives none


def leaves_coherent_power(plan: Plan, source: Source) -> bool:
    if len(plan.segments) == 1:
        return False
    used = np.any([each.weights > 0 for each in plan.segments], axis=0)
    used_hz = plan.segments[0].frequencies_hz[used]
    template = plan.waveform.template(source.binary, used_hz)
    coarse_hz = np.geomspace(used_hz[0], used_hz[-1], 200)
    sizes = np.abs(plan.waveform.templates(source.binary[None], coarse_hz / 1.5)[0]) * np.cbrt(coarse_hz)
    third = np.interp(used_hz, coarse_hz, sizes) * Track(source.binary, used_hz[0], used_hz[-1]).phasor(
        3, used_hz
    )
    responses = np.array(
        [
            (np.sqrt(each.weights) * source.response_of(each, plan.trigger.gps_time))[used]
            for each in plan.segments
        ]
    )
    signals = responses * template
    residuals = np.array([each.whitened[used] for each in plan.segments]) - signals
    return _is_shared(responses * third, residuals, 1) or is_poor_fit(signals, residuals)


def is_poor_fit(signals: Complexes, residuals: Complexes) -> bool:
    """Both have a whitened row for each of several detectors."""
    return _is_shared(signals, residuals, _FEW_PARTS) or _is_shared(signals, residuals, _PARTS)


def _is_shared(shapes: Complexes, residuals: Complexes, parts: int) -> bool:
    powers = np.abs(shapes) ** 2
    cumulative = np.cumsum(powers.sum(axis=0))
    if not cumulative[-1]:
        return False
    firsts = np.unique(cumulative.searchsorted(np.arange(parts) / parts * cumulative[-1]))
    norms = np.add.reduceat(powers, firsts, axis=1) + 1e-300
    snrs = np.add.reduceat(shapes.conj() * residuals, firsts, axis=1) / np.sqrt(norms.sum(axis=0))
    total, freedom = np.sum(np.abs(snrs.sum(axis=0)) ** 2), 2 * len(firsts)
    crossed = total - np.sum(np.abs(snrs) ** 2)
    expected = (total - freedom) * np.mean(1 - np.sum((norms / norms.sum(axis=0)) ** 2, axis=0))
    return bool(
        chdtrc(max(freedom - _FITTED, 2), total) < _FALSE_ALARM and crossed > _LEAST_SHARED * expected
    )
