"""The work of a study, one seeded trial at a time. Each computes only the evidences that it needs."""

import functools
import json
import math
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, Final

import numpy as np
from scipy.special import expit, softmax

from inspnest.common.arrays import Floats
from inspnest.common.threads import one_thread
from inspnest.conclusion import findings_of
from inspnest.conditioning.plan import Plan
from inspnest.errors import DataError
from inspnest.evidence import glitch, signal
from inspnest.evidence.binaries import Signal
from inspnest.evidence.full import complete
from inspnest.evidence.hypotheses import Evidences, integrate
from inspnest.evidence.hypothesis import Found
from inspnest.evidence.sampling import WalkTask
from inspnest.evidence.signal_runs import SignalRuns
from inspnest.evidence.tasks import TaskRunner, Workspace
from inspnest.model.detectors import network_of, response
from inspnest.model.population import HORIZON_SNR, Population
from inspnest.model.priors import BinaryPrior, chirp_mass_of, distances_mpc
from inspnest.model.source import Source
from inspnest.posterior.samples import draw_posterior
from inspnest.posterior.skymap import SkyMap, make_sky_map
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.stage import refine
from inspnest.sampler.chain import Chain
from inspnest.sampler.walk import merge_walks
from inspnest.studies.design import MOVES, SYSTEMS, Trial
from inspnest.studies.noise_source import PRESETS, NoiseSource, TrialData
from inspnest.studies.odds import stored_terms
from inspnest.studies.precessing import Parameters, with_precessing, with_spins, with_tides
from inspnest.verdict.rules import decide
from inspnest.verdict.terms import odds_of

Outcome = dict[str, Any]

_PAPER = PRESETS["paper"]
_LIGHT_PAIR = (4.0, 3.0)
_LOUD_SNR, _HANFORD_SNR, _NETWORK_SNR = 17.8, 9.8, 14.4
_PAPER_SHARES = np.diff(np.square([0, 9.3, 12.8, 14.4])) / 14.4**2  # of the power in H1, L1 and V1
_KEPT_SAMPLES = 1000
_REFINED_LN_BSN = 15.0  # of the first stage, below which a source is drawn again
_REFINED_RANKS = (
    *("chirp_mass", "mass_ratio", "chi_eff", "chi_p", "a_1", "tilt_1"),
    *("luminosity_distance", "iota", "geocent_time", "ra", "dec", "psi", "phase"),
)


def run_trial(trial: Trial, own: NoiseSource | None) -> Outcome:
    """A time at which the user's strain is unusable gives `skipped`, with the cause."""
    started = time.process_time()
    noise_source = own if own and trial.get("setup") == "own" else PRESETS[trial.get("setup", "paper")]
    try:
        with one_thread():
            outcome = _KINDS[trial["kind"]](trial, noise_source)
    except DataError as error:
        outcome = {"skipped": str(error)}
    return outcome | {"cpu_s": round(time.process_time() - started, 2)}


def _generator(*key: object) -> np.random.Generator:
    text = json.dumps(key, sort_keys=True).encode()
    return np.random.default_rng([zlib.crc32(text), *text])


def _noise(trial: Trial, noise_source: NoiseSource) -> Outcome:
    stretch = noise_source.stretch(_generator(trial), trial["index"], trial["system"])
    return _evidence(_coherent_only(stretch.plan())) | {"gps_time": stretch.trigger.gps_time}


def _noise_walk(trial: Trial, _: NoiseSource) -> Outcome:
    """Return the evidence in noise by the paper's sampler, and by the default method."""
    rng = _generator(trial)
    plan = _PAPER.stretch(rng, trial["index"], None).plan()
    sampler = {"method": "full", "mcmc_steps": trial["mcmc_steps"], "seed": int(rng.integers(2**63))}
    workspace = Workspace(replace(plan, sampler=plan.sampler.model_copy(update=sampler)))
    evidence = workspace.run(WalkTask(plan.detectors, 0, 0, trial["live_points"])).evidence
    return _evidence(_coherent_only(plan)) | {
        "full_ln_bsn": evidence.ln_z,
        "full_ln_bsn_error": evidence.error,
    }


