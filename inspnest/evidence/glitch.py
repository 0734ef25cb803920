"""The hypothesis of a glitch in each detector, as a sum of short components."""

from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Complexes
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypothesis import BayesFactor, Evidence, Found, Hypothesis
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Covariance, GlitchFit, fit_glitch
from inspnest.model.prior_odds import PriorOdds


@dataclass(frozen=True)
class Glitch(Hypothesis):
    """In one detector."""

    @property
    def name(self) -> str:
        return f"a glitch in {self.detectors[0]}"

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        return odds.of_components(self.detectors[0])


@dataclass(frozen=True)
class GlitchEvidence(Evidence):
    detector: str
    fit: GlitchFit
    whitened: Complexes  # the fitted glitch, over the whole segment

    @property
    def factor(self) -> BayesFactor:
        """The evidence is a direct sum, so it has no sampling error."""
        return BayesFactor(self.fit.ln_b, 0.0)

    @property
    def components(self) -> dict[str, int]:
        return {self.detector: self.fit.clear_components}


def glitch_banks(plan: Plan) -> dict[str, GlitchBank]:
    return {
        each.detector: GlitchBank(each, plan.reach_s, plan.noise[each.detector].components)
        for each in plan.segments
    }


def weigh_glitch(start: Covariance) -> GlitchEvidence:
    fit = fit_glitch(start, start.bank.data)
    return GlitchEvidence(start.bank.detector, fit, start.bank.uncrop(fit.fitted).astype(np.complex64))


@dataclass(frozen=True)
class _GlitchTask:
    detector: str

    def perform(self, workspace: Workspace) -> GlitchEvidence:
        return weigh_glitch(Covariance(workspace.shared(glitch_banks)[self.detector]))


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    wanted = [name for name in plan.detectors if Glitch((name,)) not in found]
    return dict(
        zip((Glitch((name,)) for name in wanted), execute(list(map(_GlitchTask, wanted))), strict=True)
    )


def glitch_in(found: Found, detector: str) -> GlitchEvidence:
    evidence = found[Glitch((detector,))]
    assert isinstance(evidence, GlitchEvidence)
    return evidence
