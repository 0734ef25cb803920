"""How far a prior's binaries can be seen in a network's data."""

import math
from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.population import HORIZON_SNR
from inspnest.model.priors import heavier_mass
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment
from inspnest.model.selection import CHIRP_MASSES
from inspnest.model.waveforms import Waveform

_BANDS, _MASSES = 128, 6
_STEPS_IN_A_DECADE = 24  # so that triggers in like noise share a prior, and its table of integrals
_LN_STEP = 0.2
_FARTHEST_MPC = 1e7  # a redshift of 700


def horizon_mpc(segments: Sequence[Segment], waveform: Waveform, prior: Prior) -> float:
    """Return the farthest horizon of the prior's binaries, rounded up. Equal masses and high spins set it."""
    ratio = np.full(_MASSES, prior.mass_ratio[1])
    chirp_masses = np.geomspace(
        prior.chirp_mass[0], min(prior.chirp_mass[1], prior.heaviest_chirp_mass), _MASSES
    )
    heavier = heavier_mass(chirp_masses, ratio)
    binaries = np.column_stack([heavier, ratio * heavier, np.full((_MASSES, 2), prior.spin_max)])
    farthest_mpc = min(
        max(horizons_mpc(segments, waveform, binaries).max(), 2 * prior.distance[0]), _FARTHEST_MPC
    )
    return float(
        f"{10 ** (math.ceil(_STEPS_IN_A_DECADE * math.log10(farthest_mpc)) / _STEPS_IN_A_DECADE):.3g}"
    )


def horizons_mpc(segments: Sequence[Segment], waveform: Waveform, binaries: Floats) -> Floats:
    return np.linalg.norm(_overhead_snrs(segments, waveform, binaries), axis=0) / HORIZON_SNR


def sensitivity_of(segments: Sequence[Segment], waveform: Waveform) -> tuple[float, ...]:
    """Return what `selection.observed` needs. It is rounded, so that like networks share a population."""
    masses = heavier_mass(CHIRP_MASSES, np.ones(1))
    binaries = np.column_stack([masses, masses, np.zeros((len(masses), 2))])
    snrs = np.linalg.norm(_overhead_snrs(segments, waveform, binaries), axis=0)
    return tuple((_LN_STEP * np.round(np.log(snrs + 1e-6) / _LN_STEP)).tolist())


def overhead_snrs(segments: Sequence[Segment], waveform: Waveform, binary: Floats) -> dict[str, float]:
    """Return a binary's SNR in each detector, if it were face-on and overhead at 1 Mpc."""
    snrs = _overhead_snrs(segments, waveform, binary[None])[:, 0].tolist()
    return {segment.detector: snr for segment, snr in zip(segments, snrs, strict=True)}


def _overhead_snrs(segments: Sequence[Segment], waveform: Waveform, binaries: Floats) -> Floats:
    used = np.flatnonzero(np.any([each.weights for each in segments], axis=0))
    starts = np.unique(np.geomspace(used[0], used[-1], _BANDS, endpoint=False).round().astype(int))
    middles_hz = (starts + np.append(starts[1:] - 1, used[-1])) / (2 * segments[0].duration_s)
    powers = np.abs(waveform.templates(binaries, middles_hz)) ** 2
    return np.sqrt(np.array([np.add.reduceat(each.weights, starts) for each in segments]) @ powers.T)
