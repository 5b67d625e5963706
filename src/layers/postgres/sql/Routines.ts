import { adding } from "./Adding.js"
import { annotating } from "./Annotating.js"
import { claiming } from "./Claiming.js"
import { completing } from "./Completing.js"
import { epochs } from "./Epochs.js"
import { events } from "./Events.js"
import { deadlines } from "./Expiring.js"
import { failureGroups } from "./FailureGroups.js"
import { checkFormat } from "./FormatChecks.js"
import { groups } from "./Groups.js"
import { historyRows } from "./HistoryRows.js"
import { keyQueue } from "./KeyQueue.js"
import { lostWorkers } from "./LostWorkers.js"
import { moves } from "./Moves.js"
import { outcomes } from "./Outcomes.js"
import { parking } from "./Parking.js"
import { publicAdd } from "./PublicAdd.js"
import { publishing } from "./Publishing.js"
import { reading } from "./Reading.js"
import { removing } from "./Removing.js"
import { scanning } from "./Scanning.js"
import { scheduleRecords } from "./ScheduleRecords.js"
import { schedules } from "./Scheduling.js"
import { unfinished } from "./Stages.js"
import { steering } from "./Steering.js"
import { steps } from "./Steps.js"
import { transitions } from "./Transitions.js"
import { limits } from "./TypeLimits.js"
import { undoing } from "./Undoing.js"
import { workers } from "./Workers.js"

// Every transaction takes its locks in this order, each kind sorted, so none waits for one that waits for it:
//   1. a worker's or a schedule's row, the name of a type that is being declared, or the gates of keys with `whenBusy`
//   2. the roots of trees, then rows within those trees, then the outcomes of schedules
//   3. keys
//   4. types that have limits, then their rows
//   5. ungrouped failures, then groups of failures
// Any other row is taken with SKIP LOCKED. What remains (a list that mixes `unique` with `whenBusy`, a job that is
// stopped just as it succeeds) is rare, and the driver tries again when Postgres reports a deadlock.

/** See `typeStage` in Stages.ts. These last for the call only, so they are safe behind a pooler and in a caller's `tx`. */
const settings = (schema: string): string => `
  set search_path = ${schema}, pg_temp set plan_cache_mode = force_generic_plan set jit = off set enable_seqscan = off
  set enable_bitmapscan = off set enable_indexonlyscan = off set enable_hashjoin = off set enable_mergejoin = off
  set enable_memoize = off set max_parallel_workers_per_gather = 0 set extra_float_digits = 3 set work_mem = '32MB'`

