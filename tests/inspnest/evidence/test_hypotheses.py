"""A further kind of hypothesis needs its own code, and a place in the list."""

import math
from dataclasses import dataclass

import pytest

from inspnest.evidence import hypotheses
from inspnest.evidence.hypothesis import BayesFactor, Evidence, Hypothesis
from inspnest.followup import analyse_data
from tests.schemas import RESULT
from tests.simulated import observe, settings, trigger


class Echo(Hypothesis):
    name, has_signal = "echo", True

    def ln_prior_odds(self, odds):
        return math.log(0.5)


class Thunder(Echo):
    has_signal = False


@dataclass(frozen=True)
class Counted(Evidence):
    segments: int
    factor = BayesFactor(math.log(6), 0.0)

    def warnings(self):
        return [f"it saw {self.segments} segments"]


class CountSegments:
    def perform(self, workspace):
        return Counted(len(workspace.plan.segments))


@pytest.mark.parametrize(("new", "key"), [(Echo(("H1", "L1")), "signal"), (Thunder(("H1",)), "glitch")])
def test_a_new_kind_reaches_the_odds_and_the_result(monkeypatch, new, key):
    usual = analyse_data(trigger(), settings(), observe(seed=0))
    kinds = (*hypotheses.KINDS, lambda plan, found, execute: {new: execute([CountSegments()])[0]})
    monkeypatch.setattr(hypotheses, "KINDS", kinds)
    RESULT.validate(result := analyse_data(trigger(), settings(), observe(seed=0)))
    assert result["warnings"] == ["hypothesis echo: it saw 2 segments"]
    noise = usual["hypotheses"]["noise"]  # all but 1, against the new weight of 3
    assert result["hypotheses"][key] == pytest.approx(0.75, abs=1 - noise)
    assert (noise > 0.99, result["ln_bsn"], result["posterior"]) == (
        True,
        usual["ln_bsn"],
        usual["posterior"],
    )
