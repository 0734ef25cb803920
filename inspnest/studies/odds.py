"""Whether p_signal means what it says; and, on a user's own strain, the settings that make it so."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special, stats

from inspnest.common.arrays import Floats
from inspnest.evidence.hypothesis import BayesFactor, Hypothesis
from inspnest.settings import VerdictSettings
from inspnest.studies.summary import Row, StudyTrials, Summary, column, new_figure
from inspnest.verdict.odds import Odds, Term

_EDGES = (0.0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0)
_GLITCH_ODDS = np.geomspace(1e-6, 1, 1201)


def odds(trials: StudyTrials) -> Summary:
    return _calibration(trials.rows) if trials.rows[0]["kind"] == "mixture" else _settings(trials)


def _calibration(rows: list[Row]) -> Summary:
    p_signal, has_signal = special.expit(column(rows, "ln_odds")), column(rows, "has_signal")
    places, table = np.digitize(p_signal, _EDGES[1:-1]), []
    for place in np.unique(places):
        claimed, signals = p_signal[places == place], int(has_signal[places == place].sum())
        interval = stats.binomtest(signals, len(claimed)).proportion_ci(0.6827, "wilson")
        table.append(
            {
                "p_signal_from": _EDGES[place],
                "p_signal_to": _EDGES[place + 1],
                "draws": len(claimed),
                "mean_p_signal": claimed.mean(),
                "signals": signals,
                "share": signals / len(claimed),
                "low": interval.low,
                "high": interval.high,
                "p_value": _chance_of(signals, claimed),
            }
        )
    figure, axes = new_figure()
    shares = column(table, "share")
    bars = np.abs([shares - column(table, "low"), column(table, "high") - shares])
    axes.errorbar(column(table, "mean_p_signal"), shares, bars, fmt="o")
    axes.plot([0, 1], [0, 1], "k:", linewidth=0.8)
    axes.set(xlabel="p_signal", ylabel="Share that held a signal")
    combined = stats.combine_pvalues(column(table, "p_value")).pvalue
    glitches = int(np.sum(column(rows, "glitches") > 0))
    expected = np.sum(column(rows, "glitch") + column(rows, "signal_and_glitch"))
    remarks = [
        f"{int(has_signal.sum())} of {len(rows)} draws held a signal; p_signal sums to {p_signal.sum():.1f}.",
        f"{glitches} held a glitch, and the probabilities of one add up to {expected:.1f}.",
        f"If p_signal is right, the rows' combined p-value is {combined:.2f}.",
    ]
    return Summary(table, remarks, figure)


def _chance_of(count: int, probabilities: Floats) -> float:
    """Return the chance of a count that is no likelier than this one, among events of these probabilities."""
    chances = np.ones(1)
    for each in probabilities:
        chances = np.convolve(chances, [1 - each, each])
    return min(1.0, float(chances[chances <= chances[count] * (1 + 1e-9)].sum()))


def _settings(trials: StudyTrials) -> Summary:
    """Fit the rate of glitches to the background; then find the p_signal that few injections are below."""
    windows = np.array([each for row in trials.rows if row["kind"] == "background" for each in row["ln_bgn"]])
    injections = [row for row in trials.rows if row["kind"] == "weighed"]
    low, beta, high = glitch_odds(windows)
    chance, limits = trials.sizes.false_veto, trials.thresholds
    ln_odds = np.sort([_ln_odds(row, limits, beta) for row in injections])
    remarks = [
        f"[verdict] glitch_odds is {beta:.2g} (68% within {low:.2g} to {high:.2g}), "
        f"from {len(windows)} windows of one detector."
    ]
    thresholds = {limits.veto_probability}
    # A further signal falls below the k-th lowest of n with a chance of k / (n + 1).
    if below := math.floor(chance * (len(ln_odds) + 1) + 1e-9):
        thresholds.add(found := min(0.5, float(special.expit(ln_odds[below - 1]))))
        remarks.append(
            f"With that, for a false-veto rate of at most {chance:g}, [verdict] veto_probability is "
            f"{found:.2g}, from {len(ln_odds)} injections."
        )
    else:
        remarks.append(f"A false-veto rate of {chance:g} needs --repeats {math.ceil(1 / chance)} or more.")
    table = [
        {
            "glitch_odds": beta,
            "veto_probability": each,
            "injections": len(ln_odds),
            "below": int(np.sum(special.expit(ln_odds) < each)),
        }
        for each in sorted(thresholds)
    ]
    figure, axes = new_figure()
    axes.step(ln_odds, np.arange(1, len(ln_odds) + 1) / len(ln_odds), where="post", label="Injections")
    axes.axvline(special.logit(limits.veto_probability), color="k", linestyle=":", label="Your threshold")
    axes.set(xscale="symlog", yscale="log", xlabel="ln odds", ylabel="Share of signals below")
    axes.legend()
    return Summary(table, remarks, figure)


def glitch_odds(ln_bgn: Floats) -> tuple[float, float, float]:
    """Return the 16%, 50% and 84% points of β, whose likelihood is ∏ (1 + βB) / (1 + β).

    The prior is Jeffreys' for a rate, so quiet strain gives about a quarter of a glitch in all its windows.
    """
    ln_beta = np.log(_GLITCH_ODDS)
    ln_l = [np.logaddexp(0, each + ln_bgn).sum() - len(ln_bgn) * np.logaddexp(0, each) for each in ln_beta]
    shares = np.cumsum(special.softmax(np.array(ln_l) + ln_beta / 2))
    low, median, high = np.interp([0.16, 0.5, 0.84], shares, _GLITCH_ODDS).tolist()
    return low, median, high


@dataclass(frozen=True)
class _StoredSignal(Hypothesis):
    has_signal: ClassVar[bool] = True


def stored_terms(odds: Odds) -> list[tuple[str | None, int, float]]:
    """Return each term's detector if it has no signal, its number of glitches, and ln of its weight."""
    return [
        (
            None if each.hypothesis.has_signal else each.hypothesis.detectors[0],
            len(getattr(each.hypothesis, "glitching", ())) or int(each.hypothesis.has_glitch),
            each.weight.value,
        )
        for each in odds.terms
    ]


def _ln_odds(row: Row, given: VerdictSettings, beta: float) -> float:
    """Return an injection's, with β for the odds of a glitch in place of the given ones."""
    terms = tuple(
        Term(
            Hypothesis((detector,)) if detector else _StoredSignal(()),
            BayesFactor(ln_weight + glitches * math.log(beta / given.glitch_odds), 0.0),
        )
        for detector, glitches, ln_weight in row["terms"]
    )
    return Odds(terms).of_signal.value
