"""One detector's evidences for each kind of glitch, in every time window of a few seconds of strain.

Most windows hold plain noise, and a few hundred waveforms serve for them. A window in which any of those is
loud gets a trigger's evidences for glitches.
"""

import functools
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.stats import qmc

from inspnest.common.arrays import Complexes, Floats
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.plan import request_of, template_of
from inspnest.errors import DataError
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.likelihood import one_detector
from inspnest.model import glitches
from inspnest.model.noise_model import ComponentPrior
from inspnest.model.population import Population
from inspnest.model.priors import heavier_mass
from inspnest.model.profiles import first_choice
from inspnest.model.segment import Segment
from inspnest.model.waveforms import Waveform
from inspnest.ranking import glitch_kinds
from inspnest.ranking.rough import BLOCK_S
from inspnest.ranking.weighing import Weigher

_WINDOW_S, _SEGMENT_S, _TOP_HZ = 0.2, 12.0, 320.0
_EDGES_S = 1.5, 0.75  # of the segment, which a waveform or the taper reaches into
_CHIRP_MASSES = 21.0, 420.0  # a glitch never resembles a lighter binary, and no mass class has a heavier one
_IN_A_BIN, _SHAPES = 16, 32
_LOUD_SNR, _APART_S = 6.0, 1.0
_POWER_STEP = 1 / 16
_POWERS = np.arange(_POWER_STEP / 2, _LOUD_SNR**2 + 1, _POWER_STEP)  # SNR², as far as a quiet window's goes
_TYPICAL = 35.0, 35.0, 0.0, 0.0


class Windows(NamedTuple):
    times: Floats  # GPS
    ln_evidences: Floats  # (windows, kinds), as in `glitch_kinds`


NO_WINDOWS = Windows(np.empty(0), np.empty((0, glitch_kinds.KINDS)))


def scan_block(weigher: Weigher, name: str, block: int) -> Windows:
    """Return the windows from GPS `block` × BLOCK_S to the next block, as far as they have good strain."""
    centre = (block + 0.5) * BLOCK_S
    trigger, settings = Coincidence({name: centre}, {name: 0.0}, _TYPICAL).trigger(), weigher.settings
    request = request_of(trigger, settings, first_choice(settings, template_of(trigger)), DataNotes())[0]
    data = weigher.rough.block(trigger, name, centre, None)
    try:
        request, spectra = weigher.rough.band_and_spectra(request, {name: data})
        analysis = replace(request.analysis, duration=_SEGMENT_S, post_trigger=_SEGMENT_S / 2)
        before_s, after_s = data.room_s(analysis)
        segment = data.plain_segment(spectra[name], analysis, centre, whiten_first=True)
    except DataError:
        return NO_WINDOWS

    binaries, bins, templates = _templates(request.waveform, weigher.population)
    powers = _powers(segment, np.vstack([templates, _shapes(data.noise.components)]))
    of_binaries, of_shapes = np.split(powers, [len(binaries)])
    ln_evidences = np.tile(glitch_kinds.ln_means_in_noise(weigher.population), (powers.shape[1], 1))
    likelihoods = _window_means(np.exp(one_detector.ln_likelihood(_POWERS)), of_binaries)
    ln_evidences[:, 1 + bins] += np.log(
        likelihoods.reshape(len(bins), _IN_A_BIN, len(ln_evidences)).mean(axis=1)
    ).T
    ln_evidences[:, 0] = np.log(
        _window_means(_of_one_component(data.noise.components), of_shapes).mean(axis=0)
    )

    times_s = (np.arange(len(ln_evidences)) + 0.5) * _WINDOW_S - BLOCK_S / 2
    is_inside = (-before_s + _EDGES_S[0] < times_s) & (times_s < after_s - _EDGES_S[1])
    loudest, is_kept = powers.max(axis=(0, 2)), is_inside.copy()
    for at in np.argsort(-loudest):
        if is_kept[at] and loudest[at] > _LOUD_SNR**2:
            is_kept &= np.abs(times_s - times_s[at]) > _APART_S  # they hold the same glitch
            template = (
                tuple(binaries[of_binaries[:, at].max(axis=1).argmax()].tolist())
                if len(binaries)
                else _TYPICAL
            )
            single = Coincidence({name: centre + times_s[at]}, {name: 0.0}, template)
            with suppress(DataError):
                ln_evidences[at], is_kept[at] = weigher.glitches(single), True
    return Windows(centre + times_s[is_kept], ln_evidences[is_kept])


