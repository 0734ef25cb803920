"""The hypotheses that are weighed, and what the later stages may ask about them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from inspnest.conditioning.plan import Plan
from inspnest.errors import InspnestError
from inspnest.evidence import burst, glitch, precessing, signal, signal_and_glitch, unpolarised_burst
from inspnest.evidence.binaries import Signal
from inspnest.evidence.hypothesis import BayesFactor, Found, Hypothesis, total_of
from inspnest.evidence.joint_fit import JointFit
from inspnest.evidence.precessing import PrecessingSignal
from inspnest.evidence.signal_and_glitch import JointEvidence
from inspnest.evidence.signal_runs import SignalRuns
from inspnest.evidence.tasks import Execute
from inspnest.settings import SignificanceSettings

if TYPE_CHECKING:
    from inspnest.evidence.precessing_runs import PrecessingRuns

# Each integrates the hypotheses of one kind, but for any found already, and may build on those before it.
KINDS: tuple[Callable[[Plan, Found, Execute], Found], ...] = (
    glitch.integrate,
    signal.integrate,
    signal_and_glitch.integrate,
    burst.integrate,
    unpolarised_burst.integrate,
    precessing.integrate,
)


@dataclass(frozen=True)
class Evidences:
    plan: Plan
    found: Found

    @property
    def signal(self) -> SignalRuns:
        """Return the runs on the paper's hypothesis of one signal in all the detectors."""
        return self.signal_in(*self.plan.detectors)

    def signal_in(self, *detectors: str) -> SignalRuns:
        return signal.runs_of(self.found, Signal(detectors))

    @cached_property
    def weighted(self) -> dict[Hypothesis, BayesFactor]:
        """Return the prior odds times the evidence of each hypothesis that takes part in the odds."""
        replaced = {each.replaces for each in self.found}
        ln_priors = {
            each: each.ln_prior_odds(self.plan.prior_odds) for each in self.found if each not in replaced
        }
        return {
            each: self.found[each].factor.shifted(ln_prior)
            for each, ln_prior in ln_priors.items()
            if ln_prior > -math.inf
        }

    @property
    def precessing(self) -> "PrecessingRuns | None":
        """Return the runs on a binary with precession and higher modes, if they were needed."""
        return cast("PrecessingRuns | None", self.found.get(PrecessingSignal(self.plan.detectors)))

    def glitch_in(self, detector: str) -> BayesFactor:
        """Return the evidence for a glitch of any kind."""
        kinds = [
            w for each, w in self.weighted.items() if each.detectors == (detector,) and not each.has_signal
        ]
        return total_of(kinds).shifted(-self.plan.prior_odds.glitch[detector])

    @property
    def likeliest_joint(self) -> JointEvidence:
        """Return the evidence of the likeliest hypothesis of a signal and glitches."""
        weighted = self.weighted
        joint = {each: found for each, found in self.found.items() if isinstance(found, JointEvidence)}
        return joint[max(joint, key=lambda each: weighted[each].value)]

    @property
    def likeliest_fit(self) -> JointFit:
        """Return the likeliest binary, with whatever glitches it leaves."""
        return self.likeliest_joint.fit

    @property
    def likeliest_burst(self) -> burst.BurstEvidence:
        bursts = (each for each in self.found.values() if isinstance(each, burst.BurstEvidence))
        return max(bursts, key=lambda each: each.factor.value)

    @property
    def snrs(self) -> dict[str, float]:
        """Return each detector's SNR of the likeliest signal, be that a binary or not."""
        weighted = self.weighted
        likeliest = self.found[
            max((each for each in weighted if each.has_signal), key=lambda h: weighted[h].value)
        ]
        if (runs := self.precessing) and runs is likeliest and runs.is_needed:
            return dict(zip(self.plan.detectors, runs.snrs.tolist(), strict=True))
        of_burst = likeliest.snrs if isinstance(likeliest, burst.BurstEvidence) else {}
        return of_burst or self.likeliest_fit.snrs

    @property
    def is_poorly_fitted_signal(self) -> bool:
        """Say if a signal outweighs the glitches, and one binary has most of the transient's power."""
        ln_signal = max(weight.value for each, weight in self.weighted.items() if each.has_signal)
        ln_glitches = (
            self.glitch_in(name).value + self.plan.prior_odds.glitch[name] for name in self.plan.detectors
        )
        return ln_signal > sum(max(0.0, each) for each in ln_glitches) and self.likeliest_fit.is_mostly_signal

    @property
    def coherence(self) -> BayesFactor | None:
        """B_coh,inc is the network's B_S,N over the product of each detector's. They share their draws."""
        if len(self.plan.detectors) == 1:
            return None
        terms = [(1, self.signal), *((-1, self.signal_in(name)) for name in self.plan.detectors)]
        variance = sum(a * b * one.covariance(other) for a, one in terms for b, other in terms)
        return BayesFactor(
            sum(sign * each.factor.value for sign, each in terms),
            math.sqrt(max(variance, 0.0)),
            sum(each.factor.unconverged for _, each in terms),
        )

    def ln_coherence_ratio(self, settings: SignificanceSettings) -> float | None:
        """Return ln BCR = ln α Z_S − Σ ln(β Z_G + (1 − β) Z_N), of Isi et al., arXiv:1803.09783."""
        if len(self.plan.detectors) == 1:
            return None
        alpha, beta = settings.alpha, settings.beta
        singles = np.array([self.signal_in(name).factor.value for name in self.plan.detectors])
        quiet = math.log1p(-beta) if beta < 1 else -math.inf
        return (
            math.log(alpha)
            + self.signal.factor.value
            - float(np.logaddexp(math.log(beta) + singles, quiet).sum())
        )

    def valid_for(self, plan: Plan) -> Found:
        """Return the evidences that also hold under a plan of the same prior, as their data are the same."""
        own = {segment.detector: segment for segment in self.plan.segments}
        same = {
            each.detector
            for each in plan.segments
            if each.detector in own and each.equals(own[each.detector])
        }
        return {each: evidence for each, evidence in self.found.items() if same.issuperset(each.detectors)}


def integrate(plan: Plan, execute: Execute, known: Found | None = None) -> Evidences:
    found = dict(known or {})
    for integrate_kind in KINDS:
        new = integrate_kind(plan, found, execute)
        for hypothesis, evidence in new.items():
            if not math.isfinite(evidence.factor.value):
                raise ZeroEvidenceError(
                    f"the likelihood of {' '.join(hypothesis.detectors)} is zero over the whole prior"
                )
        found |= new
    if plan.purpose != "odds" and Evidences(plan, found).is_poorly_fitted_signal:  # its factors then matter
        found |= signal.finish_negligible(plan, found, execute)
    return Evidences(plan, found)


class ZeroEvidenceError(InspnestError):
    """No part of a hypothesis's prior can explain the data."""
