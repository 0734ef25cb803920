"""FARs and p_astro, with time slides of a re-ranked background standing in for the foreground."""

from dataclasses import replace

import numpy as np
from scipy import stats as laws

from inspnest.ranking.p_astro import StatisticDensities, p_astro
from inspnest.ranking.significance import significance

INTERVAL_S = 0.1


def slides_of(search):
    """Return each row's slide, with the lags wrapped round so that each has the foreground's live time."""
    count = round(search.combinations[0].background_s / search.foreground_s)
    return np.round(search.background.shifts_s.sum(axis=1) / INTERVAL_S).astype(int) % count, count


def calibrate_fars(search, stats):
    slides, count = slides_of(search)
    expected, found = np.array([1.0, 0.3, 0.1]), []
    for slide in np.random.default_rng(0).choice(count, 100, replace=False):
        own = slides == slide
        trial = replace(search, foreground=search.background[own], background=search.background[~own])
        fars = significance(trial, stats[own], stats[~own]).foreground.far
        found.append(np.sum(fars[:, None] * search.foreground_s <= expected, axis=0))
    for mean, counts in zip(expected, np.transpose(found), strict=True):
        seen = np.bincount(np.minimum(counts, 3), minlength=4)
        wanted = 100 * np.append(laws.poisson.pmf([0, 1, 2], mean), laws.poisson.sf(2, mean))
        print(
            f"At a FAR of {mean:g} in a slide: {counts.sum()} in 100 slides, against {100 * mean:.0f} ± "
            f"{np.sqrt(100 * mean):.0f}; slides with 0, 1, 2 and more: {seen}, against {wanted.round(1)}"
        )


def calibrate_p_astro(search, stats, snrs, injection_stats, injection_weights):
    """Each trial's foreground is 500 slides, or four days, with 30 signals that fill space."""
    rng, (slides, count), values, is_signal = np.random.default_rng(0), slides_of(search), [], []
    for _ in range(40):
        own = np.isin(slides, rng.choice(count, 500, replace=False))
        signals = rng.choice(injection_stats, rng.poisson(30), p=injection_weights / injection_weights.sum())
        densities = StatisticDensities(
            stats[~own], snrs[~own], search.background.weight[~own] * 500 / (count - 500)
        )
        values += p_astro(densities.ln_ratio(np.append(stats[own], signals))).tolist()
        is_signal += [False] * own.sum() + [True] * len(signals)
    values, is_signal, edges = np.array(values), np.array(is_signal), [0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1.01]
    bins = np.digitize(values, edges)
    for each in np.unique(bins):
        inside = bins == each
        print(
            f"p_astro from {edges[each - 1]:g}: {inside.sum():6} candidates, of mean p_astro "
            f"{values[inside].mean():.3f}; a share {is_signal[inside].mean():.3f} were signals"
        )
