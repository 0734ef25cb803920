"""A trigger gets a FAR only from a background that applies to it, and its verdict in any case."""

import json
import shutil

import numpy as np
import pytest

from inspnest.followup import analyse_data
from inspnest.inputs.fitted import fitted_files
from inspnest.model.background import Background, SlidTriggers, TemplateMasses
from inspnest.model.noise_model import shipped_model, shipped_noise
from tests.searches import BANK
from tests.simulated import observe, settings, trigger

QUICK = {"sampler": {"runs": 1, "live_points": 10, "accuracy": 1.0}, "verdict": {"rule": "odds"}}
MODEL = shipped_model().with_entries({"H1": shipped_noise("H1").model_copy(update={"relative_rate": 3.0})})


def write(folder, stats=(50.0, -50.0, np.inf), model=MODEL, **tables):
    slid = SlidTriggers(("H1", "L1"), 1000.0, np.array(stats), np.ones(len(stats)))
    background = Background((slid, SlidTriggers(("H1",), 1000.0, np.empty(0), np.empty(0))))
    folder.mkdir(exist_ok=True)
    for name, content in fitted_files(model, background, TemplateMasses.of(BANK), settings(**tables)).items():
        (folder / name).write_bytes(content)


def analysed(folder, **keys):
    return analyse_data(
        trigger(**keys), settings(**QUICK, significance={"background": folder}), observe(seed=0)
    )


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (shutil.rmtree, "cannot read"),
        (lambda folder: (folder / "noise_model.json").unlink(), "cannot read"),
        (lambda folder: (folder / "background.json").write_text('{"format": 2, "set'), "is unusable"),
        (
            lambda folder: (folder / "noise_model.json").write_text(shipped_model().model_dump_json()),
            "copy both",
        ),
        (lambda folder: write(folder, verdict={"signal_odds": 0.1}), "do not hold for these settings"),
        (lambda folder: write(folder, (1.0, np.inf, np.inf)), "2 of the 3 triggers"),
        (lambda folder: edit(folder / "background.json", method=99), "method 99"),
    ],
)
def test_a_fault_in_the_folder_costs_the_far_alone_until_it_is_mended(tmp_path, spoil, cause):
    write(folder := tmp_path / "reranked")
    whole = analysed(folder)
    assert (whole["far"], whole["noise_model"]) == (3 / 1000, str(folder / "noise_model.json"))
    spoil(folder)
    result = analysed(folder)
    (warning,) = set(result["warnings"]) - set(result["routine_warnings"])
    assert (result["far"], "no FAR" in warning, cause in warning) == (None, True, True)
    plain = analysed(None)
    assert (result["verdict"], result["ln_odds"]) == (plain["verdict"], plain["ln_odds"])
    assert result["ln_odds"] != whole["ln_odds"]
    write(folder)
    assert analysed(folder)["far"] == whole["far"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"detectors": ["H1"]}, "no background of H1 alone"),
        ({"mass1": 1.4, "mass2": 1.4}, "does not cover this trigger's 1.4 and 1.4"),
        ({"mass1": 1.4, "mass2": 38}, "does not cover this trigger's 38 and 1.4"),
    ],
)
def test_a_background_of_other_detectors_or_masses_gives_none(tmp_path, keys, cause):
    write(tmp_path)
    result = analysed(tmp_path, **keys)
    assert (result["far"], any(cause in each for each in result["warnings"])) == (None, True)
