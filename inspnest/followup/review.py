"""Checks on the runs so far, and the further work that they call for.

Rounds alternate. Even ones hold nested-sampling runs. Odd ones hold probes: each detector alone is
evaluated where the network's posterior lies, and the network where each detector's does. A peak that
any hypothesis found is thereby in the evidence of the others. A hypothesis whose runs disagree, or
whose probe found what they missed, gets more and larger runs, which are told of every known peak.

The full method has no probes. Its runs are checked against each other's fits, and added to once.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from inspnest.followup.misses import missed_peaks
from inspnest.followup.plan import Hypothesis, Plan
from inspnest.followup.run import Outcome, Task, generator
from inspnest.sampler.bounds import Bound, enclose
from inspnest.sampler.draws import Run, merge
from inspnest.sampler.walk import Walk, merge_walks

_ROUNDS = {"marginalised": 6, "full": 3}
_HINT_POINTS = 150
_POSTERIOR_PROBES = 6
_DISAGREEMENT_P = 0.01
_IMMATERIAL = 0.03  # a difference in ln Z that is not worth more runs
_POOR_ERROR = 0.25
_TOO_FEW = "its evidence rested on too few points"
_MISSED = "its runs missed a fit that was found elsewhere"


@dataclass(frozen=True)
class Tally:
    """All the work on one hypothesis, in the order in which it was planned."""

    accuracy: float
    outcomes: tuple[Outcome, ...] = ()
    troubles: tuple[str, ...] = ()  # what made each further round of runs necessary
    has_missed: bool = False  # a peak that is in none of its runs, so that nothing bounds its error

    @property
    def runs(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if not outcome.task.is_probe]

    @property
    def latest_runs(self) -> list[Run | Walk]:
        return [outcome.run for outcome in self.runs if outcome.task.round == self.runs[-1].task.round]

    @cached_property
    def merged(self) -> Run | Walk:
        runs: list[Any] = [outcome.run for outcome in self.outcomes]
        return merge_walks(runs) if isinstance(runs[0], Walk) else merge(runs)

    @cached_property
    def trouble(self) -> str | None:
        """Say what is wrong with the evidence as it stands, if anything."""
        evidence = self.merged.evidence
        if self.has_missed:
            return _MISSED
        if not evidence.error < max(_POOR_ERROR, 3 * self.accuracy):
            return _TOO_FEW
        ln_z, errors = self._latest_evidences()
        weights = 1 / (errors**2 + _IMMATERIAL**2)
        mean = np.average(ln_z, weights=weights)
        if len(ln_z) > 1 and chdtrc(len(ln_z) - 1, np.sum(weights * (ln_z - mean) ** 2)) < _DISAGREEMENT_P:
            return "its runs disagreed by more than their errors"
        if evidence.ln_z - mean > 3 * weights.sum() ** -0.5:
            return _MISSED
        return None

    @property
    def wants_runs(self) -> bool:
        """If larger runs left the error poor, yet more would take minutes and do little."""
        if not self.outcomes:
            return True
        return self.trouble is not None and not (self.trouble == _TOO_FEW and _TOO_FEW in self.troubles)

    @property
    def error(self) -> float:
        """Return the error of ln Z, widened to the runs' scatter about it if they never settled."""
        evidence = self.merged.evidence
        if self.trouble is None:
            return evidence.error
        ln_z, _ = self._latest_evidences()
        return max(evidence.error, math.sqrt(np.mean((ln_z - evidence.ln_z) ** 2)))

    def _latest_evidences(self) -> np.ndarray:
        found = [run.evidence for run in self.latest_runs if math.isfinite(run.evidence.ln_z)]
        return np.array([(e.ln_z, e.error) for e in found or [self.merged.evidence]]).T


