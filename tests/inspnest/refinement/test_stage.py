"""Whole refinements. Tolerances are four standard errors."""

import json
from dataclasses import replace

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from gwpy.timeseries import TimeSeries
from scipy import interpolate

import inspnest
from inspnest.evidence import precessing
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import refine_result
from inspnest.model import simulation
from inspnest.model.harmonics import COLUMNS, NEUTRON_STARS, HarmonicWaveform, chosen_waveform
from inspnest.model.source import Source
from inspnest.model.waveforms import Waveform
from inspnest.posterior.precessing import as_viewed
from inspnest.precessing.likelihood import LN_L, PLAIN_LN_L
from inspnest.refinement import rounds, stage
from inspnest.refinement.convergence import troubles_of
from inspnest.refinement.mode_search import Optimiser
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.signal_checks import transitional_share
from inspnest.refinement.start import _ScaleTask
from inspnest.result import to_json
from inspnest.sampler.tempering import evidence_of
from inspnest.studies.precessing import strain_of
from tests.refined import EXACT, UNEQUAL, first_stage, observe_precessing
from tests.schemas import RESULT
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, at_snr, observe, settings

FEW = {"effective_samples": 100}
PLAIN = {"precession": False, "higher_modes": False} | EXACT


def calibration_factors(source, name, band_hz):
    """As in Bilby."""
    points_hz, *values = (
        [source[f"recalib_{name}_{kind}_{n}"] for n in range(10)]
        for kind in ("frequency", "amplitude", "phase")
    )
    amplitude, phase = interpolate.interp1d(np.log10(points_hz), values, "cubic", fill_value="extrapolate")(
        np.log10(band_hz)
    )
    return (1 + amplitude) * (2 + 1j * phase) / (2 - 1j * phase)


def errors_in_ln_l(detailed):
    """Return some samples' ln L less what LAL's own waveform gives at every frequency."""
    refinement, errors = detailed.details.refinement, []
    columns = refinement.posterior.samples
    for row in range(12):
        source, ln_l = {name: column[row] for name, column in columns.items()}, 0.0
        for segment in detailed.details.plan.segments:
            band = segment.weights > 0
            signal = strain_of(source, segment.detector, refinement.waveform.f_ref_hz, GPS, segment.band_hz)
            if f"recalib_{segment.detector}_phase_0" in source:
                signal = signal * calibration_factors(source, segment.detector, segment.band_hz)
            weighted = segment.weights[band] * signal.conj()
            ln_l += np.sum(weighted * (segment.strain_per_hz[band] - signal / 2)).real
        errors.append(source["log_likelihood"] - ln_l)
    return np.array(errors)


def test_with_nothing_added_the_evidence_and_posterior_are_the_first_stages():
    chosen = settings(refine=PLAIN, sampler={"accuracy": 0.05})
    first = first_stage(observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), chosen)
    result = refine_result(first, chosen).result
    refined = result.pop("refined")
    assert (result, refined["converged"], refined["warnings"]) == (first.result, True, [])
    error = np.hypot(refined["ln_bsn_error"], result["ln_bsn_error"])
    assert abs(refined["ln_bsn"] - result["ln_bsn"]) < 4 * error < 0.3
    for name in ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"):
        before, after = result["posterior"][name], refined["posterior"][name]
        # A median of 400 effective samples errs by 0.02 of the 90% interval.
        assert abs(after["q50"] - before["q50"]) < 4 * 0.02 * np.sqrt(2) * (before["q95"] - before["q05"])


