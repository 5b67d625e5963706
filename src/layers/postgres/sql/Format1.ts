// Released, so it never changes. Stages are written as numbers, so that no change to Stages.ts can reach it.
//
// Times are epoch milliseconds. Text that may hold NUL or half a surrogate pair is kept as the inside of a JSON string.
// An error is array[reason, message, data]. A type is a hash of its name, so no adder waits for another to register it.
export const format1 = `
create sequence job_ids;
create sequence turns;

-- Columns that indexes read come first, as a row is decoded from the left. No index may read a column that the claim of
-- a fresh job changes, and each page keeps room for the claims of all its rows: see "fresh" in Stages.ts.
create table jobs (
  id bigint primary key,
  type bigint not null,
  turn bigint not null,
  run_at bigint not null,
  priority int not null,
  stage smallint not null,
  step smallint not null default 0,       -- 0 the handler, 1 the finishing step's first try, 2 a later try
  worker bigint,
  asked bigint,                           -- the worker that was last asked to stop it
  expires_at bigint,
  parent bigint,
  root bigint,
  key text collate "C",
  unique_value text collate "C",
  stop text[],                            -- the error it will end with, once it has stopped
  claim int not null default 0,
  attempt int not null default 0,
  spent int not null default 0,
  per_key int not null,
  losses smallint not null default 0,
  collects boolean not null,              -- onChildFailure is "collect"
  spawned boolean not null default false,
  stuck boolean not null default false,
  keep bigint,
  created_at bigint not null,
  started_at bigint,
  started_before bigint,                  -- started_at before this claim, in case it is handed back
  finished_at bigint,
  progress float8,
  error text[],
  trace text,
  payload text,
  result text
) with (fillfactor = 45, autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_limit = 2000,
  vacuum_index_cleanup = on, vacuum_truncate = off);
create index jobs_by_lane on jobs ((type * 16 + stage), (id + 0));
create index jobs_ready on jobs (type, priority desc, turn) where stage = 5;
create index jobs_timed on jobs (type, run_at, (id + 0)) where stage between 1 and 3;
create index jobs_to_stop on jobs (asked) where stop is not null and stage = 7;
create index jobs_by_expiry on jobs (expires_at) where expires_at is not null;
create index jobs_by_key on jobs (((hashtextextended(key collate "C", type) & -16) + stage), (id + 0)) where key is not null;
create index jobs_by_parent on jobs (parent, stage, type, (id + 0)) where parent is not null;
create unique index jobs_unique on jobs (type, unique_value)
  where unique_value is not null and root is null and stage < 10;

-- The descendants of each root, under the identity by which a second spawn finds them.
create table members (root bigint, job bigint, identity bytea not null unique, primary key (root, job));

-- Adders that race may each write a type's name, so it can be here twice.
create table names (type bigint not null, name text collate "C" not null);
create index names_by_type on names (type);

create table types (type bigint primary key, paused boolean not null default false, declaration text);

-- A type's figures are the sum of its rows. A writer takes any row that is free, or adds one.
create table tallies (
  type bigint not null,
  scheduled bigint not null, queued bigint not null, running bigint not null, waiting bigint not null, succeeded bigint not null, failed bigint not null, cancelled bigint not null,
  total_added bigint not null,
  total_started bigint not null,
  total_succeeded bigint not null,
  total_failed bigint not null,
  total_cancelled bigint not null,
  total_waited numeric not null
) with (fillfactor = 20, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);
create index tallies_by_type on tallies (type);

-- Keys whose line must be looked at, left by a transaction that could not. "replacer" has yet to cancel its rivals.
create table openings (type bigint not null, key text collate "C" not null, replacer bigint, per_key int)
  with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

-- A database that publishes all its tables refuses to change rows that have no identity.
alter table tallies replica identity full;
alter table openings replica identity full;

-- Always empty: writing a row and deleting it again locks that one key, however many a transaction needs.
create unlogged table gates (type bigint, key text collate "C", primary key (type, key)) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

create table attempts (
  job bigint,
  claim int,
  attempt int not null,
  worker bigint not null,
  started_at bigint not null,
  finished_at bigint not null,
  error text[] not null,
  primary key (job, claim)
);

create table logs (
  sequence bigint generated always as identity,
  job bigint,
  position bigint,
  at bigint not null,
  claim int,
  attempt int not null,
  cut boolean not null default false,
  stream text not null,
  text text not null,
  primary key (job, claim, position)
);
create index logs_in_order on logs (job, sequence);

create table workers (
  id bigint generated always as identity primary key,
  name text not null,
  started_at bigint not null,
  expires_at bigint not null,
  sequence bigint,
  mark_id bigint not null default 0,      -- every id up to this one was taken by a transaction older than mark_xid
  mark_xid xid8 not null default '0',
  floors jsonb not null default '{}',     -- by type: no unclaimed fresh job has, or will have, a smaller id
  reach jsonb not null default '{}'       -- by type: the greatest id of a fresh job that it has claimed
) with (fillfactor = 20, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

create table served (
  type bigint,
  worker bigint,
  position int not null,
  concurrency bigint not null,
  most bigint,
  rate bigint[],                          -- array[starts, window]
  key_rate bigint[],
  primary key (type, worker)
);

-- Starts under a rate. A bucket is '' for a type's rate, and ':' followed by the key for a keyRate.
create table permits (
  type bigint,
  bucket text collate "C",
  at bigint,
  starts bigint not null,
  total bigint not null,                  -- the bucket's running total, so that a window is counted from its two ends
  expires_at bigint not null,
  primary key (type, bucket, at)
);
create index permits_by_expiry on permits (expires_at);

-- Permits of jobs that are claimed and not yet known to have started.
create table pending_permits (
  type bigint,
  bucket text collate "C",
  worker bigint,
  starts bigint not null,
  span bigint not null,
  primary key (type, bucket, worker)
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

create table schedules (
  name text collate "C" primary key,
  type text not null,
  spec text not null,
  next_at bigint not null,
  last_at bigint,
  last_job bigint,
  skipped bigint not null default 0,
  last_skipped_at bigint
);

-- Jobs that changed stage. "was" is null for a new job and "stage" for a pruned one. Claimed jobs, pruned jobs and
-- a long list of successes come as one move for many, with no id.
create type move as (
  id bigint, type bigint, parent bigint, was int, stage int, jobs int, waited bigint, key text collate "C"
);
create type key_line as (type bigint, key text collate "C");
create type outcome as (id bigint, claim int, kind text, finish boolean, retry_in bigint, result text, error text[]);
create type source as (
  name text, type bigint, free bigint, room bigint, started boolean, limited boolean, pending boolean,
  first_fresh bigint, has_ready boolean, has_suspect boolean, next_due bigint
);
create type new_job as (
  type bigint, run_at bigint, keep bigint, priority int, per_key int, collects boolean, when_busy text,
  key text collate "C", unique_value text collate "C", identity text, trace text, payload text
);
`
