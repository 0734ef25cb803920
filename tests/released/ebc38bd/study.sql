BEGIN TRANSACTION;
CREATE TABLE trials (
    settings TEXT NOT NULL,  -- a digest of the user's settings, or empty where they play no part
    trial TEXT NOT NULL,  -- JSON
    outcome TEXT NOT NULL,  -- JSON
    PRIMARY KEY (settings, trial)
);
INSERT INTO "trials" VALUES('','{"index": 0, "kind": "noise", "seed": 1, "setup": "paper", "system": null}','{"ln_bsn": -1.61946169600842, "ln_bsn_error": 0.028098748309928447, "gps_time": 1000000000.25, "cpu_s": 1.54}');
INSERT INTO "trials" VALUES('','{"index": 1, "kind": "noise", "seed": 1, "setup": "paper", "system": null}','{"ln_bsn": -1.442866061095069, "ln_bsn_error": 0.039361509677636804, "gps_time": 1000000000.25, "cpu_s": 1.63}');
COMMIT;
PRAGMA user_version = 1;
