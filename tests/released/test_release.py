"""What was stored with a release opens whole, and what was written against it works.

Each folder here holds what `write_fixtures.py` wrote with the release of that commit.
"""

import asyncio
import json
import re
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from jsonschema import Draft202012Validator
from pydantic import TypeAdapter

import inspnest as library
from inspnest.errors import InputError
from inspnest.products.report import report_file
from inspnest.products.stored_results import upgraded
from inspnest.result import Result
from inspnest.settings import Settings
from inspnest_daemon import client, display
from inspnest_daemon.cli import main
from inspnest_daemon.config import read_config
from inspnest_daemon.demo import bus_table
from inspnest_daemon.replay.database import ReplayDatabase
from tests.released import write_fixtures as written
from tests.schemas import RESULT
from tests.service import extended, inspnest, rows_of, running, until

FIRST, SECOND, THIRD = (Path(__file__).with_name(commit) for commit in ("e262cbe", "94be496", "ebc38bd"))
every_release = pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=lambda path: path.name)


def releases(*quick):
    """Every release, of which the others are left to `make test-slow`."""
    marked = [
        pytest.param(each, marks=[pytest.mark.slow] * (each not in quick)) for each in (FIRST, SECOND, THIRD)
    ]
    return pytest.mark.parametrize("release", marked, ids=lambda path: path.name)


def check_by_schema_of(release, result):
    """The changelog gives the one exception: `versions` now holds a number."""
    if "versions" in result:
        result = result | {"versions": {key: str(each) for key, each in result["versions"].items()}}
    Draft202012Validator(json.loads((release / "result.schema.json").read_text())).validate(result)


def result_of(release):
    return json.loads((release / "result/result.json").read_text())


@pytest.fixture
def release():
    return FIRST


@pytest.fixture
def folder(tmp_path, release):
    """The folder that the release worked in, with free ports."""
    (tmp_path / "config.toml").write_text(
        (release / "config.toml").read_text().partition("[bus]")[0] + bus_table()
    )
    written.write_inputs(tmp_path)
    return tmp_path


def band_of(release):
    """The fixtures' chirp starts at 20 Hz in white noise, so the changelog's step for that applies."""
    return {key: result_of(release)["analysis"][key] for key in ("f_low", "duration")}


def restore(dump, path, *queries):
    """Put a database back where it was, and return the rows of each query."""
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.executescript(dump.read_text().replace(written.PLACEHOLDER, str(path.parents[1])))
        return [database.execute(query).fetchall() for query in queries]


def keys_of(value, above=()):
    """Return the path to every key, however deep."""
    if not isinstance(value, dict):
        return set()
    return {path for key, inner in value.items() for path in {(*above, key)} | keys_of(inner, (*above, key))}


async def test_a_store_resumes_and_answers_the_released_requests_and_clients(folder):
    (rows,) = restore(
        FIRST / "store.sql", folder / "inspnest-data/inspnest.sqlite", "SELECT body FROM results"
    )
    stored = [json.loads(body) for (body,) in rows]
    assert [each["id"] for each in stored] == [each["id"] for each in written.ANSWERED]
    plain, awaited = client.Client(folder / "config.toml"), client.AsyncClient(config=folder / "config.toml")
    async with running(folder / "config.toml") as service:
        topic, new = await service.receive()
        assert (topic, new["id"], new["sequence"]) == ("veto", written.UNANSWERED["id"], 3)
        check_by_schema_of(FIRST, new)
        assert await service.send({"request": "results", "since": 0}) == {
            "status": "ok",
            "results": [*stored, new],
        }
        assert await service.send({"request": "result", "id": "G1"}) == {"status": "ok", "result": stored[0]}
        assert (await service.send({"request": "result", "id": "G9"}))["status"] == "unknown"
        assert (await service.send(written.ANSWERED[0])).items() > {"status": "duplicate", "id": "G1"}.items()
        assert (await awaited.submit(trigger=written.ANSWERED[0] | {"mass1": 40}))["differs"]
        assert await awaited.result(trigger_id="no data") == stored[1]
        assert await asyncio.to_thread(lambda: next(plain.results(since=0))) == stored[0]
        state = await asyncio.to_thread(plain.status)
        assert [each["ln_bsn"] for each in state["recent"]] == [each["ln_bsn"] for each in (*stored, new)]
        _, beat = await service.receive(lambda topic, _: topic == "heartbeat")
        assert beat == {"schema": 1, "sequence": 3, "ready": True}
    with pytest.raises(client.NoServiceError):
        plain.status()


