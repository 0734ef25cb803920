"""Finding scattered-light arches near the trigger, and subtracting them from a detector's strain.

An arch lasts about as long as a BBH's whole segment, so it is fitted in a longer and narrower segment of its
own. It overlaps little with any signal, so once the odds favour it, every hypothesis is conditioned on it.
"""

from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.filters import tukey
from inspnest.conditioning.transform import condition, room
from inspnest.conditioning.transients import row_peaks
from inspnest.errors import DataError
from inspnest.likelihood.arch_fit import RATE_HZ, ArchFit, ArchLikelihood
from inspnest.likelihood.fits import fit, without
from inspnest.model.arches import FREQUENCIES_HZ
from inspnest.model.noise_model import ArchPrior
from inspnest.model.profiles import Analysis
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Strain
from inspnest.model.waveforms import Waveform

_DURATION_S, _AFTER_S, _TOP_HZ = 10.0, 5.0, 100.0
_SEARCHED_S = 2.5  # either side of the trigger
_LEAST_TILE_SNR = 5.0
_LEAST_WIDTH_S = 0.06  # of a tile; a shorter transient is no arch
_MOST_GAIN = 1.5  # of an arch's SNR over its loudest long tile's, as a rule
_MOST_ARCHES = 4  # they come stacked, and one after another


def find_arches(
    name: str,
    strain: Strain,
    spectrum: Spectrum,
    analysis: Analysis,
    gps_time: float,
    prior: ArchPrior,
    template: tuple[Waveform, Floats, float] | None,
) -> list[ArchFit]:
    """Return the arches that are likelier than not, fit well, and are louder than any Q-scan tile.

    `template` holds the search's binary and how far from the trigger it may arrive. It is fitted out first,
    so that the early inspiral of a loud signal is not taken for an arch.
    """
    if analysis.f_low > FREQUENCIES_HZ[1] / 2:
        return []
    narrow = replace(analysis, duration=_DURATION_S, post_trigger=_AFTER_S, f_high=_TOP_HZ, roll_off=0.4)
    try:
        room_s = room(strain, narrow, gps_time, may_shorten=True)
        segment = condition(name, strain, spectrum, narrow, gps_time, room_s, whiten_first=True)
    except DataError:  # the analysis's own segment says what is wrong with the strain, if anything
        return []
    times_s = np.arange(round(_DURATION_S * RATE_HZ)) / RATE_HZ - room_s[0]
    window = tukey(round(sum(room_s) * RATE_HZ), 2 * narrow.roll_off / sum(room_s))
    window = np.pad(window, (0, len(times_s) - len(window)))
    found: list[ArchFit] = []
    while len(found) < _MOST_ARCHES:
        rest = without(segment, fit(segment, *template)) if template else segment
        tiles = list(row_peaks(rest, -_SEARCHED_S, _SEARCHED_S, least_harm=0.0))
        tile = max((each for each in tiles if each.width_s >= _LEAST_WIDTH_S), default=None)
        # Any long waveform overlaps a loud blip, and its ringing.
        if tile is None or tile.snr < _LEAST_TILE_SNR or (to_beat := max(tiles).snr) > _MOST_GAIN * tile.snr:
            break
        likelihood = ArchLikelihood(rest, times_s, window, prior)
        best = likelihood.fit(tile.time_s, tile.frequency_hz)
        if best.ln_odds < 0 or best.snr < to_beat or not likelihood.is_good_fit(best):
            break
        if best.arch.frequency_hz < analysis.f_low:  # the band's edge alone would set its amplitude
            break
        whitened, root = likelihood.whitened(best.arch)[: len(segment.weights)], np.sqrt(segment.weights)
        # The template may have taken a part of the arch, so the amplitude is fitted again beside it.
        shape = replace(segment, strain_per_hz=whitened / np.where(root > 0, root, np.inf))
        if template:
            removed = segment.whitened - rest.whitened
            whitened = whitened - removed * np.vdot(removed, whitened) / (np.vdot(removed, removed) or 1.0)
        amplitude = complex(np.vdot(whitened, segment.whitened) / np.vdot(whitened, whitened))
        found.append(best._replace(amplitude=amplitude))
        segment = replace(segment, strain_per_hz=segment.strain_per_hz - amplitude * shape.strain_per_hz)
    return found


def without_arches(strain: Strain, found: list[ArchFit], gps_time: float) -> Strain:
    if not found:
        return strain
    values, times_s = strain.values.copy(), np.arange(len(strain.values)) / strain.rate_hz
    times_s += strain.start_gps - gps_time
    for arch, amplitude, *_ in found:
        inside = np.abs(times_s - arch.time_s) < arch.duration_s / 2
        values[inside] -= (amplitude * arch.analytic(times_s[inside])).real
    return replace(strain, values=values)
