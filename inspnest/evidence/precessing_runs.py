"""The runs on a binary with precession and higher modes, and what they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.evidence.hypothesis import CLEAR_LN_B, BayesFactor, WeightedSources
from inspnest.evidence.precessing_sampling import OF_POSTERIOR, Outline
from inspnest.evidence.signal_runs import UNCONVERGED, SignalRuns
from inspnest.precessing.likelihood import TIME, products_of
from inspnest.sampler.draws import Run

_RISES = 3.0


@dataclass(frozen=True, kw_only=True)
class PrecessingRuns(SignalRuns):
    outline: Outline
    aligned: SignalRuns  # on the same hypothesis, with aligned templates
    has_holes: bool = False  # which make its own a lower bound
    calls: int = 0  # of both rounds, if there were two

    @property
    def run(self) -> Run:
        assert isinstance(self.merged, Run)
        return self.merged

    @property
    def factor(self) -> BayesFactor:
        """Runs that stopped short of their peak have at least what aligned templates found.

        Unless it is negligible, the evidence may then rise by a few times what it lately has.
        """
        found, ln_l = self.run.evidence, self.run.ln_l
        if self.trouble is None and not self.is_negligible:
            return BayesFactor(
                max(found.ln_z, self.aligned.factor.value) if self.has_holes else found.ln_z, found.error
            )
        rise = ln_l.max() - ln_l[: len(ln_l) // 2].max()
        allowed = 0.0 if self.goal.is_negligible(self.run) else max(UNCONVERGED, _RISES * rise)
        value = max(found.ln_z, self.aligned.factor.value)
        return BayesFactor(value, min(found.error, 1.0), max(0.0, found.ln_z + allowed - value))

    @property
    def is_needed(self) -> bool:
        """Say if it clearly fits better than aligned templates, whose posterior serves otherwise."""
        return self.run.evidence.ln_z > self.aligned.factor.value + CLEAR_LN_B

    @property
    def plain(self) -> Run:
        """Return the draws under the outline's prior."""
        return self.run.of(OF_POSTERIOR)

    @property
    def best(self) -> tuple[Floats, Floats]:
        """Return the likeliest binary and its extras."""
        row = [self.run.ln_l.argmax()]
        return self.outline.draws.whole(self.run.points[row])[0], self.run.extras[row][0]

    @property
    def snrs(self) -> Floats:
        overlaps, powers = products_of(self.best[1][None])
        return (overlaps / np.sqrt(np.maximum(powers, 1e-30)))[0]

    @cached_property
    def sources(self) -> WeightedSources | None:
        if not self.is_needed:
            return self.aligned.sources
        run = self.run
        return WeightedSources(self.guided.transform(run.points), run.extras[:, TIME], run.evidence.weights)
