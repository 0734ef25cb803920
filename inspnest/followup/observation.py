"""Gathering each detector's strain, and its noise spectrum if one is given."""

from collections.abc import Callable

from inspnest.data import estimation
from inspnest.data.archive import best_at, read_strain
from inspnest.data.conditioning import SETTLING_CYCLES
from inspnest.data.formats import Span
from inspnest.data.spectra import Spectrum, from_samples, trim_filtered_ends
from inspnest.data.spectrum_files import read_spectrum
from inspnest.data.strain import Strain
from inspnest.errors import DataError
from inspnest.model.profiles import MASS_CLASSES, first_class, may_change_class, resolve
from inspnest.settings import Settings
from inspnest.trigger import Trigger

# A detector's data, or why it has none. Without a spectrum, one is estimated.
Observation = tuple[Strain, Spectrum | None] | DataError
Fetch = Callable[[str, Span], Strain]  # gets a detector's strain from elsewhere


def load_data(trigger: Trigger, settings: Settings, fetch: Fetch | None = None) -> dict[str, Observation]:
    return {name: observe(trigger, settings, name, fetch=fetch) for name in trigger.detectors}


def observe(
    trigger: Trigger, settings: Settings, name: str, shift_s: float = 0.0, fetch: Fetch | None = None
) -> Observation:
    """With a shift, the strain from that much later is moved to the trigger's time."""
    data, gps_time = settings.data, trigger.gps_time + shift_s
    try:
        spectrum = None
        if name in data.psd:
            spectrum = read_spectrum(data.psd[name], name)
        elif trigger.spectra and name in trigger.spectra:
            spectrum = trim_filtered_ends(from_samples(trigger.spectra[name], "trigger"))
        before_s, after_s = _reach_s(trigger, settings, may_estimate=name not in data.psd)
        span = gps_time - before_s, gps_time + after_s
        if name in data.files:
            strain = best_at(read_strain(data.files[name], name, span, data.channels.get(name)), gps_time)
        elif fetch:
            strain = fetch(name, span)
        else:
            raise DataError("[data.files] names no strain for it")
    except DataError as error:
        return error
    return strain.shifted(-shift_s), spectrum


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
