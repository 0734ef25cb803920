"""A refinement, from its plan to its evidence and posterior.

Two runs, each with its own search for the posterior's modes, draw half of the samples each. It has converged
only if they agree. If they do not, one may have missed a mode, so a third is made and the two with the most
evidence are kept. If those differ, each goes on by itself, since more draws often find what one had missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InspnestError
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.model.calibration import Envelope
from inspnest.model.harmonics import HarmonicWaveform
from inspnest.model.priors import BinaryPrior, chirp_mass_of, heavier_mass
from inspnest.model.profiles import Prior
from inspnest.posterior.described import Posterior
from inspnest.posterior.precessing import fits_poorly, samples_of
from inspnest.posterior.samples import piled_edges, quantiles_of
from inspnest.posterior.skymap import make_sky_map
from inspnest.precessing.likelihood import LN_L, PLAIN_LN_L
from inspnest.refinement.convergence import disagreements, troubles_of
from inspnest.refinement.exact import corrected, exact_likelihoods, needs_glitches
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.prior import MOST_LAMBDA
from inspnest.refinement.rounds import Sampled, begin, sample
from inspnest.refinement.signal_checks import snr_before_segment, transitional_share
from inspnest.result import Quantiles
from inspnest.sampler.tempering import distinct_samples, effective, evidence_of, joined

RUNS = 2
_FURTHER = (2, 4)  # times the samples that were wanted, while the runs disagree
_NEGLIGIBLE_SHARE = 0.01  # of the posterior, beyond the first stage's masses
_RESAMPLED = 4000
_HARMLESS_SNR = 1.0  # of what the segments do not hold; it changes ln L by about as much
_LEAST_EXACT_SHARE = 0.5  # of the samples, that remain effective when weighted by the exact likelihood


@dataclass(frozen=True)
class Refinement:
    waveform: HarmonicWaveform
    prior: Prior
    has_precession: bool
    sky: tuple[float, float] | None  # if it was fixed
    envelopes: dict[str, Envelope]  # of each detector's calibration
    factor: BayesFactor
    effective_samples: float
    calls: int
    troubles: list[str]  # why it has not converged
    warnings: list[str]
    posterior: Posterior  # whose samples are distinct
    quantiles: dict[str, Quantiles]  # of all the weighted draws
    needs_glitches: bool  # false if there are none, or if its fits explain them

    @property
    def has_converged(self) -> bool:
        return not self.troubles


def refine(plan: RefinementPlan, execute_for: Callable[[RefinementPlan], Execute]) -> Refinement:
    wanted = math.ceil(plan.effective_samples / RUNS)
    execute = execute_for(plan)

    def new_run(number: int) -> tuple[Sampled, Execute]:
        own = replace(plan, run=number, effective_samples=wanted)
        return sample(begin(own, its := execute_for(own)), wanted, its), its

    def differ() -> bool:
        return execute([_CompareTask(tuple(run for run, _ in runs))])[0]

    runs, dropped_calls = [new_run(number) for number in range(RUNS)], 0
    if differ():
        (poorest, _), *runs = sorted([*runs, new_run(RUNS)], key=lambda each: each[0].ln_z)
        dropped_calls = poorest.calls
        for factor in _FURTHER:
            if not differ():
                break
            runs = [(sample(run, factor * wanted, its), its) for run, its in runs]
    (refinement,) = execute([_ConcludeTask(tuple(run for run, _ in runs))])
    return replace(refinement, calls=refinement.calls + dropped_calls)


@dataclass(frozen=True)
class _CompareTask:
    runs: tuple[Sampled, ...]

    def perform(self, workspace: Workspace[RefinementPlan]) -> bool:
        has_draws = (np.isfinite(half.draws.ln_posterior).any() for run in self.runs for half in run.halves)
        return not all(has_draws) or bool(disagreements(workspace.plan, self.runs))


@dataclass(frozen=True)
class _ConcludeTask:
    runs: tuple[Sampled, ...]

    def perform(self, workspace: Workspace[RefinementPlan]) -> Refinement:
        plan, halves = workspace.plan, [half for run in self.runs for half in run.halves]
        draws, rng = joined([each.draws for each in halves]), plan.generator("posterior")
        if not all(np.isfinite(each.draws.ln_posterior).any() for each in halves):
            raise InspnestError(
                f"LAL could not make {plan.waveform.name} anywhere near the first stage's source"
            )
        evidence = evidence_of(draws, len(halves))
        troubles, warnings = troubles_of(plan, self.runs, evidence.effective_samples), []

        is_inside, ln_share = _narrow_part(plan, plan.refined_prior.masses(draws.points))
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

        # Weights cannot show what a run has not drawn, but the other run or a rising evidence may.
        apart, rise = np.ptp([run.ln_z for run in self.runs]), np.mean([run.rise for run in self.runs])
        evidence = replace(evidence, error=float(max(evidence.error, apart / 2, rise)))

        many = evidence.resample(rng, _RESAMPLED)
        distinct = distinct_samples(rng, evidence.weights, plan.effective_samples)
        binaries, extras = plan.refined_prior.transform(draws.points[distinct])[0], draws.extras[distinct]
        best = extras[:, LN_L].argmax()
        if fits_poorly(plan, binaries[best], extras[best]):
            troubles.append(  # runs can agree on a wrong mode
                "its best fit still leaves coherent power behind, so the posterior may be wrong; "
                "try another seed, or a wider [prior]"
            )
        if (early := snr_before_segment(plan, binaries[best], extras[best])) > _HARMLESS_SNR:
            duration_s = plan.detectors[0].segment.duration_s
            warnings.append(
                f"the signal has an SNR of {early:.1f} before the start of the {duration_s:g} s segment, "
                f"which may bias the posterior; set [analysis] duration = {4 * duration_s:g}, "
                "if the strain is that long"
            )
        samples, (rows, repeats) = samples_of(plan, binaries, extras), np.unique(many, return_inverse=True)
        once = samples_of(plan, plan.refined_prior.transform(draws.points[rows])[0], draws.extras[rows])
        weighted = {name: column[repeats] for name, column in once.items()}
        if plan.has_precession and (share := transitional_share(weighted)) > 0.5:
            warnings.append(
                f"in {share:.0%} of the posterior the spins oppose the orbital angular momentum and exceed "
                "it (transitional precession). Waveform models disagree there, so the fit may be an artefact "
                f"of {plan.waveform.name}; compare it with another [refine] waveform"
            )
        edges = piled_edges(prior, plan.gps_time, weighted) + _piled_tides(weighted)
        # The map's kernels need distinct places, even where the position is fixed.
        places = weighted | {"ra": weighted["ra"] + bool(plan.sky) * 1e-9 * rng.standard_normal(len(many))}
        exact = exact_likelihoods(plan, binaries, extras, samples)
        ln_ratios = exact.plain_ln_l - extras[:, PLAIN_LN_L]
        if effective(np.exp(ln_ratios - ln_ratios.max())) < _LEAST_EXACT_SHARE * len(ln_ratios):
            troubles.append(f"its fast likelihood differs from LAL's by {ln_ratios.std():.1f} rms in ln L")
        return Refinement(
            waveform=plan.waveform,
            prior=prior,
            has_precession=plan.has_precession,
            sky=plan.sky,
            envelopes={each.segment.detector: each.envelope for each in plan.detectors},
            factor=corrected(BayesFactor(evidence.ln_z, evidence.error), ln_ratios),
            effective_samples=evidence.effective_samples,
            calls=sum(each.calls for each in self.runs),
            troubles=troubles,
            warnings=warnings,
            posterior=Posterior(samples | exact.columns, make_sky_map(rng, places), edges),
            quantiles=quantiles_of(weighted | {"log_likelihood": exact.columns["log_likelihood"]}),
            needs_glitches=needs_glitches(plan, samples),
        )


def _piled_tides(samples: dict[str, Floats]) -> list[tuple[str, str]]:
    """Return each Λ that piles against its limit: the top fifth of its prior holds over 40% of it."""
    tides = (name for name in ("lambda_1", "lambda_2") if name in samples)
    return [(name, "upper") for name in tides if np.mean(samples[name] > 0.8 * MOST_LAMBDA) > 0.4]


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
