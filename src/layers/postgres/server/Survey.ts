// What a schema holds. Nothing here writes.
import { StoreError } from "../../../services/Errors.js"
import { type Compatibility, checkLater } from "../../../services/store/Releases.js"
import type { LiveWorker } from "../../../services/store/Upgrades.js"
import { migrations } from "../sql/Tables.js"
import type { Query } from "./Connections.js"
import { areStale, type Installed } from "./Installing.js"
import type { Target } from "./Target.js"

const OLDEST_SERVER = 14

const json = async <A>(query: Query, text: string, values?: Array<unknown>): Promise<A> =>
  JSON.parse(String((await query(text, values))[0]?.[0]))

interface Catalog {
  readonly version: number
  readonly encoding: string
  readonly exists: boolean
  readonly ours: boolean
  readonly used: boolean
}

// Plain queries of the catalog, since its cached look-ups may not show what a racing process has just committed.
const survey = `
  with home as (select oid from pg_catalog.pg_namespace where nspname = $1),
    tables as (select relname from pg_catalog.pg_class where relnamespace = (select oid from home))
  select json_build_object(
    'version', current_setting('server_version_num')::int / 10000, 'encoding', current_setting('server_encoding'),
    'exists', exists (table home), 'ours', exists (select from tables where relname = 'jobscope_format'),
    'used', exists (table tables) or exists (select from pg_catalog.pg_proc where pronamespace = (select oid from home))
  )::text`

export const catalog = (query: Query, schema: string): Promise<Catalog> => json(query, survey, [schema])

interface Finding {
  /** 0 for a schema that is absent or empty. */
  readonly format: number
  readonly exists: boolean
  /** Its tables or its functions are neither this release's nor a later one's. */
  readonly outdated: boolean
  /** The release that installed its functions, from format 2 on. */
  readonly release?: string | null | undefined
}

/** Throws for any schema that is not ours to change. */
export const examine = async (query: Query, { schema, quoted, location }: Target): Promise<Finding> => {
  const refuse = (problem: string): StoreError =>
    new StoreError({ reason: "incompatible", message: `${location} ${problem}` })
  const { version, encoding, exists, ours, used } = await catalog(query, schema)
  if (version < OLDEST_SERVER) throw refuse(`is on Postgres ${version}. jobscope needs ${OLDEST_SERVER} or later.`)
  if (encoding !== "UTF8") throw refuse(`has the encoding ${encoding}. jobscope needs a database in UTF8.`)
  if (used && !ours) {
    throw refuse(
      `is not a jobscope store, and was left untouched. Schema ${quoted} holds other things: name another, such as ?schema=jobs in the URL.`,
    )
  }
  const first = ours ? await json<number>(query, `select format::text from ${quoted}.jobscope_format`) : 0
  if (first < 2) return { format: first, exists, outdated: true }
  const record = await json<Compatibility & Installed>(query, `select to_json(c)::text from ${quoted}.compatibility c`)
  // The record is read second, so it may be from after a racing migration.
  const format = Math.max(first, record.format)
  if (format > migrations.length) checkLater(location, format, migrations.length, record)
  const outdated = format < migrations.length || (format === migrations.length && areStale(record))
  return { format, exists, outdated, release: record.routines_release }
}

export const liveWorkers = (query: Query, { quoted }: Target): Promise<Array<LiveWorker>> =>
  json(
    query,
    `select coalesce(json_agg(json_build_object('name', name, 'expiresAt', expires_at, 'left', expires_at - now)), '[]')::text
     from ${quoted}.workers, cast(date_part('epoch', clock_timestamp()) * 1000 as bigint) as now where expires_at > now`,
  )
