import { TYPE_KEY } from "../../../services/Policy.js"
import { LONGEST } from "../../../services/values/Durations.js"
import { defaults, NAME_BYTES, TAG_BYTES } from "../../../services/values/Limits.js"
import { SMALL_BYTES } from "../../../services/values/Text.js"
import { BUSY } from "../wire/NewJobs.js"
import { parsed } from "./Publishing.js"

const raise = (condition: string, message: string, ...values: ReadonlyArray<string>): string =>
  `raise ${condition} using message = format('${message.replaceAll("'", "''")}'${values.map((value) => `, ${value}`).join("")});`
const invalid = (message: string, ...values: ReadonlyArray<string>): string =>
  raise("invalid_parameter_value", message, ...values)
const pastLimit = (message: string, ...values: ReadonlyArray<string>): string =>
  raise("program_limit_exceeded", message, ...values)
const shown = (text: string): string => `to_json(left(${text}, 80))`

const parameters = `type text, payload anycompatible default null::text, delay interval default null,
  at timestamptz default null, priority int default null, "unique" text default null, key text default null,
  meta jsonb default null`

// The one public function, for triggers and other languages. It checks a job as Admission.ts does, against the type's
// stored declaration. Its parameters, answer and error codes are frozen. A new parameter makes a new function, which
// would lose the grants that users have given on this one.
export const publicAdd = (settings: string): string => `
-- The value at a path of a template. Null counts as missing.
create or replace function payload_field(_payload jsonb, _path text[]) returns jsonb language plpgsql immutable as $$
declare
  _step text;
begin
  foreach _step in array _path loop
    _payload := case when jsonb_typeof(_payload) = 'object' then _payload->_step
      when jsonb_typeof(_payload) = 'array' and _step ~ '^(0|[1-9][0-9]{0,8})$' then _payload->_step::int end;
  end loop;
  if _payload <> 'null' then return _payload; end if;
  ${invalid('The payload has no field "%1$s", which {%1$s} needs.', "array_to_string(_path, '.')")}
end $$;

-- A field as JavaScript prints it, so that a key is the same whoever adds the job.
create or replace function key_field(_payload jsonb, _path text[]) returns text language plpgsql immutable as $$
declare
  _value jsonb := payload_field(_payload, _path);
begin
  if jsonb_typeof(_value) in ('string', 'boolean') then return _value #>> '{}'; end if;
  if jsonb_typeof(_value) = 'number' then
    if _value::numeric % 1 = 0 and abs(_value::numeric) <= ${Number.MAX_SAFE_INTEGER} then return _value::bigint::text; end if;
    if abs(_value::numeric) >= 1e-4 and abs(_value::numeric) < 1e15 then return _value::float8::text; end if;
  end if;
  ${invalid('The field "%s" is an object, a list, or a number that JavaScript would round or print otherwise. Make it a string.', "array_to_string(_path, '.')")}
end $$;

create or replace function filled(_parts jsonb, _payload jsonb) returns text language plpgsql immutable as $$
begin
  return (
    select string_agg(case when jsonb_typeof(part) = 'string' then part #>> '{}'
      else key_field(_payload, array(select jsonb_array_elements_text(part))) end, '' order by position)
    from jsonb_array_elements(_parts) with ordinality as parts(part, position));
end $$;

create or replace function checked_name(_subject text, _name text) returns text language plpgsql immutable as $$
begin
  if octet_length(_name) > ${NAME_BYTES} then
    ${pastLimit(`The %s %s is over the limit of ${NAME_BYTES} bytes. Use a hash of it.`, "_subject", shown("_name"))}
  end if;
  return _name;
end $$;

create or replace function declared_key(_declared jsonb, _payload jsonb, _given text) returns text
language plpgsql immutable as $$
declare
  _key text;
begin
  if _declared->'key' = 'null' then
    if _given is null then return case when _declared->>'whenBusy' <> 'queue' then '${TYPE_KEY}' end; end if;
    ${invalid('Type %s has no key, so "key" would do nothing. Leave it out, or define the type with a key.', "_declared->'type'")}
  elsif _declared->'key' = '"function"' then
    if _given is not null then return _given; end if;
    ${invalid('Type %s makes its key with a function, which SQL cannot call. Give "key", or define the key as a template such as "{user}".', "_declared->'type'")}
  elsif not _declared->'key' ? 'parts' then
    ${raise("undefined_object", "Type %s was declared by an earlier release. Start one of its workers, which declares it again.", "_declared->'type'")}
  end if;
  _key := filled(_declared->'key'->'parts', _payload);
  if _key <> _given then
    ${invalid('Type %s makes the key %s from this payload, not %s. Leave out "key".', "_declared->'type'", shown("_key"), shown("_given"))}
  end if;
  return _key;
end $$;

create or replace function declared_per_key(_declared jsonb, _payload jsonb) returns int language plpgsql immutable as $$
declare
  _text text;
begin
  if not _declared ? 'perKeyFrom' then return _declared->'perKey'; end if;
  if _declared->'perKeyFrom' = '"function"' then
    ${invalid('Type %s works out "perKey" with a function, which SQL cannot call. Define it as a template such as "{seats}".', "_declared->'type'")}
  end if;
  _text := filled(_declared->'perKeyFrom'->'parts', _payload);
  if _text ~ '^0*[1-9][0-9]{0,8}$' then return _text; end if;
  ${invalid('No "perKey" could be worked out for this payload: expected a whole number from 1, got %s.', shown("_text"))}
end $$;

create or replace function declared_tags(_declared jsonb, _payload jsonb) returns text[] language plpgsql immutable as $$
declare
  _tags text[] := array(
    select tag from jsonb_array_elements(_declared->'tagParts') with ordinality as tags(parts, position),
      filled(parts, _payload) as tag
    group by tag order by min(position));
begin
  if exists (select from unnest(_tags) as tag where tag = '' or octet_length(tag) > ${TAG_BYTES}) then
    ${invalid(`A tag of type %s is empty, or over ${TAG_BYTES} bytes, for this payload.`, "_declared->'type'")}
  end if;
  return _tags;
end $$;

create or replace function checked_payload(_declared jsonb, _text text) returns jsonb language plpgsql immutable as $$
declare
  _bytes bigint := coalesce((_declared->'limits'->>'payload')::bigint, ${defaults.payload});
  _depth int := coalesce((_declared->'limits'->>'depth')::int, ${defaults.depth});
  _payload jsonb;
begin
  if octet_length(_text) > _bytes then
    ${pastLimit("The payload is over the limit of %s bytes of JSON. Store the data elsewhere and pass a reference, or raise limits.payload.", "_bytes")}
  end if;
  _payload := _text;
  if _payload @? format('strict $.**{%s} ? (@.type() == "object" || @.type() == "array")', _depth)::jsonpath then
    ${pastLimit("The payload is nested deeper than the limit of %s levels. Flatten it, or raise limits.depth.", "_depth")}
  end if;
  perform payload_field(_payload, string_to_array(field, '.')) from jsonb_array_elements_text(_declared->'fields') as field;
  return _payload;
end $$;

-- Postgres lets everyone call a new function. That is revoked only once, so that later grants stay.
do $$ begin
  if not exists (select from pg_proc where proname = 'add' and pg_function_is_visible(oid)) then
    create function add(${parameters}) returns text language plpgsql as 'begin end';
    revoke execute on function add from public;
  end if;
end $$;

-- The payload is polymorphic because json, jsonb and text do not convert to one another in a call. Other types are
-- refused before any cast, which could run the caller's code with the owner's rights.
create or replace function add(${parameters})
returns text language plpgsql security definer ${settings} as $$
declare
  _declared jsonb := (select ${parsed("t.declaration")} from types t where t.type = type_id(add.type));
  _delay numeric := extract(epoch from delay) * 1000;
  _payload jsonb;
  _key text;
  _id bigint;
begin
  if _declared is null then
    ${raise("undefined_object", "Unknown job type %s. A type is known once a worker or a config has declared it.", `coalesce(${shown("add.type")}, 'null')`)}
  elsif pg_typeof(payload) <> all('{json, jsonb, text, varchar}'::regtype[]) then
    ${invalid("The payload is of type %s. Give json, jsonb or JSON text, as from to_jsonb(value).", "pg_typeof(payload)")}
  elsif delay is not null and at is not null then
    ${invalid('Options "delay" and "at" were both given. Keep one.')}
  elsif _delay not between 0 and ${LONGEST} then
    ${invalid('Option "delay": expected an interval from 0 to 1000 years, got %s.', "delay")}
  elsif at < 'epoch' or at >= '10000-01-01Z' then
    ${invalid('Option "at": expected a time from 1970 to 9999, got %s.', "at")}
  elsif priority < -${2 ** 31 - 1} then
    ${invalid(`Option "priority": expected at least -${2 ** 31 - 1}, got %s.`, "priority")}
  elsif jsonb_typeof(meta) <> 'object' then
    ${invalid('Option "meta": expected a JSON object, got %s.', "left(meta::text, 80)")}
  elsif octet_length(meta::text) > ${SMALL_BYTES} then
    ${pastLimit(`The meta is over the limit of ${SMALL_BYTES} bytes of JSON. Store the data elsewhere and pass a reference.`)}
  end if;
  _payload := checked_payload(_declared, payload::text);
  _key := checked_name('key', declared_key(_declared, _payload, key));
  _id := split_part(add_jobs(jsonb_build_object('deferred', true,
    'kind', case when _key is not null and _declared->>'whenBusy' <> 'queue' then 'each'
      when "unique" is not null and _declared ? 'uniqueFor' then 'each'
      when "unique" is not null then 'unique' else 'plain' end,
    'runs', array[_declared || jsonb_build_object('delay', coalesce(ceil(_delay), 0), 'at', ceil(extract(epoch from at) * 1000),
      'perKey', declared_per_key(_declared, _payload), 'priority', coalesce(priority, 0), 'payloads', array[payload::text], 'keys', array[_key],
      'annotated', nullif(_declared ?| array['tags', 'expires'], false),
      'tags', jsonb_build_array(declared_tags(_declared, _payload)),
      'uniqueFor', case when "unique" is not null then _declared->'uniqueFor' end,
      'trace', nullif(meta, '{}')::text, 'uniques', array[checked_name('unique value', "unique")])]), clock()), E'\\n', 2)::json->'ids'->>0;
  if _id = ${BUSY} then
    ${raise("object_in_use", 'Type %s already has an unfinished job%s. Try again when it has ended, or use whenBusy: "queue".', "_declared->'type'", `' with key ' || ${shown(`nullif(_key, '${TYPE_KEY}')`)}`)}
  end if;
  -- No process of ours is there to notify after the commit. The channel and the message are those of Hints.ts.
  if _id > 0 then
    perform pg_notify(left('jobscope:' || current_schema(), 63), format('sql%s %s ', pg_current_xact_id(), type_id(add.type)));
  end if;
  return abs(_id);
end $$;
`