@pytest.mark.slow
def test_samples_are_distinct_and_have_lals_likelihood_and_a_seed_has_one_answer():
    chosen = settings(analysis={"duration": 8.0, "f_high": 300.0}, refine=FEW)  # which holds every harmonic
    first = first_stage(observe_precessing(UNEQUAL, 10, seed=2)[0], chosen)
    once, again = (refine_result(first, chosen) for _ in range(2))
    assert once.result["refined"] | {"cost": 0} == again.result["refined"] | {"cost": 0}
    samples = once.details.refinement.posterior.samples
    assert len(set(samples["chirp_mass"])) == len(samples["chirp_mass"]) >= 100
    assert np.abs(errors_in_ln_l(once)).max() < 0.05  # LAL's own two calls differ by its multibanding
    assert samples["recalib_H1_phase_8"].std() == pytest.approx(
        0.04, rel=4 / np.sqrt(200)
    )  # it is unmeasured


@pytest.mark.slow
def test_a_glitch_on_the_signal_is_integrated_out():
    source, chosen = at_snr(BLACK_HOLES, 20), settings(refine=PLAIN | FEW, analysis={"f_high": 300.0})
    data = observe(sources=[source], seed=4)
    data["H1"] = simulation.add_blip(data["H1"][0], SPECTRUM, GPS - 0.02, 40), SPECTRUM
    result = refine_result(first_stage(data, chosen), chosen).result
    refined = result["refined"]
    assert (refined["converged"], "H1 was integrated out" in refined["warnings"][-1]) == (True, True)
    for name in ("mass_1", "mass_2", "luminosity_distance"):
        before, after = result["posterior"][name], refined["posterior"][name]
        assert after["q05"] < getattr(source, name) < after["q95"]
        assert abs(after["q50"] - before["q50"]) < 4 * 0.04 * np.sqrt(2) * (before["q95"] - before["q05"])


@pytest.mark.slow
def test_the_cosmological_prior_reweights_both_stages_and_the_sky_can_be_fixed():
    data, limits = observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), (10.0, 10_000.0)
    chosen = settings(refine=PLAIN | FEW, prior={"distance": limits})
    flat = first_stage(data, settings(prior={"distance": limits, "distance_distribution": "euclidean"}))
    first = first_stage(data, chosen)
    z = np.linspace(0.002, 2, 400)
    model = FlatLambdaCDM(67.9, 0.3065)
    grid = model.luminosity_distance(z).value
    density = (
        model.differential_comoving_volume(z).value / (1 + z) / np.gradient(grid, z) * (grid < limits[1])
    )
    distances = flat.details.samples["luminosity_distance"]
    weights = (
        np.interp(distances, grid, density / np.trapezoid(density, grid)) * limits[1] ** 3 / 3 / distances**2
    )
    refined = refine_result(first, chosen).result["refined"]
    for each in (first.result, refined):
        error = np.hypot(each["ln_bsn_error"], flat.result["ln_bsn_error"])
        assert each["ln_bsn"] == pytest.approx(flat.result["ln_bsn"] + np.log(weights.mean()), abs=4 * error)
    mean = np.average(distances, weights=weights)
    assert first.details.samples["luminosity_distance"].mean() == pytest.approx(
        mean, abs=4 * distances.std() / 15
    )

    sky = {"ra": BLACK_HOLES.ra, "dec": BLACK_HOLES.dec}
    fixed = refine_result(first, settings(refine=PLAIN | FEW, prior=sky)).result["refined"]
    assert {name: fixed["posterior"][name]["q05"] for name in sky} == pytest.approx(sky)
    assert (fixed["prior"]["ra"], fixed["ln_bsn"] > refined["ln_bsn"] + 1) == (sky["ra"], True)