@pytest.mark.parametrize(
    "release", [pytest.param(SECOND, marks=pytest.mark.slow), THIRD], ids=lambda path: path.name
)
async def test_a_store_makes_its_pending_refinement_and_keeps_its_verdicts(folder, release):
    queries = "SELECT body FROM results", "SELECT body FROM refinements"
    rows, refinements = restore(release / "store.sql", folder / "inspnest-data/inspnest.sqlite", *queries)
    stored = [json.loads(body) for (body,) in rows]
    assert (refinements[-1], stored[-1]["id"], stored[-1]["verdict"]) == ((None,), "G1", "coherent")
    config, old_prior = (
        folder / "config.toml",
        'distance = [10.0, 10000.0]\ndistance_distribution = "euclidean"\n',
    )
    old_prior += f"mass_ratio = {result_of(release)['refined']['prior']['mass_ratio']}\n"
    old_band = "".join(f"{key} = {value}\n" for key, value in band_of(release).items())
    text = config.read_text().replace("[prior]\n", f"[prior]\n{old_prior}")
    config.write_text(text.replace("[analysis]\n", f"[analysis]\n{old_band}"))  # to compare ln B_S,N
    async with running(config) as service:
        _, new = await service.receive()
        assert (new["id"], new["sequence"]) == (written.UNANSWERED["id"], len(stored) + 1)
        await until(lambda: '"refined' in service.log.read_text())
        result = (await service.send({"request": "result", "id": "G1"}))["result"]
        assert (await service.send({"request": "results", "since": 0}))["results"] == [*stored, new]
    for each in (new, result):
        check_by_schema_of(release, each)
    refined, theirs = result.pop("refined"), result_of(release)["refined"]
    assert result == stored[-1]
    error = np.hypot(refined["ln_bsn_error"], theirs["ln_bsn_error"])
    assert abs(refined["ln_bsn"] - theirs["ln_bsn"]) < 4 * error


@releases(FIRST, THIRD)
def test_a_replay_resumes_and_ranks_each_method_apart(folder, release):
    queries = "SELECT result FROM triggers WHERE result NOTNULL", "SELECT body FROM slides"
    results, slides = restore(release / "replay.sql", folder / "replay/replay.sqlite", *queries)
    assert 0 < len(results) < len(written.ARCHIVE)
    run = inspnest(*written.REPLAY, cwd=folder)
    assert (run.returncode, f"{len(results)} results are of an earlier method" in run.stderr) == (0, True)
    now = [json.loads(line) for line in (folder / "replay/results.jsonl").read_text().splitlines()]
    assert [each["id"] for each in now] == [each["id"] for each in written.ARCHIVE]
    methods = [int(row["method"]) for row in rows_of(folder / "replay/results.csv")]
    assert (methods.count(0), methods.count(library.METHOD)) == (len(results), len(now) - len(results))
    for each, method in zip(now, methods, strict=True):
        check_by_schema_of(release, each)
        assert (each["slides"], 1 <= each["slide_rank"] <= 3) == (2, True)
        assert (
            each["pooled_slides"]
            == each.get("odds_pooled_slides", each["pooled_slides"])
            == 2 * methods.count(method)
        )
    for (text,) in results:  # each holds its own timings, which a second analysis would change
        assert any(json.loads(text).items() <= each.items() for each in now)
    kept = {float(row["ln_bcr"]) for row in rows_of(folder / "replay/slides.csv")}
    assert {json.loads(body)["ln_bcr"] for (body,) in slides} < kept