const entries = (schema: string): string => `
-- The store's only clock. A write passes down the time at which it began, but others can overtake it while it waits for
-- a lock. So a routine whose times must follow theirs (a start, a parent's end) reads the clock again under its locks.
create or replace function clock() returns bigint language sql as $$
  select floor(date_part('epoch', clock_timestamp()) * 1000)::bigint
$$;

create or replace function read(_format int, _operation text, _request jsonb) returns text language plpgsql stable
${settings(schema)} as $$
begin ${checkFormat}
  case _operation
    when 'now' then return clock();
    when 'get' then return page_of((_request->>'ids')::bigint[], _request);
    when 'get-summaries' then return summaries((_request->>'ids')::bigint[]);
    when 'unfinished' then
      return to_json(array(select id::text from jobs where id = any((_request->>'ids')::bigint[]) and ${unfinished()}));
    when 'list' then return page_of(list_ids(_request), _request);
    when 'list-summaries' then return summaries(list_ids(_request));
    when 'scan' then return scan(_request);
    when 'ids-added' then return ids_added((_request->>'since')::bigint, (_request->>'until')::bigint);
    when 'next-expiry' then return coalesce(to_json(next_expiry(clock())), 'null');
    when 'inspect' then return coalesce(inspect((_request->>'id')::bigint, clock()), 'null');
    when 'logs' then return log_page(_request);
    when 'journal' then
      return coalesce(journal((_request->>'id')::bigint, (_request->'steps')::boolean, (_request->'events')::boolean), 'null');
    when 'steps' then return coalesce(step_page(_request), 'null');
    when 'types' then return type_records(clock());
    when 'workers' then return worker_records();
    when 'lost-workers' then return lost_worker_records(clock());
    when 'ungrouped-failures' then return ungrouped_page((_request->'limit')::int);
    when 'failure-groups' then return largest_failure_groups(_request);
    when 'failure-group-size' then return failure_group_size(_request->>'id', _request->>'type');
    when 'failed-attempts' then return failed_attempts(_request);
    when 'get-schedules' then return schedule_records(array(select jsonb_array_elements_text(_request)));
    when 'list-schedules' then return schedule_page(_request);
    when 'unrecorded' then return unrecorded(clock());
    when 'history' then return history_page(_request);
    when 'due-types' then return due_types();
    when 'open' then
      return to_json(array(
        select xid from jsonb_array_elements_text(_request->'xids') as xid
        where pg_xact_status(xid::xid8) = 'in progress' or not pg_visible_in_snapshot(xid::xid8, pg_current_snapshot())));
  end case;
end $$;

-- _lock_timeout is the longest wait for a lock, in milliseconds.
create or replace function write(_format int, _operation text, _request jsonb, _lock_timeout int) returns text
language plpgsql ${settings(schema)} set lock_timeout = 0 as $$
declare
  _now bigint := clock();
  _id bigint;
begin ${checkFormat}
  perform set_config('lock_timeout', _lock_timeout::text, true);
  case _operation
    when 'exchange' then return exchange(_request, _now);
    when 'succeed' then return succeed(_request, _now);
    when 'add' then return add_jobs(_request, _now);
    when 'spawn' then return spawn(_request, _now);
    when 'send' then return send_events(_request->'events', _request ? 'deferred');
    when 'complete' then return complete_job(_request);
    when 'open' then return admit_deferred();
    when 'cancel' then return cancel_jobs((_request->>'ids')::bigint[], _request ? 'force');
    when 'retry' then return retry_jobs((_request->>'ids')::bigint[], _now);
    when 'reschedule' then return reschedule(_request, _now);
    when 'remove' then return remove_jobs((_request->>'ids')::bigint[], (_request->'limit')::int);
    when 'expire' then return expire((_request->'limit')::int, _now);
    when 'prune' then return prune((_request->'limit')::int, _now);
    when 'group-failures' then return group_failures(_request->'batches');
    when 'join' then
      perform enter_epoch();
      insert into workers (name, started_at, lease, expires_at)
      values (_request->>'name', _now, (_request->'lease')::bigint, _now + (_request->'lease')::bigint) returning id into _id;
      return reply(to_json(_id::text), '{}', false);
    when 'leave' then
      return remove_workers(array(select id from workers where id = (_request->>'worker')::bigint for update), false);
    when 'recover' then
      return recover((_request->'at')::bigint, (_request->'watched')::bigint, (_request->>'dead')::bigint[]);
    when 'pause' then
      return set_paused(register(_request->>'type'), (_request->'paused')::boolean, _now + (_request->'millis')::bigint);
    when 'declare' then return declare_type(_request->>'type', _request->>'group', _request->>'declaration');
    when 'undeclare' then
      update types set declaration = null where type = type_id(_request->>'type');
      return reply('null', '{}', false);
    when 'put-schedule' then return put_schedule(_request);
    when 'advance-schedule' then
      return reply_with_schedule(_request->>'name', advance_schedules(jsonb_build_array(_request), _now));
    when 'advance-schedules' then return reply_with_schedule(null, advance_schedules(_request, _now));
    when 'run-schedule' then return run_schedule(_request, _now);
    when 'claim-schedules' then return claim_schedules(_request, _now);
    when 'pause-schedule' then return pause_schedule(_request->>'name', (_request->'paused')::boolean, _now);
    when 'write-history' then return write_history(_request);
    when 'drop-schedule' then return drop_schedule(_request->>'name');
  end case;
end $$;

-- Commits before it answers. A function's answer is sent first, and a client that had stopped reading would keep the
-- locks. _opened is the reply of the openings that an exchange looked after first, in a transaction of their own.
-- With _notice, a channel and a token, the changes are sent in a transaction that writes nothing and so waits for no disk.
create or replace procedure run(_format int, _operation text, _request jsonb, _lock_timeout int, _notice text[],
  inout _reply text default null, inout _opened text default null) language plpgsql as $$
begin
  if current_setting('transaction_isolation') <> 'read committed' then
    commit;
    set transaction isolation level read committed;
  end if;
  if _operation = 'exchange' and exists (select from ${schema}.openings) then
    _opened := ${schema}.write(_format, 'open', '{}', _lock_timeout);
    commit and chain;
  end if;
  _reply := ${schema}.write(_format, _operation, _request, _lock_timeout);
  commit;
  if _notice is not null and not starts_with(_reply, E'0 \\n') then
    perform pg_notify(_notice[1], _notice[2] || ' ' || split_part(_reply, E'\\n', 1));
  end if;
end $$;
`

/** The store's logic, for the quoted `schema`. A change here needs no migration: see Installing.ts. */
export const routines = (schema: string): string =>
  [
    moves,
    epochs,
    transitions,
    keyQueue,
    adding,
    outcomes,
    limits,
    groups,
    claiming,
    workers,
    steering,
    scheduleRecords,
    schedules,
    reading,
  ]
    .concat(annotating, historyRows, scanning, deadlines, removing, failureGroups, lostWorkers)
    .concat(
      steps,
      events,
      parking,
      undoing,
      publishing,
      completing(settings(schema)),
      publicAdd(settings(schema)),
      entries(schema),
    )
    .join("")
