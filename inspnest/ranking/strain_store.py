"""Strain for many triggers, read in stretches that are kept, with a set of injections added on request."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from inspnest.common.recent import Recent
from inspnest.errors import DataError
from inspnest.inputs.observation import Observation, observe
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.strain.archive import best_at
from inspnest.inputs.strain.digests import STRETCH_S, stretch_starts
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Span, Strain, join
from inspnest.ranking.injected_waveforms import Polarisations, polarisations
from inspnest.ranking.injecting import projected, with_signals
from inspnest.ranking.strain_cache import Pieces
from inspnest.settings import Settings

_KEPT_BYTES = 200e6

ReadStretch = Callable[[str, Span], Pieces]  # without the time that segments and vetoes leave out


class StrainStore:
    def __init__(self, settings: Settings, read: ReadStretch, sets: Sequence[InjectionSet] = ()) -> None:
        self._sets, self._read = sets, read
        data = settings.data.model_copy(
            update={key: {} for key in ("files", "frames", "arrakis", "segments", "vetoes")}
        )
        self._settings = settings.model_copy(update={"data": data})
        self._pieces = Recent[Pieces](_KEPT_BYTES, _bytes_of)
        self._signals = Recent[Strain](1.5 * _KEPT_BYTES, lambda signal: signal.values.nbytes)
        self._waveforms = Recent[Polarisations](_KEPT_BYTES / 2, lambda each: 2 * each.plus.nbytes)

    def observe(
        self, trigger: Trigger, name: str, gps_time: float, injection_set: int | None = None
    ) -> Observation:
        """Return the data that the trigger's template needs around another time, moved to the trigger's."""
        fetch = partial(self._fetch, gps_time, injection_set)
        return observe(trigger, self._settings, name, gps_time - trigger.gps_time, fetch)

    def _fetch(self, gps_time: float, injection_set: int | None, name: str, span: Span) -> Strain:
        starts = stretch_starts(span)
        read = [
            self._pieces.get((name, at), partial(self._read, name, (at, at + STRETCH_S))) for at in starts
        ]
        by_rate: dict[float, list[Strain]] = {}
        for piece in (each.crop(*span) for pieces in read if isinstance(pieces, list) for each in pieces):
            if len(piece.values):
                by_rate.setdefault(piece.rate_hz, []).append(piece)
        if not by_rate:
            causes = (each for each in read if isinstance(each, DataError))
            raise next(causes, DataError(f"no strain from GPS {span[0]:.0f} to {span[1]:.0f}"))
        joined = [replace(join(each), faults=each[-1].faults) for each in by_rate.values()]
        strain = best_at(joined, gps_time)
        if injection_set is None:
            return strain
        injections, scale = self._sets[injection_set], self._settings.data.scale.get(name, 1.0)
        signals = (
            self._signals.get(
                (injection_set, index, name, strain.rate_hz),
                partial(self._signal, injection_set, index, name, strain),
            )
            for index in injections.overlapping(span)
        )
        return with_signals(strain, signals, scale)

    def _signal(self, number: int, index: int, name: str, like: Strain) -> Strain:
        injection = self._sets[number].row(index)
        made = self._waveforms.get(
            (number, index, like.rate_hz), partial(polarisations, injection, like.rate_hz)
        )
        return projected(injection, made, name, like)


def _bytes_of(pieces: Pieces) -> int:
    return 1000 + (sum(each.values.nbytes for each in pieces) if isinstance(pieces, list) else 0)
