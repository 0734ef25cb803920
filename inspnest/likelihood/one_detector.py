"""One detector's likelihood for a waveform at one time, integrated over all that sets its amplitude.

For sources that fill space out to their horizon, it depends on the matched-filter SNR alone.
"""

import functools

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.likelihood.distance import ln_marginals
from inspnest.likelihood.marginalised import within_horizon
from inspnest.model.population import HORIZON_SNR
from inspnest.model.selection import responses

_QUANTILES = 48
_SNRS = np.append(np.arange(0.0, 12.0, 0.05), np.geomspace(12.0, 4000.0, 200))


def ln_likelihood(snr_squared: Floats) -> Floats:
    """Return ln(L / L_noise)."""
    return snr_squared / 2 + np.interp(snr_squared, _SNRS**2, _ln_occam_factors())


@functools.cache
def _ln_occam_factors() -> Floats:
    ln_terms = np.empty((_QUANTILES, len(_SNRS)))
    for response, row in zip(_responses(), ln_terms, strict=True):
        ln_marginals(_SNRS, np.full(len(_SNRS), HORIZON_SNR * response), within_horizon(), row)
    return np.logaddexp.reduce(ln_terms, axis=0) - np.log(_QUANTILES) - _SNRS**2 / 2


def _responses() -> Floats:
    return np.cbrt(np.mean(responses().reshape(_QUANTILES, -1) ** 3, axis=1))  # the volume goes as the cube
