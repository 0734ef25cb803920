"""How far a prior's binaries can be seen in a network's data."""

import math
from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.population import HORIZON_SNR
from inspnest.model.priors import heavier_mass
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment
from inspnest.model.waveforms import Waveform

_BANDS, _MASSES = 128, 6
_STEPS_IN_A_DECADE = 24  # so that triggers in like noise share a prior, and its table of integrals
_FARTHEST_MPC = 1e7  # a redshift of 700


def horizon_mpc(segments: Sequence[Segment], waveform: Waveform, prior: Prior) -> float:
    """Return the farthest horizon of the prior's binaries, rounded up. Equal masses and high spins set it."""
    ratio = np.full(_MASSES, prior.mass_ratio[1])
    chirp_masses = np.geomspace(
        prior.chirp_mass[0], min(prior.chirp_mass[1], prior.heaviest_chirp_mass), _MASSES
    )
    heavier = heavier_mass(chirp_masses, ratio)
    binaries = np.column_stack([heavier, ratio * heavier, np.full((_MASSES, 2), prior.spin_max)])
    snr = np.linalg.norm(_overhead_snrs(segments, waveform, binaries), axis=0).max()
    farthest_mpc = min(max(snr / HORIZON_SNR, 2 * prior.distance[0]), _FARTHEST_MPC)
    return float(
        f"{10 ** (math.ceil(_STEPS_IN_A_DECADE * math.log10(farthest_mpc)) / _STEPS_IN_A_DECADE):.3g}"
    )


def overhead_snrs(segments: Sequence[Segment], waveform: Waveform, binary: Floats) -> dict[str, float]:
    """Return a binary's SNR in each detector, if it were face-on and overhead at 1 Mpc."""
    snrs = _overhead_snrs(segments, waveform, binary[None])[:, 0].tolist()
    return {segment.detector: snr for segment, snr in zip(segments, snrs, strict=True)}


def _overhead_snrs(segments: Sequence[Segment], waveform: Waveform, binaries: Floats) -> Floats:
    powers = []
    for segment in segments:
        weights, band_hz = segment.weights[segment.weights > 0], segment.band_hz
        starts = np.unique(np.geomspace(1, len(weights), _BANDS, endpoint=False).astype(int)) - 1
        powers.append(
            np.abs(waveform.templates(binaries, band_hz[starts])) ** 2 @ np.add.reduceat(weights, starts)
        )
    return np.sqrt(powers)
