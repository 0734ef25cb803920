"""Which of the first stage's glitches and priors a refinement keeps."""

from dataclasses import fields, replace

import numpy as np
import pytest

from inspnest import second_stage
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import investigate, refine_result
from inspnest.likelihood.holes import glitch_power
from inspnest.model import simulation
from inspnest.model.priors import chirp_mass_of
from inspnest.posterior.source import Posterior
from inspnest.precessing.heterodyne import choose_nodes
from inspnest.precessing.likelihood import PrecessingLikelihood
from inspnest.products.details import details_of
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.stage import Refinement
from inspnest.second_stage import refine_simplest, simplest_start
from inspnest.settings import Settings
from tests.refined import UNEQUAL, first_stage, observe_precessing
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, settings, trigger

NARROW = {"f_high": 300.0}


@pytest.fixture(scope="module")
def moved():
    """Its template is of a heavier mass class than the source."""
    source = at_snr(replace(BLACK_HOLES, mass_1=23.0, mass_2=20.0), 20)
    return first_stage(observe(sources=[source], seed=1), Settings(analysis=NARROW), mass1=55.0, mass2=50.0)


def found_at(mass_1, mass_2, needs_glitches=False):
    """Return as much of a refinement as the choice of a start reads."""
    masses = np.outer([0.99, 1, 1.01], [mass_1, mass_2])
    samples = {"mass_1": masses[:, 0], "mass_2": masses[:, 1], "chirp_mass": chirp_mass_of(masses)}
    samples |= {"chi_eff": np.zeros(3), "geocent_time": np.full(3, GPS)}
    known = {"posterior": Posterior(samples, None, []), "needs_glitches": needs_glitches, "calls": 1}
    known["quantiles"] = {"chirp_mass": {"q50": samples["chirp_mass"][1]}}
    return Refinement(**{each.name: known.get(each.name) for each in fields(Refinement)})


def with_glitch_like_the_signal(details):
    """Return a segment in which such a glitch was integrated out, and the signal."""
    plan, segment = details.plan, details.plan.segments[0]
    signal, band = np.zeros(len(segment.weights), dtype=complex), segment.weights > 0
    signal[band] = details.source.strain(plan.waveform, segment.detector, segment.band_hz, GPS)
    mode = 0.99 * np.sqrt(segment.weights) * signal / np.linalg.norm(np.sqrt(segment.weights) * signal)
    lost = np.vdot(mode, segment.whitened) * mode / np.sqrt(segment.weights + ~band)
    return replace(segment, strain_per_hz=segment.strain_per_hz - lost, glitch_modes=mode[None]), signal


def test_a_glitchs_power_is_that_of_the_residual_along_it(moved):
    altered, signal = with_glitch_like_the_signal(moved.details)
    plain, shares = moved.details.plan.segments[0], np.array([[0.0], [0.5], [1.0]])
    residuals = plain.whitened - shares * np.sqrt(plain.weights) * signal
    expected = np.abs(residuals @ altered.glitch_modes[0].conj()) ** 2
    assert glitch_power(altered, shares * signal[plain.weights > 0]) == pytest.approx(expected)


def test_calibration_error_beside_a_glitch_needs_no_assumed_arrival_time(moved):
    plan = plan_refinement(*moved.details.start, settings())
    first, *others = plan.detectors
    plan = replace(
        plan, detectors=(replace(first, segment=with_glitch_like_the_signal(moved.details)[0]), *others)
    )
    prior = plan.refined_prior
    binaries = prior.transform(prior.around(np.random.default_rng(1), plan.guesses[:20]))[0]
    nodes = choose_nodes(plan, binaries[:3], np.zeros(2), 5.0)
    right, wrong = (
        PrecessingLikelihood(plan, each).estimate(binaries, np.random.default_rng(2), 128, [])[0]
        for each in (nodes, replace(nodes, arrivals_s=(0.05, 0.05)))
    )
    assert wrong == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    ("masses", "needs_glitches", "index"),
    [((50, 45), False, 0), ((150, 12), False, 0), ((20, 18), False, 1), ((50, 45), True, 1)],
)
def test_the_templates_own_class_is_used_if_it_holds_the_refined_posterior(
    moved, masses, needs_glitches, index
):
    details = moved.details
    assert [each.plan.choice.mass_class for each in details.plain_starts] == [1, 2]
    assert simplest_start(details, found_at(*masses, needs_glitches)) is details.plain_starts[index]


