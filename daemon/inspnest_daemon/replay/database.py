"""What a replay has to do and has done, on disk, so that it can resume and its memory stays flat."""

import functools
import hashlib
import json
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from inspnest import METHOD
from inspnest.errors import InputError
from inspnest.inputs.observation import centre_of
from inspnest.inputs.trigger import Trigger
from inspnest.model.slide_shifts import shifts_s
from inspnest.products.stored_results import upgraded
from inspnest.result import Result, Slide, to_json, with_refined, with_sequence
from inspnest.settings import Settings
from inspnest_daemon.database import Database
from inspnest_daemon.dependencies import STRAIN_TABLE, Dependencies

_SCHEMA_1 = """
CREATE TABLE settings (body TEXT NOT NULL);  -- those that differ from the defaults, as JSON
CREATE TABLE triggers (
    number INTEGER PRIMARY KEY,
    digest BLOB NOT NULL UNIQUE,  -- of the body: an id need not be unique in an archive
    body TEXT NOT NULL,
    position INTEGER UNIQUE,  -- in the archives last given; null if it is not in them
    sequence INTEGER UNIQUE,
    verdict TEXT,
    result TEXT
);
CREATE TABLE slides (
    trigger INTEGER NOT NULL REFERENCES triggers,
    slide INTEGER NOT NULL,
    ln_bcr REAL,
    body TEXT,  -- null if the slide lacked strain
    PRIMARY KEY (trigger, slide)
);
"""
_TO_SCHEMA_2 = f"""
ALTER TABLE triggers ADD COLUMN method INTEGER NOT NULL DEFAULT 0;  -- of its result and its slides
ALTER TABLE triggers ADD COLUMN inputs BLOB;  -- a digest of the strain and the files that they came from
ALTER TABLE slides ADD COLUMN inputs BLOB;
CREATE TABLE replaced (  -- the results that were published, and are no longer their triggers' answers
    sequence INTEGER PRIMARY KEY,
    result TEXT NOT NULL
);
UPDATE slides SET body = json_insert(body, '$.ln_odds', NULL) WHERE json_type(body, '$.ln_odds') IS NULL;
{STRAIN_TABLE}
"""
# Each job analyses its trigger afresh, to reuse its loudest detector, so slides go in batches.
_SLIDES_IN_A_JOB = 25
_LISTED_SLIDES = "slides JOIN triggers ON number = trigger AND position NOTNULL AND slide <= ?"


class Job(NamedTuple):
    number: int
    trigger: Trigger
    slides: range
    is_first: bool = (
        True  # of those for a trigger that has no answer yet, or lacks the refinement that is wanted
    )


class Ranks(TypedDict, total=False):
    """A result's place among its own slides, and among all the replay's of the same method."""

    slides: int
    pooled_slides: int
    slide_rank: int | None
    pooled_rank: int | None
    odds_slides: int
    odds_pooled_slides: int
    odds_slide_rank: int | None
    odds_pooled_rank: int | None


class Answered(NamedTuple):
    result: Result
    ranks: Ranks
    method: int
    as_stored: dict[str, Any]


def _without_moved_defaults(tables: dict[str, Any]) -> dict[str, Any]:
    """Method 0 stored its settings without its own defaults, so those cannot be told from today's."""
    moved = [("accuracy", 0.05), ("accuracy", 0.1), ("spin_distribution", "uniform"), ("frame", "detector")]
    return {name: dict(each for each in table.items() if each not in moved) for name, table in tables.items()}


