"""The runs on one signal hypothesis, merged and checked against each other."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from inspnest.common.arrays import Floats
from inspnest.evidence.hypothesis import BayesFactor, Evidence, WeightedSources
from inspnest.likelihood.extrinsic import DRAW_COLUMNS
from inspnest.model.priors import BinaryPrior
from inspnest.result import Agreement, Diagnostics
from inspnest.sampler.chain import Chain
from inspnest.sampler.draws import Run
from inspnest.sampler.nested import Goal, room_to_climb
from inspnest.sampler.walk import Walk

UNCONVERGED = math.log(100)
_UNEVEN_INSERTION_P = 1e-4
_DISAGREEMENT_P = 0.01
_IMMATERIAL = 0.15  # a difference in ln Z that is not worth more runs
_POOR_ERROR = 0.25
_TOO_FEW = "its evidence rested on too few points"
_MISSED = "its runs missed a better fit, which other draws had found"


class FinishedRun(NamedTuple):
    round: int
    live_points: int
    run: Run | Walk

    def of(self, column: int) -> "FinishedRun":
        assert isinstance(self.run, Run)
        return self._replace(run=self.run.of(column))


@dataclass(frozen=True)
class SignalRuns(Evidence):
    """All the work on one hypothesis, in the order in which it was planned."""

    goal: Goal
    merged: Run | Walk  # the runs, and any probes
    runs: tuple[FinishedRun, ...]
    guided: BinaryPrior  # from which they drew
    slot: int = 0  # of its detectors, among the picked draws
    is_reported: bool = True  # with its diagnostics and its chain, as the paper's hypotheses are
    troubles: tuple[str, ...] = ()  # what made each further round of runs necessary
    has_missed: bool = False  # a peak that is in none of its runs, so that nothing bounds its error

    @property
    def troubles_so_far(self) -> tuple[str, ...]:
        return (*self.troubles, self.trouble) if self.trouble else self.troubles

    def covariance(self, other: "SignalRuns") -> float:
        """Return that of two ln Z. An error that was widened is shared with no other."""
        if other is self:
            return self.error**2
        one, two = self.merged, other.merged
        return one.covariance(two) if isinstance(one, Run) and isinstance(two, Run) else 0.0

    @cached_property
    def is_negligible(self) -> bool:
        """Say if the runs were left rough, as glitches fit far better than they could hope to."""
        merged = self.merged
        return (
            isinstance(merged, Run)
            and merged.evidence.error > 2 * self.goal.error
            and self.goal.is_negligible(merged)
        )

    @cached_property
    def _wanted_error(self) -> float:
        return self.goal.wanted_error(self.merged) if isinstance(self.merged, Run) else self.goal.error

    @property
    def _was_cut_short(self) -> bool:
        """Say if they may have stopped before they reached the peak."""
        return self.is_negligible and self._wanted_error == math.inf

    @cached_property
    def trouble(self) -> str | None:
        """Say what is wrong with the evidence as it stands, if anything."""
        evidence = self.merged.evidence
        if self.has_missed:
            return _MISSED
        if self._was_cut_short or evidence.ln_z + 3 * evidence.error < self.goal.ln_floor:
            return None
        if not evidence.error < max(_POOR_ERROR, 3 * self._wanted_error):
            return _TOO_FEW
        ln_z, errors = self._latest_evidences()
        immaterial = self._wanted_error if math.isfinite(self._wanted_error) else 0.0
        weights = 1 / (errors**2 + max(_IMMATERIAL, immaterial) ** 2)
        mean = np.average(ln_z, weights=weights)
        if len(ln_z) > 1 and chdtrc(len(ln_z) - 1, np.sum(weights * (ln_z - mean) ** 2)) < _DISAGREEMENT_P:
            return "its runs disagreed by more than their errors"
        if evidence.ln_z - mean > 3 * weights.sum() ** -0.5:
            return _MISSED
        return None

    @property
    def wants_runs(self) -> bool:
        """Say if more runs are wanted. They are not if larger runs have already failed to lower the error."""
        return self.trouble is not None and not (self.trouble == _TOO_FEW and _TOO_FEW in self.troubles)

    @property
    def error(self) -> float:
        """Return the error of ln Z, widened to the runs' scatter about it if they did not converge."""
        evidence = self.merged.evidence
        if self._was_cut_short:
            return evidence.error * max(1.0, room_to_climb(self.merged.ln_l))
        if self.trouble is None:
            return evidence.error
        ln_z, _ = self._latest_evidences()
        return max(evidence.error, math.sqrt(np.mean((ln_z - evidence.ln_z) ** 2)))

    @property
    def factor(self) -> BayesFactor:
        unconverged = math.inf if self.has_missed else UNCONVERGED if self.trouble else 0.0
        return BayesFactor(self.merged.evidence.ln_z, self.error, unconverged)

    @cached_property
    def sources(self) -> WeightedSources | None:
        if not isinstance(run := self.merged, Run):
            return None
        return WeightedSources(self.guided.transform(run.points), self.picked("time"), run.evidence.weights)

    def picked(self, column: str) -> Floats:
        """Return one of `DRAW_COLUMNS` for every point. The paper's sampler has none."""
        return self.merged.extras[:, self.slot, DRAW_COLUMNS.index(column)]

    def best_binary(self) -> Floats:
        """Return that of the highest posterior density."""
        binaries = self.guided.transform(self.merged.points)
        return binaries[np.argmax(self.merged.ln_l + self.guided.ln_density(binaries))]

    def chain(self) -> Chain | None:
        return self.nested_samples if self.is_reported else None

    def warnings(self) -> list[str]:
        if not self.trouble:
            return []
        return [
            f"the sampler did not converge, as {self.trouble}; the error was widened, and a veto allows for "
            "a higher evidence; to check it, repeat the analysis with more [sampler] live_points"
        ]

    def notes(self) -> list[str]:
        if not self.is_reported:
            return []
        notes = [f"runs were added, because {trouble}" for trouble in dict.fromkeys(self.troubles)]
        if self._was_cut_short:
            notes.append(
                "the runs were cut short, because a very loud glitch fits far better than a binary does; "
                "its ln B_S,N is rough, but that does not affect the verdict"
            )
        elif (
            not self.is_negligible and (p := self._insertion_p_value) is not None and p < _UNEVEN_INSERTION_P
        ):
            notes.append(
                "the insertion-rank test failed, so the evidence of the file in chains/ may be biased; "
                "the quoted ln B_S,N does not rest on that file"
            )
        return notes

    def diagnostics(self) -> Diagnostics | None:
        if not self.is_reported:
            return None
        nested = self.nested_samples.evidence()
        return {
            "effective_samples": self.merged.evidence.effective_samples,
            "likelihood_calls": self.merged.calls,
            "insertion_p_value": self._insertion_p_value,
            "chain_ln_bsn": nested.ln_z,
            "chain_ln_bsn_error": nested.error,
            "runs": [
                {
                    "ln_bsn": _finite(run.evidence.ln_z),
                    "ln_bsn_error": _finite(run.evidence.error),
                    "live_points": live_points,
                    "likelihood_calls": run.calls,
                }
                for _, live_points, run in self.runs
            ],
            "agreement": self._agreement,
        }

    @property
    def _agreement(self) -> Agreement:
        if self.trouble or self.troubles:
            return "not converged" if self.trouble else "runs added"
        return "negligible" if self.is_negligible else "agreed"

    @cached_property
    def nested_samples(self) -> Chain:
        return self.merged.chain().where_positive()

    @cached_property
    def _insertion_p_value(self) -> float | None:
        return self.nested_samples.insertion_p_value()

    def _latest_evidences(self) -> np.ndarray:
        latest = [each.run.evidence for each in self.runs if each.round == self.runs[-1].round]
        found = [each for each in latest if math.isfinite(each.ln_z)]
        return np.array([(e.ln_z, e.error) for e in found or [self.merged.evidence]]).T


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