@pytest.mark.parametrize(
    "name", ["imrphenomxo4a", "IMRPhenomXPHM-SpinTaylor", "IMRPhenomXHM", "IMRPhenomNSBH"]
)
def test_a_users_model_is_the_sum_of_its_harmonics(name):
    waveform, phase, f = chosen_waveform(name, 20.0, wants_higher_modes=True), 0.7, np.arange(80, 1200) / 4
    source = UNEQUAL | {"mass_1": 30.0, "mass_2": 8.0, "phase": phase, "lambda_1": 0.0, "lambda_2": 0.0}
    if not waveform.can_precess:
        source |= dict.fromkeys(("spin_1x", "spin_1y", "spin_2y", "spin_2z"), 0.0)
    if waveform.is_nsbh:
        source |= {"mass_1": 7.0, "mass_2": 1.4, "lambda_2": 500.0}
    held = dict(source)
    for body in "12":  # the harmonics' spins are those at a phase of zero
        planar = complex(source[f"spin_{body}x"], source[f"spin_{body}y"]) * np.exp(1j * phase)
        held |= {f"spin_{body}x": planar.real, f"spin_{body}y": planar.imag}
    harmonics = waveform.harmonics(np.array([[held[each] for each in COLUMNS]]), f)[0]
    ours = np.tensordot(np.exp(1j * phase * np.array(waveform.orders)), harmonics, 1)
    theirs = waveform.polarisations(source, 4.0, 20.0, 300.0)[:, 80:1200]
    assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)


def test_spin_taylor_is_the_model_of_the_catalogues():
    """GWTC-4 selects it by these two flags. Versions 102 and 223 have LAL's other precession angles."""
    source = UNEQUAL | {"mass_1": 30.0, "mass_2": 8.0}
    ours = chosen_waveform("IMRPhenomXPHM-SpinTaylor", 20.0, wants_higher_modes=True).polarisations(
        source, 4.0, 20.0, 300.0
    )[0]
    for version in (320, 102, 223):
        options = lal.CreateDict()
        lalsimulation.SimInspiralWaveformParamsInsertPhenomXPrecVersion(options, version)
        lalsimulation.SimInspiralWaveformParamsInsertPhenomXPFinalSpinMod(options, 2)
        masses = (source[name] * lal.MSUN_SI for name in COLUMNS[:2])
        place = 1e6 * lal.PC_SI, source["iota"], source["phase"], 0, 0, 0
        theirs = lalsimulation.SimInspiralChooseFDWaveform(
            *masses,
            *map(source.get, COLUMNS[2:8]),
            *place,
            0.25,
            20,
            301,
            20,
            options,
            lalsimulation.IMRPhenomXPHM,
        )[0].data.data[: len(ours)]
        assert (np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(ours)) == (version == 320)


def test_transitional_precession_is_about_where_lals_remnant_spins_backwards():
    q, spins = (
        each.ravel() for each in np.meshgrid([0.05, 0.1, 0.2, 0.5, 1.0], np.linspace(-0.99, 0.99, 12))
    )
    finals = np.array(
        [
            lalsimulation.SimIMRPhenomXFinalSpin2017(x / (1 + x) ** 2, z, z)
            for x, z in zip(q, spins, strict=True)
        ]
    )
    for chosen, share in ((finals < 0, 1), (finals > 0.2, 0)):
        samples = {"mass_ratio": q[chosen], "spin_1z": spins[chosen], "spin_2z": spins[chosen]}
        assert transitional_share(samples) == share


def test_a_model_that_lal_lacks_is_refused():
    for name in ("IMRPhenomQ", "SEOBNRv4P"):
        with pytest.raises(inspnest.InspnestError, match="LAL has no model"):
            chosen_waveform(name, 20.0, wants_higher_modes=True)


@pytest.mark.slow
def test_neutron_stars_get_tides():
    source = at_snr(Source(1.5, 1.3, 1.0, GPS, ra=5.1, dec=0.9, theta_jn=0.7), 25)
    chosen = settings(
        analysis={"f_low": 110.0}, prior={"chirp_mass": (1.2, 1.23), "spin_max": 0.05}, refine=EXACT | FEW
    )
    data = observe(sources=[source], waveform=Waveform("IMRPhenomXAS", 100.0), seed=3)
    detailed = refine_result(first_stage(data, chosen, mass1=1.5, mass2=1.3), chosen)
    refined = detailed.result["refined"]
    assert (refined["waveform"], refined["converged"]) == ("IMRPhenomXP_NRTidalv3", True)
    # It has none, and the prior's median is 2500.
    assert refined["posterior"]["lambda_tilde"]["q95"] < 2500
    assert np.abs(errors_in_ln_l(detailed)).max() < 0.05


