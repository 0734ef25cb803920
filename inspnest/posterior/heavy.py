"""The first stage's posterior of a heavy binary, from its runs with precession and higher modes."""

from dataclasses import replace

import numpy as np

from inspnest.conditioning.plan import Plan
from inspnest.evidence.precessing_runs import PrecessingRuns
from inspnest.evidence.tasks import generator
from inspnest.posterior.described import Posterior, PrecessingFit
from inspnest.posterior.precessing import fits_poorly, samples_of, whitened_harmonics
from inspnest.posterior.samples import FEW_SAMPLES, SAMPLES, piled_edges
from inspnest.posterior.skymap import make_sky_map
from inspnest.precessing.likelihood import products_of
from inspnest.sampler.fitting import tempered_weights


def precessing_posterior(plan: Plan, runs: PrecessingRuns) -> Posterior:
    """With too few effective samples it is tempered, so that its intervals err on the wide side."""
    rng, run, own = (
        generator(plan, "precessing posterior", plan.detectors),
        runs.plain,
        runs.outline.plan_for(plan),
    )
    evidence = run.evidence
    if evidence.effective_samples < FEW_SAMPLES:
        weights = tempered_weights(run, FEW_SAMPLES)
        evidence = replace(evidence, weights=weights / weights.sum())
    chosen = evidence.resample(rng, SAMPLES)
    rows, repeats = np.unique(chosen, return_inverse=True)
    once = samples_of(own, runs.outline.draws.whole(run.points[rows]), run.extras[rows])
    samples = {name: column[repeats] for name, column in once.items()}
    used_hz, harmonics, _ = whitened_harmonics(own, *runs.best)
    signals = np.zeros((len(plan.segments), len(plan.segments[0].weights)), dtype=complex)
    signals[:, np.isin(plan.segments[0].frequencies_hz, used_hz)] = harmonics.sum(axis=1)
    return Posterior(
        samples,
        make_sky_map(rng, samples),
        piled_edges(runs.outline.prior, own.gps_time, samples),
        fits_poorly(own, *runs.best),
        PrecessingFit(own.waveform.name, own.waveform.f_ref_hz, *products_of(run.extras[chosen]), signals),
    )
