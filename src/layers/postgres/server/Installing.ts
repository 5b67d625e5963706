import { createHash } from "node:crypto"
import { compareReleases, RELEASE } from "../../../services/store/Releases.js"
import { routines } from "../sql/Routines.js"
import type { Query } from "./Connections.js"

// The functions are versioned apart from the tables, by a hash of their text and by the release that installed them.

/** What a store of format 2 or later records about its functions. */
export interface Installed {
  readonly routines_release?: string | null
  readonly routines_hash?: string | null
}

/** Postgres cannot replace a function whose result type or parameter names have changed. */
const CANNOT_REPLACE = "42P13"

/** The same for any schema, and taken on first use. */
let hash: string | undefined
const ownHash = (): string => (hash ??= createHash("sha256").update(routines("")).digest("hex").slice(0, 32))

/** The functions of a later release are never stale: they also serve the releases that may still use the store. */
export const areStale = ({ routines_release, routines_hash }: Installed): boolean =>
  routines_hash !== ownHash() && compareReleases(routines_release ?? "0", RELEASE) <= 0

/** Names that an earlier release gave to functions. They are dropped when ours are installed. */
const RETIRED = `advance_schedule schedule_json
  dismiss halt lines_of open_lines record_failures revive rivals stirs take_news with_lines
  with_parents`.split(/\s+/)

/** Each routine that bears one of our names, as its signature and the transaction that last wrote it. */
const present = async (query: Query, quoted: string): Promise<Map<string, string>> => {
  const names = Array.from(routines(quoted).matchAll(/create or replace (?:function|procedure) (\w+)/g), ([, n]) => n)
  const rows = await query(
    `select oid::regprocedure::text, xmin::text from pg_catalog.pg_proc
     where pronamespace = $1::regnamespace and proname = any($2::name[])`,
    [quoted, [...names, ...RETIRED]],
  )
  return new Map(rows as ReadonlyArray<[string, string]>)
}

const drop = async (query: Query, signatures: ReadonlyArray<string>): Promise<void> => {
  if (signatures.length > 0) await query(`drop routine ${signatures.join(", ")}`)
}

/** These are never dropped, and keep their signatures: users' grants depend on the first, and a trigger on the second. */
const PERMANENT = /(^|\.)"?(add|succeed_at_commit)"?\(/

export const uninstall = async (query: Query, quoted: string): Promise<void> =>
  drop(
    query,
    [...(await present(query, quoted)).keys()].filter((signature) => !PERMANENT.test(signature)),
  )

/**
 * Needs a transaction whose search path is the schema. Functions are replaced in place where Postgres allows it, which
 * disturbs no call that is under way and keeps their grants.
 */
export const install = async (query: Query, quoted: string): Promise<void> => {
  const before = await present(query, quoted)
  try {
    await query(`savepoint replacing; ${routines(quoted)}`)
  } catch (error) {
    if ((error as { code?: string }).code !== CANNOT_REPLACE) throw error
    await query("rollback to replacing")
    await uninstall(query, quoted)
    await query(routines(quoted))
  }
  // A function whose parameters have changed leaves its old form behind, which could make a call ambiguous.
  const leftovers = [...(await present(query, quoted))].filter(
    ([signature, writer]) => before.get(signature) === writer,
  )
  await drop(
    query,
    leftovers.map(([signature]) => signature),
  )
  await query("update compatibility set routines_release = $1, routines_hash = $2", [RELEASE, ownHash()])
}
