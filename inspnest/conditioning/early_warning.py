"""An early warning, whose data end before the merger. See docs/early-warnings.md.

Such data fix the time at which the signal passes their last frequencies, and not that of the merger. So the
trigger is moved to just before the end of the data, and every template has its time origin where it passes
the frequency that the search's template has then. The rest of the analysis is as for any trigger.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import DataError
from inspnest.inputs.observation import Observation
from inspnest.inputs.trigger import Trigger
from inspnest.model.chirp_times import frequency_before_merger, seconds_to_merger
from inspnest.model.profiles import Analysis, Prior
from inspnest.model.strain import Strain
from inspnest.result import EarlyWarning
from inspnest.settings import Settings

# Seconds before the end of the data: the end of the time window, the top of the band, and the segment's end.
_WINDOW_END_S, _TOP_S, _SEGMENT_END_S = 1.0, 0.75, 0.25
_LEAST_WINDOW_S = 1.0
_CHIRP_MASS_FACTOR = 1.2
_MOST_BEHIND_S = 5.0  # a detector whose data end earlier than this, before another's, is dropped
_LEAST_BAND_HZ = 4.0


class MovedTrigger(Trigger):
    original: Trigger
    end_gps: float  # of the data
    origin_hz: float
    top_hz: float

    @property
    def window_s(self) -> float:
        return _window_s(self.original)

    @property
    def early_warning(self) -> EarlyWarning:
        assert self.original.f_final
        return {
            "f_final": self.original.f_final,
            "seconds_before_merger": self.original.gps_time - self.end_gps,
        }

    @property
    def missing_s(self) -> float:
        """Return how much earlier the data end than the search's did."""
        return (self.original.data_end_gps or 0.0) - self.end_gps

    def adapt(self, analysis: Analysis, prior: Prior, settings: Settings) -> tuple[Analysis, Prior]:
        """Return what a mass class becomes. Limits that the user set stay."""
        if self.top_hz < analysis.f_low + _LEAST_BAND_HZ:
            raise DataError(
                f"the data end where the template is at {self.top_hz:.1f} Hz, which leaves too little "
                f"band above f_low, {analysis.f_low:g} Hz; check f_final, or lower [analysis] f_low"
            )
        top_hz, own = min(self.top_hz, analysis.f_high), self.chirp_mass or 0.0
        limits = (
            max(prior.chirp_mass[0], own / _CHIRP_MASS_FACTOR),
            min(prior.chirp_mass[1], own * _CHIRP_MASS_FACTOR),
        )
        after_s = self.window_s / 2 + _WINDOW_END_S - _SEGMENT_END_S
        return (
            replace(analysis, f_high=top_hz, post_trigger=after_s, origin_hz=self.origin_hz),
            replace(
                prior,
                time_window=self.window_s,
                chirp_mass=prior.chirp_mass
                if settings.prior.chirp_mass or limits[0] >= limits[1]
                else limits,
            ),
        )


def moved(trigger: Trigger, data: Mapping[str, Observation]) -> Trigger:
    """Return any other trigger as it is."""
    if (wanted_gps := trigger.data_end_gps) is None:
        return trigger
    ends = [_end_of(each[0]) for each in data.values() if not isinstance(each, DataError)] or [wanted_gps]
    end_gps = min(wanted_gps, *(each for each in ends if each >= max(ends) - _MOST_BEHIND_S))
    left_s, binary = trigger.gps_time - end_gps, trigger.binary
    origin_s = _window_s(trigger) / 2 + _WINDOW_END_S
    fields: dict[str, Any] = dict(trigger) | {
        "gps_time": end_gps - origin_s,
        "f_final": None,
        "time_window": None,
    }
    return MovedTrigger(
        **fields,
        original=trigger.model_copy(update={"spectra": None}),
        end_gps=end_gps,
        origin_hz=frequency_before_merger(binary, left_s + origin_s),
        top_hz=frequency_before_merger(binary, left_s + _TOP_S),
    )


def as_given(trigger: Trigger) -> Trigger:
    return trigger.original if isinstance(trigger, MovedTrigger) else trigger


def with_merger_times(samples: dict[str, Floats], trigger: Trigger) -> dict[str, Floats]:
    """Return the samples with `geocent_time` at the merger, as it is in every result and file."""
    if not isinstance(trigger, MovedTrigger):
        return samples
    binaries = np.column_stack([samples[key] for key in ("mass_1", "mass_2", "spin_1z", "spin_2z")])
    return samples | {
        "geocent_time": samples["geocent_time"] + seconds_to_merger(binaries, trigger.origin_hz)
    }


def _window_s(trigger: Trigger) -> float:
    return max(trigger.window_s, _LEAST_WINDOW_S)


def _end_of(strain: Strain) -> float:
    return (
        strain.start_gps
        + float(1 + np.flatnonzero(np.isfinite(strain.values)).max(initial=0)) / strain.rate_hz
    )
