"""Gathering each detector's strain, and its noise spectrum if one is given."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from inspnest.common.validation import detectors_named
from inspnest.errors import AmbiguityError, DataError, InspnestError
from inspnest.inputs.spectrum_files import from_samples, read_spectrum
from inspnest.inputs.strain import arrakis
from inspnest.inputs.strain.archive import best_at, read_strain
from inspnest.inputs.strain.buffer import FrameBuffer
from inspnest.inputs.strain.segment_files import without_excluded
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers.dates import gps_time_of_unix
from inspnest.model.profiles import segment_s, wanted_s
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Span, Strain
from inspnest.settings import DataSettings, Settings

_STREAM_SETTLING_S, _BEFORE_END_S = 1.0, 2.0

# A detector's data, or why it has none. Without a spectrum, one is estimated.
Observation = tuple[Strain, Spectrum | None] | DataError
Fetch = Callable[[str, Span], Strain]  # gets a detector's strain from elsewhere
Read = Callable[
    [str, float], Observation
]  # a source of strain: a detector's data, shifted by so many seconds


def reader(
    trigger: Trigger, settings: Settings, fetch: Fetch | None = None, live: Fetch | None = None
) -> Read:
    """Return the source of strain that the settings name."""
    return lambda name, shift_s: observe(trigger, settings, name, shift_s, fetch, live)


def streamed_span(settings: Settings, trigger: Trigger, shift_s: float = 0.0) -> Span:
    """Return what is needed of a live stream: the segment, and time for the filter to settle."""
    end_gps, settling_s = trigger.gps_time + settings.analysis.post_trigger, _STREAM_SETTLING_S
    if trigger.data_end_gps:
        end_gps, settling_s = trigger.data_end_gps, 0.0
    return end_gps + shift_s - segment_s(settings, trigger.chirp_mass), end_gps + shift_s + settling_s


def centre_of(trigger: Trigger) -> float:
    """Return a time around which there should be strain."""
    return trigger.data_end_gps - _BEFORE_END_S if trigger.data_end_gps else trigger.gps_time


def load_data(trigger: Trigger, settings: Settings, read: Read | None = None) -> dict[str, Observation]:
    """Read every detector's data, and refuse those that would mislead together."""
    data = {name: (read or reader(trigger, settings))(name, 0.0) for name in trigger.detectors}
    strains = {name: each[0] for name, each in data.items() if not isinstance(each, DataError)}
    _check_distinct(
        {
            name: strain.crop(centre_of(trigger) - 2, centre_of(trigger) + 2)
            for name, strain in strains.items()
        }
    )
    if not strains:
        _check_not_unix(trigger, settings.data)
    return data


def observe(
    trigger: Trigger,
    settings: Settings,
    name: str,
    shift_s: float = 0.0,
    fetch: Fetch | None = None,
    live: Fetch | None = None,
) -> Observation:
    """With a shift, the strain from that much later is moved to the trigger's time.

    `live` reads the buffers of the streams; without it, their folders and servers are asked.
    """
    data, gps_time = settings.data, centre_of(trigger) + shift_s
    try:
        spectrum = None
        if name in data.psd:
            spectrum = read_spectrum(data.psd[name], name, gps_time)
        elif trigger.spectra and name in trigger.spectra:
            spectrum = from_samples(trigger.spectra[name], "trigger")
        before_s, after_s = wanted_s(settings, trigger.chirp_mass, may_estimate=name not in data.psd)
        span = gps_time - before_s, gps_time + (_BEFORE_END_S if trigger.f_final else after_s)
        if name in data.streams:
            needed = streamed_span(settings, trigger, shift_s)
            strain = best_at(_from_stream(data, name, span, needed, live), gps_time)
        elif name in data.files:
            strain = best_at(
                read_strain(data.files[name], name, span, data.channels.get(name), gps_time), gps_time
            )
        elif fetch:
            strain = fetch(name, span)
        else:
            table = "arrakis" if data.arrakis else "frames" if data.frames else "files"
            raise DataError(f"[data.{table}] names no strain for it")
        strain = without_excluded(strain, data, name, gps_time)
    except DataError as error:
        return error
    if name in data.scale:
        strain = replace(strain, values=strain.values / data.scale[name])
    return _with_owner_noted(strain, name).shifted(-shift_s), spectrum


def _with_owner_noted(strain: Strain, name: str) -> Strain:
    """Warn if a file's name gives another detector, where its content names none."""
    named = detectors_named(strain.files[0].rpartition("/")[2]) if strain.files else set()
    if not named or name in named | detectors_named(strain.channel or ""):
        return strain
    note = f"its strain is from {strain.files[0]}, whose name says {' and '.join(sorted(named))}"
    return replace(strain, notes=(*strain.notes, note))


def _check_distinct(strains: dict[str, Strain]) -> None:
    """Refuse the same strain in two detectors, as its noise would look like a coherent signal."""
    for (first, ours), (second, theirs) in itertools.combinations(strains.items(), 2):
        varies = len(np.unique(ours.values[:: 1 + len(ours.values) // 64])) > 8
        if varies and np.array_equal(ours.values, theirs.values, equal_nan=True):
            files = " and ".join(dict.fromkeys([*ours.files[:1], *theirs.files[:1]])) or "one series"
            raise AmbiguityError(
                f"{first} and {second} were given the same strain: {files} is identical for both; "
                "give each detector its own file, or its channel in [data.channels]"
            )


def _check_not_unix(trigger: Trigger, data: DataSettings) -> None:
    """Refuse a time that has strain only if it is read as Unix time."""
    for name in (name for name in trigger.detectors if name in data.files):
        found = None
        with suppress(InspnestError):
            gps_time = gps_time_of_unix(trigger.gps_time)
            found = read_strain(data.files[name], name, (gps_time, gps_time + 1), data.channels.get(name))
        if found:
            raise AmbiguityError(
                f"there is no strain at GPS {trigger.gps_time:.2f}, but there is if that is Unix time, which "
                f"makes it GPS {gps_time:.2f}; give that, or head the time's column unix_time"
            )


def _from_stream(data: DataSettings, name: str, span: Span, needed: Span, live: Fetch | None) -> list[Strain]:
    """Return the stream's strain, and that of the files too if the stream lacks any of what is needed.

    Frames after the needed ones are left out, so that the answer does not depend on when it is worked out.
    """
    choices, causes, streamed = [], [], (span[0], needed[1])
    try:
        choices.append(live(name, streamed) if live else _from_source(data, name, streamed))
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


def _from_source(data: DataSettings, name: str, span: Span) -> Strain:
    if name in data.arrakis:
        return arrakis.fetch(data.arrakis[name], name, span)
    return FrameBuffer(data.frames[name].model_copy(update={"buffer": math.inf}), name).read(span)
