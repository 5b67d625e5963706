export const schedules = `
create or replace function schedule_json(_s schedules) returns json language sql immutable as $$
  select json_build_object('name', _s.name, 'type', _s.type, 'spec', _s.spec, 'nextAt', _s.next_at, 'lastAt', _s.last_at,
    'lastJob', _s.last_job::text, 'skipped', _s.skipped, 'lastSkippedAt', _s.last_skipped_at)
$$;

create or replace function put_schedule(_request jsonb) returns text language plpgsql as $$
begin
  insert into schedules as s (name, type, spec, next_at)
  values (_request->>'name', _request->>'type', _request->>'spec', (_request->'nextAt')::bigint)
  on conflict (name) do update set type = excluded.type, spec = excluded.spec, next_at = excluded.next_at
  where (s.type, s.spec) <> (excluded.type, excluded.spec);
  return reply((select schedule_json(s) from schedules s where name = _request->>'name'), '{}', false);
end $$;

create or replace function advance_schedule(_request jsonb, _now bigint) returns text language plpgsql as $$
declare
  _s schedules;
  _ids bigint[];
  _moves move[];
  _at bigint;
  _replaced bigint[];
  _busy bigint[];
begin
  select * into _s from schedules where name = _request->>'name' for no key update;
  if not found then return reply('null', '{}', false); end if;
  if _s.spec <> _request->>'spec' or _s.next_at <> (_request->'from')::bigint
    -- Changing the spec and changing it back can put the cursor on an instant that has been dealt with.
    or (_request->'instants'->0)::bigint <= greatest(_s.last_at, _s.last_skipped_at)
  then
    return reply(schedule_json(_s), '{}', false);
  end if;
  _s.skipped := _s.skipped + coalesce((_request->'skipped'->>'count')::bigint, 0);
  _s.last_skipped_at := greatest(_s.last_skipped_at, (_request->'skipped'->>'lastAt')::bigint);
  select * into _ids, _moves from insert_each(new_jobs(_request->'runs', _now, true), false, _now);
  for _index in 1..cardinality(_ids) loop
    _at := _request->'instants'->(_index - 1);
    if _ids[_index] > 0 then
      if _index <= (_request->>'replacing')::int and _s.last_job is not null then _replaced := _replaced || _s.last_job; end if;
      _s.last_at := _at;
      _s.last_job := _ids[_index];
    else
      _busy := _busy || _at;
      _s.skipped := _s.skipped + 1;
      _s.last_skipped_at := greatest(_s.last_skipped_at, _at);
    end if;
  end loop;
  if _replaced is not null then
    perform lock_trees(_replaced);
    _moves := _moves || replace_jobs(_replaced);
  end if;
  update schedules set next_at = (_request->'to')::bigint, last_at = _s.last_at, last_job = _s.last_job,
    skipped = _s.skipped, last_skipped_at = _s.last_skipped_at
  where name = _s.name returning * into _s;
  _moves := _moves
    || publish_skipped(_s, 'missed', (_request->'skipped'->>'count')::bigint, (_request->'skipped'->>'lastAt')::bigint)
    || publish_skipped(_s, 'busy', cardinality(_busy), _busy[cardinality(_busy)]);
  _moves := with_admissions(_moves, first_created(_ids));
  return reply(schedule_json(_s), _moves, wakes_workers(_moves, '{}'));
end $$;
`