def test_a_replay_resumes_under_the_defaults_that_its_release_printed(tmp_path):
    restore(THIRD / "replay.sql", (tmp_path := tmp_path / "replay") / "replay.sqlite")
    with closing(sqlite3.connect(tmp_path / "replay.sqlite")) as database, database:
        database.execute("UPDATE settings SET body = '{}'")  # as it stored those
    printed = Settings(prior={"spin_distribution": "uniform"}, sampler={"accuracy": 0.05})
    ReplayDatabase(tmp_path, printed, 0).close()
    with pytest.raises(InputError, match=r"another \[sampler\]"):
        ReplayDatabase(tmp_path, printed.with_sampler(accuracy=0.2), 0)


@releases()
def test_a_study_keeps_its_trials_apart_from_the_new_ones(folder, release):
    (rows,) = restore(release / "study.sql", folder / "study/study.sqlite", "SELECT outcome FROM trials")
    (folder / "ray.toml").write_text("[ray]\nworkers = 1")
    run = inspnest(*written.STUDY, len(rows), "--config", "ray.toml", cwd=folder)
    assert (run.returncode, f"/{len(rows)} analyses done" in run.stderr) == (0, True), run.stderr
    kept = {float(row["ln_bsn"]) for row in rows_of(folder / "study/noise-trials.method-0.csv")}
    assert {json.loads(outcome)["ln_bsn"] for (outcome,) in rows} == kept


