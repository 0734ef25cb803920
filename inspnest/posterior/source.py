"""What the source was, if the trigger is a signal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.evidence.signal_and_glitch import beside_glitches
from inspnest.evidence.tasks import Execute, generator
from inspnest.posterior.leftover import leaves_coherent_power
from inspnest.posterior.samples import draw_posterior, likeliest_source, piled_edges
from inspnest.posterior.skymap import SkyMap, make_sky_map
from inspnest.sampler.draws import Run
from inspnest.sampler.walk import Walk
from inspnest.verdict.odds import Odds, Term


@dataclass(frozen=True)
class Posterior:
    samples: dict[str, Floats]
    sky_map: SkyMap
    piled_edges: list[tuple[str, str]]  # the parameters and sides of the prior that it piles against
    leaves_power: bool = False  # which the detectors share, so that the templates lack something


class PosteriorSamples:
    """Posterior samples under a plan's prior. Nothing is run or drawn until it is needed."""

    def __init__(self, evidences: Evidences, odds: Odds, execute_for: Callable[[Plan], Execute]) -> None:
        self._evidences, self._odds, self._execute_for = evidences, odds, execute_for

    @cached_property
    def glitching(self) -> list[str]:
        """Return the detectors in which a glitch lies on a clear signal. The samples allow for it."""
        evidences, odds, likeliest = self._evidences, self._odds, self._likeliest_binary
        ln_b = likeliest.weight.value - odds.glitch_or_noise.value - evidences.plan.prior_odds.binary
        if not likeliest.hypothesis.has_glitch or (ln_b < CLEAR_LN_B and odds.p_unmodelled < 0.5):
            return []
        return [name for name, fit in evidences.likeliest_fit.glitches.items() if fit.components]

    @property
    def ignores_glitch(self) -> bool:
        """Say if any binary probably lies beside a glitch, but is too unclear to be sampled so."""
        return self._likeliest_binary.hypothesis.has_glitch and not self.glitching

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
        return self._sampled[1].evidence.effective_samples

    @cached_property
    def columns(self) -> dict[str, Floats]:
        return draw_posterior(self.plan, self._sampled[1])

    def describe(self) -> Posterior:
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
