import { EXPIRED } from "../../../services/store/Records.js"
import { moved } from "./Moves.js"
import { $, unfinished, unstarted } from "./Stages.js"

/**
 * The condition of `jobs_by_deadline`. It cannot ask whether a job has started, since the claim of a fresh job changes
 * that (see Stages.ts). So `expire` clears the deadline of a job that has.
 */
const hasDeadline = `(stage < ${$.fresh} or stage = ${$.blocked}) and start_by is not null`

// When a job that has not started is due, and by when it must start.
export const deadlines = `
create or replace function next_expiry(_now bigint) returns bigint language plpgsql stable as $$
begin
  return (select start_by - _now from jobs where ${hasDeadline} order by start_by limit 1);
end $$;

create or replace function expire(_limit int, _now bigint) returns text language plpgsql as $$
declare
  _due bigint[] := array(select id from jobs where ${hasDeadline} and start_by <= _now order by start_by limit _limit);
  _overdue bigint[];
  _started bigint[];
  _moves move[];
begin
  perform lock_trees(_due);
  select coalesce(array_agg(id) filter (where overdue), '{}'), array_agg(id) filter (where started) into _overdue, _started from (
    select id, start_by <= _now and ${unfinished()} and ${unstarted} as overdue,
      stage <> ${$.running} and not (${unstarted}) as started
    from jobs where id = any(_due) for no key update
  ) locked;
  update jobs set start_by = null where id = any(_started);
  _moves := array(select stop_jobs(_overdue, array['${EXPIRED.reason}', '${EXPIRED.message}']));
  _moves := with_admissions(after_ends(_moves));
  return reply('null', _moves, wakes_workers(_moves, '{}'));
end $$;

create or replace function reschedule(_request jsonb, _now bigint) returns text language plpgsql as $$
declare
  _id bigint := _request->>'id';
  _asked bigint := coalesce((_request->>'at')::bigint, _now + (_request->>'delay')::bigint);
  _due bigint := case when _asked is not null then greatest(_now, _asked) end;
  _job record;
  _moves move[];
begin
  perform lock_trees(array[_id]);
  select stage, ${unstarted} as unstarted into _job from jobs where id = _id for no key update;
  if not found then return reply('"not-found"', '{}', false); end if;
  if not ${unfinished("_job.stage")} then return reply('"finished"', '{}', false); end if;
  if not _job.unstarted then return reply('"started"', '{}', false); end if;
  update jobs j set priority = coalesce((_request->>'priority')::int, priority), run_at = coalesce(_due, run_at),
    start_by = coalesce(_due + expires, start_by),
    turn = case when stage = ${$.delayed} then nextval('turns') else turn end,
    stage = case
      when _due > _now then ${$.delayed}
      when _due is not null and stage = ${$.delayed} then case when key is null then ${$.ready} else ${$.blocked} end
      when stage = ${$.fresh} then ${$.ready}
      else stage
    end
  where id = _id returning array[${moved("_job.stage")}] into _moves;
  return reply('"rescheduled"', with_admissions(_moves), true);
end $$;
`
