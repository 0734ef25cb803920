"""What a refined posterior's signals say of the model's and the segment's limits."""

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.harmonics import ALIGNED, Track
from inspnest.posterior.precessing import whitened_harmonics
from inspnest.refinement.plan import RefinementPlan

_LAST_ORBIT_L = 12**0.5  # the orbital angular momentum there, over the product of the masses


def transitional_share(samples: dict[str, Floats]) -> float:
    """Return the share whose total angular momentum points against the orbit's by the last stable orbit."""
    q = samples["mass_ratio"]
    return float(np.mean(_LAST_ORBIT_L * q + samples["spin_1z"] + q**2 * samples["spin_2z"] < 0))


def snr_before_segment(plan: RefinementPlan, binary: Floats, extras: Floats) -> float:
    """Return the network's SNR in the part of one draw's signal that comes before the segments start."""
    used_hz, signals, _ = whitened_harmonics(plan, binary, extras)
    track = Track(binary[ALIGNED], used_hz[0], used_hz[-1])
    is_early = np.array([track.times_s(order, used_hz) < -plan.longest_s for order in plan.waveform.orders])
    return float(np.linalg.norm(signals * is_early))


def snr_of_other_harmonics(plan: RefinementPlan, binary: Floats, extras: Floats) -> float:
    """Return the network's SNR in one draw's harmonics other than m = 2."""
    return float(
        np.linalg.norm(whitened_harmonics(plan, binary, extras)[1][:, np.array(plan.waveform.orders) != 2])
    )
