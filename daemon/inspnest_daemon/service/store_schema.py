"""The store's tables: the first schema, and the migration to each later one."""

from inspnest.inputs.superevents import message_digest
from inspnest.inputs.text import parse_json

_SCHEMA_1 = """
CREATE TABLE triggers (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    received_unix REAL NOT NULL,
    body TEXT NOT NULL,  -- as it was understood, in our JSON
    sent TEXT,  -- as it was sent, if that was JSON
    sequence INTEGER UNIQUE  -- of its result; null until there is one
);
CREATE TABLE results (
    sequence INTEGER PRIMARY KEY,
    stored_unix REAL NOT NULL,
    body TEXT NOT NULL  -- the JSON as it was published
);
CREATE TABLE watched (  -- the files in the watched folder that have been read
    name BLOB PRIMARY KEY,
    stamp TEXT NOT NULL
);
CREATE TABLE unposted (  -- the results that are still to be posted to GraceDB
    sequence INTEGER PRIMARY KEY,
    is_logged INTEGER NOT NULL DEFAULT 0  -- only its label is pending
);
"""
_TO_SCHEMA_2 = """
ALTER TABLE triggers ADD COLUMN event TEXT;  -- the superevent whose preferred event it is
ALTER TABLE triggers ADD COLUMN supersedes TEXT;  -- the id of that superevent's trigger before it
ALTER TABLE triggers ADD COLUMN crashes INTEGER NOT NULL DEFAULT 0;  -- of the coordinator, under it
CREATE INDEX by_event ON triggers (event) WHERE event NOTNULL;
CREATE INDEX by_superseded ON triggers (supersedes) WHERE supersedes NOTNULL;
CREATE TABLE retracted (event TEXT PRIMARY KEY);
CREATE TABLE labels (  -- those that we have put on GraceDB, which a later verdict may take off
    event TEXT PRIMARY KEY,
    label TEXT NOT NULL
);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE refinements (
    sequence INTEGER PRIMARY KEY,  -- of the result
    gps_time REAL NOT NULL,
    crashes INTEGER NOT NULL DEFAULT 0,
    body TEXT  -- its `refined`, as JSON; null while it is pending
);
CREATE INDEX by_time ON refinements (gps_time);
"""
_TO_SCHEMA_3 = """
CREATE TABLE latest_alerts (  -- by the alerts' own order, and not by when they came
    event TEXT PRIMARY KEY,
    link TEXT NOT NULL  -- its `superevent_link`, as JSON
);
CREATE INDEX pending ON refinements (sequence) WHERE body IS NULL;
"""
_TO_SCHEMA_4 = """
CREATE TABLE alerts (  -- about superevents, in the order in which they came, without repeats
    number INTEGER PRIMARY KEY,
    event TEXT NOT NULL,
    body TEXT NOT NULL,  -- what it said, as JSON
    broker_unix REAL
);
CREATE INDEX by_superevent ON alerts (event);
INSERT INTO alerts (event, body)
    SELECT event, json_set(json_extract(body, '$.superevent_link'), '$.digest', digest_of_json(sent))
    FROM triggers WHERE event NOTNULL ORDER BY number;
INSERT INTO alerts (event, body) SELECT event, link FROM latest_alerts;
DROP TABLE latest_alerts;
-- A public alert has its time for a preferred event. Only `retracted` knew whether a label was still on.
UPDATE alerts SET body = json_set(body, '$.is_public', json('true'))
    WHERE json_extract(body, '$.preferred_event') GLOB '[0-9]*.[0-9][0-9][0-9]';
UPDATE alerts SET body = json_remove(body, '$.is_retracted');
INSERT INTO alerts (event, body)
    SELECT event, json_object('superevent', event, 'is_retracted', json('true'), 'is_update', json('true'))
    FROM retracted;

-- One without a body is due, unless it is retracted or replaced, or another of the same event is.
ALTER TABLE refinements ADD COLUMN is_due INTEGER NOT NULL DEFAULT 0;
UPDATE refinements SET body = NULL
    WHERE json_extract(body, '$.warnings[0]') = 'it was not refined: its trigger was retracted or replaced';
UPDATE refinements SET is_due = 1 WHERE body IS NULL AND sequence IN (
    SELECT sequence FROM triggers AS own
    WHERE NOT EXISTS (SELECT 1 FROM triggers WHERE supersedes = own.id)
        AND coalesce(event, id) NOT IN (SELECT event FROM retracted)
);
DROP INDEX pending;
CREATE INDEX due ON refinements (sequence) WHERE is_due;
"""


def digest_of_json(text: str | None) -> str | None:
    return message_digest(parse_json(text)) if text else None


VERSIONS, FUNCTIONS = (_SCHEMA_1, _TO_SCHEMA_2, _TO_SCHEMA_3, _TO_SCHEMA_4), (digest_of_json,)
