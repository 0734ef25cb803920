"""One estimate of the evidence for a signal together with glitches.

Given a source θ, the glitch's evidence B_d(θ) in what it leaves of each detector's data is a sum. So

    B(a signal, and a glitch in each of G) = ∫ p(θ) L(θ) ∏ B_d(θ) dθ,  over d in G, with the population for p.

The sources are drawn from a run in which some guessed components are part of the noise, and are weighted by
that integrand over the run's own. So the guess only says where to look: the prior pays for every shape.
"""

import itertools
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import softmax

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.pausing import may_pause
from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import PopulationSignal
from inspnest.evidence.glitch import GlitchBanks, GlitchEvidence, weigh_glitch
from inspnest.evidence.hypothesis import BayesFactor, WeightedSources
from inspnest.evidence.sampling import (
    Goals,
    budget_of,
    draw_sources,
    estimator,
    hint_from,
    marginalised_likelihood,
    sample_binaries,
)
from inspnest.evidence.tasks import Workspace, generator
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Component, Covariance, GlitchFit, fit_glitch
from inspnest.model.prior_odds import PriorOdds
from inspnest.model.segment import Segment
from inspnest.model.source import Source, template_in
from inspnest.sampler.bounds import Bound
from inspnest.sampler.nested import Goal

Guess = dict[str, tuple[Component, ...]]  # for each detector that is taken to have a glitch
Subset = tuple[str, ...]

SAMPLES = 200  # drawn from a run
_MOST_SOURCES = 36  # of those, that are weighed
_FIRST_BATCH, _BATCH = 2, 6
_NEGLIGIBLE = 5.0  # e-folds
_WANTED_ERROR = 0.15
_RUN_ACCURACY = 0.2
_SHARE_OF_BUDGET = 0.12  # of an integration, for each run
_MOST_PASSES = 150  # sources times held components; a glitch of many makes each source costly and noisy
_MANY_COMPONENTS = 6
_FRESH_COMPONENTS = 2  # the faintest of a glitch's are summed over for each source, and the others held


@dataclass(frozen=True)
class SourceSamples:
    """Posterior samples of a run, and its evidence."""

    sources: dict[str, Floats]
    factor: BayesFactor


@dataclass(frozen=True)
class JointFit:
    factors: dict[Subset, BayesFactor]  # for each set of glitching detectors that includes the guessed ones
    sources: dict[Subset, WeightedSources]
    samples: dict[str, Floats]  # of the run, before they are weighed
    guess: Guess
    source: Source  # that with the greatest weight
    glitches: dict[str, GlitchFit]  # in what that source leaves
    counts: dict[str, int]  # of the clear components in the sum that gave it its weight
    snrs: dict[str, float]  # of the run's likeliest sample, beside those glitches
    hints: tuple[Bound, ...]
    alone: dict[str, GlitchEvidence]  # glitches like these, with no signal

    @property
    def is_mostly_signal(self) -> bool:
        glitches = sum(each.snr**2 for fit in self.glitches.values() for each in fit.components)
        return sum(snr**2 for snr in self.snrs.values()) > glitches


