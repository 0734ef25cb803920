"""From all the runs to the result that is stored and published."""

import functools
import math
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

import numpy as np

from inspnest import __version__
from inspnest.arrays import Floats
from inspnest.errors import InspnestError
from inspnest.followup.overlap import overlap_doubts
from inspnest.followup.plan import Hypothesis, Plan
from inspnest.followup.posterior import classify, draw_posterior, piled_edges, summarise
from inspnest.followup.review import Tally
from inspnest.followup.run import generator
from inspnest.followup.skymap import SkyMap, make_sky_map
from inspnest.followup.verdict import BayesFactor, decide
from inspnest.result import Result, blank_result

_UNSETTLED_LEEWAY = math.log(100)
_UNEVEN_INSERTION_P = 1e-4


@dataclass(frozen=True)
class Attempt:
    """A trigger's analysis under one prior."""

    plan: Plan
    tallies: dict[Hypothesis, Tally]
    result: Result
    edges: list[tuple[str, str]]  # the parameters and sides at which a signal's posterior piles
    samples: dict[str, Floats]
    sky_map: SkyMap

    @property
    def is_incoherent(self) -> bool:
        return (self.result["ln_bci"] or 0.0) < self.plan.thresholds.incoherent_threshold


def conclude(plan: Plan, tallies: dict[Hypothesis, Tally]) -> Attempt:
    for hypothesis, tally in tallies.items():
        if not math.isfinite(tally.merged.evidence.ln_z):
            raise InspnestError(f"the likelihood of {' '.join(hypothesis)} is zero over the whole prior")
    coherent = tallies[plan.coherent]
    singles = {name: tallies[name,] for name in plan.trigger.detectors if name in plan.coherent}
    signal = BayesFactor(coherent.merged.evidence.ln_z, coherent.error, _leeway(coherent))
    coherence = _coherence(signal, [tallies[name,] for name in plan.coherent]) if len(singles) > 1 else None
    doubts = list(plan.account.doubts)
    if plan.analysis.inpaint and coherence and coherence.value < plan.thresholds.incoherent_threshold:
        doubts += overlap_doubts(plan, {name: best_binary(plan, tally) for name, tally in singles.items()})
    verdict, reason = decide(signal, coherence, plan.thresholds, doubts)

    samples = draw_posterior(plan, coherent.merged)
    sky_map = make_sky_map(generator(plan, "sky", plan.coherent), samples)
    named = {name_of(h): tally for h, tally in tallies.items()}
    diagnostics = {name: _diagnostics(tally) for name, tally in named.items()}
    warnings = list(plan.account.warnings)
    for name, tally in named.items():
        warnings += _sampling_warnings(name, tally, diagnostics[name]["insertion_p_value"])
    edges = piled_edges(plan, samples) if signal.value > plan.thresholds.noise_threshold else []
    warnings += [f"the posterior of {name} piles against the prior's {side} limit" for name, side in edges]
    result = blank_result(plan.trigger, verdict, reason) | {
        "detectors": list(singles),
        "warnings": warnings,
        "ln_bsn": signal.value,
        "ln_bsn_error": signal.error,
        "ln_bci": coherence.value if coherence else None,
        "ln_bci_error": coherence.error if coherence else None,
        "ln_bcr": ln_coherence_ratio(plan, tallies) if coherence else None,
        "single": {
            name: {"ln_bsn": tally.merged.evidence.ln_z, "ln_bsn_error": tally.error}
            for name, tally in singles.items()
        },
        "posterior": summarise(samples),
        "sky_area": {"deg2_50": sky_map.area_deg2(0.5), "deg2_90": sky_map.area_deg2(0.9)},
        "source": classify(samples),
        "data": plan.account.detectors,
        "seed": plan.sampler.seed,
        "analysis": asdict(plan.analysis),
        "prior": {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(plan.prior).items()},
        "sampler": plan.sampler.model_dump(exclude={"seed"}),
        "thresholds": plan.thresholds.model_dump(),
        "significance": plan.significance.model_dump(),
        "trigger": plan.trigger.model_dump(mode="json", exclude_none=True),
        "versions": _versions(),
        "diagnostics": diagnostics,
    }
    return Attempt(plan, tallies, result, edges, samples, sky_map)


def name_of(hypothesis: Hypothesis) -> str:
    return "coherent" if len(hypothesis) > 1 else hypothesis[0]


def ln_coherence_ratio(plan: Plan, tallies: dict[Hypothesis, Tally]) -> float:
    """Return ln BCR = ln α Z_S − Σ ln(β Z_G + (1 − β) Z_N), of Isi et al., arXiv:1803.09783."""
    alpha, beta = plan.significance.alpha, plan.significance.beta
    coherent, *singles = (tallies[each].merged.evidence.ln_z for each in plan.hypotheses)
    quiet = math.log1p(-beta) if beta < 1 else -math.inf
    return math.log(alpha) + coherent - float(np.logaddexp(math.log(beta) + np.array(singles), quiet).sum())


def best_binary(plan: Plan, tally: Tally) -> Floats:
    prior = plan.binary_prior
    binaries = prior.transform(tally.merged.points)
    return binaries[np.argmax(tally.merged.ln_l - prior.ln_weight(binaries))]


def _coherence(signal: BayesFactor, singles: list[Tally]) -> BayesFactor:
    """B_coh,inc is the network's B_S,N over the product of each detector's. Their runs are independent."""
    return BayesFactor(
        signal.value - sum(tally.merged.evidence.ln_z for tally in singles),
        math.hypot(signal.error, *(tally.error for tally in singles)),
        signal.leeway + sum(map(_leeway, singles)),
    )


def _leeway(tally: Tally) -> float:
    return math.inf if tally.has_missed else _UNSETTLED_LEEWAY if tally.trouble else 0.0


def _sampling_warnings(name: str, tally: Tally, insertion_p_value: float | None) -> list[str]:
    warnings = [f"{name}: runs were added, because {trouble}" for trouble in dict.fromkeys(tally.troubles)]
    if tally.trouble:
        warnings.append(f"{name}: the error was widened, because even then {tally.trouble}")
    if insertion_p_value is not None and insertion_p_value < _UNEVEN_INSERTION_P:
        warnings.append(f"{name}: the insertion-rank test failed, so the chain's own evidence may be biased")
    return warnings


def _diagnostics(tally: Tally) -> dict[str, Any]:
    chain = tally.merged.chain()
    nested = chain.evidence()
    return {
        "effective_samples": tally.merged.evidence.effective_samples,
        "likelihood_calls": tally.merged.calls,
        "insertion_p_value": chain.insertion_p_value(),
        "chain_ln_bsn": nested.ln_z,
        "chain_ln_bsn_error": nested.error,
        "runs": [
            {
                "ln_bsn": _finite(outcome.run.evidence.ln_z),
                "ln_bsn_error": _finite(outcome.run.evidence.error),
                "live_points": outcome.task.live_points,
                "likelihood_calls": outcome.run.calls,
            }
            for outcome in tally.runs
        ],
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@functools.cache
def _versions() -> dict[str, str]:
    libraries = ("lalsuite", "numba", "numpy", "scipy")
    return {"inspnest": __version__} | {name: metadata.version(name) for name in libraries}
