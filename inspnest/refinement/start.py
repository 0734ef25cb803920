"""Where the sampler starts: around the first stage's fit, and any better ones that the mode search finds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from inspnest.common.arrays import Floats
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.model.harmonics import ALIGNED
from inspnest.model.priors import chirp_mass_of, heavier_mass
from inspnest.precessing.heterodyne import Nodes, choose_nodes
from inspnest.precessing.likelihood import LN_L, TIME, VIEW
from inspnest.precessing.views import Sky
from inspnest.refinement.mode_search import (
    WORTH_PURSUING,
    Optimiser,
    OptimiseTask,
    findings,
    is_far_off,
    ranked,
    search_effort,
    search_once,
)
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.prior import RATIO, SIGHT
from inspnest.refinement.ranges import ONE_RANGE, Ranges, ranges_with_fits, rows_in
from inspnest.refinement.signal_checks import snr_of_other_harmonics
from inspnest.sampler.bounds import Bound, enclose
from inspnest.sampler.proposal import Proposal, fit_proposal

BURN_IN_SNR = 0.3  # as `_ROUGH_SNR`, once the modes have been found

_TEST_BINARIES = 16  # by which nodes are chosen
_HOPELESS = 4  # of those, if they are guesses: some are so unlike the signal that they need not be resolved
_ROUGH_SNR = 0.1  # of the network's: the likelihood need be no finer than for so faint a signal
_MOST_PASSES = 5
_FAIR_SHARE, _AGAIN_WIDENING = 0.4, 2.0  # of the gain: what fits within that guides the next pass
_HARMONIC_RATIOS, _SEEN_SNR = (2 / 3, 3 / 2), 3.0  # tried if the fit has that SNR beyond its m = 2
_SCALED_SPREADS = (0.08, 0.4, 0.25)  # of ln chirp mass, ln mass ratio and the effective spin
_RATIO_MARGIN = 0.15  # a share of the prior
_NEAR_THE_BEST, _NEAR_SHARE = 12.0, 0.015  # in ln L, or as a share of it if that is more
_FAIR_FIT, _TIME_MARGIN_S = 0.7, 0.015  # the first is a share of the best ln L
_LEAST_FOUND, _WIDENING = 200, 1.4


class Start(NamedTuple):
    guess: Proposal
    nodes: Nodes
    views: tuple[Bound, ...] = ()
    calls: int = 0
    ranges: Ranges = ONE_RANGE


def find_start(plan: RefinementPlan, execute: Execute) -> Start:
    """If the first stage's fit is far off, the mode search repeats until it finds nothing much better."""
    (start,) = execute([_GuessTask()])
    if not search_effort(plan):
        return start
    optimisers = search_once(plan, execute, start.guess, start.nodes, (0.0, 1.0), 0)
    has_risen = has_moved = is_far_off(plan, optimisers[0].best_ln_l)
    for _ in range(1, _MOST_PASSES):
        if not has_risen:
            break
        gain = optimisers[0].best_ln_l - plan.best_ln_l
        ((again, ratios),) = execute([_StartTask(tuple(optimisers), _FAIR_SHARE * gain, _AGAIN_WIDENING)])
        latest = search_once(plan, execute, again.guess, again.nodes, ratios, len(optimisers))
        optimisers, has_risen = (
            ranked([*optimisers, *latest]),
            latest[0].best_ln_l >= optimisers[0].best_ln_l + WORTH_PURSUING,
        )
    if has_moved and execute([_HarmonicsTask(optimisers[0])])[0] > _SEEN_SNR:
        optimisers = _with_other_harmonics(plan, execute, optimisers)
    near = max(_NEAR_THE_BEST, _NEAR_SHARE * optimisers[0].best_ln_l)
    ranges = ranges_with_fits(plan.refined_prior, *findings(optimisers)[:2]) if has_moved else ONE_RANGE
    if len(ranges) > 1:
        for each in ranges:
            ((again, ratios),) = execute([_StartTask(tuple(optimisers), near, _AGAIN_WIDENING, (each,))])
            optimisers += search_once(plan, execute, again.guess, again.nodes, ratios, len(optimisers))
        ranges = ranges_with_fits(plan.refined_prior, *findings(optimisers)[:2])
    ((start, _),) = execute([_StartTask(tuple(optimisers), near, _WIDENING, ranges)])
    return start._replace(nodes=replace(start.nodes, loudest_s=loudest_times(plan, findings(optimisers)[2])))


