"""What the source was, if the trigger is a signal."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.evidence.leftover import leaves_coherent_power
from inspnest.evidence.signal_and_glitch import beside_glitches
from inspnest.evidence.tasks import Execute, generator
from inspnest.model.detectors import celestial, sidereal_angle
from inspnest.model.source import likeliest_source
from inspnest.posterior.described import Posterior
from inspnest.posterior.samples import draw_posterior, piled_edges
from inspnest.posterior.skymap import make_sky_map
from inspnest.sampler.draws import Run
from inspnest.sampler.walk import Walk
from inspnest.verdict.odds import Odds, Term

if TYPE_CHECKING:
    from inspnest.evidence.precessing_runs import PrecessingRuns

_BURST_SAMPLES = 1000


class PosteriorSamples:
    """Posterior samples under a plan's prior. Nothing is run or drawn until it is needed."""

    def __init__(self, evidences: Evidences, odds: Odds, execute_for: Callable[[Plan], Execute]) -> None:
        self._evidences, self._odds, self._execute_for = evidences, odds, execute_for

    @cached_property
    def glitching(self) -> list[str]:
        """Return the detectors in which a glitch lies on a clear signal. The samples allow for it."""
        evidences, odds, likeliest = self._evidences, self._odds, self._likeliest_binary
        ln_b = likeliest.weight.value - odds.glitch_or_noise.value - evidences.plan.prior_odds.binary
        if not self._lies_beside_glitch or ln_b < CLEAR_LN_B:
            return []
        return [name for name, fit in evidences.likeliest_fit.glitches.items() if fit.components]

    @property
    def ignores_glitch(self) -> bool:
        """Say if any binary probably lies beside a glitch, but is too unclear to be sampled so."""
        return self._lies_beside_glitch and not self.glitching

    @property
    def precessing(self) -> "PrecessingRuns | None":
        """Return the runs with precession and higher modes, if the published posterior is theirs."""
        runs, is_likely = self._evidences.precessing, self._odds.of_signal.value > -CLEAR_LN_B
        return runs if runs and runs.is_needed and is_likely and not self._lies_beside_glitch else None

    @property
    def _lies_beside_glitch(self) -> bool:
        return self._likeliest_binary.hypothesis.has_glitch and self._odds.p_unmodelled <= 0.5

    @property
    def _likeliest_binary(self) -> Term:
        signals = (each for each in self._odds.terms if each.hypothesis.has_signal)
        binaries = (each for each in signals if not each.hypothesis.is_unmodelled)
        return max(binaries, key=lambda each: each.weight.value)

    @property
    def plan(self) -> Plan:
        """Return the plan whose likelihood they follow."""
        return self._sampled[0]

    @property
    def run(self) -> Run | Walk:
        return self._sampled[1]

    @property
    def effective_samples(self) -> float:
        return (self.precessing.plain if self.precessing else self.run).evidence.effective_samples

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Return the samples of aligned templates."""
        return draw_posterior(self.plan, self._sampled[1])

    def describe(self) -> Posterior:
        """The samples are a binary's. If an unmodelled signal is likelier, the sky map is of that."""
        plan, evidences = self._evidences.plan, self._evidences
        if self.precessing:
            from inspnest.posterior.heavy import precessing_posterior

            posterior = precessing_posterior(plan, self.precessing)
        else:
            posterior = self._aligned()
        if self._odds.p_unmodelled <= 0.5 or not (burst := evidences.likeliest_burst).snrs:
            return posterior
        rng = generator(plan, "burst sky", plan.detectors)
        sky = celestial(
            burst.draw_directions(plan, rng, _BURST_SAMPLES), sidereal_angle(plan.trigger.gps_time)
        )
        sky_map = make_sky_map(rng, sky | {"luminosity_distance": np.ones(_BURST_SAMPLES)})
        return replace(posterior, sky_map=sky_map, burst_sky=sky, piled_edges=[])

    def _aligned(self) -> Posterior:
        plan, columns = self._evidences.plan, self.columns
        sky_map = make_sky_map(generator(plan, "sky", plan.detectors), columns)
        if self._sampled[1].evidence.ln_z <= CLEAR_LN_B:
            return Posterior(columns, sky_map, [])
        return Posterior(
            columns,
            sky_map,
            piled_edges(plan.prior, plan.trigger.gps_time, columns),
            leaves_coherent_power(plan, likeliest_source(columns)),
        )

    @cached_property
    def _sampled(self) -> tuple[Plan, Run | Walk]:
        evidences = self._evidences
        if self.glitching:
            return beside_glitches(evidences.plan, evidences.likeliest_fit, self._execute_for)
        return evidences.plan, evidences.signal.merged
