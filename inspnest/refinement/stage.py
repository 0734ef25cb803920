"""A refinement, from its plan to what is said of the source."""

import math
from dataclasses import dataclass, replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InspnestError
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.model.harmonics import HarmonicWaveform
from inspnest.model.priors import BinaryPrior, chirp_mass_of, heavier_mass
from inspnest.model.profiles import Prior
from inspnest.posterior.samples import piled_edges, quantiles_of
from inspnest.posterior.skymap import make_sky_map
from inspnest.posterior.source import Posterior
from inspnest.refinement.likelihood import LN_L
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.rounds import Sampled, sample
from inspnest.refinement.samples import fits_poorly, samples_of, snrs_of
from inspnest.result import Quantiles
from inspnest.sampler.tempering import distinct_samples, evidence_of, joined

_NEGLIGIBLE_SHARE = 0.01  # of the posterior, beyond the first stage's masses
_RESAMPLED, _LEAST_SAMPLES = 4000, 100
_DISAGREEMENT = 4.0  # standard deviations, between the two halves


@dataclass(frozen=True)
class Refinement:
    waveform: HarmonicWaveform
    prior: Prior
    factor: BayesFactor
    effective_samples: float
    calls: int
    has_converged: bool
    warnings: list[str]
    posterior: Posterior  # whose samples are distinct
    quantiles: dict[str, Quantiles]  # of all the weighted draws


def refine(plan: RefinementPlan, execute: Execute) -> Refinement:
    return execute([_ConcludeTask(sample(plan, execute))])[0]


@dataclass(frozen=True)
class _ConcludeTask:
    sampled: Sampled

    def perform(self, workspace: Workspace[RefinementPlan]) -> Refinement:
        plan, halves = workspace.plan, self.sampled.halves
        draws, rng = joined([each.draws for each in halves]), plan.generator("posterior")
        if not np.isfinite(draws.ln_posterior).any():
            raise InspnestError(
                f"LAL could not make {plan.waveform.name} anywhere near the first stage's source"
            )
        binaries, evidence = plan.refined_prior.transform(draws.points)[0], evidence_of(draws, len(halves))
        troubles = self._troubles(plan, evidence.effective_samples)
        warnings = [f"it has not converged: {each}" for each in troubles]

        is_inside, ln_share = _narrow_part(plan, binaries)
        prior = plan.narrow_prior if evidence.weights @ ~is_inside < _NEGLIGIBLE_SHARE else plan.prior
        if prior is plan.narrow_prior:
            narrowed = draws._replace(
                ln_posterior=np.where(is_inside, draws.ln_posterior - ln_share, -np.inf)
            )
            narrow = evidence_of(narrowed, len(halves))
            evidence = replace(narrow, error=max(narrow.error, evidence.error))
        else:
            warnings.append(
                "the posterior reaches beyond the first stage's masses, so the prior was widened, "
                f"which lowers ln B_S,N by up to {-ln_share:.2f}"
            )

        many, distinct = (
            evidence.resample(rng, _RESAMPLED),
            distinct_samples(rng, evidence.weights, _LEAST_SAMPLES),
        )
        best = distinct[draws.extras[distinct, LN_L].argmax()]
        if fits_poorly(plan, binaries[best], draws.extras[best]):
            warnings.append(
                "its best fit still leaves coherent power behind, so the posterior may be wrong; "
                "try another seed, or a wider [prior]"
            )
        weighted, samples = (
            samples_of(plan, binaries[each], draws.extras[each]) for each in (many, distinct)
        )
        posterior = Posterior(
            samples | snrs_of(plan, draws.extras[distinct]),
            make_sky_map(rng, weighted),
            piled_edges(prior, plan.gps_time, weighted),
        )
        return Refinement(
            waveform=plan.waveform,
            prior=prior,
            factor=BayesFactor(evidence.ln_z, evidence.error),
            effective_samples=evidence.effective_samples,
            calls=self.sampled.calls,
            has_converged=not troubles,
            warnings=warnings,
            posterior=posterior,
            quantiles=quantiles_of(weighted),
        )

    def _troubles(self, plan: RefinementPlan, effective_samples: float) -> list[str]:
        one, other = (evidence_of(each.draws) for each in self.sampled.halves)
        troubles = []
        if self.sampled.beta < 1:
            troubles.append("the draws had not reached the posterior, so ln B_S,N may be far too low")
        elif effective_samples < plan.effective_samples:
            troubles.append(
                f"it has {effective_samples:.0f} effective samples, of {plan.effective_samples} wanted"
            )
        if abs(one.ln_z - other.ln_z) > _DISAGREEMENT * math.hypot(one.error, other.error):
            troubles.append(f"two halves of its draws differ by {abs(one.ln_z - other.ln_z):.2f} in ln B_S,N")
        return troubles


def _narrow_part(plan: RefinementPlan, binaries: Floats) -> tuple[np.ndarray, float]:
    """Return which binaries have the first stage's masses, and ln of the prior's share that has."""
    if plan.prior == plan.narrow_prior:
        return np.ones(len(binaries), dtype=bool), 0.0
    chirp_masses, ratios = np.array(plan.narrow_prior.chirp_mass), np.array(plan.narrow_prior.mass_ratio)
    heavier = heavier_mass(chirp_masses, ratios)
    corners = BinaryPrior(plan.prior).locate(np.column_stack([heavier, heavier * ratios, np.zeros((2, 2))]))
    is_inside = (chirp_masses.searchsorted(chirp_mass_of(binaries)) == 1) & (
        ratios.searchsorted(binaries[:, 1] / binaries[:, 0]) == 1
    )
    return is_inside, float(np.log(np.ptp(corners[:, :2], axis=0)).sum())
