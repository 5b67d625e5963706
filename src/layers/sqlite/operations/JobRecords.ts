import { TYPE_KEY } from "../../../services/Policy.js"
import { shortened } from "../../../services/store/Paging.js"
import type { JobRecord, JobSummary, Stage } from "../../../services/store/Records.js"
import type { JobPage, PageSize } from "../../../services/store/Store.js"
import { Fragment, type Sql } from "../file/Sql.js"
import { $, borrowedStage, type Code, stageOf } from "../file/Stages.js"

// Reads jobs by id. Each function answers with the jobs that exist, in the order of `ids`.

/** `Record` as SQLite answers it: the named fields are still JSON or numbers. */
export type Stored<Record, Fields> = Omit<Record, keyof Fields> & Fields
type StoredJob = Stored<JobRecord, { stage: Code | Stage; error: string | null; stuck: number; tags: string }>

export const parse = <A>(json: string | null): A | null => (json === null ? null : JSON.parse(json))

const smallColumns = new Fragment(`
  CAST(jobs.id AS TEXT) AS id, types.name AS type,
  coalesce(${borrowedStage.text}, iif(last IS NULL, stage, ${$.running.text})) AS stage,
  jobs.key, unique_value AS "unique", priority, iif(last IS NULL, attempt, 1) AS attempt,
  CAST(jobs.parent AS TEXT) AS parent, progress, iif(progress IS NULL, NULL, progress_detail) AS progressDetail,
  coalesce(ending, stop) ->> 'reason' AS stopping, stuck,
  CAST(coalesce(ranges.worker, jobs.worker) AS TEXT) AS worker, created_at AS createdAt, run_at AS runAt,
  coalesce(ranges.claimed_at, jobs.started_at) AS startedAt, finished_at AS finishedAt, schedule,
  (SELECT json_group_array(tag) FROM (SELECT tag FROM tags WHERE job = jobs.id ORDER BY position)) AS tags`)

const joins = new Fragment(`
  CROSS JOIN jobs ON jobs.id = given.value CROSS JOIN types ON types.id = jobs.type
  LEFT JOIN claimed_ranges AS ranges ON ranges.type = jobs.type AND stage = ${$.fresh.text} AND jobs.id <= last`)

const isInline = "typeof(payload) IN ('text', 'null')"
const payload = new Fragment(`iif(${isInline}, payload, (SELECT payload FROM payloads WHERE job = jobs.id))`)
const result = new Fragment(`iif(stage = ${$.succeeded.text}, result, NULL)`)
// Given a bare column, octet_length reads only the row's header.
const payloadBytes = new Fragment(`coalesce(iif(${isInline}, octet_length(payload), payload), 0)`)
const resultBytes = new Fragment(`iif(stage = ${$.succeeded.text}, coalesce(octet_length(result), 0), 0)`)

const keyOf = (key: string | null): string | null => (key === TYPE_KEY ? null : key)

const nameOf = (stage: Code | Stage): Stage => (typeof stage === "string" ? stage : stageOf(stage))

const recordOf = (row: StoredJob): JobRecord => ({
  ...row,
  stage: nameOf(row.stage),
  key: keyOf(row.key),
  error: parse(row.error),
  tags: JSON.parse(row.tags),
  stuck: row.stuck === 1,
})

export const records = (sql: Sql, ids: ReadonlyArray<number>): Array<JobRecord> =>
  sql.rows<StoredJob>`
    SELECT ${smallColumns}, ${payload} AS payload, ${result} AS result, error, trace
    FROM json_each(${JSON.stringify(ids)}) AS given ${joins}`.map(recordOf)

/** With payloads and results cut as by `PageSize.head`. */
export const heads = (sql: Sql, ids: ReadonlyArray<number>, head: number): Array<JobRecord> =>
  sql.rows<StoredJob>`
    SELECT ${smallColumns}, substr(${payload}, 1, ${head + 1}) AS payload, substr(${result}, 1, ${head + 1}) AS result,
      error, trace
    FROM json_each(${JSON.stringify(ids)}) AS given ${joins}`.map((row) => shortened(recordOf(row), head))

export const summaries = (sql: Sql, ids: ReadonlyArray<number>): Array<JobSummary> =>
  sql.rows<Stored<JobSummary, { stage: Code | Stage; stuck: number; tags: string }>>`
    SELECT ${smallColumns}, ${payloadBytes} AS payloadBytes, ${resultBytes} AS resultBytes
    FROM json_each(${JSON.stringify(ids)}) AS given ${joins}`.map((row) => ({
    ...row,
    stage: nameOf(row.stage),
    tags: JSON.parse(row.tags),
    key: keyOf(row.key),
    stuck: row.stuck === 1,
  }))

/** How many of `sizes` it takes to reach `bytes`: at least one, and all if they do not reach it. */
export const countWithin = (sizes: ReadonlyArray<number>, bytes: number): number => {
  let total = 0
  for (const [index, size] of sizes.entries()) {
    total += size
    if (total >= bytes) return index + 1
  }
  return sizes.length
}

/** The first jobs of `ids`, `limit` at most. */
export const page = (sql: Sql, ids: ReadonlyArray<number>, { bytes, head }: PageSize, limit = ids.length): JobPage => {
  const found = sql.tuples<[id: number, size: number]>`
    SELECT jobs.id, ${payloadBytes} + ${resultBytes} + coalesce(octet_length(error), 0)
    FROM json_each(${JSON.stringify(ids)}) AS given CROSS JOIN jobs ON jobs.id = given.value`
  const sizes = found.slice(0, limit).map(([, size]) => size)
  const taken = found.slice(0, countWithin(sizes, bytes)).map(([id]) => id)
  return { jobs: head === undefined ? records(sql, taken) : heads(sql, taken, head), more: taken.length < found.length }
}
