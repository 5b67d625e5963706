// Released, so it never changes. Stages are written as numbers, so that no change to Stages.ts can reach it.
export const format1 = `
-- One row. "work" and "finished" grow when there is something to hint at to other processes.
CREATE TABLE counters (
  job INTEGER NOT NULL,
  turn INTEGER NOT NULL,
  work INTEGER NOT NULL,
  finished INTEGER NOT NULL
);
INSERT INTO counters VALUES (0, 0, 0, 0);

CREATE TABLE types (
  id INTEGER PRIMARY KEY,
  name TEXT NOT NULL UNIQUE,
  paused INTEGER NOT NULL DEFAULT 0,
  scheduled INTEGER NOT NULL DEFAULT 0,
  queued INTEGER NOT NULL DEFAULT 0,
  running INTEGER NOT NULL DEFAULT 0,
  waiting INTEGER NOT NULL DEFAULT 0,
  succeeded INTEGER NOT NULL DEFAULT 0,
  failed INTEGER NOT NULL DEFAULT 0,
  cancelled INTEGER NOT NULL DEFAULT 0,
  total_added INTEGER NOT NULL DEFAULT 0,
  total_started INTEGER NOT NULL DEFAULT 0,
  total_succeeded INTEGER NOT NULL DEFAULT 0,
  total_failed INTEGER NOT NULL DEFAULT 0,
  total_cancelled INTEGER NOT NULL DEFAULT 0,
  total_waited INTEGER NOT NULL DEFAULT 0,
  declaration TEXT
);

CREATE TABLE jobs (
  id INTEGER PRIMARY KEY,
  type INTEGER NOT NULL,
  stage INTEGER NOT NULL,
  key TEXT,
  parent INTEGER,
  root INTEGER,
  stop TEXT,                            -- the error it will end with, once it has stopped
  worker INTEGER,
  claim INTEGER NOT NULL DEFAULT 0,
  spawned INTEGER NOT NULL DEFAULT 0,   -- it has children
  priority INTEGER NOT NULL DEFAULT 0,
  turn INTEGER,
  run_at INTEGER NOT NULL,
  per_key INTEGER NOT NULL DEFAULT 1,
  collects INTEGER NOT NULL,            -- onChildFailure is "collect"
  keep INTEGER,
  attempt INTEGER NOT NULL DEFAULT 0,
  spent INTEGER NOT NULL DEFAULT 0,
  losses INTEGER NOT NULL DEFAULT 0,
  step INTEGER NOT NULL DEFAULT 0,      -- 0 the handler, 1 the finishing step's first try, 2 a later try
  stuck INTEGER NOT NULL DEFAULT 0,
  progress REAL,
  created_at INTEGER NOT NULL,
  started_at INTEGER,
  started_before INTEGER,               -- started_at before this claim, in case it is handed back
  finished_at INTEGER,
  expires_at INTEGER,
  unique_value TEXT,
  identity TEXT,
  trace TEXT,
  payload,                              -- its JSON, or the size in bytes of its row in "payloads"
  error TEXT,
  result TEXT
);
CREATE INDEX jobs_by_stage ON jobs (type, stage);
CREATE INDEX jobs_ready ON jobs (type, priority DESC, turn) WHERE stage = 7;
CREATE INDEX jobs_timed ON jobs (type, run_at) WHERE stage BETWEEN 3 AND 5;
CREATE INDEX jobs_to_stop ON jobs (worker) WHERE stop IS NOT NULL AND stage = 9;
CREATE INDEX jobs_by_expiry ON jobs (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX jobs_by_key ON jobs (key, type) WHERE key IS NOT NULL;
CREATE INDEX jobs_by_key_stage ON jobs (key, type, stage) WHERE key IS NOT NULL AND stage <> 0 AND stage <> 13;
CREATE INDEX jobs_by_parent ON jobs (parent, stage, type) WHERE parent IS NOT NULL;
CREATE INDEX jobs_by_root ON jobs (root) WHERE root IS NOT NULL;
CREATE UNIQUE INDEX jobs_unique ON jobs (type, unique_value)
  WHERE unique_value IS NOT NULL AND parent IS NULL AND stage < 11;
CREATE UNIQUE INDEX jobs_unique_in_tree ON jobs (root, type, unique_value)
  WHERE unique_value IS NOT NULL AND root IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_identity ON jobs (parent, identity) WHERE identity IS NOT NULL;

-- Large payloads, apart from their jobs because an update rewrites the whole row.
CREATE TABLE payloads (job INTEGER PRIMARY KEY, payload TEXT NOT NULL);

-- The type's fresh jobs up to "last" are running, at their first claim, and their own rows do not say so yet.
CREATE TABLE claimed_ranges (
  type INTEGER PRIMARY KEY,
  last INTEGER NOT NULL,
  worker INTEGER NOT NULL,
  started_at INTEGER NOT NULL
);

-- A row for each key that has unfinished jobs.
CREATE TABLE keys (
  type INTEGER NOT NULL,
  key TEXT NOT NULL,
  unfinished INTEGER NOT NULL,
  holders INTEGER NOT NULL,
  blocked INTEGER NOT NULL,
  rejoined INTEGER NOT NULL,
  head INTEGER NOT NULL,                -- no blocked job has a smaller id
  widest INTEGER NOT NULL,              -- no job has a larger per_key
  PRIMARY KEY (type, key)
) WITHOUT ROWID;

CREATE TABLE attempts (
  job INTEGER NOT NULL,
  claim INTEGER NOT NULL,
  attempt INTEGER NOT NULL,
  worker INTEGER NOT NULL,
  started_at INTEGER NOT NULL,
  finished_at INTEGER NOT NULL,
  error TEXT NOT NULL,
  PRIMARY KEY (job, claim)
);

CREATE TABLE logs (
  sequence INTEGER PRIMARY KEY AUTOINCREMENT,
  job INTEGER NOT NULL,
  claim INTEGER NOT NULL,
  attempt INTEGER NOT NULL,
  position INTEGER NOT NULL,
  at INTEGER NOT NULL,
  stream TEXT NOT NULL,
  cut INTEGER NOT NULL DEFAULT 0,
  text TEXT NOT NULL                    -- as JSON, which keeps NUL and lone surrogates
);
CREATE INDEX logs_by_job ON logs (job);
CREATE INDEX logs_by_position ON logs (job, claim, position);

CREATE TABLE workers (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT NOT NULL,
  started_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  sequence INTEGER
);

CREATE TABLE served (
  type INTEGER NOT NULL,
  worker INTEGER NOT NULL,
  position INTEGER NOT NULL,
  concurrency INTEGER NOT NULL,
  limits TEXT,                          -- JSON; null when there are none
  PRIMARY KEY (type, worker)
) WITHOUT ROWID;

-- Starts under a rate. A bucket is '' for a type's rate, and ':' followed by the key for a keyRate.
CREATE TABLE permits (
  type INTEGER NOT NULL,
  bucket TEXT NOT NULL,
  at INTEGER NOT NULL,
  starts INTEGER NOT NULL,
  total INTEGER NOT NULL,               -- the bucket's running total, so that a window is counted from its two ends
  expires_at INTEGER NOT NULL,
  PRIMARY KEY (type, bucket, at)
) WITHOUT ROWID;
CREATE INDEX permits_by_expiry ON permits (expires_at);

-- Permits of jobs that are claimed and not yet known to have started.
CREATE TABLE pending_permits (
  type INTEGER NOT NULL,
  bucket TEXT NOT NULL,
  worker INTEGER NOT NULL,
  starts INTEGER NOT NULL,
  span INTEGER NOT NULL,
  PRIMARY KEY (type, bucket, worker)
) WITHOUT ROWID;

CREATE TABLE schedules (
  name TEXT PRIMARY KEY,
  type TEXT NOT NULL,
  spec TEXT NOT NULL,
  next_at INTEGER NOT NULL,
  last_at INTEGER,
  last_job INTEGER,
  skipped INTEGER NOT NULL DEFAULT 0,
  last_skipped_at INTEGER
);
`
