import { PRUNED_STEP_ROWS, Undo } from "../../../services/store/StoredSteps.js"
import { fenced, lookUp, unfinished } from "./Stages.js"

/** One of the first fields of `details`. The whole is not parsed, since an error in it may be large or spell NUL. */
const detail = (index: number): string =>
  `nullif(split_part(substr(details, 2, 80), ',', ${index + 1}), 'null')::numeric`

export const steps = `
-- Expects the jobs' trees to be locked. A checkpoint is "replaced" if a later one in the list is for the same step.
create or replace function write_checkpoints(_worker bigint, _checkpoints jsonb) returns void language plpgsql as $$
begin
  with given as materialized (
    select c.*, j.losses > 0 and c.state in ('succeeded', 'failed') as resets, c.undoable and j.undo = ${Undo.none} as arms,
      j.start_by is not null as expires
    from jsonb_to_recordset(_checkpoints) as c(id bigint, claim int, name text, kind text, state text, undoable boolean,
      event text, details text, result text, takes int, replaced boolean), jobs j
    where ${fenced("c")}
  ), written as (
    insert into steps
    select id, kind = 'undo', undoable, sha256(convert_to(name, 'UTF8')), name, kind, state, event, details, result
    from given where replaced is null
    on conflict (job, is_undo, name_hash) do update set undoable = excluded.undoable, kind = excluded.kind,
      state = excluded.state, event = excluded.event, details = excluded.details, result = excluded.result
  ), taken as (
    delete from events where ctid = any(array(
      select (select ctid from events where job = given.id and sequence = takes) from given where takes is not null))
  )
  update jobs j set losses = case when resets then 0 else losses end, undo = case when arms then ${Undo.needed} else undo end,
    -- A job with a step on record has started, even if its attempt is then handed back.
    start_by = null
  from (select id, bool_or(resets) as resets, bool_or(arms) as arms from given where resets or arms or expires group by id) changed
  where ${lookUp("j.id", "changed.id")};
end $$;

create or replace function signalled(_listeners jsonb) returns text[] language plpgsql stable as $$
begin
  return array(
    select id::text from jsonb_to_recordset(_listeners) as listener(id bigint, seen bigint)
    where seen < (select signals from jobs where id = listener.id));
end $$;

create or replace function journal(_id bigint, _steps boolean, _events boolean) returns json language plpgsql stable as $$
begin
  return (
    select json_build_object('signals', signals, 'finished', not ${unfinished()}, 'now', clock(),
      'steps', (select coalesce(json_agg(s), '[]') from (
        select name, kind, state, undoable, event, details, result from steps where _steps and job = _id) s),
      'events', (select coalesce(json_agg(e), '[]') from (
        select sequence, name, value, at from events where _events and job = _id order by sequence) e))
    from jobs where id = _id);
end $$;

create or replace function step_page(_request jsonb) returns json language plpgsql stable as $$
declare
  _id bigint := _request->>'id';
  _sign int := case when _request->>'order' = 'newest' then -1 else 1 end;
  _most int := (_request->>'head')::int + 1;
  _all boolean := not _request @> '{"withoutCancelled": true}';
  _undoing boolean;
  _finished boolean;
begin
  select undo = ${Undo.underWay}, not ${unfinished()} into _undoing, _finished from jobs where id = _id;
  if not found then return null; end if;
  return json_build_object('finished', _finished, 'undoing', _undoing, 'total', (select count(*) from steps where job = _id),
    'steps', (select coalesce(json_agg(step order by index), '[]') from (
      select tid, index, sum(size) over (order by index) - size as before from (
        select ctid as tid, octet_length(details) + least(coalesce(octet_length(result), 0), _most) as size,
          _sign * row_number() over (order by ${detail(0)}, ${detail(2)}, name collate "C") as index
        from steps
        where job = _id and (_all or state in ('succeeded', 'failed') or (state <> 'cancelled' and is_undo = _undoing))
        order by index offset (_request->'offset')::int limit (_request->'limit')::int
      ) listed
    ) sized, lateral (
      select name, kind, state, undoable, event, details,
        case when _most is null then result else substr(result, 1, _most) end as result
      from steps where ctid = tid offset 0
    ) step where before < (_request->'bytes')::bigint));
end $$;

-- Forgets the steps that retried jobs must run again.
create or replace function reset_steps(_ids bigint[]) returns void language plpgsql as $$
begin
  delete from steps s where job = any(_ids) and (is_undo or state = 'failed' or (kind = 'step' and state <> 'succeeded')
    or (select state from steps where job = s.job and is_undo and name_hash = s.name_hash) = 'succeeded');
  update jobs set undo = ${Undo.needed} where id = any(array(select job from steps where job = any(_ids) and undoable));
end $$;

-- Removes the steps and events of as many of _ids, from the first, as one prune may. Answers with those ids.
create or replace function remove_steps(_ids bigint[]) returns bigint[] language plpgsql as $$
declare
  _rows bigint;
  _last bigint;
begin
  select count(*), max(index) into _rows, _last from (
    select index from unnest(_ids) with ordinality as given(id, index), lateral (
      select from steps where job = id union all select from events where job = id
      union all select from event_uniques where job = id offset 0
    ) kept limit ${PRUNED_STEP_ROWS}
  ) counted;
  if _rows = 0 then return _ids; end if;
  if _rows = ${PRUNED_STEP_ROWS} then _ids := _ids[:_last]; end if;
  delete from steps where job = any(_ids);
  delete from events where job = any(_ids);
  delete from event_uniques where job = any(_ids);
  return _ids;
end $$;
`
