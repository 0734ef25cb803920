"""Gathering each detector's strain, and its noise spectrum if one is given."""

import math
from collections.abc import Callable

import numpy as np

from inspnest.data import estimation
from inspnest.data.archive import best_at, read_strain
from inspnest.data.conditioning import SETTLING_CYCLES
from inspnest.data.spectra import Spectrum, from_samples, trim_filtered_ends
from inspnest.data.spectrum_files import read_spectrum
from inspnest.data.strain import Span, Strain
from inspnest.errors import DataError
from inspnest.model.profiles import MASS_CLASSES, first_class, may_change_class, resolve, streamed_span
from inspnest.settings import DataSettings, Settings
from inspnest.trigger import Trigger

# A detector's data, or why it has none. Without a spectrum, one is estimated.
Observation = tuple[Strain, Spectrum | None] | DataError
Fetch = Callable[[str, Span], Strain]  # gets a detector's strain from elsewhere


def load_data(
    trigger: Trigger, settings: Settings, fetch: Fetch | None = None, live: Fetch | None = None
) -> dict[str, Observation]:
    return {name: observe(trigger, settings, name, fetch=fetch, live=live) for name in trigger.detectors}


def observe(
    trigger: Trigger,
    settings: Settings,
    name: str,
    shift_s: float = 0.0,
    fetch: Fetch | None = None,
    live: Fetch | None = None,
) -> Observation:
    """With a shift, the strain from that much later is moved to the trigger's time.

    `live` reads the buffers of [data.frames]; without it, their folders are read.
    """
    data, gps_time = settings.data, trigger.gps_time + shift_s
    try:
        spectrum = None
        if name in data.psd:
            spectrum = read_spectrum(data.psd[name], name)
        elif trigger.spectra and name in trigger.spectra:
            spectrum = trim_filtered_ends(from_samples(trigger.spectra[name], "trigger"))
        before_s, after_s = _reach_s(trigger, settings, may_estimate=name not in data.psd)
        span = gps_time - before_s, gps_time + after_s
        if name in data.frames:
            needed = streamed_span(settings, gps_time, trigger.chirp_mass)
            strain = best_at(_from_stream(data, name, span, needed, live), gps_time)
        elif name in data.files:
            strain = best_at(read_strain(data.files[name], name, span, data.channels.get(name)), gps_time)
        elif fetch:
            strain = fetch(name, span)
        else:
            raise DataError(f"{'[data.frames]' if data.frames else '[data.files]'} names no strain for it")
    except DataError as error:
        return error
    return strain.shifted(-shift_s), spectrum


def _from_stream(data: DataSettings, name: str, span: Span, needed: Span, live: Fetch | None) -> list[Strain]:
    """Return the stream's strain, and that of the files too if the stream lacks any of what is needed.

    Frames after the needed ones are left out, so that the answer does not depend on when it is worked out.
    """
    from inspnest.data.buffer import FrameBuffer

    choices, causes, streamed = [], [], (span[0], needed[1])
    try:
        whole_folder = data.frames[name].model_copy(update={"buffer": math.inf})
        choices.append(live(name, streamed) if live else FrameBuffer(whole_folder, name).read(streamed))
        good_s = np.isfinite(choices[0].crop(*needed).values).sum() / choices[0].rate_hz
        if good_s > needed[1] - needed[0] - 0.01:
            return choices
    except DataError as error:
        causes.append(str(error))
    if name in data.files:
        try:
            choices += read_strain(data.files[name], name, span, data.channels.get(name))
        except DataError as error:
            causes.append(str(error))
    if not choices:
        raise DataError("; ".join(causes))
    return choices


def _reach_s(trigger: Trigger, settings: Settings, *, may_estimate: bool) -> tuple[float, float]:
    """Return the seconds to read before and after the trigger: enough for a retry in a lighter class too."""
    index = first_class(settings, trigger.chirp_mass)
    analysis = resolve(settings, index)[0]
    duration_s, settling_s = analysis.duration, SETTLING_CYCLES / analysis.f_low
    if may_change_class(settings) and settings.analysis.duration is None:
        duration_s = max(each.duration for each in MASS_CLASSES[: index + 3 if trigger.chirp_mass else None])
    before_s, after_s = duration_s - analysis.post_trigger + settling_s, analysis.post_trigger + settling_s
    if may_estimate:
        return max(before_s, estimation.BEFORE_S), max(after_s, estimation.AFTER_S)
    return before_s, after_s
