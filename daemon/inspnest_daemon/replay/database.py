"""What a replay has to do and has done, on disk, so that it can resume and its memory stays flat."""

import hashlib
import json
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypedDict

from inspnest.errors import InputError
from inspnest.inputs.trigger import Trigger
from inspnest.result import Result, Slide, to_json, with_refined, with_sequence
from inspnest.settings import Settings
from inspnest_daemon.database import Database

_SCHEMA = """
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
    """A result's place among its own slides, and among all the replay's."""

    slides: int
    pooled_slides: int
    slide_rank: int | None
    pooled_rank: int | None
    odds_slides: int
    odds_pooled_slides: int
    odds_slide_rank: int | None
    odds_pooled_rank: int | None


class ReplayDatabase(Database):
    def __init__(self, folder: Path, settings: Settings, slides: int, *, refines: bool = False) -> None:
        super().__init__(folder / "replay.sqlite", "--out", [_SCHEMA])
        self.slides, self.refines = slides, refines
        ours = settings.model_dump(mode="json", exclude_defaults=True)
        with self._database as database:
            if not database.execute("SELECT 1 FROM triggers WHERE verdict != 'failed'").fetchone():
                database.execute("DELETE FROM settings")
                database.execute("INSERT INTO settings VALUES (?)", [json.dumps(ours)])
            theirs = json.loads(database.execute("SELECT body FROM settings").fetchone()[0])
        if changed := [name for name in Settings.model_fields if ours.get(name) != theirs.get(name)]:
            self.close()
            raise InputError(f"--out: {folder} holds a replay with another [{changed[0]}]; give a new folder")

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

    def jobs(self) -> Iterator[Job]:
        """Yield what remains, in order. A trigger that failed is tried again, as its strain may have come."""
        query = (
            "SELECT position, number, verdict, json_type(result, '$.refined') FROM triggers "
            "WHERE position > ? ORDER BY 1 LIMIT 100"
        )
        position = 0
        while page := self._database.execute(query, [position]).fetchall():
            position = page[-1][0]
            for _, number, verdict, refined in page:
                is_owed = verdict in (None, "failed") or (self.refines and not refined)
                done = set(self._column("SELECT slide FROM slides WHERE trigger = ?", number))
                batches = _batches([n for n in range(1, self.slides + 1) if n not in done])
                if batches or is_owed:
                    (body,) = self._column("SELECT body FROM triggers WHERE number = ?", number)
                    trigger = Trigger.model_validate_json(body)
                    for place, batch in enumerate(batches or [range(0)]):
                        yield Job(number, trigger, batch, not place and is_owed)

    def record(self, job: Job, result: Result, slides: list[Slide]) -> Result | None:
        """Store a job's outcome. Return the result with its sequence number, unless it was known already."""
        with self._database as database:
            found = {slide["slide"]: (slide["ln_bcr"], to_json(slide)) for slide in slides}
            if result["verdict"] != "failed":
                rows = ([job.number, number, *found.get(number, (None, None))] for number in job.slides)
                database.executemany("INSERT INTO slides VALUES (?, ?, ?, ?)", rows)
            verdict, text = database.execute(
                "SELECT verdict, result FROM triggers WHERE number = ?", [job.number]
            ).fetchone()
            is_same = verdict == result["verdict"] and json.loads(text)["reason"] == result["reason"]
            if is_same or verdict not in (None, "failed"):
                if "refined" in result and (result["verdict"] != "failed" or is_same):
                    whole = to_json(with_refined(json.loads(text), result["refined"]))
                    database.execute("UPDATE triggers SET result = ? WHERE number = ?", [whole, job.number])
                return None
            numbered = with_sequence(result, self.latest_sequence() + 1)
            database.execute(
                "UPDATE triggers SET sequence = ?, verdict = ?, result = ? WHERE number = ?",
                [numbered["sequence"], result["verdict"], to_json(numbered), job.number],
            )
        return numbered

    def result_of(self, job: Job) -> Result:
        return json.loads(next(self._column("SELECT result FROM triggers WHERE number = ?", job.number)))

    def trigger_of(self, result: Result) -> Trigger:
        query = "SELECT json_remove(body, '$.spectra') FROM triggers WHERE sequence = ?"
        return Trigger.model_validate_json(next(self._column(query, result["sequence"])))

    def latest_sequence(self) -> int:
        return next(self._column("SELECT max(sequence) FROM triggers")) or 0

    def results_after(self, sequence: int, count: int) -> list[Result]:
        query = "SELECT result FROM triggers WHERE sequence > ? ORDER BY sequence LIMIT ?"
        return [json.loads(text) for text in self._column(query, sequence, count)]

    def verdicts(self) -> dict[str | None, int]:
        """Count the listed triggers by verdict; None counts those not yet answered."""
        query = "SELECT verdict, count(*) FROM triggers WHERE position NOTNULL GROUP BY 1 ORDER BY 2 DESC"
        return dict(self._database.execute(query))

    def results(self) -> Iterator[tuple[Result, Ranks]]:
        """Yield the answers in the archives' order, each with its ranks among the slides."""
        query = "SELECT number, result FROM triggers WHERE position > 0 AND result NOTNULL ORDER BY position"
        by_ratio, by_odds = self._ranker("ln_bcr"), self._ranker("json_extract(slides.body, '$.ln_odds')")
        for number, text in self._database.execute(query):
            result: Result = json.loads(text)
            ranks: Ranks = {}
            if self.slides and (ln_bcr := result["ln_bcr"]) is not None:
                ranks["slides"], ranks["slide_rank"], ranks["pooled_slides"], ranks["pooled_rank"] = by_ratio(
                    number, ln_bcr
                )
                if "ln_odds" in result and (ln_odds := result["ln_odds"]) is not None:
                    own, own_rank, pooled, pooled_rank = by_odds(number, ln_odds)
                    ranks["odds_slides"], ranks["odds_slide_rank"] = own, own_rank
                    ranks["odds_pooled_slides"], ranks["odds_pooled_rank"] = pooled, pooled_rank
            yield result, ranks

    def _ranker(self, statistic: str) -> Callable[[int, float], tuple[int, int | None, int, int | None]]:
        """Return what counts a trigger's own slides and then all, each with a value's rank among them."""
        pool = f"SELECT {statistic} FROM {_LISTED_SLIDES} WHERE {statistic} NOTNULL"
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

    def slide_results(self) -> Iterator[tuple[str, Slide]]:
        """Yield each slide, after its trigger's id."""
        rows = f"{_LISTED_SLIDES} WHERE ln_bcr NOTNULL ORDER BY position, slide"
        for name, body in self._database.execute(
            f"SELECT json_extract(result, '$.id'), slides.body FROM {rows}", [self.slides]
        ):
            yield name, json.loads(body)


def _batches(numbers: list[int]) -> list[range]:
    """Cut rising numbers into short ranges."""
    batches: list[range] = []
    for number in numbers:
        if batches and batches[-1].stop == number and len(batches[-1]) < _SLIDES_IN_A_JOB:
            batches[-1] = range(batches[-1].start, number + 1)
        else:
            batches.append(range(number, number + 1))
    return batches
