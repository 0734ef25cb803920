"""A result, with what its files are made from. It is small enough to hand to another process."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inspnest.arrays import Floats
from inspnest.followup.conclude import Attempt, best_binary, name_of
from inspnest.followup.plan import Plan
from inspnest.followup.review import Tally
from inspnest.followup.skymap import SkyMap
from inspnest.model.priors import chirp_mass_of
from inspnest.result import Result

CHAIN_PARAMETERS = ("chirp_mass", "mass_ratio", "spin_1z", "spin_2z")


@dataclass(frozen=True)
class Details:
    plan: Plan
    samples: dict[str, Floats]
    sky_map: SkyMap
    chains: dict[str, Floats]  # rows of `CHAIN_PARAMETERS`, ln L and ln L at birth, for each hypothesis
    best_binaries: dict[str, Floats]  # of each detector alone


class Findings(NamedTuple):
    result: Result
    details: Details | None = None  # a failed analysis has none


def findings_of(attempt: Attempt) -> Findings:
    plan, tallies = attempt.plan, attempt.tallies
    chains = {name_of(hypothesis): _chain(plan, tally) for hypothesis, tally in tallies.items()}
    chains.setdefault("coherent", chains[name_of(plan.coherent)])
    best = {name: best_binary(plan, tallies[name,]) for name in plan.coherent}
    return Findings(
        attempt.result, Details(replace(plan, scans=()), attempt.samples, attempt.sky_map, chains, best)
    )


def _chain(plan: Plan, tally: Tally) -> Floats:
    chain = tally.merged.chain()
    binaries = plan.binary_prior.transform(chain.points)
    columns = (
        chirp_mass_of(binaries),
        binaries[:, 1] / binaries[:, 0],
        binaries[:, 2:],
        chain.ln_l,
        chain.ln_birth,
    )
    return np.column_stack(columns)[np.argsort(chain.ln_l, kind="stable")]
