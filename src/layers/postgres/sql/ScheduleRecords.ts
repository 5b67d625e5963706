/** The condition and the time of the index `schedules_by_time`. */
export const isActive = "detached and not paused"
export const dueAt = "greatest(next_at, claimed_until)"

export const scheduleRecords = `
create or replace function schedule_records(_names text[]) returns json language plpgsql stable as $$
begin
  return (
    select coalesce(json_agg(json_build_object('name', s.name, 'type', s.type, 'spec', s.spec, 'detached', s.detached,
      'paused', s.paused, 'resumedAt', s.resumed_at, 'nextAt', s.next_at, 'lastAt', s.last_at, 'ranAt', s.ran_at,
      'lastJob', s.last_job::text, 'skipped', s.skipped, 'lastSkippedAt', s.last_skipped_at,
      'lastStage', coalesce(
        (select stage from jobs where id = s.last_job), case when o.ended_job = s.last_job then o.ended_stage end),
      'lastSuccessAt', o.success_at, 'lastSuccessJob', o.success_job::text) order by place), '[]')
    from unnest(_names) with ordinality as given(name, place),
      lateral (select * from schedules where name = given.name offset 0) s
      left join lateral (select * from schedule_outcomes where name = s.name offset 0) o on true);
end $$;

-- The first of _names, up to the one that brings their specs to _bytes.
create or replace function schedules_up_to(_names text[], _bytes bigint) returns text[] language plpgsql stable as $$
begin
  return array(
    select name from (
      select name, place, sum(size) over (order by place) - size as before
      from unnest(_names) with ordinality as given(name, place),
        lateral (select octet_length(spec) as size from schedules where name = given.name offset 0) sized
    ) summed where before < _bytes order by place);
end $$;

create or replace function schedule_page(_request jsonb) returns json language plpgsql stable as $$
declare
  _type text := _request->>'type';
  _from text := _request->>'from';
  _to text := _request->>'to';
  _limit int := _request->'limit';
  _names text[];
  _page text[];
begin
  -- Each secondary index spells the name in a way of its own, so that each query fits one index and no other.
  if _request->'held' then
    _names := array(
      select name from schedules where not detached and '' || name between _from and _to
        and type = coalesce(_type, type) order by '' || name limit _limit + 1);
  elsif _type is not null then
    _names := array(
      select name from schedules where type = _type and name || '' between _from and _to
      order by name || '' limit _limit + 1);
  else
    _names := array(select name from schedules where name between _from and _to order by name limit _limit + 1);
  end if;
  _page := schedules_up_to(_names[:_limit], (_request->'bytes')::bigint);
  return json_build_object('schedules', schedule_records(_page), 'more', cardinality(_page) < cardinality(_names));
end $$;

-- Steps from each type to the next in the index.
create or replace function due_types() returns json language plpgsql stable as $$
begin
  return (
    with recursive firsts(type, due_at) as (
      select '' collate "C", null::bigint
      union all
      select next.* from firsts, lateral (
        select type collate "C", ${dueAt} from schedules where ${isActive} and type collate "C" > firsts.type
        order by 1, 2 limit 1
      ) next
    )
    select coalesce(json_agg(json_build_object('type', type, 'dueAt', due_at)), '[]') from firsts where type <> '');
end $$;
`
