"""The sum over hypotheses, against the same sum written out."""

import math

import pytest

from inspnest.evidence.binaries import BinaryLikeGlitch, PopulationSignal
from inspnest.evidence.burst import Burst
from inspnest.evidence.glitch import Glitch
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.evidence.signal_and_glitch import SignalAndGlitch
from inspnest.likelihood.glitch_fit import ERROR_PER_COMPONENT
from inspnest.verdict.odds import Odds, Term

HL = ("H1", "L1")


def term(hypothesis, weight, error=0.0, **components):
    return Term(hypothesis, BayesFactor(math.log(weight), error), components)


TERMS = (
    term(PopulationSignal(HL), 3),
    term(Burst(HL), 1),
    term(SignalAndGlitch(HL, ("H1",)), 4),
    term(Glitch(("H1",)), 2),
    term(BinaryLikeGlitch(("H1",)), 1),
    term(Glitch(("L1",)), 2),
)


def test_the_probabilities_are_the_weights_shared_out():
    odds = Odds(TERMS)  # 8 with a signal, against (1 + 2 + 1)(1 + 2) without
    shares = {"signal": 4 / 20, "signal_and_glitch": 4 / 20, "glitch": 11 / 20, "noise": 1 / 20}
    assert odds.probabilities == pytest.approx(shares)
    assert (odds.p_signal, odds.p_unmodelled, odds.of_signal.value) == pytest.approx(
        (0.4, 0.05, math.log(8 / 12))
    )


def test_a_subtracted_glitch_is_in_every_hypothesis_and_leaves_the_odds():
    odds = Odds(TERMS, has_known_glitch=True)
    assert odds.probabilities == pytest.approx(
        {"signal": 0, "signal_and_glitch": 0.4, "glitch": 0.6, "noise": 0}
    )
    assert odds.of_signal == Odds(TERMS).of_signal


def test_an_error_counts_by_its_terms_share():
    odds = Odds((term(PopulationSignal(HL), 3, 0.4), term(Burst(HL), 1), term(Glitch(("H1",)), 1, 0.8)))
    assert odds.of_signal.error == pytest.approx(math.hypot(0.75 * 0.4, 0.5 * 0.8))


@pytest.mark.parametrize(("beside_signal", "unshared"), [(10, 0), (6, 4), (1, 9)])
def test_the_errors_of_components_cancel_where_both_sides_have_them(beside_signal, unshared):
    odds = Odds(
        (term(SignalAndGlitch(HL, ("H1",)), 1e20, H1=beside_signal), term(Glitch(("H1",)), 1e30, H1=10))
    )
    assert odds.of_signal.error == pytest.approx(ERROR_PER_COMPONENT * math.sqrt(unshared), abs=1e-9)