def _with_other_harmonics(
    plan: RefinementPlan, execute: Execute, optimisers: list[Optimiser]
) -> list[Optimiser]:
    """Add optimisers at other masses, until one does clearly better.

    The best fit may have matched the signal's m = 2 harmonic with its own m = 3, or the reverse. The source's
    masses then differ from the fit's by that ratio.
    """
    best = optimisers[0]
    for factor in _HARMONIC_RATIOS:
        ((scaled, ratios),) = execute([_ScaleTask(best, factor)])
        latest = search_once(
            plan, execute, scaled.guess, scaled.nodes, ratios, len(optimisers), best.best_ln_l
        )
        optimisers = ranked([*optimisers, *latest])
        if optimisers[0].best_ln_l >= best.best_ln_l + WORTH_PURSUING:
            break
    return optimisers


def try_out(plan: RefinementPlan) -> None:
    """Import and compile all that a refinement needs, since that cannot pause for an urgent trigger."""
    start = (workspace := Workspace(plan)).run(_GuessTask())
    workspace.run(OptimiseTask(start.guess, start.nodes, Optimiser(0, np.zeros(2), np.ones(2)), 1))


def nodes_around(
    plan: RefinementPlan, points: Floats, best_extras: Floats, snr: float, ignored: int = 0
) -> Nodes:
    """Choose the relative-binning nodes for these points. The first is the best, with `best_extras`."""
    arrivals_s = best_extras[TIME] + Sky(plan).responses(best_extras[None, VIEW])[0][0]
    return choose_nodes(plan, plan.refined_prior.transform(points)[0], arrivals_s, snr, ignored=ignored)


def loudest_times(plan: RefinementPlan, extras: Floats) -> tuple[float, float]:
    """Return a range of arrival times at the loudest detector that holds every draw with a fair fit."""
    fair = extras[extras[:, LN_L] >= min(_FAIR_FIT * (best := extras[:, LN_L].max()), best - _NEAR_THE_BEST)]
    arrivals_s = fair[:, TIME] + Sky(plan).responses(fair[:, VIEW])[0][:, plan.snrs.argmax()]
    return float(arrivals_s.min() - _TIME_MARGIN_S), float(arrivals_s.max() + _TIME_MARGIN_S)


class _GuessTask:
    def perform(self, workspace: Workspace[RefinementPlan]) -> Start:
        plan = workspace.plan
        prior, rng = plan.refined_prior, plan.generator("guess")
        points = prior.around(rng, plan.guesses)
        points += 0.02 * points.std(axis=0) * rng.standard_normal(points.shape)  # some are repeats
        points[:, SIGHT] = np.abs(points[:, SIGHT])
        guess = fit_proposal(rng, points, np.ones(len(points)), prior.ridges, prior.mirror)
        tests = guess.straightened(points[:_TEST_BINARIES])
        tests[::2, RATIO] = rng.standard_normal(len(tests[::2]))
        binaries = prior.transform(guess.bent(tests))[0]
        binaries[0] = 0
        binaries[0, ALIGNED] = plan.best.binary
        delays_s = np.array([plan.best.projection(name)[1] for name in plan.names])
        arrivals_s = plan.best.geocent_time - plan.gps_time + delays_s
        nodes = choose_nodes(plan, binaries, arrivals_s, _ROUGH_SNR * plan.snr, ignored=_HOPELESS)
        return Start(guess, nodes)