def _injected(trial: Trial, noise_source: NoiseSource) -> TrialData:
    rng = _generator(trial)
    quiet = noise_source.stretch(rng, int(rng.integers(2**31)), trial["system"])
    plan = quiet.plan()
    return quiet.with_signal(plan, _at_snr(plan, _placed(rng, plan, trial["system"]), trial["snr"]))


def _by_bayes_factors(noise_source: NoiseSource) -> NoiseSource:
    """The studies that set a Bayes factor's threshold count what that rule would veto."""
    settings = noise_source.settings
    verdict = settings.verdict.model_copy(update={"rule": "bayes-factors"})
    return replace(noise_source, settings=settings.model_copy(update={"verdict": verdict}))


def _injection(trial: Trial, noise_source: NoiseSource) -> Outcome:
    stretch = _injected(trial, _by_bayes_factors(noise_source))
    if trial["setup"] != "own":
        return _evidence(_coherent_only(stretch.plan()))
    result = stretch.investigate().result
    keys: Final = ("gps_time", "ln_bsn", "ln_bsn_error", "ln_bci", "verdict", "reason")
    return {key: result[key] for key in keys}


def _background(trial: Trial, noise_source: NoiseSource) -> Outcome:
    """Return each detector's evidence for a glitch, at a time chosen blindly."""
    plan = noise_source.stretch(_generator(trial), trial["index"], trial["system"]).plan()
    found = glitch.integrate(plan, {}, TaskRunner().for_plan(plan))
    return {"gps_time": plan.trigger.gps_time, "ln_bgn": [each.factor.value for each in found.values()]}


def _weighed(trial: Trial, noise_source: NoiseSource) -> Outcome:
    """Return the terms of an injection's odds, from which those follow for any rate of glitches."""
    conclusion = _injected(trial, noise_source).investigate().conclusion
    evidences = conclusion.evidences
    ln_bgn = [evidences.glitch_in(name).value for name in evidences.plan.detectors]
    terms, gps_time = stored_terms(conclusion.odds), evidences.plan.trigger.gps_time
    return _evidence(evidences.signal) | {"ln_bgn": ln_bgn, "terms": terms, "gps_time": gps_time}


def _mixture(trial: Trial, noise_source: NoiseSource) -> Outcome:
    """Draw whether there is a signal and each glitch, and then what they are, all from the prior."""
    rng = _generator(trial)
    stretch = noise_source.stretch(rng, trial["index"], None)
    plan = stretch.plan()
    odds = plan.prior_odds
    while True:
        kind = rng.choice(["none", "binary", "burst"], p=softmax([0.0, odds.binary, odds.unmodelled]))
        glitching = [name for name in plan.detectors if rng.random() < expit(odds.glitch[name])]
        if (
            not glitching
            or kind == "none"
            or (kind == "binary" and rng.random() < math.exp(odds.beside_glitch))
        ):
            break
    if kind == "binary":
        stretch = stretch.with_signal(plan, _from_population(rng, plan, plan.population, plan.detectors))
    elif kind == "burst":
        horizon_mpc = math.sqrt(len(plan.detectors)) / HORIZON_SNR
        placed = replace(_placed(rng, plan, (1.0, 1.0)), geocent_time=plan.trigger.gps_time)
        stretch = stretch.with_burst(
            plan, replace(placed, luminosity_distance=horizon_mpc * np.cbrt(rng.random())), rng
        )
    for name in glitching:
        if kind == "none" and rng.random() < odds.binary_like_share[name]:
            like = plan.noise[name].binary_like.population_within(plan.population)
            stretch = stretch.with_signal(plan, _from_population(rng, plan, like, (name,)), {name: 0.0})
        else:
            stretch = stretch.with_glitch(plan, name, rng)
    weighed = stretch.investigate().conclusion.odds
    truth = {"has_signal": bool(kind != "none"), "glitches": len(glitching)}
    return truth | {"ln_odds": weighed.of_signal.value, **weighed.probabilities}


