import { KEPT_ATTEMPTS } from "../../../services/store/Records.js"
import { NEVER } from "../../../services/store/StoredSteps.js"
import { moved } from "./Moves.js"
import { $, isParked, isRunning, lookUp, unfinished } from "./Stages.js"

// Parking and signalling both happen under the lock of the job's tree. So either the job is parked when the signal comes
// and is woken, or its count of signals has moved on when it parks.
export const parking = `
create or replace function park_jobs(_outcomes outcome[], _now bigint) returns setof move language plpgsql as $$
declare
  _old record;
begin
  return query
  with parked as (
    update jobs j set
      stage = case when seen <> signals then ${$.ready} when awaits then ${$.stopping} else ${$.backoff} end,
      turn = case when seen <> signals then nextval('turns') else turn end,
      run_at = case when seen <> signals then _now when awaits and retry_in is null then run_at
        else least(_now + retry_in, ${NEVER}) end,
      wakes = retry_in is not null, resumes = true, losses = 0, worker = null, stuck = false
    from unnest(_outcomes) o where ${lookUp("j.id", "o.id")}
    returning ${moved($.running)} as move
  )
  select (move).* from parked;
  -- Logs are bounded for each claim, so a job keeps those of its last claims that logged.
  for _old in
    select id, (select distinct claim from logs where job = o.id order by claim desc offset ${KEPT_ATTEMPTS} limit 1)
    from unnest(_outcomes) o
    where o.claim > ${KEPT_ATTEMPTS} and exists (select from logs where job = o.id and claim = o.claim offset 0)
  loop
    delete from logs where job = _old.id and claim <= _old.claim;
    continue when not found;
    update logs set cut = true where ctid = (select ctid from logs where job = _old.id order by sequence limit 1);
  end loop;
end $$;

-- Queues those of _ids that are parked.
create or replace function wake_jobs(_ids bigint[]) returns setof move language plpgsql as $$
begin
  return query
  with woken as (
    update jobs j set stage = ${$.ready}, turn = nextval('turns'), run_at = (select clock())
    where id = any(_ids) and ${isParked} returning ${moved($.stopping)} as move
  )
  select (move).* from woken;
end $$;

-- _callers has a job's id once for each of its called children that has ended. One that runs gets a move that changes
-- nothing, for the hint to its worker. So does one that is ready, which a claim may have passed over for our lock.
create or replace function signal_callers(_callers bigint[]) returns setof move language plpgsql as $$
begin
  return query
  with signalled as (
    update jobs j set signals = signals + ends from (select id, count(*) as ends from unnest(_callers) as id group by id) given
    where ${lookUp("j.id", "given.id")} and ${unfinished()}
    returning j.id, type, case when ${isRunning("j")} then ${$.running} else stage end as stage
  )
  select id, type, null::bigint, stage, stage, 0, 0::bigint, null::text collate "C" from signalled
  where stage in (${$.suspect}, ${$.ready}, ${$.running});
  return query select * from wake_jobs(_callers);
end $$;
`
