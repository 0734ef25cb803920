"""The hypotheses of a signal in the network with a glitch in some of its detectors, or in all.

They are what makes a veto safe. Each estimate (`joint_fit.py`) sees the signals that suit its guess at the
glitches and may miss others, so several guesses are tried. Each gives a lower bound on the evidence,
so we keep the largest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import BinaryHypothesis, PopulationSignal, Signal
from inspnest.evidence.glitch import Glitch, GlitchBanks, glitch_in
from inspnest.evidence.hypothesis import BayesFactor, Evidence, Found, Hypothesis, WeightedSources
from inspnest.evidence.joint_fit import (
    SAMPLES,
    Guess,
    JointFit,
    JointTask,
    SourceSamples,
    Subset,
    ln_glitch_odds,
    with_guess_as_noise,
)
from inspnest.evidence.rounds import one_round
from inspnest.evidence.sampling import Goals, draw_sources, hint_from
from inspnest.evidence.signal import runs_of
from inspnest.evidence.tasks import Execute, Workspace, generator
from inspnest.likelihood.glitch_fit import Covariance, fit_glitch
from inspnest.model.prior_odds import PriorOdds
from inspnest.sampler.bounds import Bound
from inspnest.sampler.draws import Run
from inspnest.sampler.nested import Goal

_REFITS = 2
# A guess costs about 30 ms for each component, and its run as much as 6 of those. The budget is in that unit.
_BUDGET, _COST_OF_RUN, _FIRST_SHARE = 80, 6, 0.7
_EFFORT_OF_POSTERIOR = 0.3
_IMMATERIAL = 3.0  # e-folds below what has been found already
_DECISIVE_LEAD = 50.0
_COINCIDENCE = 3.0  # the most that a detector adds to a signal's ln B, once its transient is called a glitch
_SAME_TIME_S = 0.01


@dataclass(frozen=True)
class SignalAndGlitch(Hypothesis):
    glitching: Subset

    has_signal: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return f"a signal, and a glitch in {' and '.join(self.glitching)}"

    @property
    def has_glitch(self) -> bool:
        return True

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        return odds.binary + odds.beside_glitch + ln_glitch_odds(odds, self.glitching)


@dataclass(frozen=True)
class JointEvidence(Evidence):
    glitching: Subset
    fit: JointFit

    @property
    def factor(self) -> BayesFactor:
        return self.fit.factors[self.glitching]

    @property
    def components(self) -> dict[str, int]:
        return {name: self.fit.counts[name] for name in self.glitching}

    @property
    def sources(self) -> WeightedSources:
        return self.fit.sources[self.glitching]


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    search = _Search(plan, found, execute)
    plain = search.weigh_signal_alone()
    if not search.has_decisive_signal:
        guesses = [*search.whole_transients(), *search.beside_templates()]
        # A binary that has only fitted a glitch leaves the least promising guess.
        guesses.insert(len(guesses) if search.is_signal_negligible else 0, _left_over(plain))
        search.weigh(guesses, _FIRST_SHARE)
        for _ in range(_REFITS):
            search.weigh([_left_over(max(search.fits, key=search.ln_total))], 1.0)
    return search.evidences()


def beside_glitches(plan: Plan, fit: JointFit, execute_for: Callable[[Plan], Execute]) -> tuple[Plan, Run]:
    """Run on the signal again, with the amplitudes of the glitches that a fit leaves integrated out.

    Return the plan with those segments, and the run, whose posterior is that of a signal and glitches.
    """
    banks = GlitchBanks(plan)
    guessed = {name: Covariance(banks[name], components) for name, components in _left_over(fit).items()}
    sampler = plan.sampler.model_copy(update={"method": "marginalised"})
    cleaned = replace(
        plan, segments=with_guess_as_noise(plan, guessed), sampler=sampler, effort=_EFFORT_OF_POSTERIOR
    )
    goals: Goals = {Signal(plan.detectors): Goal(sampler.accuracy)}
    return cleaned, one_round(cleaned, goals, fit.hints, execute_for(cleaned))


def _left_over(fit: JointFit) -> Guess:
    return {name: glitch.components for name, glitch in fit.glitches.items() if glitch.components}


def _cost(guess: Guess) -> int:
    return _COST_OF_RUN + sum(map(len, guess.values()))


def _is_alike(one: Guess, other: Guess) -> bool:
    """Say if two guessed glitches are so alike that they would lead to the same signals."""

    def outline(guess: Guess, name: str) -> Floats:
        return np.array([each.time_s for each in guess[name][:3]])

    return one.keys() == other.keys() and all(
        abs(len(one[name]) - len(other[name])) <= len(one[name]) // 4
        and np.allclose(outline(one, name), outline(other, name), rtol=0, atol=_SAME_TIME_S)
        for name in one
    )


class _Search:
    def __init__(self, plan: Plan, found: Found, execute: Execute) -> None:
        self._plan, self._found, self._execute = plan, found, execute
        self._population, self._odds = PopulationSignal(plan.detectors), plan.prior_odds
        self._signal = runs_of(found, self._population)
        self._rng = generator(plan, "guesses", plan.detectors)
        self.fits: list[JointFit] = []

    def ln_total(self, fit: JointFit) -> float:
        return float(
            np.logaddexp.reduce(
                [each.value + ln_glitch_odds(self._odds, subset) for subset, each in fit.factors.items()]
            )
        )

    @property
    def _ln_glitches(self) -> float:
        glitches = (
            self._odds.glitch[name] + glitch_in(self._found, name).fit.ln_b for name in self._plan.detectors
        )
        return sum(max(0.0, each) for each in glitches)

    @property
    def _ln_best(self) -> float:
        """Return the best ln evidence. It has a floor, as a faint signal can lie beside any glitch."""
        return max(
            [
                self._ln_glitches,
                self._signal.factor.value - self._odds.beside_glitch,
                *map(self.ln_total, self.fits),
            ]
        )

    @property
    def has_decisive_signal(self) -> bool:
        """Say if a signal alone so outweighs the glitches that a joint fit could not change the verdict."""
        return self._signal.factor.lowest > self._ln_glitches + _DECISIVE_LEAD

    @property
    def is_signal_negligible(self) -> bool:
        return self._signal.factor.value < self._ln_glitches

    def weigh_signal_alone(self) -> JointFit:
        factor = self._signal.factor
        if self._signal.is_negligible:  # what a better binary would gain, the glitches here take already
            factor = replace(factor, error=min(factor.error, self._signal.merged.evidence.error))
        fills_horizon = self._population.fills_horizon(self._plan)
        sources = draw_sources(
            self._plan, self._signal.merged, self._rng, SAMPLES, fills_horizon=fills_horizon
        )
        task = JointTask(0, {}, self._ln_best, self._hints(self._population), SourceSamples(sources, factor))
        self.fits += self._execute([task])
        return self.fits[0]

    def weigh(self, guesses: list[Guess], share: float) -> None:
        """Try these guesses in order, while the cost so far is within this share of the budget."""
        tasks: list[JointTask] = []
        tried = [fit.guess for fit in self.fits]
        for guess in guesses:
            spent = sum(map(_cost, tried[1:]))
            is_affordable = not spent or spent + _cost(guess) <= share * _BUDGET * self._plan.effort
            if is_affordable and not any(_is_alike(guess, each) for each in tried):
                tried.append(guess)
                tasks.append(
                    JointTask(len(self.fits) + len(tasks), guess, self._ln_best, self._hints_for(guess))
                )
        self.fits += self._execute(tasks)

    def whole_transients(self) -> list[Guess]:
        """Take one detector's whole transient for a glitch, or every detector's, if that could matter."""
        glitches = {name: glitch_in(self._found, name).fit for name in self._plan.detectors}
        loud = [name for name, fit in glitches.items() if fit.components]

        def ln_most(glitching: list[str]) -> float:
            return sum(
                self._odds.glitch[name] + fit.ln_b + _COINCIDENCE
                if name in glitching
                else max(0.0, runs_of(self._found, Signal((name,))).factor.value)
                for name, fit in glitches.items()
            )

        subsets = [*([name] for name in loud), loud]
        return [
            {name: glitches[name].components for name in each}
            for each in subsets
            if ln_most(each) > self._ln_best - _IMMATERIAL
        ]

    def beside_templates(self) -> list[Guess]:
        """Fit each glitch beside the search's template and the binaries that the other detectors found."""
        plan = self._plan
        if not any(glitch_in(self._found, name).fit.components for name in plan.detectors):
            return []
        singles = {name: runs_of(self._found, Signal((name,))) for name in plan.detectors}
        best = {name: runs.best_binary() for name, runs in singles.items() if runs.factor.value > 0}
        given = [] if plan.template is None else [plan.template]
        binaries = {
            name: [*given, *(best[other] for other in best if other != name)] for name in plan.detectors
        }
        return self._execute([_BesideTemplatesTask(binaries)])

    def evidences(self) -> Found:
        """A better fit of a glitch alone, if one has turned up, counts for that hypothesis too."""
        found: Found = {}
        for subset in self.fits[0].factors:
            fit = max(
                (each for each in self.fits if subset in each.factors),
                key=lambda each: each.factors[subset].lowest,
            )
            found[SignalAndGlitch(self._plan.detectors, subset)] = JointEvidence(subset, fit)
        for name in self._plan.detectors:
            glitches = [
                glitch_in(self._found, name),
                *(fit.alone[name] for fit in self.fits if name in fit.alone),
            ]
            found[Glitch((name,))] = max(glitches, key=lambda each: each.fit.ln_b)
        return found

    def _hints_for(self, guess: Guess) -> tuple[Bound, ...]:
        """Point to the best signal so far, and to any that a detector without a glitch found."""
        best = max(self.fits, key=self.ln_total)
        clean = (
            hint
            for name in self._plan.detectors
            if name not in guess
            for hint in self._hints(Signal((name,)))
        )
        return (*best.hints, *clean)

    def _hints(self, hypothesis: BinaryHypothesis) -> tuple[Bound, ...]:
        runs = runs_of(self._found, hypothesis)
        return hint_from(runs.merged, self._rng) if runs.factor.value > 0 else ()


@dataclass(frozen=True)
class _BesideTemplatesTask:
    binaries: dict[str, list[Floats]]

    def perform(self, workspace: Workspace) -> Guess:
        guess = {}
        for segment in workspace.plan.segments:
            name, band = segment.detector, segment.weights > 0
            bank = workspace.shared(GlitchBanks)[name]
            if self.binaries[name]:
                templates = np.zeros((len(self.binaries[name]), len(band)), dtype=complex)
                templates[:, band] = workspace.plan.waveform.templates(
                    np.array(self.binaries[name]), segment.band_hz
                )
                bank = bank.with_templates(templates * np.sqrt(segment.weights))
            components = fit_glitch(Covariance(bank), bank.data).components
            if glitch := tuple(each for each in components if each.tile < bank.glitch_tiles):
                guess[name] = glitch
        return guess
