"""A result, with what its files are made from. It is small enough to hand to another process."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conclusion import Conclusion, reported
from inspnest.conditioning.plan import Plan
from inspnest.evidence.glitch import GlitchEvidence, glitch_in
from inspnest.evidence.signal_and_glitch import JointEvidence
from inspnest.model.priors import chirp_mass_of
from inspnest.model.source import Source
from inspnest.posterior.described import PrecessingFit
from inspnest.posterior.samples import draw_posterior
from inspnest.posterior.skymap import SkyMap
from inspnest.result import Result
from inspnest.sampler.chain import Chain

if TYPE_CHECKING:
    from inspnest.refinement.stage import Refinement

CHAIN_PARAMETERS = ("chirp_mass", "mass_ratio", "spin_1z", "spin_2z")


class SecondStageStart(NamedTuple):
    plan: Plan  # from whose segments any glitch on the signal has been integrated out
    samples: dict[str, Floats]
    chain: Chain  # the network's, with binaries for its points


@dataclass(frozen=True)
class ResultDetails:
    plan: Plan
    samples: dict[str, Floats]
    sky_map: SkyMap
    chains: dict[str, Floats]  # rows of `CHAIN_PARAMETERS`, ln L and ln L at birth, for each hypothesis
    source: Source  # the likeliest, beside any glitch
    glitches: dict[str, GlitchEvidence]  # each detector's, if there is no signal
    sampled_plan: Plan  # whose likelihood the samples follow
    glitching: list[str]  # the detectors whose glitches the samples allow for
    start: SecondStageStart
    plain_starts: tuple[SecondStageStart, ...] = ()  # with no glitch, of each attempt up to the reported one
    ignored_joint: JointEvidence | None = None  # of a signal and a glitch that the samples do not allow for
    precessing: PrecessingFit | None = None  # if the samples have precession and higher modes
    has_distances: bool = True  # the sky map of an unmodelled signal has none
    refinement: "Refinement | None" = None


class DetailedResult(NamedTuple):
    result: Result
    details: ResultDetails | None = None  # a failed analysis has none


def details_of(attempts: Sequence[Conclusion]) -> ResultDetails:
    conclusion = reported(attempts)
    evidences, samples, posterior = conclusion.evidences, conclusion.samples, conclusion.posterior
    plan = evidences.plan
    chains = {
        each.name: _rows(plan, chain)
        for each, evidence in evidences.found.items()
        if (chain := evidence.chain())
    }
    chains.setdefault("coherent", _rows(plan, evidences.signal.nested_samples))
    glitches = {name: glitch_in(evidences.found, name) for name in plan.detectors}
    return ResultDetails(
        plan,
        posterior.samples,
        posterior.sky_map,
        chains,
        evidences.likeliest_fit.source,
        glitches,
        samples.plan,
        samples.glitching,
        *_starts(attempts),
        evidences.likeliest_joint if samples.ignores_glitch else None,
        posterior.precessing,
        posterior.burst_sky is None,
    )


def _starts(attempts: Sequence[Conclusion]) -> tuple[SecondStageStart, tuple[SecondStageStart, ...]]:
    """A faint excess stays in the strain of a detector to which the likeliest hypothesis gives no glitch."""
    conclusion = reported(attempts)
    samples, columns, plain = conclusion.samples, conclusion.samples.columns, []
    for each in attempts:
        plan, signal, own = each.evidences.plan, each.evidences.signal, each.samples
        drawn = columns if own is samples and not own.glitching else draw_posterior(plan, signal.merged)
        plain.append(_start(plan, drawn, signal.nested_samples))
        if own is samples:
            break
    glitching = [name for name in samples.glitching if name in conclusion.evidences.likeliest_joint.glitching]
    if not glitching:
        return plain[-1], tuple(plain)
    start = start_beside(conclusion.evidences.plan, samples.plan, glitching, columns, samples.run.chain())
    return start, tuple(plain)


def start_beside(
    whole: Plan, cleaned: Plan, glitching: Collection[str], columns: dict[str, Floats], chain: Chain
) -> SecondStageStart:
    """Take the segments of the `glitching` detectors from the cleaned plan, and the others whole."""
    pairs = zip(cleaned.segments, whole.segments, strict=True)
    segments = tuple(own if own.detector in glitching else other for own, other in pairs)
    return _start(replace(cleaned, segments=segments), columns, chain)


def _start(plan: Plan, columns: dict[str, Floats], chain: Chain) -> SecondStageStart:
    binaries = plan.guided.transform(chain.points)
    return SecondStageStart(plan, columns, Chain(binaries, chain.ln_l, chain.ln_birth))


def _rows(plan: Plan, chain: Chain) -> Floats:
    binaries = plan.guided.transform(chain.points)
    columns = (
        chirp_mass_of(binaries),
        binaries[:, 1] / binaries[:, 0],
        binaries[:, 2:],
        chain.ln_l,
        chain.ln_birth,
    )
    return np.column_stack(columns)[np.argsort(chain.ln_l, kind="stable")]
