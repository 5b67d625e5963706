import * as Ids from "../../../services/store/Ids.js"
import { isRunning } from "./Stages.js"

// A failover to an asynchronous replica, or a restore, takes the database back in time, and its sequences with it. An
// epoch is a stretch in which that cannot have happened: one run of one server, with one copy of the schema. Postgres
// has no sure sign that tells a restore from a restart, so every restart begins an epoch.

/** Sequences whose values are kept outside the database: as ids, and as the cursors of those who follow logs. */
const PUBLIC_SEQUENCES = ["job_ids", "workers_id_seq", "logs_sequence_seq"]

const start = `least((clock() - ${Ids.ORIGIN}) * ${Ids.PER_MILLISECOND}, ${Ids.LATEST_START})`

export const epochs = `
-- Answers with the current epoch. Call it before taking an id: the first call of an epoch moves the sequences past all
-- that an earlier one can have given out. See Ids.ts.
create or replace function enter_epoch() returns bigint language plpgsql as $$
declare
  _epoch bigint := hashtextextended(concat_ws(' ', extract(epoch from pg_postmaster_start_time()), 'epoch'::regclass::oid,
    (select oid from pg_database where datname = current_database())), 0);
  _sequence regclass;
begin
  if pg_sequence_last_value('epoch') = _epoch then return _epoch; end if;
  -- The caller's transaction may stay open. Rolling this block back frees the lock, and leaves the sequences as set.
  begin
    perform pg_advisory_xact_lock('epoch'::regclass::oid::int, 0);
    if pg_sequence_last_value('epoch') is distinct from _epoch then
      foreach _sequence in array '{${PUBLIC_SEQUENCES}}'::regclass[] loop
        perform setval(_sequence, greatest(nextval(_sequence), ${start}));
      end loop;
      perform setval('epoch', _epoch);
    end if;
    raise sqlstate 'JS000';
  exception when sqlstate 'JS000' then return _epoch;
  end;
end $$;

-- Whether the database lacks a write that it had confirmed to the worker. See Confirmed.ts for _confirmed. Its jobs are
-- looked for only in a new epoch, since pruning could otherwise pass for a loss.
create or replace function has_forgotten(_worker workers, _confirmed jsonb, _epoch bigint) returns boolean
language plpgsql stable as $$
begin
  if coalesce(_worker.sequence, 0) < (_confirmed->'sequence')::bigint then return true; end if;
  if _confirmed is null or _confirmed->>'epoch' = _epoch::text then return false; end if;
  return exists (
      select from unnest((_confirmed->>'spawned')::bigint[]) as child
      where not exists (select from jobs where id = child offset 0))
    or exists (select from jobs where id = (_confirmed->>'succeeded')::bigint and worker = _worker.id and ${isRunning()});
end $$;
`
