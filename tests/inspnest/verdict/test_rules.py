"""The verdict, from a table of findings."""

import math
from dataclasses import replace

import pytest

from inspnest.conditioning.notes import DataFault
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.settings import Settings
from inspnest.verdict.rules import Findings, decide

ODDS, FACTORS = Settings(), Settings(verdict={"rule": "bayes-factors"})
DROPPED = DataFault("V1 was dropped")


def findings(ln_odds=-12.0, ln_bsn=50.0, ln_bci=9.0, glitch=None, second_snr=0.0):
    """`glitch` names what a glitch is likelier than. The threshold on ln odds is −6.91."""
    return Findings(
        ln_odds=BayesFactor(ln_odds, 0.1),
        glitch_beats_noise=glitch is not None,
        glitch_beats_signal=glitch == "signal",
        ln_bsn=BayesFactor(ln_bsn, 0.1),
        ln_bci=None if ln_bci is None else BayesFactor(ln_bci, 0.1),
        snrs={"L1": 25.0, "V1": second_snr},
        ranges={"L1": 120.0, "V1": 40.0},
    )


@pytest.mark.parametrize(
    ("settings", "found", "verdict", "reason"),
    [
        (ODDS, findings(-7.2), "veto", "noise"),
        (ODDS, findings(-7.2, ln_bci=None), "veto", "noise"),
        (ODDS, findings(-7.2, glitch="signal"), "veto", "incoherent"),
        # Neither the paper's test nor a second detector's SNR overrides the odds.
        (ODDS, findings(-7.2, ln_bci=20.0, glitch="signal", second_snr=20.0), "veto", "incoherent"),
        (ODDS, findings(-7.0, glitch="signal"), "inconclusive", "twice its error"),
        (ODDS, findings(-3.0, glitch="signal", second_snr=20.0), "inconclusive", "a glitch is likelier"),
        (ODDS, findings(9.0, ln_bci=None), "inconclusive", "one detector"),
        (
            ODDS,
            findings(9.0, ln_bci=4.7, second_snr=5.4),
            "inconclusive",
            "5.4 in V1, which was 3 times less",
        ),
        (ODDS, findings(-6.8, ln_bci=4.9), "coherent", None),
        (ODDS, findings(9.0, ln_bci=-50.0, glitch="noise", second_snr=5.6), "coherent", None),
        (FACTORS, findings(ln_bsn=2.5), "veto", "noise"),
        (FACTORS, findings(9.0, ln_bsn=2.5, ln_bci=-9.0), "veto", "noise"),
        (FACTORS, findings(ln_bsn=2.5, ln_bci=None), "veto", "noise"),
        (FACTORS, findings(ln_bsn=2.6), "inconclusive", "noise threshold"),
        (FACTORS, findings(ln_bsn=2.6, ln_bci=-9.0), "veto", "incoherent"),
        (FACTORS, findings(ln_bci=-4.9), "veto", "incoherent"),
        (FACTORS, findings(-6.8, ln_bci=-4.9), "inconclusive", "the odds leave room"),
        (
            Settings(analysis={"inpaint": False}, verdict={"rule": "bayes-factors"}),
            findings(9.0, ln_bci=-4.9),
            "veto",
            "incoherent",
        ),
        (FACTORS, findings(ln_bci=-4.7), "inconclusive", "neither"),
        (FACTORS, findings(ln_bci=4.5), "inconclusive", "neither"),
        (FACTORS, findings(ln_bsn=2.8, ln_bci=4.7), "coherent", None),
        (FACTORS, findings(ln_bci=None), "inconclusive", "one detector"),
    ],
)
def test_the_table_and_that_a_fault_changes_nothing_but_a_veto(settings, found, verdict, reason):
    got, why = decide(found, settings)
    assert got == verdict
    assert reason in why if verdict == "inconclusive" else why == reason
    with_fault, why = decide(replace(found, faults=(DROPPED,)), settings)
    assert with_fault == ("inconclusive" if verdict == "veto" else verdict)
    assert verdict != "veto" or DROPPED.text in why


@pytest.mark.parametrize("settings", [ODDS, FACTORS])
def test_a_fault_that_bears_on_one_veto_leaves_the_other(settings):
    faults = (DataFault("the PSD is too low", "incoherent"),)
    glitch, noise = findings(ln_bci=-9.0, glitch="signal"), findings(ln_bsn=0.0, ln_bci=0.0)
    assert decide(replace(glitch, faults=faults), settings)[0] == "inconclusive"
    assert decide(replace(noise, faults=faults), settings) == ("veto", "noise")


@pytest.mark.parametrize(
    ("value", "unconverged", "verdict"),
    [(-9, 4.6, "inconclusive"), (-70, 4.6, "veto"), (-70, math.inf, "inconclusive")],
)
def test_runs_that_did_not_converge_withhold_all_but_a_clear_veto(value, unconverged, verdict):
    factor = BayesFactor(value, 0.1, unconverged)
    assert decide(replace(findings(), ln_odds=factor), ODDS)[0] == verdict
    assert decide(replace(findings(), ln_bci=factor), FACTORS)[0] == verdict


@pytest.mark.parametrize(
    ("tables", "rule"),
    [
        ({}, "odds"),
        ({"verdict": {"glitch_odds": 0.01}}, "odds"),
        ({"analysis": {"profile": "paper"}}, "bayes-factors"),
        ({"analysis": {"inpaint": False}}, "odds"),
        ({"verdict": {"noise_threshold": 3, "coherent_threshold": 4.6}}, "odds"),
        ({"verdict": {"rule": "bayes-factors"}}, "bayes-factors"),
        ({"verdict": {"Rule": "Odds"}, "analysis": {"profile": "paper"}}, "odds"),
    ],
)
def test_only_the_rule_and_the_papers_profile_choose_the_rule(tables, rule):
    assert Settings(**tables).rule == rule