def test_a_tidal_binary_that_merges_below_the_band_does_not_crash_lal():
    binaries = np.array(
        [[7.2, 0.37, 0, 0, 0, 0.01, 0, 0, 1.0, 4000, 4000], [1.4, 1.3, *[0] * 6, 1.0, 400, 400]]
    )
    strains = HarmonicWaveform(NEUTRON_STARS, 200.0, False).harmonics(binaries, np.geomspace(200, 1024, 50))
    assert np.abs(strains[0]).max() < np.abs(strains[1]).min()


@pytest.mark.slow
def test_a_loud_source_that_the_first_stage_gets_wrong_is_found():
    data, source = observe_precessing(UNEQUAL, 40)
    chosen = settings(refine={"effective_samples": 300})
    result = refine_result(first_stage(data, chosen), chosen).result
    refined = result["refined"]
    assert (refined["converged"], refined["warnings"]) == (True, [])
    assert refined["ln_bsn"] > result["ln_bsn"] + 20
    for name in ("mass_1", "mass_2", "luminosity_distance"):
        assert refined["posterior"][name]["q05"] < source[name] < refined["posterior"][name]["q95"]


def test_the_first_stage_says_when_it_leaves_coherent_power_behind(monkeypatch):
    monkeypatch.setattr(precessing, "_LEAST_CHIRP_MASS", np.inf)  # as for a light binary

    def is_advised(data):
        return any("--refine" in each for each in first_stage(data, settings()).result["warnings"])

    plain = observe(sources=[at_snr(BLACK_HOLES, 40)], seed=4)
    glitched = plain | {"H1": (simulation.add_blip(plain["H1"][0], SPECTRUM, GPS - 0.03, 12), SPECTRUM)}
    unequal = observe_precessing(UNEQUAL, 40, seed=4)[0]
    assert [is_advised(each) for each in (plain, glitched, unequal)] == [False, False, True]


@pytest.mark.slow
def test_so_does_the_second_stage_when_it_is_denied_what_the_source_has():
    chosen = settings(refine=PLAIN | FEW)
    detailed = refine_result(first_stage(observe_precessing(UNEQUAL, 40, seed=4)[0], chosen), chosen)
    assert "still leaves coherent power" in "".join(detailed.result["refined"]["warnings"])
    assert not detailed.result["refined"]["converged"]


@pytest.mark.slow
def test_it_says_so_when_it_stops_short(monkeypatch):
    monkeypatch.setattr(rounds, "_MOST_WORK", 1)
    chosen = settings()
    refined = refine_result(first_stage(observe_precessing(UNEQUAL, 11, seed=2)[0], chosen), chosen)
    assert not refined.result["refined"]["converged"]
    assert refined.result["refined"]["warnings"][0].startswith("it has not converged")


@pytest.mark.slow
def test_python_gives_the_result_the_samples_and_the_files(tmp_path):
    strain = {
        name: TimeSeries(each.values, t0=each.start_gps, sample_rate=each.rate_hz)
        for name, (each, _) in observe(sources=[at_snr(BLACK_HOLES, 11)], seed=5).items()
    }
    answer = inspnest.analyse(strain, GPS, mass1=36, mass2=29, settings={"refine": FEW}, refine=True)
    RESULT.validate(json.loads(to_json(answer.result)))
    answer.write(tmp_path)
    with h5py.File(tmp_path / "refined_samples.h5") as file:
        assert (file.attrs["format"], file.attrs["approximant"]) == (1, "IMRPhenomXPHM")
        assert np.array_equal(file["posterior_samples"]["chi_p"], answer.refined_samples["chi_p"])
    header = fits.getheader(tmp_path / "refined_skymap.multiorder.fits", 1)
    assert header["LOGBSN"] == pytest.approx(answer.result["refined"]["ln_bsn"])
    assert "IMRPhenomXPHM" in (tmp_path / "report.html").read_text()

    missing = {"refine": {"calibration": {"H1": str(tmp_path / "none.txt")}}}
    with pytest.raises(inspnest.InspnestError, match=r"refine\.calibration\.H1.*none\.txt"):
        inspnest.analyse(strain, GPS, settings=missing, refine=True)