def _drawn(trial: Trial, noise_source: NoiseSource) -> Outcome:
    """Draw a source from the prior, and return the posterior's share below each of its parameters."""
    rng = _generator(trial)
    quiet = _by_bayes_factors(noise_source).stretch(rng, trial["index"], trial["system"])
    plan = quiet.plan()
    source = _from_prior(rng, plan)
    # A search's template guides the sampler, but here it must not choose the prior.
    guided = quiet.trigger.model_copy(update={"mass1": source.mass_1, "mass2": source.mass_2})
    plan = replace(quiet.with_signal(plan, source), trigger=guided).plan(choice=plan.choice)
    evidences = integrate(plan, TaskRunner().for_plan(plan)) if trial["setup"] == "own" else _signals(plan)
    samples = draw_posterior(plan, evidences.signal.merged)
    truth = asdict(source) | {
        "chirp_mass": chirp_mass_of(np.array([[source.mass_1, source.mass_2]]))[0],
        "mass_ratio": source.mass_2 / source.mass_1,
    }
    varied = [name for name in truth if np.ptp(samples[name]) and name not in ("mass_1", "mass_2")]
    outcome = _evidence(evidences.signal) | {
        "snr": math.hypot(*plan.optimal_snrs(source).values()),
        **_ranks(samples, make_sky_map(rng, samples), truth, varied),
    }
    if trial["setup"] == "own":
        outcome["gps_time"] = quiet.trigger.gps_time
        findings = findings_of(evidences, odds_of(evidences))
        verdict, reason = decide(findings, quiet.settings)
        outcome |= {"ln_bci": findings.ln_bci and findings.ln_bci.value, "verdict": verdict, "reason": reason}
    return outcome


def _refined_drawn(trial: Trial, noise_source: NoiseSource) -> Outcome:
    """As `_drawn`, for the second stage. A choice by the data alone keeps intervals calibrated."""
    rng = _generator(trial)
    while True:
        quiet = noise_source.stretch(rng, trial["index"], None)
        plan = quiet.plan()
        truth = with_spins(rng, _from_prior(rng, plan), plan.prior.spin_max)
        if has_tides := trial["setup"] == "refined-bns-pp":
            truth = with_tides(rng, truth)
        plan = with_precessing(rng, quiet, plan, truth).plan(choice=plan.choice)
        if (evidences := _signals(plan)).signal.factor.value > _REFINED_LN_BSN:
            break
    chain = evidences.signal.nested_samples
    binaries = Chain(plan.guided.transform(chain.points), chain.ln_l, chain.ln_birth)
    second = plan_refinement(plan, draw_posterior(plan, evidences.signal.merged), binaries, quiet.settings)
    refined = refine(second, TaskRunner().for_plan)
    samples = refined.posterior.samples
    return {
        "ln_bsn": refined.factor.value,
        "ln_bsn_error": refined.factor.error,
        "converged": refined.has_converged,
        "warned": bool(refined.warnings),
        "snr": float(np.median(samples["network_optimal_snr"])),
        **_ranks(samples, refined.posterior.sky_map, truth, (*_REFINED_RANKS, *["lambda_tilde"] * has_tides)),
    }


def _ranks(samples: dict[str, Floats], sky: SkyMap, truth: Parameters, names: Sequence[str]) -> Outcome:
    pixel = sky.pixel_at(np.array([truth["ra"]]), np.array([truth["dec"]]))
    return {
        "searched_probability": float(sky.credible_levels()[pixel][0]),
        "area_90_deg2": sky.area_deg2(0.9),
        **{f"rank_{name}": float(np.mean(samples[name] < truth[name])) for name in names},
    }


def _shift(trial: Trial, _: NoiseSource) -> Outcome:
    quiet, plan, source = _fixed_source(trial["seed"], _LIGHT_PAIR, _LOUD_SNR)
    delays_s = {name: site * trial["shift_ms"] / 1000 for site, name in enumerate(plan.detectors)}
    arrivals_s = [
        response(name, source.ra, source.dec, 0.0, source.geocent_time)[2] for name in plan.detectors
    ]
    return _two_networks(quiet.with_signal(plan, source, delays_s)) | {
        f"physical_to_ms_{network}": _longest_physical_shift_ms(plan.detectors, arrivals_s, len(network))
        for network in ("HL", "HLV")
    }


def _longest_physical_shift_ms(names: Sequence[str], arrivals_s: list[float], count: int) -> float:
    """Return the shift beyond which no direction gives the first detectors' delays."""
    positions_s = network_of(names[:count]).positions_s
    shifts_s = np.arange(0, 0.06, 1e-5)
    delays_s = np.diff(arrivals_s[:count])[:, None] + shifts_s
    in_plane = np.linalg.pinv(np.diff(positions_s, axis=0)) @ delays_s
    return 1000 * float(shifts_s[np.linalg.norm(in_plane, axis=0) <= 1].max(initial=0))


