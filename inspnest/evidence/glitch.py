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


class GlitchBanks(dict[str, GlitchBank]):
    """Each detector's is made when it is first asked for."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __missing__(self, name: str) -> GlitchBank:
        plan = self._plan
        segment = plan.segments[plan.detectors.index(name)]
        return self.setdefault(name, GlitchBank(segment, plan.reach_s, plan.noise[name].components))


def weigh_glitch(start: Covariance) -> GlitchEvidence:
    fit = fit_glitch(start, start.bank.data)
    return GlitchEvidence(start.bank.detector, fit, start.bank.uncrop(fit.fitted).astype(np.complex64))


@dataclass(frozen=True)
class _GlitchTask:
    detector: str

    def perform(self, workspace: Workspace) -> GlitchEvidence:
        return weigh_glitch(Covariance(workspace.shared(GlitchBanks)[self.detector]))


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    wanted = [name for name in plan.detectors if Glitch((name,)) not in found]
    return dict(
        zip((Glitch((name,)) for name in wanted), execute(list(map(_GlitchTask, wanted))), strict=True)
    )


def glitch_in(found: Found, detector: str) -> GlitchEvidence:
    evidence = found[Glitch((detector,))]
    assert isinstance(evidence, GlitchEvidence)
    return evidence
