"""The reweighted evidences, against plain averages over their own priors."""

from dataclasses import replace

import numpy as np
import pytest

from inspnest.evidence import signal
from inspnest.evidence.binaries import BinaryLikeGlitch, PopulationSignal
from inspnest.evidence.tasks import TaskRunner
from inspnest.model.population import holds
from tests.prior_averages import PriorAverage, ln_mean
from tests.simulated import BLACK_HOLES, XAS, at_snr, ideal_segment, observe, plan_of

HEAVY = replace(BLACK_HOLES, mass_1=75.0, mass_2=60.0)


@pytest.mark.parametrize("hypothesis", [PopulationSignal(("H1", "L1")), BinaryLikeGlitch(("H1",))], ids=str)
def test_it_equals_the_average_over_the_population(hypothesis):
    rng, names = np.random.default_rng(2), hypothesis.detectors
    segments = tuple(ideal_segment(name, at_snr(HEAVY, 6.5, names), rng) for name in names)
    tables = {"analysis": {"f_high": 512.0}, "prior": {"chirp_mass": (30.0, 150.0), "time_window": 0.03}}
    plan = replace(plan_of(observe(names, seed=0), **tables), segments=segments)
    ours = signal.integrate_these([hypothesis], plan, {}, TaskRunner().for_plan(plan))[hypothesis].factor

    population = plan.population
    if not hypothesis.has_signal:  # at this SNR, such glitches are as common as sources
        population = plan.noise["H1"].binary_like.population_within(population)
    binaries, average, band = population.draw(rng, 1500), PriorAverage(segments, rng), segments[0].weights > 0
    ln_l, strain = np.full(len(binaries), -np.inf), np.zeros(len(band), dtype=complex)
    for row in np.flatnonzero(holds(plan.prior, binaries)):
        strain[band] = XAS.templates(binaries[[row]], segments[0].band_hz)[0]
        ln_l[row] = ln_mean(average.ln_l(strain, -0.015, 0.015, 1500))[0]
    wanted, error = ln_mean(ln_l)
    assert wanted > 2
    assert abs(ours.value - wanted) < 4 * np.hypot(ours.error, error) < 1.2