@pytest.fixture(scope="module")
def two_runs():
    chosen = settings(refine=PLAIN | FEW, analysis={"f_high": 300.0})
    start = first_stage(observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), chosen).details.start
    plan = plan_refinement(*start, chosen)
    executes = [(own, TaskRunner().for_plan(own)) for own in (plan, replace(plan, run=1))]
    one, other = (rounds.sample(rounds.begin(own, execute), 100, execute) for own, execute in executes)
    return plan, one, other


def test_only_an_outlying_weight_lets_a_run_go_past_its_limit_on_work(two_runs):
    plan, run, _ = two_runs
    execute, spent = TaskRunner().for_plan(plan), run._replace(work_left=0)
    even = (
        replace(each, draws=each.draws._replace(ln_posterior=each.draws.ln_density)) for each in run.halves
    )
    assert rounds.sample(spent._replace(halves=tuple(even)), 10**6, execute).calls == run.calls

    half, other = run.halves
    raised = half.draws.ln_posterior + 5 * (half.weights(1.0) == 1)
    spiked = spent._replace(halves=(replace(half, draws=half.draws._replace(ln_posterior=raised)), other))
    assert abs(spiked.ln_z - run.ln_z) > 4 * (error := evidence_of(run.draws).error)
    assert abs(rounds.sample(spiked, 1000, execute).ln_z - run.ln_z) < 4 * error


def test_an_evidence_that_rose_with_the_draws_has_that_rise_for_its_error(two_runs):
    plan, *runs = two_runs
    execute = TaskRunner().for_plan(plan)
    runs = [rounds.sample(runs[0], 1500, execute), runs[1]]
    assert abs(runs[0].rise) < 4 * evidence_of(runs[0].draws).error
    lower = tuple((count, ln_z - 2) for count, ln_z in runs[0].earlier)
    (found,) = execute([stage._ConcludeTask((runs[0]._replace(earlier=lower), runs[1]))])
    assert found.factor.error == pytest.approx(1, abs=4 * evidence_of(runs[0].draws).error)


def test_runs_that_found_different_posteriors_have_not_converged(two_runs):
    plan, one, other = two_runs
    assert troubles_of(plan, [one, other], 100) == []

    def is_from_below(draws):
        return as_viewed(plan.refined_prior.transform(draws.points)[0], draws.extras)["iota"] > np.pi / 2

    # As if the second had missed the half of the posterior that is seen from below the orbit.
    halves = [
        replace(
            half,
            draws=half.draws._replace(ln_posterior=half.draws.ln_posterior - 99 * is_from_below(half.draws)),
        )
        for half in other.halves
    ]
    troubles = " ".join(troubles_of(plan, [one, other._replace(halves=halves)], 100))
    assert ("in ln B_S,N" in troubles, "posteriors of theta_jn" in troubles) == (True, True)

    # A fast likelihood that is too high by a constant is no disagreement, as the exact one corrects it.
    offset = np.arange(other.halves[0].draws.extras.shape[1]) == PLAIN_LN_L
    halves = [
        replace(
            half,
            draws=half.draws._replace(
                ln_posterior=half.draws.ln_posterior + 1, extras=half.draws.extras + offset
            ),
        )
        for half in other.halves
    ]
    assert troubles_of(plan, [one, other._replace(halves=halves)], 100) == []


