import { MOST_INHERITED_TAGS } from "../../../services/store/Scans.js"
import { $, lookUp } from "./Stages.js"

/** SQL that gives the jobs `_ids`, just added from `runs`, their tags and deadlines. A plain add skips the call. */
export const annotate = (runs = "_request->'runs'"): string =>
  `if ${runs} @> '[{"annotated": true}]' then perform annotate(${runs}, _ids); end if;`

export const annotating = `
-- _ids has a number for each job of _runs, and is positive for those that were created. A job with a deadline cannot stay
-- fresh, which is claimed unchecked.
create or replace function annotate(_runs jsonb, _ids bigint[]) returns void language plpgsql as $$
declare
  _run record;
  _own bigint[];
  _from int := 1;
begin
  for _run in
    select type, annotated, expires, tags, jsonb_array_length(payloads) as jobs
    from jsonb_to_recordset(_runs) as run(type text, annotated boolean, expires bigint, tags jsonb, payloads jsonb)
  loop
    _own := _ids[_from:_from + _run.jobs - 1];
    _from := _from + _run.jobs;
    continue when _run.annotated is null;
    insert into tags (job, type, position, tag)
    select id, (select type_id(_run.type)), position, tag
    from rows from (unnest(_own), jsonb_array_elements(_run.tags)) as job(id, names),
      jsonb_array_elements_text(names) with ordinality as given(tag, position)
    where id > 0;
    continue when _run.expires is null;
    update jobs j set expires = _run.expires, start_by = run_at + _run.expires,
      stage = case when stage = ${$.fresh} then ${$.ready} else stage end
    from unnest(_own) as given(id) where ${lookUp("j.id", "given.id")};
  end loop;
end $$;

-- Gives new children their parent's tags, ahead of their own.
create or replace function inherit_tags(_parent bigint, _children move[]) returns void language plpgsql as $$
declare
  _tags text[] := array(
    select tag from tags where job = _parent
    order by position limit ${MOST_INHERITED_TAGS});
begin
  if cardinality(_tags) = 0 then return; end if;
  delete from tags where job = any(array(select id from unnest(_children))) and (tag || '') = any(_tags);
  insert into tags (job, type, position, tag)
  select id, type, position - ${MOST_INHERITED_TAGS}, tag from unnest(_children), unnest(_tags) with ordinality as tag(tag, position);
end $$;
`