@pytest.mark.parametrize(("again", "index"), [((50, 45), 0), ((300, 270), 1)])
def test_a_repeat_in_another_class_answers_only_if_it_finds_the_same_source(moved, monkeypatch, again, index):
    answers = [found_at(50, 45), found_at(*again)]
    monkeypatch.setattr(second_stage, "refine", lambda *_: answers.pop(0))
    details, refinement = refine_simplest(moved.details, Settings(), TaskRunner())
    assert details.start is details.plain_starts[index]
    assert (refinement.posterior.samples["mass_1"][1], refinement.calls) == (50, 2)


def test_a_glitch_is_integrated_out_only_where_the_likeliest_hypothesis_has_one():
    data = observe(sources=[at_snr(BLACK_HOLES, 20)], seed=4)
    data["H1"] = simulation.add_blip(data["H1"][0], SPECTRUM, GPS - 0.02, 40), SPECTRUM
    conclusion = investigate(
        trigger(("H1", "L1")), settings(analysis=NARROW), lambda name, _: data[name]
    ).conclusion
    samples, (glitching, clean) = conclusion.samples, conclusion.samples.plan.segments
    faint = replace(clean, glitch_modes=0.1 * glitching.glitch_modes)
    samples.glitching, samples._sampled = (
        ["H1", "L1"],
        (replace(samples.plan, segments=(glitching, faint)), samples.run),
    )
    details = details_of([conclusion])
    assert [each.glitch_modes is None for each in details.start.plan.segments] == [False, True]
    assert second_stage.warnings_about_start(details)[0].startswith("a glitch in H1 was integrated out")


@pytest.mark.parametrize(
    ("snr", "warning"), [(20, "was integrated out"), (0, "was kept as part of the signal")]
)
@pytest.mark.slow
def test_a_glitch_that_the_first_posterior_ignores_is_integrated_out_if_another_detector_has_a_signal(
    monkeypatch, snr, warning
):
    monkeypatch.setattr("inspnest.posterior.source.CLEAR_LN_B", np.inf)  # as if the odds doubted the signal
    monkeypatch.setattr(second_stage, "refine", lambda *_: found_at(50, 45, needs_glitches=True))
    chosen = settings(analysis=NARROW)
    data = observe(sources=[at_snr(BLACK_HOLES, snr)] if snr else [], seed=4)
    data["H1"] = simulation.add_blip(data["H1"][0], SPECTRUM, GPS - 0.02, 40), SPECTRUM
    first = first_stage(data, chosen).details
    assert (first.glitching, first.start.plan.segments[0].glitch_modes) == ([], None)
    details, _ = refine_simplest(first, chosen, TaskRunner())
    assert warning in second_stage.warnings_about_start(details)[0]
    if snr:
        low, high = np.quantile(details.start.samples["mass_1"], [0.05, 0.95])
        assert low < BLACK_HOLES.mass_1 < high


@pytest.mark.slow
def test_higher_modes_that_the_first_stage_took_for_a_glitch_are_fitted_as_signal():
    chosen = settings(refine={"effective_samples": 100}, analysis=NARROW)
    data, source = observe_precessing(UNEQUAL, 40, ("H1",), seed=1)
    first = first_stage(data, chosen, mass1=75.0, mass2=15.0)
    assert first.details.start.plan.segments[0].glitch_modes is not None
    result, details = refine_result(first, chosen)
    assert details.start.plan.segments[0].glitch_modes is None
    assert "kept as part of the signal" in " ".join(result["refined"]["warnings"])
    low, middle, high = result["refined"]["posterior"]["mass_ratio"].values()
    assert abs(middle - source["mass_2"] / source["mass_1"]) < 4 * (high - low) / 3.29