def _frequencies_hz() -> Floats:
    return np.maximum(np.arange(round(_TOP_HZ * _SEGMENT_S)) / _SEGMENT_S, 10.0)


@functools.lru_cache(maxsize=2)
def _templates(waveform: Waveform, population: Population) -> tuple[Floats, np.ndarray, Complexes]:
    """Return binaries, the bins of chirp mass that they fill in turn, and their waveforms."""
    edges, (lightest, heaviest) = glitch_kinds.EDGES, population.chirp_mass
    bins = np.flatnonzero(
        (edges[:-1] >= max(_CHIRP_MASSES[0], lightest)) & (edges[1:] <= min(_CHIRP_MASSES[1], heaviest))
    )
    places = qmc.Sobol(4, seed=0).random(2**10)[: len(bins) * _IN_A_BIN]
    chirp_masses = np.repeat(edges[bins], _IN_A_BIN) * (edges[1] / edges[0]) ** places[:, 0]
    least = min(max(population.mass_ratio[0], 0.125), population.mass_ratio[1])
    ratios = least + (population.mass_ratio[1] - least) * places[:, 1]
    masses = heavier_mass(chirp_masses, ratios)
    spins = min(population.spin_max, 0.9) * (2 * places[:, 2:] - 1)
    binaries = np.column_stack([masses, masses * ratios, spins])
    templates = waveform.templates(binaries, _frequencies_hz())
    return binaries, bins, templates / (np.abs(templates).max(axis=1, keepdims=True, initial=0) + 1e-300)


@functools.lru_cache(maxsize=4)
def _shapes(prior: ComponentPrior) -> Floats:
    """Return equally likely shapes of a broad component."""
    shapes = glitches.broad_shapes(prior)
    chosen = np.cumsum(shapes.shares).searchsorted(shapes.shares.sum() * (np.arange(_SHAPES) + 0.5) / _SHAPES)
    return shapes.amplitudes(_frequencies_hz())[chosen]


def _powers(segment: Segment, waveforms: Complexes) -> Floats:
    """Return SNR², as (waveforms, windows, times within a window)."""
    size, half = waveforms.shape[1], round(_TOP_HZ * BLOCK_S / 2)
    root, data = (np.pad(each, (0, size))[:size] for each in (np.sqrt(segment.weights), segment.whitened))
    whitened = waveforms.astype(np.complex64).conj() * (root / (root.max() or 1)).astype(np.float32)
    norms = np.linalg.norm(whitened, axis=1, keepdims=True) + np.float32(1e-15)
    series = fft.ifft(whitened * data.astype(np.complex64), norm="forward")[:, np.arange(-half, half)]
    return ((np.abs(series) / norms) ** 2).reshape(len(waveforms), round(BLOCK_S / _WINDOW_S), -1)


def _of_one_component(prior: ComponentPrior) -> Floats:
    """Return the likelihood ratio at each of `_POWERS`.

    A glitch of several components is seldom faint. Narrow components are not sought, so their ratio is 1.
    """
    variances, means = np.array(prior.snr_widths) ** 2, np.array(prior.count_means)
    ratios = np.exp(np.outer(_POWERS / 2, variances / (1 + variances))) @ (prior.snr_shares / (1 + variances))
    alone = np.dot(prior.count_shares, means / np.expm1(means))
    return alone * (prior.narrow_share + (1 - prior.narrow_share) * ratios)


def _window_means(table: Floats, powers: Floats) -> Floats:
    """Look up each SNR² in a table for `_POWERS`, and average over each window's times."""
    return table[np.minimum(powers / _POWER_STEP, len(table) - 1).astype(np.intp)].mean(axis=2)
