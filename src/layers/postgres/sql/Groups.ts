import { KEY_SHARED_WITH_CALLER, UNMET_FOR } from "../../../services/store/GroupRules.js"
import { KEY_LOCKS } from "./KeyQueue.js"
import { moved } from "./Moves.js"
import { $, idKey, ofKey, typeStage } from "./Stages.js"

/** Picks out a type's jobs from one stage to another, through `jobs_by_lane`. */
const ofType = (type: string, from: number, to = from): string =>
  `${typeStage()} between ${typeStage(type, from)} and ${typeStage(type, to)}`

// The rules are in `store/GroupRules.ts`. A type's group changes only under the locks of all keys, so whoever holds a key's
// lock sees the same members to the end of its transaction.
export const groups = `
-- The types whose limits and keys are counted together with those of _type: its group in order, or itself alone.
create or replace function members_of(_type bigint) returns bigint[] language plpgsql stable as $$
begin
  return coalesce((
    select array_agg(type order by type) from types where group_name = (select group_name from types where type = _type)
  ), array[_type]);
end $$;

-- How much of the group's _room is this type's, up to _asked, and the type's level. The group allows _capacity starts
-- when it is idle.
create or replace function turn_of(_worker bigint, _type bigint, _members bigint[], _room bigint, _capacity bigint,
  _asked bigint, _now bigint, out _share bigint, out _level bigint) language plpgsql stable as $$
declare
  _lowest bigint := (select max(group_level) - _capacity from types where type = any(_members));
begin
  _level := (select greatest(group_level, _lowest) from types where type = _type);
  _share := _asked;
  if _asked <= 0 then return; end if;
  with others as materialized (
    select _level - greatest(group_level, _lowest) as lead, (select count(*) from (
      select from jobs where ${ofType("t.type", $.suspect, $.ready)}
      union all
      select from jobs where ${typeStage()} = ${typeStage("t.type", $.fresh)} and worker is null
        and ${idKey} >= (select coalesce(max((floors->>t.type::text)::bigint), 0) from workers)
      limit least(asking.unmet, _room)
    ) claimable) as jobs
    from types t, lateral (
      select sum(unmet) as unmet from served where type = t.type and (worker = _worker or unmet_at > _now - ${UNMET_FOR})
    ) asking
    where t.type = any(_members) and t.type <> _type and not paused and paused_until <= _now and asking.unmet > 0
  )
  select count(*) into _share from generate_series(0, _asked - 1) as taken
  where taken + (select coalesce(sum(greatest(0, least(lead + taken, jobs))), 0) from others) < _room;
end $$;

-- Notes what the worker has claimed, and how many more jobs it would have started.
create or replace function record_turn(_worker bigint, _type bigint, _level bigint, _claimed bigint, _unmet bigint,
  _now bigint) returns void language plpgsql as $$
begin
  if _claimed > 0 then update types set group_level = _level + _claimed where type = _type; end if;
  update served set unmet = _unmet, unmet_at = _now where type = _type and worker = _worker;
end $$;

-- Fails the children that would wait for ever for a key which their caller holds, if _members shared their keys.
create or replace function fail_deadlocked(_members bigint[]) returns move[] language plpgsql as $$
declare
  _ids bigint[] := array(
    with recursive callers as (
      select child.* from unnest(_members) as member,
        (values (${$.waiting}), (${$.delayed}), (${$.blocked})) as keyless(code), lateral (
          select id, key, caller, false as holds from jobs
          where ${typeStage()} = ${typeStage("member", "code")} and caller is not null and key is not null offset 0
        ) child
      union all
      select callers.id, callers.key, next.* from callers, lateral (
        select caller, type = any(_members) and key = callers.key from jobs where id = callers.caller offset 0
      ) next
    )
    select distinct id from callers where holds);
begin
  if cardinality(_ids) = 0 then return '{}'; end if;
  perform lock_trees(_ids);
  return after_ends(array(select stop_jobs(_ids, array['invalid', '${KEY_SHARED_WITH_CALLER}'])));
end $$;

-- Puts jobs that have not begun back in their key's queue, if a job of another member holds the key too. A row that is
-- locked is being claimed or cancelled.
create or replace function take_back_keys(_members bigint[]) returns move[] language plpgsql as $$
declare
  _moves move[];
begin
  with contested as materialized (
    select job.* from unnest(_members) as member, lateral (
      select ctid as tid, stage as was from jobs own
      where ${ofType("member", $.throttled, $.ready)} and key is not null and attempt = spent and not resumes
        and caller is null and exists (
          select from unnest(_members) as other, lateral (
            select from jobs where ${ofKey("other", "own.key", $.backoff, $.stopping)} limit 1
          ) holder where other <> member)
      for no key update of own skip locked
    ) job
  ), changed as (
    update jobs j set stage = ${$.blocked} from contested where j.ctid = contested.tid returning ${moved("was")} as move
  )
  select coalesce(array_agg(move), '{}') into _moves from changed;
  return _moves;
end $$;

-- Moves a type into _group, or with null out of any. Answers null if it is there already.
create or replace function regroup(_type bigint, _group text) returns move[] language plpgsql as $$
declare
  _former bigint[];
  _members bigint[];
  _moves move[] := '{}';
begin
  if _group is not distinct from (select group_name from types where type = _type) then return null; end if;
  _members := _type || array(select type from types where group_name = _group);
  if cardinality(_members) > 1 then _moves := fail_deadlocked(_members); end if;
  perform pg_advisory_xact_lock('openings'::regclass::oid::int, lock) from generate_series(0, ${KEY_LOCKS - 1}) as lock;
  _former := members_of(_type);
  insert into types (type, group_name) values (_type, _group)
  on conflict (type) do update set group_name = _group, group_level = 0;
  _members := members_of(_type);
  if cardinality(_members) > 1 then _moves := _moves || take_back_keys(_members); end if;
  return _moves || array(select admit(array(
    select row(type, key)::key_line from (
      select queue.* from unnest(_former || _members) as member,
        lateral (select distinct type, key from jobs where ${ofType("member", $.blocked)}) queue
      union select type, key from unnest(keys_to_admit(_moves))
    ) touched), null));
end $$;

-- With no _declaration it only sets the group, and only of a type that is not declared.
create or replace function declare_type(_name text, _group text, _declaration text) returns text language plpgsql as $$
declare
  _type bigint := register(_name);
  _moves move[];
begin
  perform pg_advisory_xact_lock('names'::regclass::oid::int, (_type % 2147483647)::int);
  if _declaration is not null or (select declaration from types where type = _type) is null then
    _moves := regroup(_type, _group);
  end if;
  if _declaration is not null then
    insert into types as t (type, declaration) values (_type, _declaration)
    on conflict (type) do update set declaration = excluded.declaration
    where t.declaration is distinct from excluded.declaration;
  end if;
  return reply('null', coalesce(_moves, '{}'), _moves is not null);
end $$;
`
