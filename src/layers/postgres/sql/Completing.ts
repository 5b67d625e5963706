import { completionRefusals } from "../../../services/store/Completion.js"
import { ENDED } from "./KeyQueue.js"
import { idKey, isRunning, stoppable, unfinished } from "./Stages.js"

/** Raised by the COMMIT of a transaction whose job can no longer succeed. */
const CANNOT_COMPLETE = "JS002"
/** No job has this claim, so a transaction that holds it cannot commit. */
const NO_CLAIM = -1

// `job.complete`. A caller's transaction may stay open, so the call locks nothing: it leaves a row in "pending_successes",
// whose deferred trigger runs as part of the COMMIT. Only then is the job locked, checked and ended. So no exchange,
// cancel or recovery waits for a client, and whichever of them comes first makes the commit fail.
export const completing = (settings: string): string => `
-- See CompletionVerdict. A stricter isolation could hide a child that was spawned or retried after its snapshot.
create or replace function completion_verdict(_id bigint, _worker bigint, _claim int) returns text
language plpgsql stable as $$
begin
  return coalesce((
    select case
      when not spawned then 'pending'
      when current_setting('transaction_isolation') <> 'read committed' then 'isolation'
      when (
        select true from jobs child where child.parent = _id and ${unfinished("child.stage")}
        order by stage desc, type desc, ${idKey} desc limit 1
      ) then 'children'
      else 'pending' end
    from jobs where id = _id and (worker, claim) = (_worker, _claim) and ${isRunning()} and ${stoppable}), 'fenced');
end $$;

-- A refusal is recorded too, so that a handler which ignores it still cannot commit.
create or replace function complete_job(_request jsonb) returns text language plpgsql as $$
declare
  _id bigint := _request->>'id';
  _worker bigint := _request->>'worker';
  _claim int := coalesce((_request->>'claim')::int, ${NO_CLAIM});
  _verdict text := completion_verdict(_id, _worker, _claim);
begin
  set constraints succeed_at_commit deferred;
  insert into pending_successes as p
  values (pg_current_xact_id(), _id, _worker, case when _verdict = 'pending' then _claim else ${NO_CLAIM} end, _request->>'result')
  on conflict (xid, job) do update set result = excluded.result, claim = least(p.claim, excluded.claim);
  return reply(json_build_object('verdict', _verdict, 'xid', pg_current_xact_id()::text), '{}', false);
end $$;

-- Its first firing ends all of the transaction's jobs, so that their trees are locked in order. What follows from the
-- ends must see the latest commits, which the caller's snapshot may not, so that is left to admit_deferred.
create or replace function succeed_at_commit() returns trigger language plpgsql ${settings} as $$
declare
  _all pending_successes[];
  _one pending_successes;
  _verdict text;
  _move move;
  _moves move[] := '{}';
begin
  if not exists (select from pending_successes where xid = new.xid and job = new.job) then return null; end if;
  with taken as (delete from pending_successes p where xid = new.xid returning p) select array_agg(p) into _all from taken;
  perform lock_trees(array(select job from unnest(_all)));
  foreach _one in array _all loop
    _verdict := completion_verdict(_one.job, _one.worker, _one.claim);
    if _verdict <> 'pending' then
      raise sqlstate '${CANNOT_COMPLETE}' using message = format('Job %s cannot complete, so this transaction was rolled back. %s',
        _one.job, case when _one.claim = ${NO_CLAIM} then 'Its call of job.complete had failed.'
          when _verdict = 'children' then '${completionRefusals.children}' else '${completionRefusals.fenced}' end);
    end if;
    select * into strict _move from apply_outcomes(_one.worker, array[jsonb_populate_record(null::outcome, jsonb_build_object(
      'id', _one.job, 'claim', _one.claim, 'kind', 'succeeded', 'finish', false, 'result', _one.result))], clock());
    _moves := _moves || _move;
    insert into openings (type, key) values (${ENDED}, to_json(_move));
  end loop;
  perform tally(_moves);
  return null;
end $$;

-- It fires also in a session that has turned triggers off.
do $$ begin
  if not exists (select from pg_trigger where tgrelid = 'pending_successes'::regclass) then
    create constraint trigger succeed_at_commit after insert on pending_successes deferrable initially deferred
    for each row execute function succeed_at_commit();
    alter table pending_successes enable always trigger succeed_at_commit;
  end if;
end $$;
`
