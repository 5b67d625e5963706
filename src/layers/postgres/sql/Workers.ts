import { PREFETCH_BYTES } from "../../../services/store/Claims.js"
import { EVERYONE } from "./Moves.js"
import { areDense, within } from "./Outcomes.js"
import { $, idKey, isRunning, typeStage } from "./Stages.js"

/** Whether any of the jobs that are `picked` needs more than its own row's lock to end. */
const anyInTree = (picked: string): string =>
  `exists (select from jobs where ${picked} and (root is not null or spawned or stop is not null))`

export const workers = `
-- No fresh job of the type that runs has a greater id. It ends a search for them before it meets the backlog.
create or replace function reach_of(_type bigint) returns bigint language plpgsql stable as $$
begin
  return (select coalesce(max((reach->>_type::text)::bigint), 0) from workers);
end $$;

create or replace function running_jobs() returns table (job bigint, runner bigint) language plpgsql stable as $$
begin
  return query
  select claimed.* from (select distinct type from names) t,
    lateral (values (${$.fresh}, reach_of(t.type)), (${$.running}, ${Number.MAX_SAFE_INTEGER})) as searched(code, reach),
    lateral (
      select id, worker from jobs where ${typeStage()} = ${typeStage("t.type", "code")} and ${idKey} <= reach and worker is not null
      offset 0
    ) claimed;
end $$;

create or replace function running_on(_workers bigint[]) returns bigint[] language plpgsql stable as $$
begin
  return array(select job from running_jobs() where runner = any(_workers));
end $$;

create or replace function stops_of(_worker bigint) returns json language plpgsql stable as $$
begin
  return (
    select coalesce(json_agg(json_build_object('id', id::text, 'reason', stop[1])), '[]') from jobs
    where asked = _worker and stop is not null and stage = ${$.running});
end $$;

-- Answers whether a limit that this worker set may be gone.
create or replace function serve(_worker bigint, _types jsonb) returns boolean language plpgsql as $$
declare
  _served boolean;
begin
  delete from served where worker = _worker;
  _served := found;
  insert into served
  select distinct on (type) register(type), _worker, ordinality, concurrency, "limit", rate, "keyRate" from rows from (
    jsonb_to_recordset(_types) as (type text, concurrency bigint, "limit" bigint, rate bigint[], "keyRate" bigint[])
  ) with ordinality order by type, ordinality desc;
  return _served;
end $$;

-- Takes back the jobs of workers whose rows are locked, and forgets the workers. Answers how many jobs there were.
create or replace function remove_workers(_workers bigint[], _lost boolean) returns text language plpgsql as $$
declare
  _now bigint := clock();
  _ids bigint[];
  _worker workers;
  _moves move[] := '{}';
  _types bigint[];
begin
  if cardinality(_workers) = 0 then return reply('0', '{}', false); end if;
  _ids := running_on(_workers);
  perform lock_trees(_ids);
  for _worker in select * from workers where id = any(_workers) order by id loop
    if _lost then
      perform remember_lost(_worker, running_on(array[_worker.id]), _now);
      _moves := _moves || publish_lost(_worker, running_on(array[_worker.id]));
    end if;
    _moves := _moves || after_ends(case
      when _lost then array(select lose_jobs(running_on(array[_worker.id]), _worker.name, _now))
      else array(select release_jobs(running_on(array[_worker.id]))) end);
  end loop;
  _moves := with_admissions(_moves);
  _types := array(select distinct type from pending_permits where worker = any(_workers));
  perform lock_types(_types);
  perform start_permits(worker, _types, _now) from unnest(_workers) as worker;
  delete from served where worker = any(_workers);
  delete from workers where id = any(_workers);
  return reply(to_json(cardinality(_ids)), _moves, true);
end $$;

-- See RecoveryTerms. A renewal moves expires_at past overdue_at, which voids it.
create or replace function recover(_at bigint, _watched bigint, _dead bigint[]) returns text language plpgsql as $$
declare
  _expired bigint[] := array(select id from workers where expires_at <= _at for update skip locked);
begin
  if cardinality(_expired) = 0 then return remove_workers(_expired, true); end if;
  update workers set overdue_at = _at where id = any(_expired) and overdue_at < expires_at;
  return remove_workers(array(
    select id from workers where id = any(_expired) and (id = any(_dead) or greatest(_watched, _at - overdue_at) >= lease)), true);
end $$;

-- The first half of an exchange: notes, checkpoints, outcomes, and the release of jobs that the worker does not hold.
create or replace function apply_reports(_worker bigint, _request jsonb, _now bigint) returns move[] language plpgsql as $$
declare
  _ids bigint[] := _request->>'ids';
  _claims int[] := _request->>'claims';
  _results jsonb := _request->'results';
  _others outcome[];
  _unheld bigint[];
  _ended bigint;
  _moves move[] := '{}';
begin
  if _request ? 'held' then
    _unheld := array(select unnest(running_on(array[_worker])) except select unnest((_request->>'held')::bigint[]));
  end if;
  if _request ? 'outcomes' then _others := array(select jsonb_populate_recordset(null::outcome, _request->'outcomes')); end if;
  -- Successes come sorted by id. When there is nothing else and none is in a tree, writing them takes their locks.
  if _request ?| array['held', 'notes', 'checkpoints', 'outcomes']
    or (case when ${areDense("_ids")} then ${anyInTree(within("_ids"))} else ${anyInTree("id = any(_ids)")} end)
  then
    perform lock_trees(_ids || _unheld || array(
      select id from unnest(_others) union all select id from jsonb_to_recordset(_request->'notes') as (id bigint)
      union all select id from jsonb_to_recordset(_request->'checkpoints') as (id bigint)));
  end if;
  if _request ? 'notes' then perform write_notes(_worker, _request->'notes', _now); end if;
  if _request ? 'checkpoints' then perform write_checkpoints(_worker, _request->'checkpoints'); end if;
  if _ids is not null then
    select * into _moves, _ended from succeed_leaves(_worker, _request->>'ids', _claims, _results, _now);
    if _ended < cardinality(_ids) then
      perform lock_trees(_ids);
      _others := array(
        select row(id, claim, 'succeeded', false, null, result, null, null, null)::outcome
        from rows from (unnest(_ids), unnest(_claims), jsonb_array_elements_text(_results)) as given(id, claim, result)) || _others;
    end if;
    _moves := after_ends(_moves);
  end if;
  if _others is not null then _moves := _moves || array(select record_outcomes(_worker, _others, _now)); end if;
  if _unheld is not null then
    _unheld := array(select id from jobs where id = any(_unheld) and ${isRunning()});
    _moves := _moves || after_ends(array(select release_jobs(_unheld)));
  end if;
  return _moves;
end $$;

-- Successes that are sent at the same time as their exchange, on another connection. Their claims fence them, so they need neither its order nor its lock.
create or replace function succeed(_request jsonb, _now bigint) returns text language plpgsql as $$
declare
  _moves move[] := with_admissions(apply_reports((_request->>'worker')::bigint, _request, _now));
begin
  return reply('null', _moves, wakes_workers(_moves, '{}') || frees_room(_moves));
end $$;

create or replace function merged(_whole jsonb, _changes jsonb[]) returns jsonb language plpgsql immutable as $$
begin
  if cardinality(_changes) = 0 then return _whole; end if;
  if cardinality(_changes) = 1 then return _whole || _changes[1]; end if;
  return _whole || (select jsonb_object_agg(key, value) from unnest(_changes) as change, jsonb_each(change));
end $$;

create or replace function exchange(_request jsonb, _now bigint) returns text language plpgsql as $$
declare
  -- Read before this transaction has an id, so every job id up to it was taken by an older transaction.
  _last_id bigint := (select case when is_called then last_value else 0 end from job_ids);
  _epoch bigint := enter_epoch();
  _worker workers;
  _settled bigint;
  _wanted record;
  -- Changes to the worker's floors and reach. They are merged once, since a merge copies the whole.
  _floors jsonb[] := '{}';
  _reach jsonb[] := '{}';
  _durable boolean := true;
  _sources source[];
  _source source;
  _suspect boolean;
  _claimed record;
  _claims json[] := '{}';
  _ids bigint[] := '{}';
  _added bigint[];
  _moves move[] := '{}';
  _budget bigint := ${PREFETCH_BYTES};
  _wake_at bigint;
  _locked bigint[] := '{}';
  _started bigint[] := '{}';
  _woken bigint[] := '{}';
  _processes bigint;
begin
  select * into _worker from workers where id = (_request->>'worker')::bigint for no key update;
  if not found or has_forgotten(_worker, _request->'confirmed', _epoch) then
    return reply(json_build_object('lost', true, 'claims', _claims, 'stops', _claims, 'rewound', case
      when found then 'certainly' when _request->'confirmed'->>'epoch' <> _epoch::text then 'possibly' end), '{}', false);
  end if;
  if _worker.sequence >= (_request->'sequence')::bigint then
    return reply(json_build_object('lost', false, 'claims', _claims, 'stops', stops_of(_worker.id)), '{}', false);
  end if;
  if _request ? 'activity' then update workers set activity = _request->>'activity' where id = _worker.id; end if;
  if _request ? 'types' then
    if serve(_worker.id, _request->'types') then _woken := '{${EVERYONE}}'; end if;
  end if;
  if _request ?| array['ids', 'held', 'notes', 'checkpoints', 'outcomes'] then
    _moves := apply_reports(_worker.id, _request, _now);
  elsif _request ? 'runs' then
    -- See ClaimOnAdd.ts.
    select * into _added, _moves from insert_plain(new_jobs(_request->'runs', _now), _now);
  end if;
  _wanted := active_wants(_request->'wants', _moves);
  _moves := _moves || enqueue_due(_wanted._types, _now);
  if cardinality(_moves) > 0 then _moves := with_admissions(_moves); end if;

  -- Claimed jobs keep their index entries until a vacuum after their end, and a floor lets the search start past them.
  -- It never passes an id that an open transaction may hold.
  if pg_snapshot_xmin(pg_current_snapshot()) > _worker.mark_xid then
    _settled := _worker.mark_id;
    _worker.mark_id := _last_id;
    _worker.mark_xid := pg_current_xact_id();
  end if;
  _sources := sources(_wanted._wants, _wanted._types, _worker.floors || '{}', _now);
  foreach _source in array _sources loop
    if _settled is not null then
      _floors := _floors || jsonb_build_object(_source.type, least(_source.first_fresh, _settled + 1));
    end if;
    if _source.pending and _source.started then _started := _started || _source.type; end if;
    _wake_at := least(_wake_at, _source.next_due);
    -- A lock is held until the commit, so taking one for an idle type would make all its workers' exchanges take turns.
    continue when _source.room <= 0 or not (_source.has_suspect or _source.has_ready or _source.first_fresh is not null);
    if _source.grouped then _locked := _locked || members_of(_source.type);
    elsif _source.limited then _locked := _locked || _source.type;
    end if;
  end loop;
  if cardinality(_locked || _started) > 0 then perform lock_types(_locked || _started); end if;
  if cardinality(_started) > 0 then perform start_permits(_worker.id, _started, _now); end if;

  <<claiming>>
  foreach _suspect in array array[true, false] loop
    continue when _suspect and not (_request->'acceptSuspect')::boolean;
    foreach _source in array _sources loop
      continue when _source.room <= 0
        or not (case when _suspect then _source.has_suspect else _source.has_ready or _source.first_fresh is not null end);
      _claimed := claim_type(_worker.id, _source, _suspect, _moves, _now, _budget);
      _budget := _claimed._budget;
      _wake_at := least(_wake_at, _claimed._wake_at);
      if _claimed._work then _woken := _woken || _source.type; end if;
      continue when cardinality(_claimed._ids) = 0;
      _claims := _claims || _claimed._claims;
      _ids := _ids || _claimed._ids;
      _reach := _reach
        || jsonb_build_object(_source.type, greatest(_claimed._reach, (_worker.reach->>_source.type::text)::bigint));
      _moves := _moves
        || row(null, _source.type, null, ${$.ready}, ${$.running}, cardinality(_claimed._ids), _claimed._waited, null)::move;
      exit claiming when _suspect;
    end loop;
  end loop;

  update workers set sequence = (_request->'sequence')::bigint, floors = merged(floors, _floors), reach = merged(reach, _reach),
    mark_id = _worker.mark_id, mark_xid = _worker.mark_xid,
    expires_at = coalesce(_now + (_request->'renew')::bigint, expires_at)
  where id = _worker.id;
  if cardinality(_moves) > 0 then
    _woken := _woken || wakes_workers(_moves, _ids);
    if _request ?| array['ids', 'held', 'outcomes'] then _woken := _woken || frees_room(_moves); end if;
  elsif not _request ?| array['renew', 'types', 'notes', 'checkpoints'] then
    -- Nothing was written that a crash could not safely undo.
    perform set_config('synchronous_commit', 'off', true);
    _durable := false;
  end if;
  if _request ? 'count' then
    _processes := (select count(*) from served where type = (_request->>'count')::bigint);
  end if;
  return reply(json_build_object('lost', false, 'claims', _claims, 'stops', stops_of(_worker.id), 'processes', _processes,
    'wakeIn', _wake_at - _now, 'added', _added, 'epoch', _epoch::text, 'durable', _durable,
    'signalled', case when _request ? 'listeners' then signalled(_request->'listeners') end), _moves, _woken);
end $$;
`