@pytest.mark.slow
def test_runs_that_disagree_go_on_drawing(monkeypatch):
    chosen = settings(refine=PLAIN | {"effective_samples": 1500}, analysis={"f_high": 300.0})
    first = first_stage(observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), chosen)
    usual = refine_result(first, chosen).result["refined"]
    answers = iter([["they differ"]] * 3)
    monkeypatch.setattr(stage, "disagreements", lambda *_: next(answers))
    longer = refine_result(first, chosen).result["refined"]
    assert longer["converged"]
    assert usual["effective_samples"] < 4 * 1500 < longer["effective_samples"]
    assert abs(longer["ln_bsn"] - usual["ln_bsn"]) < 4 * usual["ln_bsn_error"]


@pytest.mark.slow
def test_a_run_that_missed_the_main_mode_is_replaced(monkeypatch):
    chosen = settings(refine=PLAIN | FEW, analysis={"f_high": 300.0})
    start = first_stage(observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), chosen).details.start
    plan = plan_refinement(*start, chosen)
    usual, begun = stage.refine(plan, TaskRunner().for_plan), []

    def execute_for(own):
        """The second run sees only the times after the signal."""
        begun.append(own.run)
        return TaskRunner().for_plan(replace(own, times_s=(0.04, 0.08)) if own.run == 1 else own)

    mended = stage.refine(plan, execute_for)
    assert (begun, mended.has_converged, mended.calls > usual.calls) == ([0, 0, 1, 2], True, True)
    assert abs(mended.factor.value - usual.factor.value) < 4 * np.hypot(
        mended.factor.error, usual.factor.error
    )


def test_an_optimiser_goes_on_only_while_it_rises_fast_enough_to_take_the_lead():
    def optimiser(before, now):
        found = (None, None, np.full((3, LN_L + 1), now))
        return Optimiser(0, np.zeros(2), np.ones(2), found=(found,), earlier_ln_l=before)

    histories = [(-np.inf, 50.0), (80.0, 90.0), (89.0, 90.0), (100.0, 100.0)]
    assert [optimiser(*each).may_reach(104.0, 3.0) for each in histories] == [True, True, False, False]


def test_the_search_for_mistaken_harmonics_starts_from_the_scaled_masses():
    chosen = settings(
        analysis={"f_high": 300.0}, prior={"chirp_mass": (10.0, 60.0), "mass_ratio": (0.05, 1.0)}
    )
    first = first_stage(observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), chosen)
    plan = plan_refinement(*first.details.start, chosen)
    prior, rng = plan.refined_prior, np.random.default_rng(1)
    point = prior.around(rng, np.array([[48.0, 12.0, 0.0, 0.0]]))
    best = Optimiser(0, np.zeros(2), np.ones(2), found=((point, np.zeros(1), np.full((1, LN_L), 0.01)),))
    ((scaled, _),) = TaskRunner().for_plan(plan)([_ScaleTask(best, 2 / 3)])
    masses = prior.transform(scaled.guess.draw(rng, 2000))[0][:, :2]
    # The heavier mass spreads by 0.25, and its median over 200 guesses errs by 0.022.
    assert np.median(masses, axis=0) == pytest.approx([32.0, 8.0], rel=4 * 0.022)


@pytest.mark.slow
def test_a_signal_that_starts_before_the_segment_is_reported():
    chosen = settings(refine=PLAIN | FEW, analysis={"f_high": 300.0})
    start = first_stage(observe(sources=[at_snr(BLACK_HOLES, 12)], seed=1), chosen).details.start
    plan = plan_refinement(*start, chosen)
    whole, cut = (stage.refine(own, TaskRunner().for_plan) for own in (plan, replace(plan, longest_s=0.02)))
    assert whole.warnings == []
    assert "before the start of the 4 s segment" in cut.warnings[0]