def _hanford_only(trial: Trial, _: NoiseSource) -> Outcome:
    plan, source = _fixed_source(trial["seed"], _LIGHT_PAIR, _LOUD_SNR)[1:]
    farther = source.luminosity_distance * plan.optimal_snrs(source)["H1"] / _HANFORD_SNR
    quiet = _PAPER.stretch(_generator(trial), trial["index"], _LIGHT_PAIR)
    return _two_networks(quiet.with_signal(plan, replace(source, luminosity_distance=farther), {"H1": 0.0}))


def _two_networks(stretch: TrialData) -> Outcome:
    """HL reuses the single-detector evidences of HLV."""
    outcome: Outcome = {}
    wider: Evidences | None = None
    for network in ("HLV", "HL"):
        plan = replace(stretch.plan(_detectors(network)), purpose="factors")
        wider = evidences = _signals(plan, wider.valid_for(plan) if wider else {}, wants_singles=True)
        assert evidences.coherence
        outcome |= {f"ln_bsn_{name[0]}": evidences.signal_in(name).factor.value for name in plan.detectors}
        outcome |= {
            f"ln_bsn_{network}": evidences.signal.factor.value,
            f"ln_bci_{network}": evidences.coherence.value,
            f"ln_bci_error_{network}": evidences.coherence.error,
        }
    return outcome


def _network(trial: Trial, _: NoiseSource) -> Outcome:
    quiet, plan, source = _fixed_source(trial["seed"], _LIGHT_PAIR, _NETWORK_SNR)
    plan = quiet.with_signal(plan, source).plan(_detectors(trial["network"]))
    runs = _signals(plan).signal
    samples = draw_posterior(plan, runs.merged)
    truth = asdict(source) | {
        "chirp_mass": plan.trigger.chirp_mass,
        "mass_ratio": source.mass_2 / source.mass_1,
    }
    return _evidence(runs) | {
        "snr": math.hypot(*plan.optimal_snrs(source).values()),
        "area_90_deg2": make_sky_map(_generator(trial), samples).area_deg2(0.9),
        "truth": truth,
        "samples": {name: samples[name][:_KEPT_SAMPLES].tolist() for name in truth},
    }


def _sampler_plan(trial: Trial, **sampler: object) -> Plan:
    """As in the paper, 30 + 1.4 solar masses, with no template to guide the search."""
    quiet, plan, source = _fixed_source(trial["seed"], SYSTEMS[1], _LOUD_SNR)
    blind = quiet.trigger.model_copy(update={"mass1": None, "mass2": None})
    stretch = TrialData(blind, quiet.settings.with_sampler(**sampler), quiet.with_signal(plan, source).data)
    return stretch.plan(_detectors(trial["network"]))


def _reference(trial: Trial, _: NoiseSource) -> Outcome:
    return _evidence(_coherent_only(_sampler_plan(trial, accuracy=0.03)))


def _walks(trial: Trial, _: NoiseSource) -> Outcome:
    rng = _generator(trial)
    plan = _sampler_plan(trial, method="full", mcmc_steps=trial["mcmc_steps"], seed=int(rng.integers(2**63)))
    runner, moves = Workspace(plan), MOVES[trial["moves"]]
    tasks = (
        WalkTask(plan.detectors, 0, each, trial["live_points"], special_moves=moves)
        for each in range(trial["runs"])
    )
    merged = merge_walks(map(runner.run, tasks))
    evidence, points = merged.evidence, complete(rng, merged.extras, plan.trigger.gps_time)
    ra, dec = points["ra"], points["dec"]
    towards = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return {
        "ln_bsn": evidence.ln_z,
        "ln_bsn_error": evidence.error,
        "information": float(evidence.weights @ merged.ln_l - evidence.ln_z),
        "calls": merged.calls,
        "sorted_ln_bsn": merged.nested.evidence().ln_z,
        "each_ln_bsn": [each.evidence.ln_z for each in merged.parts],
        "mean_direction": (evidence.weights @ towards).tolist(),
    }


