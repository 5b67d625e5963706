import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoreError } from "../../../services/Errors.js"
import type { Source } from "../../../services/store/Copy.js"
import { BATCH, type Counters, columnsOf, type Kind, type Row, type Table } from "../../../services/store/CopyRows.js"
import { liveWorkers } from "../file/Migrations.js"
import { Code } from "../file/Stages.js"
import * as Hashes from "../Hashes.js"
import * as CopySession from "./CopySession.js"

const stageNames = Object.entries(Code)
  .map(([name, code]) => `WHEN ${code} THEN '${name === "rejoined" ? "blocked" : name}'`)
  .join(" ")

const special: Readonly<Record<string, string>> = {
  "types.limits": "NULL",
  "jobs.payload": "iif(typeof(payload) IN ('text', 'null'), payload, (SELECT payload FROM payloads WHERE job = t.id))",
  "jobs.identity": "iif(typeof(identity) = 'text', child_hash(parent, identity), nullif(lower(hex(identity)), ''))",
  "event_uniques.identity":
    "iif(typeof(unique_value) = 'text', event_hash(name, unique_value), lower(hex(unique_value)))",
}

const expression = (table: Table, column: string, kind: Kind): string => {
  if (kind === "type") return `(SELECT name FROM types WHERE id = t.${column})`
  if (kind === "stage") return `CASE t.${column} ${stageNames} END`
  return special[`${table}.${column}`] ?? `t.${column}`
}

const selectAll = (table: Table): string =>
  `SELECT ${columnsOf(table).map(([column, kind]) => `${expression(table, column, kind)} AS ${column}`)} FROM ${table} AS t`

/** What `Ranges.expand` does. */
const expandRanges = `
  UPDATE jobs SET stage = ${Code.running}, worker = ranges.worker, claim = 1, attempt = 1, started_at = claimed_at
  FROM claimed_ranges AS ranges WHERE jobs.type = ranges.type AND stage = ${Code.fresh} AND id <= last`

const lastOf = (table: string): string => `coalesce((SELECT seq FROM sqlite_sequence WHERE name = '${table}'), 0)`
const counters = `SELECT job, turn, ${lastOf("workers")} AS worker, ${lastOf("logs")} AS log FROM counters`

const takeBatch = (rows: Iterator<Row>): Array<Row> => {
  const batch: Array<Row> = []
  for (let bytes = 0; batch.length < BATCH.rows && bytes < BATCH.bytes; ) {
    const { done, value } = rows.next()
    if (done) break
    batch.push(value)
    for (const field of Object.values(value)) if (typeof field === "string") bytes += field.length
  }
  return batch
}

/** Its transaction is never committed, so the store stays as it was. */
export const source = (path: string): Effect.Effect<Source, StoreError, Scope.Scope> =>
  Effect.gen(function* () {
    const { database, location, run, lock, count } = yield* CopySession.open(path, false)
    database.function("child_hash", Hashes.ofChild)
    database.function("event_hash", Hashes.ofEvent)
    let reading: { readonly table: Table; readonly rows: Iterator<Row> } | undefined
    // A connection with a statement under way cannot be closed.
    yield* Effect.addFinalizer(() => Effect.sync(() => reading?.rows.return?.()))
    return {
      location,
      count,
      lock: Effect.zipRight(
        lock,
        run(() => void database.exec(expandRanges)),
      ),
      liveWorkers: run(() => liveWorkers(database)),
      counters: run(() => database.prepare(counters).get() as Counters),
      next: (table) =>
        run(() => {
          if (reading?.table !== table) reading = { table, rows: database.prepare<[], Row>(selectAll(table)).iterate() }
          return takeBatch(reading.rows)
        }),
    }
  })