class ReplayDatabase(Database):
    def __init__(self, folder: Path, settings: Settings, slides: int, *, refines: bool = False) -> None:
        super().__init__(folder / "replay.sqlite", "--out", [_SCHEMA_1, _TO_SCHEMA_2])
        self.slides, self.refines = slides, refines
        ours = settings.model_dump(mode="json", exclude_defaults=True)
        with self._database as database:
            if not database.execute("SELECT 1 FROM triggers WHERE verdict != 'failed'").fetchone():
                database.execute("DELETE FROM settings")
                database.execute("INSERT INTO settings VALUES (?)", [json.dumps(ours | {"method": METHOD})])
            theirs = json.loads(database.execute("SELECT body FROM settings").fetchone()[0])
        if "method" not in theirs:
            ours, theirs = _without_moved_defaults(ours), _without_moved_defaults(theirs)
        if changed := [name for name in Settings.model_fields if ours.get(name, {}) != theirs.get(name, {})]:
            self.close()
            raise InputError(f"--out: {folder} holds a replay with another [{changed[0]}]; give a new folder")
        self._dependencies = Dependencies(self._database, settings)

    def list_triggers(self, triggers: Iterable[Trigger]) -> tuple[int, int]:
        """Make these the triggers to answer. Return how many differ, and how many were repeats."""
        listed = repeats = 0
        with self._database as database:
            database.execute("UPDATE triggers SET position = NULL")
            for trigger in triggers:
                # These change no answer, so rows that differ in them alone are repeats.
                bare = trigger.model_copy(update={"far": None, "snr": None})
                unlinked = bare.model_copy(update={"superevent_link": None})
                digest = hashlib.sha256(unlinked.to_json().encode()).digest()
                database.execute(
                    "INSERT INTO triggers (digest, body) VALUES (?1, ?2) "
                    "ON CONFLICT (digest) DO UPDATE SET body = ?2 WHERE position IS NULL AND body != ?2",
                    [digest, bare.to_json()],
                )
                update = "UPDATE triggers SET position = ? WHERE digest = ? AND position IS NULL"
                is_new = database.execute(update, [listed + 1, digest]).rowcount
                listed, repeats = listed + is_new, repeats + 1 - is_new
            if not listed:  # a mistyped name must not unlist a finished replay
                database.rollback()
        return listed, repeats

    def withdraw_outdated(self) -> int:
        """Withdraw each answer and slide whose strain or files have changed, and count the answers.

        One that was stored without a digest of those is taken to be of today's.
        """
        withdrawn = 0
        for number, verdict, text, inputs in self._listed("verdict, result, inputs"):
            if verdict in (None, "failed"):
                continue
            trigger, result = self._trigger(number), upgraded(json.loads(text))
            slides = self._database.execute("SELECT slide, inputs FROM slides WHERE trigger = ?", [number])
            now = [
                (slide, own, self._inputs(trigger, result, slide)) for slide, own in [(0, inputs), *slides]
            ]
            with self._database as database:
                for slide, own, current in now:
                    if own is None and slide:
                        change = "UPDATE slides SET inputs = ? WHERE trigger = ? AND slide = ?"
                        database.execute(change, [current, number, slide])
                    elif own is None:
                        database.execute("UPDATE triggers SET inputs = ? WHERE number = ?", [current, number])
                    elif own != current and slide:
                        database.execute(
                            "DELETE FROM slides WHERE trigger = ? AND slide = ?", [number, slide]
                        )
                    elif own != current:
                        self._withdraw(number)
                        withdrawn += 1
        return withdrawn

    def jobs(self) -> Iterator[Job]:
        """Yield what remains, in order. A trigger that failed is tried again, as its strain may have come.

        A result of another method gets no more slides, as it could not be ranked among them.
        """
        for number, verdict, method, refined in self._listed(
            "verdict, method, json_type(result, '$.refined')"
        ):
            is_answered = verdict not in (None, "failed")
            is_pending = not is_answered or (self.refines and not refined)
            done = set(self._column("SELECT slide FROM slides WHERE trigger = ?", number))
            wanted = range(0) if is_answered and method != METHOD else range(1, self.slides + 1)
            batches = _batches([each for each in wanted if each not in done])
            if batches or is_pending:
                trigger = self._trigger(number)
                for place, batch in enumerate(batches or [range(0)]):
                    yield Job(number, trigger, batch, not place and is_pending)

    def record(self, job: Job, result: Result, slides: list[Slide]) -> Result | None:
        """Store a job's outcome. Return the result with its sequence number, unless it was known already."""
        has_failed, found = result["verdict"] == "failed", {slide["slide"]: slide for slide in slides}
        inputs = {
            each: self._inputs(job.trigger, result, each) for each in (0, *job.slides) if not has_failed
        }
        with self._database as database:
            (text,) = self._column("SELECT result FROM triggers WHERE number = ?", job.number)
            numbered = None
            if text is None or _replaces(result, stored := json.loads(text)):
                if text:
                    self._withdraw(job.number)
                numbered = with_sequence(result, self.latest_sequence() + 1)
                database.execute(
                    "UPDATE triggers SET sequence = ?, verdict = ?, result = ?, method = ?, inputs = ? "
                    "WHERE number = ?",
                    [
                        numbered["sequence"],
                        result["verdict"],
                        to_json(numbered),
                        METHOD,
                        inputs.get(0),
                        job.number,
                    ],
                )
            elif "refined" in result and has_failed == (stored["verdict"] == "failed"):
                whole = to_json(with_refined(stored, result["refined"]))
                database.execute("UPDATE triggers SET result = ? WHERE number = ?", [whole, job.number])
            for number in () if has_failed else job.slides:
                values = (
                    (found[number]["ln_bcr"], to_json(found[number])) if number in found else (None, None)
                )
                row = [job.number, number, *values, inputs[number]]
                database.execute("INSERT INTO slides VALUES (?, ?, ?, ?, ?)", row)
        return numbered

    def stored_result(self, job: Job) -> dict[str, Any]:
        return json.loads(next(self._column("SELECT result FROM triggers WHERE number = ?", job.number)))

    def trigger_of(self, result: Result) -> Trigger:
        query = "SELECT json_remove(body, '$.spectra') FROM triggers WHERE sequence = ?"
        return Trigger.model_validate_json(next(self._column(query, result["sequence"])))

    def latest_sequence(self) -> int:
        query = "SELECT max(sequence) FROM triggers UNION SELECT max(sequence) FROM replaced"
        return max(each or 0 for each in self._column(query))

    def published_after(self, sequence: int, count: int) -> list[dict[str, Any]]:
        parts = (
            f"SELECT sequence, result FROM {each} WHERE sequence > ?1" for each in ("triggers", "replaced")
        )
        rows = self._database.execute(f"{' UNION ALL '.join(parts)} ORDER BY 1 LIMIT ?2", [sequence, count])
        return [json.loads(text) for _, text in rows]

    def methods(self) -> dict[int, int]:
        """Count the listed answers by their method."""
        query = (
            "SELECT method, count(*) FROM triggers WHERE position NOTNULL AND verdict != 'failed' GROUP BY 1"
        )
        return dict(self._database.execute(query))

    def verdicts(self) -> dict[str | None, int]:
        """Count the listed triggers by verdict; None counts those not yet answered."""
        query = "SELECT verdict, count(*) FROM triggers WHERE position NOTNULL GROUP BY 1 ORDER BY 2 DESC"
        return dict(self._database.execute(query))

    def results(self) -> Iterator[Answered]:
        """Yield the answers in the archives' order, each with its ranks among the slides."""
        ranker = functools.cache(self._ranker)
        for number, text, method in self._listed("result, method"):
            if text is None:
                continue
            result, ranks = upgraded(stored := json.loads(text)), Ranks()
            if self.slides and (ln_bcr := result["ln_bcr"]) is not None:
                own, own_rank, pooled, pooled_rank = ranker("ln_bcr", method)(number, ln_bcr)
                ranks |= Ranks(slides=own, slide_rank=own_rank, pooled_slides=pooled, pooled_rank=pooled_rank)
                if (ln_odds := result["ln_odds"]) is not None:
                    by_odds = ranker("json_extract(slides.body, '$.ln_odds')", method)
                    own, own_rank, pooled, pooled_rank = by_odds(number, ln_odds)
                    ranks["odds_slides"], ranks["odds_slide_rank"] = own, own_rank
                    ranks["odds_pooled_slides"], ranks["odds_pooled_rank"] = pooled, pooled_rank
            yield Answered(result, ranks, method, stored)

    def _ranker(
        self, statistic: str, method: int
    ) -> Callable[[int, float], tuple[int, int | None, int, int | None]]:
        """Return what counts a trigger's own slides and then all, each with a value's rank among them."""
        pool = f"SELECT {statistic} FROM {_LISTED_SLIDES} WHERE {statistic} NOTNULL AND method = {method:d}"
        pooled = array("d", self._column(f"{pool} ORDER BY 1", self.slides))

        def rank(number: int, value: float) -> tuple[int, int | None, int, int | None]:
            own = list(self._column(f"{pool} AND trigger = ?", self.slides, number))
            own_rank = 1 + sum(each >= value for each in own) if own else None
            return (
                len(own),
                own_rank,
                len(pooled),
                1 + len(pooled) - bisect_left(pooled, value) if pooled else None,
            )

        return rank

    def slide_results(self) -> Iterator[tuple[str, int, Slide]]:
        """Yield each slide, after its trigger's id and its method."""
        rows = f"{_LISTED_SLIDES} WHERE ln_bcr NOTNULL ORDER BY position, slide"
        for name, method, body in self._database.execute(
            f"SELECT json_extract(result, '$.id'), method, slides.body FROM {rows}", [self.slides]
        ):
            yield name, method, json.loads(body)

    def _listed(self, columns: str) -> Iterator[list[Any]]:
        """Yield each listed trigger's number and these columns. No query stays open between them."""
        query = f"SELECT position, number, {columns} FROM triggers WHERE position > ? ORDER BY 1 LIMIT 100"
        position = 0
        while page := self._database.execute(query, [position]).fetchall():
            position = page[-1][0]
            yield from (row for _, *row in page)

    def _trigger(self, number: int) -> Trigger:
        (body,) = self._column("SELECT body FROM triggers WHERE number = ?", number)
        return Trigger.model_validate_json(body)

    def _inputs(self, trigger: Trigger, result: Result, slide: int) -> bytes:
        """Return a digest of what a slide depends on or, for slide 0, the result itself."""
        shifts = shifts_s(result, slide) if slide and result["verdict"] != "failed" else {}
        times = ((name, centre_of(trigger) + shifts.get(name, 0.0)) for name in trigger.detectors)
        return self._dependencies.of(times, trigger.chirp_mass)

    def _withdraw(self, number: int) -> None:
        for change in (
            "INSERT INTO replaced SELECT sequence, result FROM triggers WHERE number = ?",
            "DELETE FROM slides WHERE trigger = ?",
            "UPDATE triggers SET sequence = NULL, verdict = NULL, result = NULL WHERE number = ?",
        ):
            self._database.execute(change, [number])


def _replaces(result: Result, stored: dict[str, Any]) -> bool:
    """Say if a trigger's new result is news. A job for more slides or a refinement repeats the stored one."""
    if stored["verdict"] == "failed":
        return (result["verdict"], result["reason"]) != ("failed", stored["reason"])
    # Only one of an earlier method can differ, and a veto must not get a refinement, nor lose one.
    return result["verdict"] != "failed" and (result["verdict"] == "veto") != (stored["verdict"] == "veto")


def _batches(numbers: list[int]) -> list[range]:
    """Cut rising numbers into short ranges."""
    batches: list[range] = []
    for number in numbers:
        if batches and batches[-1].stop == number and len(batches[-1]) < _SLIDES_IN_A_JOB:
            batches[-1] = range(batches[-1].start, number + 1)
        else:
            batches.append(range(number, number + 1))
    return batches