@functools.lru_cache(maxsize=1)
def _fixed_source(seed: int, system: tuple[float, float], snr: float) -> tuple[TrialData, Plan, Source]:
    """The paper gives no angles. Of 2000, take those that share out the SNR most like its last figure."""
    rng = _generator("fixed", seed)
    quiet = _PAPER.stretch(rng, 0, system)
    plan = quiet.plan()
    sources = [_placed(rng, plan, system) for _ in range(2000)]
    first = plan.optimal_snrs(sources[0])
    powers = np.array([[abs(each.projection(name)[0]) ** 2 for name in first] for each in sources])
    powers *= np.square(list(first.values())) / powers[0]
    misfits = np.abs(powers / powers.sum(axis=1, keepdims=True) - _PAPER_SHARES).sum(axis=1)
    return (
        quiet,
        plan,
        _at_snr(plan, replace(sources[misfits.argmin()], geocent_time=plan.trigger.gps_time), snr),
    )


def _placed(rng: np.random.Generator, plan: Plan, binary: Sequence[float] | Floats) -> Source:
    """Return a binary at 1 Mpc, with its angles and time drawn from the prior."""
    time_s = plan.prior.time_window * rng.uniform(-0.5, 0.5)
    ra, psi, phase = (rng.random(3) * (2 * np.pi, np.pi, 2 * np.pi)).tolist()
    dec, theta_jn = math.asin(rng.uniform(-1, 1)), math.acos(rng.uniform(-1, 1))
    masses, spins = sorted(map(float, binary[:2]), reverse=True), map(float, binary[2:])
    return Source(
        masses[0], masses[1], 1.0, plan.trigger.gps_time + time_s, ra, dec, theta_jn, psi, phase, *spins
    )


def _from_prior(rng: np.random.Generator, plan: Plan) -> Source:
    binary = BinaryPrior(plan.prior).transform(rng.random((1, 4)))[0]
    distance = float(distances_mpc(plan.prior, rng.random(1))[0])
    return replace(_placed(rng, plan, binary), luminosity_distance=distance)


def _from_population(
    rng: np.random.Generator, plan: Plan, population: Population, detectors: Sequence[str]
) -> Source:
    """Return a source from anywhere within its horizon in these detectors."""
    binary = population.draw(rng, 1)
    powers = (
        each.weights[each.weights > 0] @ np.abs(plan.waveform.templates(binary, each.band_hz)[0]) ** 2
        for each in plan.segments
        if each.detector in detectors
    )
    horizon_mpc = math.sqrt(sum(powers)) / HORIZON_SNR
    return replace(_placed(rng, plan, binary[0]), luminosity_distance=horizon_mpc * np.cbrt(rng.random()))


def _at_snr(plan: Plan, source: Source, snr: float) -> Source:
    if not (now := math.hypot(*plan.optimal_snrs(source).values())):
        raise DataError(f"{source.mass_1:g} + {source.mass_2:g} solar masses leave no signal in the band")
    return replace(source, luminosity_distance=source.luminosity_distance * now / snr)


def _detectors(network: str) -> list[str]:
    return [f"{site}1" for site in network]


def _signals(plan: Plan, known: Found | None = None, *, wants_singles: bool = False) -> Evidences:
    """Weigh the paper's signal, and no other kind of hypothesis."""
    subsets = [plan.detectors, *((name,) for name in plan.detectors if wants_singles)]
    execute = TaskRunner().for_plan(plan)
    return Evidences(plan, signal.integrate_these(list(map(Signal, subsets)), plan, known or {}, execute))


def _coherent_only(plan: Plan) -> SignalRuns:
    return _signals(replace(plan, purpose="factors")).signal


def _evidence(runs: SignalRuns) -> Outcome:
    return {"ln_bsn": runs.merged.evidence.ln_z, "ln_bsn_error": runs.error}


_KINDS: dict[str, Callable[[Trial, NoiseSource], Outcome]] = {
    function.__name__.lstrip("_"): function
    for function in (
        _noise,
        _noise_walk,
        _injection,
        _drawn,
        _refined_drawn,
        _shift,
        _hanford_only,
        _network,
        _reference,
        _walks,
        _background,
        _weighed,
        _mixture,
    )
}
