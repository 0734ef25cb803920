"""FARs and p_astro, with time slides of a re-ranked background standing in for the foreground."""

from dataclasses import replace

import numpy as np
from scipy import stats as laws

from inspnest.significance.fars import Significance
from inspnest.significance.p_astro import Densities, Signals, p_astro
from inspnest_daemon.cli import make_parser
from inspnest_daemon.config import read_config
from inspnest_daemon.rerank import runner, tables
from inspnest_daemon.rerank.inputs import read_inputs

INTERVAL_S, TRIAL_S, SIGNALS_IN_A_TRIAL = 0.1, 4 * 86400, 30
EDGES = (0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1.01)


def outcome_of(*words):
    """Return what `inspnest rerank` works out from these arguments."""
    arguments = make_parser().parse_args(["rerank", *map(str, words)])
    config, folder = (
        read_config(arguments.config),
        tables.claimed_folder(arguments.out, [], print, is_closed=False),
    )
    return runner.rerank(
        config, read_inputs(arguments, config, print), arguments.search_weight, folder, print
    ).outcome


def calibrate_fars(outcome):
    """The lags are wrapped round, so that each slide has the foreground's live time."""
    search, stats = outcome.search, outcome.background.stat
    count = round(search.combinations[0].background_s / search.foreground_s)
    slides = np.round(search.background.shifts_s.sum(axis=1) / INTERVAL_S).astype(int) % count
    expected, found = np.array([1.0, 0.3, 0.1]), []
    for slide in np.random.default_rng(0).choice(count, 100, replace=False):
        own = slides == slide
        others = Significance(
            replace(search, background=search.background[~own]), stats[~own], np.empty((0, 2))
        )
        fars = others.rates(search.background[own], stats[own]).far
        found.append(np.sum(fars[:, None] * search.foreground_s <= expected, axis=0))
    for mean, counts in zip(expected, np.transpose(found), strict=True):
        seen = np.bincount(np.minimum(counts, 3), minlength=4)
        wanted = 100 * np.append(laws.poisson.pmf([0, 1, 2], mean), laws.poisson.sf(2, mean))
        print(
            f"At a FAR of {mean:g} in a slide: {counts.sum()} in 100 slides, against {100 * mean:.0f} ± "
            f"{np.sqrt(100 * mean):.0f}; slides with 0, 1, 2 and more: {seen}, against {wanted.round(1)}"
        )


def calibrate_p_astro(outcome, cut=-np.inf, *, has_injections, trials=20):
    """Each trial has four days of the background, and signals from injections that its fit did not see."""
    rng, values, is_signal, scale = np.random.default_rng(0), [], [], TRIAL_S / outcome.search.foreground_s
    background, found, are_single = outcome.background, outcome.found, []
    counts = scale * outcome.noise_counts * (background.rows.stat >= cut) * np.isfinite(background.stat)
    weights = outcome.found_frequencies * (found.rows.stat >= cut) * np.isfinite(outcome.found_rates.far)
    signals = Signals.above(
        background.rows[counts > 0], background.snr[counts > 0], outcome.signal_rate_hz * TRIAL_S
    )
    # The FARs are those of the search at this cut.
    rates = replace(outcome.significance, stats=np.where(counts > 0, background.stat, -np.inf)).rates
    louder = [TRIAL_S * rates(each.rows, each.stat).louder for each in (background, found)]
    for _ in range(trials):
        is_seen = rng.random(len(found)) < 0.5
        both = background.triggers(counts), found.triggers(weights * is_seen * has_injections)
        densities, unseen = Densities(signals, *both), weights * ~is_seen
        numbers = rng.poisson(counts), rng.poisson(SIGNALS_IN_A_TRIAL * unseen / unseen.sum())
        ratios = [
            np.repeat(densities.ln_ratios(*each), own)
            for *each, own in zip(both, louder, numbers, strict=True)
        ]
        values += p_astro(np.concatenate(ratios), signals.expected).tolist()
        is_signal += [False] * len(ratios[0]) + [True] * len(ratios[1])
        are_single += [
            *np.repeat(background.rows.are_single, numbers[0]),
            *np.repeat(found.rows.are_single, numbers[1]),
        ]
    # Singles that are louder than all of their few hours are missing from a trial's noise, so none is tested.
    values, is_signal = (np.array(each)[~np.array(are_single)] for each in (values, is_signal))
    print(
        f"p_astro at a cut of {cut:.1f}, with{'' if has_injections else 'out'} injections, and the true share"
    )
    for each in np.unique(bins := np.digitize(values, EDGES)):
        own = values[bins == each]
        error = np.sqrt(own @ (1 - own)) / len(own)
        print(f"  {own.mean():.3f}  {is_signal[bins == each].mean():.3f} ± {error:.3f}  of {len(own)}")


def volume_gains(outcome, kinds, stats=None):
    """Print the ratio of volumes, averaged over one false alarm a day, a week and a month.

    `stats` gives another statistic of the background or the injections.
    """
    found, significance, (theirs, ours) = outcome.found, outcome.significance, outcome.injection_fars
    if stats:
        others = replace(
            significance,
            stats=np.where(np.isfinite(significance.stats), stats(outcome.background), significance.stats),
        )
        ours = outcome.of_every_injection(outcome.analysed_found, others.rates(found.rows, stats(found)).far)
    is_single = outcome.of_every_injection(outcome.every_found, outcome.every_found.rows.are_single) == 1
    fars_hz = 1 / 86400 / np.array([[1], [7], [365.25 / 12]])
    draws = np.random.default_rng(0).poisson(size=(len(ours), 500))
    texts = []
    for kind in kinds:
        own = outcome.injected.frequencies * (kind == "all" or is_single == (kind == "singles"))
        after, before = ((each <= fars_hz) * own for each in (ours, theirs))
        error = np.mean((after @ draws) / (before @ draws), axis=0).std()
        texts.append(f"{kind} {np.mean(after.sum(axis=1) / before.sum(axis=1)):.3f} ± {error:.3f}")
    return ", ".join(texts)


def print_gains(outcome, kinds):
    print(f"Ratio of volumes: {volume_gains(outcome, kinds)}")
    for name, sign in (("search_term", -1), ("noise_term", 1), ("volume_term", 1)):
        gains = volume_gains(
            outcome, kinds, lambda own, name=name, sign=sign: own.stat + sign * own.terms[name]
        )
        print(f"  {'with' if sign > 0 else 'without'} {name}: {gains}")
