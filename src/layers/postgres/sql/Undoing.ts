import { Undo } from "../../../services/store/StoredSteps.js"
import { moved } from "./Moves.js"
import { $, unfinished } from "./Stages.js"

// `conclude` begins a job's undoing. These are the parts around it, and all expect the jobs' trees to be locked.
export const undoing = `
-- Adds a sentence to an error's message.
create or replace function with_note(_error text[], _note text) returns text[] language plpgsql immutable as $$
begin
  if _error is not null and _note is not null then _error[2] := _error[2] || ' ' || _note; end if;
  return _error;
end $$;

create or replace function has_undos_left(_id bigint) returns boolean language plpgsql stable as $$
begin
  return exists (
    select name_hash from steps where job = _id and undoable
    except select name_hash from steps where job = _id and is_undo and state in ('succeeded', 'failed'));
end $$;

-- _parents have children that must regain a key in order to undo. They and their ancestors end only after those, so none
-- may hold a key while it stops: a child might be waiting for that one.
create or replace function yield_keys(_parents bigint[]) returns setof move language plpgsql as $$
declare
  _ids bigint[] := array(
    with recursive above as (
      select id, parent from jobs where id = any(_parents) and not yields
      union
      select next.* from above, lateral (select id, parent from jobs where id = above.parent and not yields offset 0) next
    )
    select id from above);
begin
  update jobs set yields = true where id = any(_ids);
  return query
  with yielded as (
    update jobs j set stage = ${$.waiting} where id = any(_ids) and key is not null and stage = ${$.stopping} and stop is not null
    returning ${moved($.stopping)} as move
  )
  select (move).* from yielded;
end $$;

-- Gives up undoing for unfinished jobs and their descendants. Answers with those that are undoing, and must be stopped.
create or replace function give_up_undoing(_tops bigint[]) returns bigint[] language plpgsql as $$
declare
  _undoing bigint[];
begin
  with recursive tree as (
    select id, spawned from jobs where id = any(_tops)
    union
    select child.* from tree, lateral (
      select id, spawned from jobs where parent = tree.id and ${unfinished()} offset 0
    ) child where tree.spawned
  ), marked as (
    update jobs set undo = ${Undo.givenUp} where id = any(array(select id from tree)) returning id, ending
  )
  select array_agg(id) into _undoing from marked where ending is not null;
  return _undoing;
end $$;
`