@dataclass(frozen=True)
class JointTask:
    """One estimate. With no guessed glitch, it reweights the `draws` of the signal-only runs."""

    index: int
    guess: Guess
    ln_to_beat: float  # a B times its glitches' prior odds, far below which this estimate will not matter
    hints: tuple[Bound, ...] = ()
    draws: SourceSamples | None = None

    def perform(self, workspace: Workspace) -> JointFit:
        plan = workspace.plan
        banks = {name: workspace.shared(GlitchBanks)[name] for name in plan.detectors}
        rng = generator(plan, "joint", plan.detectors, self.index)
        draws, hints = (self.draws, self.hints) if self.draws else self._run(plan, banks, rng)
        rows = zip(*(draws.sources[field.name].tolist() for field in fields(Source)), strict=True)
        sources, ln_proposals = [Source(*row) for row in rows], draws.sources["log_likelihood"]

        first = int(ln_proposals[:_FIRST_BATCH].argmax())
        residuals = {first: _Residual(plan, banks, sources[first])}
        held = {
            name: Covariance(
                bank,
                (self.guess.get(name) or residuals[first].fit(Covariance(bank)).components)[
                    :-_FRESH_COMPONENTS
                ],
            )
            for name, bank in banks.items()
        }
        subsets = [each for each in _subsets(plan.detectors) if self.guess.keys() <= set(each)]
        ln_odds = np.array([ln_glitch_odds(plan.prior_odds, each) for each in subsets])
        most_sources = max(
            _BATCH, _MOST_PASSES * plan.effort / (1 + sum(len(each.components) for each in held.values()))
        )
        weights: list[list[float]] = []
        fits: list[dict[str, GlitchFit]] = []
        for index, (source, ln_proposal) in enumerate(zip(sources, ln_proposals, strict=True)):
            may_pause()
            residual = residuals.pop(index, None) or _Residual(plan, banks, source)
            fits.append({name: residual.fit(held[name]) for name in plan.detectors})
            ln_weight = draws.factor.value + residual.ln_l - ln_proposal
            weights.append([ln_weight + sum(fits[-1][name].ln_b for name in each) for each in subsets])
            totals = np.logaddexp.reduce(np.array(weights) + ln_odds, axis=1)
            if totals.argmax() == index:
                best = residual
            if self._is_settled(totals) or len(totals) >= min(most_sources, _MOST_SOURCES):
                break

        glitches = {name: best.fit(Covariance(bank)) for name, bank in banks.items()}
        # A fit of many components may end well or badly, and a glitch alone must not have the worse luck.
        starts = {name: held[name] for name in self.guess if held[name].components} | {
            name: Covariance(banks[name], fit.components)
            for name, fit in fits[int(totals.argmax())].items()
            if len(fit.components) > _MANY_COMPONENTS
        }
        loudest = _Residual(plan, banks, sources[int(ln_proposals.argmax())])
        means = map(_mean, np.array(weights).T)
        binaries = np.array([each.binary for each in sources[: len(weights)]])
        times_s = draws.sources["geocent_time"][: len(weights)] - plan.trigger.gps_time
        return JointFit(
            factors={
                subset: replace(
                    draws.factor, value=mean.value, error=float(np.hypot(mean.error, draws.factor.error))
                )
                for subset, mean in zip(subsets, means, strict=True)
            },
            sources={
                subset: WeightedSources(binaries, times_s, softmax(column))
                for subset, column in zip(subsets, np.array(weights).T, strict=True)
            },
            samples=draws.sources,
            guess=self.guess,
            source=best.source,
            glitches=glitches,
            counts={name: fit.clear_components for name, fit in fits[int(totals.argmax())].items()},
            snrs={
                name: loudest.snr(Covariance(banks[name], fit.components)) for name, fit in glitches.items()
            },
            hints=hints,
            alone={name: weigh_glitch(start) for name, start in starts.items()},
        )

    def _is_settled(self, totals: Floats) -> bool:
        """Say if the estimate is precise enough, given its share of the total evidence."""
        if len(totals) == _FIRST_BATCH:
            return bool(totals.max() < self.ln_to_beat - _NEGLIGIBLE)
        if len(totals) % _BATCH:
            return False
        total = _mean(totals)
        return bool(total.error * np.exp(min(0.0, total.value + 1 - self.ln_to_beat)) < _WANTED_ERROR)

    def _run(
        self, plan: Plan, banks: dict[str, GlitchBank], rng: np.random.Generator
    ) -> tuple[SourceSamples, tuple[Bound, ...]]:
        guessed = {name: Covariance(banks[name], components) for name, components in self.guess.items()}
        ln_competitor = self.ln_to_beat - ln_glitch_odds(plan.prior_odds, tuple(guessed))
        ln_competitor -= sum(each.ln_peaks(each.bank.data).sum() for each in guessed.values())
        signal = PopulationSignal(plan.detectors)
        goals: Goals = {signal: Goal(max(_RUN_ACCURACY, plan.sampler.accuracy), ln_competitor)}
        likelihood = marginalised_likelihood(replace(plan, segments=with_guess_as_noise(plan, guessed)))
        estimate, budget = estimator(likelihood, goals), _SHARE_OF_BUDGET * budget_of(plan)
        alone = replace(plan, survey=plan.survey * plan.sampler.runs)  # as no other run searches with it
        run = sample_binaries(alone, estimate, goals, rng, plan.sampler.live_points, self.hints, budget)
        sources = draw_sources(plan, run, rng, SAMPLES, fills_horizon=signal.fills_horizon(plan))
        return SourceSamples(sources, BayesFactor(run.evidence.ln_z, run.evidence.error)), hint_from(run, rng)