@pytest.mark.parametrize("release", [THIRD], ids=lambda path: path.name)
def test_a_reranking_keeps_its_results_and_its_background_serves_no_new_odds(folder, release, capsys):
    def analysed(config):
        assert main(["analyse", str(folder / "trigger.json"), "--config", str(config), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    (before,) = restore(release / "rerank.sql", path := folder / "rerank/rerank.sqlite", "SELECT * FROM odds")
    shutil.copytree(release / "rerank", path.parent, dirs_exist_ok=True)
    alone = extended(shutil.copy(folder / "config.toml", folder / "alone.toml"), "[verdict]")
    assert "noise_model" in analysed(extended(alone, 'noise_model = "rerank/noise_model.json"'))
    result = analysed(config := extended(folder / "config.toml", '[significance]\nbackground = "rerank"'))
    assert (result["far"], any("method 0" in each for each in result["warnings"])) == (None, True)

    run = inspnest(*written.RERANK, "--loudest", 6, cwd=folder)
    assert (run.returncode, "Precise odds" in run.stderr) == (0, True), run.stderr
    for name in map(Path, written.RERANK_FILES):
        kept = path.parent / name.with_stem(f"{name.stem}.method-0")
        assert kept.read_bytes() == (release / "rerank" / name).read_bytes()
    with closing(sqlite3.connect(path)) as database:
        assert set(before) < {row[: len(before[0])] for row in database.execute("SELECT * FROM odds")}
    result = analysed(config)
    assert (result["far"] > 0, result["versions"]["method"]) == (True, library.METHOD)


@pytest.mark.parametrize(
    ("release", "sentence"),
    [(FIRST, b"Vetoed as noise"), (SECOND, b"Kept: one signal"), (THIRD, b"Kept: one")],
)
def test_a_released_result_is_valid_and_is_upgraded_whole(capsys, release, sentence):
    RESULT.validate(stored := result_of(release))
    TypeAdapter(Result).validate_python(result := upgraded(stored))
    assert (keys_of(stored) < keys_of(result), result["versions"]["method"]) == (True, 0)
    display.print_table(result)
    assert f"{stored['ln_bsn']:.2f} ±" in capsys.readouterr().out
    assert sentence in report_file(result, None)


@releases(FIRST, THIRD)
def test_the_released_python_calls_write_files_that_hold_all_that_the_released_ones_did(folder, release):
    released, refines = result_of(release), written.refines(release)
    samples, sky_map = written.REFINED_FILES if refines else written.FIRST_FILES
    strain = {}
    for name in ("H1", "L1"):
        with h5py.File(folder / f"{name}.hdf5") as file:
            strain[name] = TimeSeries(file["strain/Strain"][:], t0=written.START, sample_rate=1024)
    frequencies, power = np.loadtxt(folder / "psd.txt").T
    tables = tomllib.loads((release / "config.toml").read_text())
    tables["analysis"] = band_of(release) | tables["analysis"]
    tables.get("refine", {}).pop("p_signal", None)  # a key of the service alone
    answer = library.analyse(
        strain=strain,
        gps_time=released["gps_time"],
        mass1=36.0,
        mass2=29.0,
        spin1z=None,
        spin2z=None,
        psd=dict.fromkeys(strain, FrequencySeries(power, frequencies=frequencies)),
        settings={key: tables[key] for key in ("analysis", "prior", "sampler", "refine") if key in tables},
        seed=1,
        id="G1",
        refine=refines,
    )
    assert isinstance(answer, library.Answer)
    check_by_schema_of(release, answer.result)
    assert released.keys() <= answer.result.keys()
    assert answer.verdict == released["verdict"]
    for key in ("ln_bsn", "ln_bci"):
        error = np.hypot(released[f"{key}_error"], answer.result[f"{key}_error"])
        assert abs(getattr(answer, key) - released[key]) < 4 * error

    theirs = shutil.copytree(release / "result", folder / "theirs")
    answer.write(folder=(ours := folder / "ours"))
    assert all((ours / path.relative_to(theirs)).exists() for path in theirs.rglob("*"))
    with h5py.File(theirs / samples) as old, h5py.File(ours / samples) as new:
        assert (
            set(old["posterior_samples"].dtype.names)
            <= set(new["posterior_samples"].dtype.names)
            == set(answer.refined_samples or answer.samples)
        )
        assert (old.attrs.keys() <= new.attrs.keys(), old.attrs["format"]) == (True, new.attrs["format"])
    old, new = (fits.getheader(each / sky_map, 1) for each in (theirs, ours))
    assert [key in new for key in ("LOGBSN", "DISTMEAN", "DISTSTD")] == [True] * 3
    assert old["FORMATV"] == new["FORMATV"]
    assert [old[key] for key in old["TTYPE*"]] == [new[key] for key in old["TTYPE*"]]
    for names in theirs.glob("chains/*.paramnames"):
        assert names.read_text() == (ours / "chains" / names.name).read_text()
    answer.write(theirs)  # over the release's own
    assert json.loads((theirs / "result.json").read_text()) == answer.result


def test_the_released_call_of_the_sampler_works():
    options = {"vectorised": False, "runs": 2, "live_points": 50, "accuracy": 0.1, "seed": 1}
    found = library.nested_sample(
        ln_likelihood=lambda x: -(x @ x) / 2, prior_transform=lambda u: 20 * u - 10, dimensions=2, **options
    )
    assert (type(found), found.samples.shape, found.calls > 0) == (library.Inference, (2000, 2), True)
    assert abs(found.ln_z - np.log(2 * np.pi / 400)) < 4 * found.ln_z_error
    assert client.InspnestError is library.InspnestError


@every_release
def test_every_released_key_of_the_configuration_can_still_be_set(tmp_path, release):
    text = re.sub(
        r"^# (?=\[data\.\S+$|\w+ = )", "", (release / "defaults.toml").read_text(), flags=re.MULTILINE
    )
    (tmp_path / "every.toml").write_text(text)
    ours, theirs = read_config(tmp_path / "every.toml").model_dump(mode="json"), tomllib.loads(text)
    assert keys_of(theirs) <= keys_of(ours)
    for table in ("analysis", "prior", "sampler", "verdict", "significance", "queue", "ray"):
        given = theirs[table]
        given |= {key: str(tmp_path / given[key]) for key in ("noise_model", "background") if key in given}
        assert given.items() <= ours[table].items()
