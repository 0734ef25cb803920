"""The pieces of a re-ranking that a worker takes. One trigger's failure costs no other."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

from inspnest.errors import AmbiguityError, DataError
from inspnest.followup import failure
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.products.details import DetailedResult
from inspnest.products.files import ResultFiles, result_file
from inspnest.products.folder import make_files
from inspnest.ranking.glitch_scan import Windows, scan_block
from inspnest.ranking.weighing import Failure, Level, Weighed, Weigher

Answer_co = TypeVar("Answer_co", covariant=True)


class Job(Protocol[Answer_co]):
    def perform(self, weigher: Weigher) -> Answer_co: ...


class Weigh(NamedTuple):
    coincidences: Sequence[Coincidence]
    level: Level

    def perform(self, weigher: Weigher) -> list[Weighed | Failure]:
        """Return each one's odds, or why it has none."""
        answers: list[Weighed | Failure] = []
        for each in self.coincidences:
            try:
                answers.append(weigher.weigh(each, self.level))
            except AmbiguityError:  # a mistake in the configuration, which every trigger would meet
                raise
            except Exception as error:
                answers.append(
                    Failure(failure(each.trigger(), error)["reason"], isinstance(error, DataError))
                )
        return answers


class Scan(NamedTuple):
    detector: str
    blocks: Sequence[int]

    def perform(self, weigher: Weigher) -> list[Windows]:
        return [scan_block(weigher, self.detector, each) for each in self.blocks]


class Report(NamedTuple):
    coincidence: Coincidence
    name: str

    def perform(self, weigher: Weigher) -> ResultFiles:
        try:
            detailed = weigher.investigate(self.coincidence, self.name).detailed
        except Exception as error:
            detailed = DetailedResult(failure(self.coincidence.trigger(self.name), error))
        return make_files(detailed, None).with_contents(result_file(detailed.result))
