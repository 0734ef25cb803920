"""Every detector's PSD and analysis for one request, made side by side and kept."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from inspnest.conditioning.detector import DetectorAnalysis, DetectorData, Request
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.segments import shortened
from inspnest.conditioning.start_frequency import following_psds
from inspnest.errors import DataError
from inspnest.model.spectra import Spectrum

Network = Mapping[str, DetectorData]


@dataclass(frozen=True)
class Question:
    """A call of a detector's method. It is a task, whose plan is the network."""

    detector: str
    method: Callable[..., object]
    arguments: tuple[object, ...]

    def answer(self, network: Network) -> object:
        try:
            return self.method(network[self.detector], *self.arguments)
        except DataError as error:
            return error

    def perform(self, workspace: Any) -> object:
        return self.answer(workspace.plan)


Ask = Callable[[Sequence[Question]], Sequence[object]]


class NetworkAnalysis:
    """A detector that cannot answer is dropped. Without `ask`, they answer in turn in this process."""

    def __init__(self, network: Network, ask: Ask | None = None) -> None:
        self._left, self.dropped = dict(network), dict[str, DataError]()
        self._ask = ask or (lambda questions: [each.answer(network) for each in questions])

    def with_band(self, request: Request, highest_hz: float = math.inf) -> Request:
        """Return the request with the start frequency and the segment that the PSDs call for."""
        return following_psds(
            request,
            lambda band_hz: list(self.spectra(band_hz).values()),
            lambda each: min(self._rooms_s(each)),
            highest_hz,
        )

    def spectra(self, band_hz: tuple[float, float]) -> dict[str, Spectrum]:
        return self._each(band_hz, DetectorData.spectrum, lambda _: band_hz)

    def analyses(self, request: Request, notes: DataNotes) -> list[DetectorAnalysis]:
        duration_s = shortened(request.analysis, self._rooms_s(request)).duration
        spectra, longest_s = self.spectra(request.psd_band_hz), request.longest_s(request.analysis.f_low)
        key = request.analysis, request.psd_band_hz, duration_s, request.reach_s, longest_s
        analyses = self._each(key, DetectorData.analysed, lambda name: (request, duration_s, spectra[name]))
        for each in analyses.values():
            notes.include(each.notes)
        for name, cause in self.dropped.items():
            notes.dropped[name] = str(cause)
            notes.fault(f"{name} was dropped: {cause}")
        return list(analyses.values())

    def _rooms_s(self, request: Request) -> list[float]:
        """Return each detector's seconds of the segment before the trigger."""
        questions = (Question(name, DetectorData.room_s, (request.analysis,)) for name in self._left)
        return [
            each[0] for each in self._usable({q.detector: q.answer(self._left) for q in questions}).values()
        ]

    def _each(
        self, key: Hashable, method: Callable[..., object], arguments: Callable[[str], tuple]
    ) -> dict[str, Any]:
        missing = [name for name, each in self._left.items() if key not in each.answers]
        if missing:
            answers = self._ask([Question(name, method, arguments(name)) for name in missing])
            for name, answer in zip(missing, answers, strict=True):
                self._left[name].answers[key] = answer
        return self._usable({name: each.answers[key] for name, each in self._left.items()})

    def _usable(self, answers: dict[str, Any]) -> dict[str, Any]:
        for name, answer in answers.items():
            if isinstance(answer, DataError):
                self.dropped[name] = answer
                del self._left[name]
        if not self._left:
            causes = "; ".join(f"{name}: {cause}" for name, cause in self.dropped.items())
            raise DataError(f"no usable data: {causes}")
        return {name: answers[name] for name in self._left}
