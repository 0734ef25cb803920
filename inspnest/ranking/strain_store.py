"""Strain for many triggers, read in long pieces that are kept, with a set of injections added on request."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from inspnest.common.recent import Recent
from inspnest.errors import DataError
from inspnest.inputs.observation import Observation, observe
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.strain.archive import best_at, read_strain
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Span, Strain, join
from inspnest.ranking.injecting import projected, with_signals
from inspnest.settings import DataSettings, Settings

_PIECE_S = 128
_KEPT_BYTES = 200e6

Pieces = list[Strain] | DataError  # one for each sample rate in the files
ReadPieces = Callable[[str, Span], Pieces]


def read_pieces(data: DataSettings, name: str, span: Span) -> Pieces:
    if name not in data.files:
        return DataError("[data.files] names no strain for it")
    try:
        return read_strain(data.files[name], name, span, data.channels.get(name))
    except DataError as error:
        return error


class StrainStore:
    """`read` gets the strain where this machine lacks the files."""

    def __init__(
        self, settings: Settings, sets: Sequence[InjectionSet] = (), read: ReadPieces | None = None
    ) -> None:
        self._sets, self._read = sets, read or partial(read_pieces, settings.data)
        data = settings.data.model_copy(update={"files": {}, "frames": {}, "arrakis": {}})
        self._settings = settings.model_copy(update={"data": data})
        self._pieces = Recent[Pieces](_KEPT_BYTES, _bytes_of)
        self._signals = Recent[Strain](_KEPT_BYTES / 4, lambda signal: signal.values.nbytes)

    def observe(
        self, trigger: Trigger, name: str, gps_time: float, injection_set: int | None = None
    ) -> Observation:
        """Return the data that the trigger's template needs around another time, moved to the trigger's."""
        fetch = partial(self._fetch, gps_time, injection_set)
        return observe(trigger, self._settings, name, gps_time - trigger.gps_time, fetch)

    def _fetch(self, gps_time: float, injection_set: int | None, name: str, span: Span) -> Strain:
        starts = range(math.floor(span[0] / _PIECE_S) * _PIECE_S, math.ceil(span[1]), _PIECE_S)
        read = [self._pieces.get((name, at), partial(self._read, name, (at, at + _PIECE_S))) for at in starts]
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
                partial(projected, injections.row(index), name, strain),
            )
            for index in injections.overlapping(span)
        )
        return with_signals(strain, signals, scale)


def _bytes_of(pieces: Pieces) -> int:
    return 1000 + (sum(each.values.nbytes for each in pieces) if isinstance(pieces, list) else 0)