@dataclass
class Review:
    """Hands out tasks round by round, and keeps their outcomes."""

    plan: Plan
    known: dict[Hypothesis, Tally] = field(default_factory=dict)  # finished before, on the same data
    wants_posterior: bool = True
    wants_singles: bool = True
    tallies: dict[Hypothesis, Tally] = field(init=False)
    _round: int = 0
    _changed: set[Hypothesis] = field(default_factory=set)  # by the last round of runs

    def __post_init__(self) -> None:
        sampler = self.plan.sampler
        hypotheses = self.plan.hypotheses if self.wants_singles else [self.plan.coherent]
        self.tallies = (
            dict.fromkeys(hypotheses, Tally(math.inf if self._is_full else sampler.accuracy)) | self.known
        )

    @property
    def _is_full(self) -> bool:
        return self.plan.sampler.method == "full"

    def next_tasks(self) -> list[Task]:
        """Return the next round's tasks, the longest first; none once the work is done."""
        tasks: list[Task] = []
        while not tasks and self._round < _ROUNDS[self.plan.sampler.method]:
            tasks = self._probes() if self._round % 2 else self._runs()
            self._round += 1
        return tasks

    def record(self, outcomes: list[Outcome]) -> None:
        """Take a whole round's outcomes, in any order."""
        for hypothesis, tally in self.tallies.items():
            new = sorted((o for o in outcomes if o.task.hypothesis == hypothesis), key=lambda o: o.task.index)
            if new:
                trouble = tally.trouble if tally.outcomes and not new[0].task.is_probe else None
                troubles = (*tally.troubles, trouble) if trouble else tally.troubles
                self.tallies[hypothesis] = Tally(tally.accuracy, (*tally.outcomes, *new), troubles)
        walks = {h: tally.merged for h, tally in self.tallies.items() if isinstance(tally.merged, Walk)}
        for hypothesis in missed_peaks(self.plan, walks) if walks else ():
            self.tallies[hypothesis] = replace(self.tallies[hypothesis], has_missed=True)

    def _runs(self) -> list[Task]:
        wanted = [h for h, tally in self.tallies.items() if tally.wants_runs and h not in self.known]
        self._changed = {*wanted, *(() if self._round else self.known)}
        live_points = self.plan.sampler.live_points * 2 ** (self._round // 2)
        tasks = []
        for hypothesis in wanted:
            hints = (
                self._hints([hypothesis, *self._counterparts(hypothesis)])
                if self._round and not self._is_full
                else ()
            )
            tasks += [
                Task(hypothesis, self._round, i, live_points, hints) for i in range(self.plan.sampler.runs)
            ]
        return tasks

    def _probes(self) -> list[Task]:
        if self._is_full:
            return []
        hints = {source: self._hints([source]) for source in self._changed}
        coherent, live_points = self.plan.coherent, self.plan.sampler.live_points
        unknown = [h for h in self.tallies if h not in self.known]
        visits = [(h, source, live_points) for h in unknown for source in self._counterparts(h)]
        is_signal = self.tallies[coherent].merged.evidence.ln_z > self.plan.thresholds.noise_threshold
        if is_signal and self.wants_posterior:
            # A posterior that may be published needs more points than its evidence did.
            visits = [(coherent, coherent, 3 * live_points)] * _POSTERIOR_PROBES + visits
        return [
            Task(hypothesis, self._round, index, count, hints[source], is_probe=True)
            for index, (hypothesis, source, count) in enumerate(visits)
            if hints.get(source)
        ]

    def _counterparts(self, hypothesis: Hypothesis) -> list[Hypothesis]:
        coherent, *singles = self.tallies
        return singles if hypothesis == coherent else [coherent]

    def _hints(self, sources: list[Hypothesis]) -> tuple[Bound, ...]:
        """Return a bound around each source's posterior."""
        hints = []
        for source in sources:
            merged, rng = self.tallies[source].merged, generator(self.plan, "hint", source, self._round)
            weights = merged.evidence.weights
            if weights.any():
                # Weighted sampling without replacement, so that the points are distinct.
                chosen = np.argsort(-weights / rng.standard_exponential(len(weights)))[:_HINT_POINTS]
                hints.append(enclose(rng, merged.points[chosen]))
        return tuple(hints)