@dataclass(frozen=True)
class _HarmonicsTask:
    best: Optimiser

    def perform(self, workspace: Workspace[RefinementPlan]) -> float:
        return snr_of_other_harmonics(workspace.plan, *self.best.best_source(workspace.plan))


@dataclass(frozen=True)
class _ScaleTask:
    best: Optimiser
    factor: float  # on its masses

    def perform(self, workspace: Workspace[RefinementPlan]) -> tuple[Start, tuple[float, float]]:
        """Return a wide guess around the scaled source, and its range of mass ratios."""
        plan, rng = workspace.plan, workspace.plan.generator("scale")
        prior, (binary, extras) = plan.refined_prior, self.best.best_source(plan)
        mass_1, mass_2, *spins = binary[ALIGNED]
        heavier, uneven, spin = rng.standard_normal((3, _LEAST_FOUND)) * np.array(_SCALED_SPREADS)[:, None]
        ratios = np.minimum(mass_2 / mass_1 * np.exp(uneven), 1)
        chirp_masses = self.factor * chirp_mass_of(np.array([[mass_1, mass_2]])) * np.exp(heavier)
        masses = heavier_mass(chirp_masses, ratios)
        along = np.clip(np.average(spins, weights=[mass_1, mass_2]) + spin, -0.9, 0.9)
        points = prior.around(rng, np.column_stack([masses, masses * ratios, along, along]))
        points += 0.02 * rng.standard_normal(points.shape)  # some lie on the prior's limits
        guess = fit_proposal(rng, points, np.ones(len(points)), prior.ridges, prior.mirror)
        nodes = nodes_around(plan, points[:_TEST_BINARIES], extras, _ROUGH_SNR * plan.snr, _HOPELESS)
        low, high = np.quantile(ndtr(points[:, RATIO]), [0.05, 0.95])
        return Start(guess, nodes), (low, high)


@dataclass(frozen=True)
class _StartTask:
    optimisers: tuple[Optimiser, ...]
    near: float  # in ln L
    widening: float
    ranges: Ranges = ONE_RANGE  # each of which gets equal weight

    def perform(self, workspace: Workspace[RefinementPlan]) -> tuple[Start, tuple[float, float]]:
        """Fit a proposal to the mode search's best points, with about equal weight for each optimiser.

        The second value is the range of mass ratios that is worth another pass.
        """
        plan, rng = workspace.plan, workspace.plan.generator("gather", len(self.optimisers))
        points, ln_l, extras = findings(self.optimisers)
        counts = [each.calls for each in self.optimisers]
        owners = np.repeat(np.arange(len(counts)), counts)
        prior, weights = plan.refined_prior, np.zeros(len(points))
        for rows in rows_in(prior, points, self.ranges):
            own = ln_l[rows]
            is_near = own >= min(own.max() - self.near, np.sort(own)[-_LEAST_FOUND:][0])
            shares = is_near / np.maximum(np.bincount(owners[rows], is_near)[owners[rows]], _LEAST_FOUND / 4)
            weights[rows] = shares / shares.sum()
        guess = fit_proposal(rng, points, weights, prior.ridges, prior.mirror).widened(self.widening)
        best = np.where(weights > 0, ln_l, -np.inf).argmax()
        tests = np.vstack([points[best], guess.draw(rng, _TEST_BINARIES)])
        nodes = nodes_around(plan, tests, extras[best], BURN_IN_SNR * plan.snr, _HOPELESS)
        low, high = np.quantile(ndtr(points[weights > 0, RATIO]), [0.05, 0.95])
        ratios = max(low - _RATIO_MARGIN, 0.0), min(high + _RATIO_MARGIN, 1.0)
        views = (enclose(rng, extras[:, VIEW], weights),)
        return Start(guess, nodes, views, len(points), self.ranges), ratios
