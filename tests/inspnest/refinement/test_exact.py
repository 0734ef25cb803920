"""The likelihood that is written beside each sample."""

import numpy as np

from inspnest.model.harmonics import ALIGNED
from inspnest.posterior.precessing import samples_of
from inspnest.precessing.heterodyne import choose_nodes
from inspnest.precessing.likelihood import PrecessingLikelihood, gains_of
from inspnest.refinement import exact
from inspnest.refinement.plan import plan_refinement
from tests.refined import EXACT, first_stage
from tests.simulated import BLACK_HOLES, at_snr, observe, settings


def test_a_sample_that_is_too_rough_for_the_chosen_frequencies_has_lals_own_likelihood():
    chosen = settings(analysis={"f_high": 300.0}, refine=EXACT)
    first = first_stage(observe(sources=[at_snr(BLACK_HOLES, 20)], seed=1), chosen)
    plan, rng = plan_refinement(*first.details.start, chosen), np.random.default_rng(1)
    binaries = np.zeros((40, 11))
    binaries[:, ALIGNED] = plan.best.binary
    binaries[-8:, :9] = 60, 8, 0.8, 0, -0.3, 0, 0, 0, 1.3  # after all that the frequencies are chosen on
    nodes = choose_nodes(plan, binaries[[0, -1]], np.zeros(2), 5.0)
    extras = PrecessingLikelihood(plan, nodes).estimate(binaries, rng, 128, [])[1]
    samples, rows = samples_of(plan, binaries, extras), np.arange(len(binaries))

    found = exact.exact_likelihoods(plan, binaries, extras, samples)
    lals, interpolated = (
        exact._evaluate(plan, each, rows, gains_of(extras)).columns["log_likelihood"]
        for each in (exact._DirectSignals(plan, samples), exact._InterpolatedSignals(plan, binaries, extras))
    )
    assert np.abs(interpolated - lals)[-8:].max() > 0.05  # each has its own view, and so its own error
    assert np.abs(found.columns["log_likelihood"] - lals).max() < 0.05
    assert np.array_equal(found.columns["log_likelihood"][:-8], interpolated[:-8])
