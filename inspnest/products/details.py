"""A result, with what its files are made from. It is small enough to hand to another process."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conclusion import Conclusion
from inspnest.conditioning.plan import Plan
from inspnest.evidence.glitch import GlitchEvidence, glitch_in
from inspnest.model.priors import chirp_mass_of, heavier_mass
from inspnest.model.source import Source
from inspnest.posterior.samples import draw_posterior
from inspnest.posterior.skymap import SkyMap
from inspnest.refinement.stage import Refinement
from inspnest.result import Result
from inspnest.sampler.chain import Chain

CHAIN_PARAMETERS = ("chirp_mass", "mass_ratio", "spin_1z", "spin_2z")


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
    samples_without_glitch: dict[str, Floats]  # from which the second stage starts, as it models none
    refinement: Refinement | None = None

    @property
    def chain(self) -> Chain:
        """Return the network's, with binaries for its points."""
        chirp_mass, q, spin_1z, spin_2z, ln_l, ln_birth = self.chains["coherent"].T
        mass_1 = heavier_mass(chirp_mass, q)
        return Chain(np.column_stack([mass_1, q * mass_1, spin_1z, spin_2z]), ln_l, ln_birth)


class DetailedResult(NamedTuple):
    result: Result
    details: ResultDetails | None = None  # a failed analysis has none


def details_of(conclusion: Conclusion) -> ResultDetails:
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
        draw_posterior(plan, evidences.signal.merged) if samples.glitching else posterior.samples,
    )


def _rows(plan: Plan, chain: Chain) -> Floats:
    binaries = plan.binary_prior.transform(chain.points)
    columns = (
        chirp_mass_of(binaries),
        binaries[:, 1] / binaries[:, 0],
        binaries[:, 2:],
        chain.ln_l,
        chain.ln_birth,
    )
    return np.column_stack(columns)[np.argsort(chain.ln_l, kind="stable")]
