import { StoreError } from "../../../services/Errors.js"
import { migrations } from "../sql/Tables.js"
import type { Connections, Query } from "./Connections.js"
import * as Deadline from "./Deadline.js"
import { laterFormat, missing } from "./Failures.js"
import * as Installing from "./Installing.js"
import type { Target } from "./Target.js"

const OLDEST_SERVER = 14
/** "jbsc". With the hash of a schema's name, the advisory lock under which that schema is migrated. */
export const MIGRATION_LOCK = 0x6a627363

// Plain queries of the catalog, since its cached look-ups may not show what a racing process has just committed.
const survey = `
  with home as (select oid from pg_catalog.pg_namespace where nspname = $1),
    tables as (select relname from pg_catalog.pg_class where relnamespace = (select oid from home))
  select json_build_object(
    'version', current_setting('server_version_num')::int / 10000, 'encoding', current_setting('server_encoding'),
    'exists', exists (table home), 'ours', exists (select from tables where relname = 'jobscope_format'),
    'used', exists (table tables) or exists (select from pg_catalog.pg_proc where pronamespace = (select oid from home))
  )::text`

interface Finding {
  /** 0 for a schema that is absent or empty. */
  readonly format: number
  readonly exists: boolean
  /** Its tables or its functions are older than ours. */
  readonly outdated: boolean
}

/** Throws for any schema that is not ours to change. */
const examine = async (query: Query, { schema, quoted, location }: Target): Promise<Finding> => {
  const refuse = (problem: string): StoreError =>
    new StoreError({ reason: "incompatible", message: `${location} ${problem}` })
  const { version, encoding, exists, ours, used } = JSON.parse(String((await query(survey, [schema]))[0]?.[0]))
  if (version < OLDEST_SERVER) throw refuse(`is on Postgres ${version}. jobscope needs ${OLDEST_SERVER} or later.`)
  if (encoding !== "UTF8") throw refuse(`has the encoding ${encoding}. jobscope needs a database in UTF8.`)
  if (used && !ours) {
    throw refuse(`is not a jobscope store, and was left untouched. Schema ${quoted} holds other things: name another.`)
  }
  const { format, ...installed } = ours
    ? JSON.parse(String((await query(`select to_json(f)::text from ${quoted}.jobscope_format f`))[0]?.[0]))
    : { format: 0 }
  if (format > migrations.length) throw laterFormat(location, format)
  return { format, exists, outdated: format < migrations.length || Installing.areStale(installed) }
}

/** Applies the missing migrations, all or none. Of several racing processes, the first to get the lock does it. */
const migrate = async (query: Query, target: Target): Promise<void> => {
  const { schema, quoted } = target
  await query(`begin isolation level read committed; set local idle_in_transaction_session_timeout = ${Deadline.USUAL}`)
  await query("select pg_advisory_xact_lock($1, hashtext($2))", [MIGRATION_LOCK, schema])
  const { format, exists, outdated } = await examine(query, target)
  if (outdated) {
    await query(`
      ${exists ? "" : `create schema ${quoted};`}
      set local search_path = ${quoted}, pg_temp;
      set local check_function_bodies = off;
      ${format === 0 ? "create table jobscope_format (format int primary key); insert into jobscope_format values (0);" : ""}`)
    if (format === 1) await Installing.uninstall(query, quoted)
    await query(`${migrations.slice(format).join("")} update jobscope_format set format = ${migrations.length}`)
    await Installing.install(query, quoted)
  }
  await query("commit")
}

/** Brings the store up to this release's format. One that is up to date is only read. */
export const prepare = async (connections: Connections, target: Target, create: boolean): Promise<void> => {
  const { format, outdated } = await connections.use({ deadline: Deadline.USUAL }, (query) => examine(query, target))
  if (format === 0 && !create) throw missing(target.location, "Check the database and the schema.")
  if (!outdated) return
  await connections.use({ deadline: Deadline.LONG, transaction: true }, (query) => migrate(query, target))
}