def ln_glitch_odds(odds: PriorOdds, glitching: Subset) -> float:
    return sum(odds.glitch[name] for name in glitching)


def with_guess_as_noise(plan: Plan, guessed: dict[str, Covariance]) -> tuple[Segment, ...]:
    return tuple(
        _as_noise(each, guessed[each.detector]) if each.detector in guessed else each
        for each in plan.segments
    )


def _subsets(detectors: Subset) -> list[Subset]:
    return [each for count in range(len(detectors)) for each in itertools.combinations(detectors, count + 1)]


def _mean(ln_weights: Floats) -> BayesFactor:
    weights = np.exp(ln_weights - ln_weights.max())
    error = weights.std(ddof=1) / weights.mean() / np.sqrt(len(weights))
    return BayesFactor(float(ln_weights.max() + np.log(weights.mean())), float(error))


def _as_noise(segment: Segment, covariance: Covariance) -> Segment:
    """Return the segment with the components' amplitudes integrated out."""
    bank, root = covariance.bank, np.sqrt(segment.weights)
    removed = bank.uncrop(bank.data - covariance.solve(bank.data))
    strain = segment.strain_per_hz - np.divide(removed, root, out=np.zeros_like(removed), where=root > 0)
    return replace(
        segment, strain_per_hz=strain, glitch_modes=np.array([bank.uncrop(each) for each in covariance.modes])
    )


class _Residual:
    """What one source leaves of each detector's data, and the glitches in that."""

    def __init__(self, plan: Plan, banks: dict[str, GlitchBank], source: Source) -> None:
        template = template_in(plan.segments, plan.waveform, source.binary)
        self.source, self.ln_l = source, 0.0  # ln(L / L_noise)
        self._signals: dict[str, tuple[Complexes, float, float]] = {}
        self._fits: dict[tuple[str, tuple[Component, ...]], GlitchFit] = {}
        for segment in plan.segments:
            name = segment.detector
            signal = banks[name].whiten(template * source.response_of(segment, plan.trigger.gps_time))
            overlap, norm = (float(np.vdot(signal, each).real) for each in (segment.whitened, signal))
            self._signals[name] = banks[name].crop(signal), overlap, norm
            self.ln_l += overlap - norm / 2

    def fit(self, start: Covariance) -> GlitchFit:
        name = start.bank.detector
        if (key := (name, start.components)) not in self._fits:
            self._fits[key] = fit_glitch(start, start.bank.data - self._signals[name][0])
        return self._fits[key]

    def snr(self, covariance: Covariance) -> float:
        """Return the source's matched-filter SNR in one detector, with the components taken as noise."""
        cropped, overlap, norm = self._signals[covariance.bank.detector]
        of_signal, of_data = (covariance.modes.conj() @ each for each in (cropped, covariance.bank.data))
        norm -= np.vdot(of_signal, of_signal).real
        return float((overlap - np.vdot(of_signal, of_data).real) / np.sqrt(max(norm, 1e-30)))
