import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import type { JobRecord } from "./Records.js"
import { JobReader, type ListQuery, type PageSize } from "./Store.js"

/** A size of page that holds neither much memory nor, on SQLite, the event loop for long. */
export const PAGE_BYTES = 4 * 2 ** 20
const PAGE_JOBS = 500

type Visit<Job, E> = (jobs: ReadonlyArray<Job>) => Effect.Effect<unknown, E>

/** Visits every match, a page at a time. */
export const eachPage = <E>(
  query: Omit<ListQuery, "limit">,
  visit: Visit<JobRecord, E>,
): Effect.Effect<void, E | StoreError, JobReader> =>
  Effect.gen(function* () {
    const reader = yield* JobReader
    for (let { after } = query; ; ) {
      const { jobs, more } = yield* reader.listPage({ ...query, after, limit: PAGE_JOBS }, { bytes: PAGE_BYTES })
      if (jobs.length > 0) yield* visit(jobs)
      if (!more) return
      after = jobs.at(-1)?.id
    }
  })

/** Visits those of `ids` that exist, once each and in order, a page at a time. */
export const eachPageOf = <E>(
  ids: ReadonlyArray<string>,
  visit: Visit<JobRecord, E>,
  size: PageSize = { bytes: PAGE_BYTES },
): Effect.Effect<void, E | StoreError, JobReader> =>
  Effect.gen(function* () {
    const reader = yield* JobReader
    const distinct = [...new Set(ids)]
    for (let from = 0; from < distinct.length; ) {
      const asked = distinct.slice(from, from + PAGE_JOBS)
      const { jobs, more } = yield* reader.getPage(asked, size)
      if (jobs.length > 0) yield* visit(jobs)
      from += more ? asked.indexOf((jobs.at(-1) as JobRecord).id) + 1 : asked.length
    }
  })

/** A long JSON text becomes a JSON string that holds its start. */
export const headOf = (json: string | null, head: number): string | null =>
  json !== null && json.length > head ? JSON.stringify(`${json.slice(0, head).replace(/[\ud800-\udbff]$/, "")}…`) : json

/** Applies `PageSize.head`. A driver needs to read only the first `head + 1` characters of each text. */
export const shortened = (job: JobRecord, head: number | undefined): JobRecord =>
  head === undefined ? job : { ...job, payload: headOf(job.payload, head), result: headOf(job.result, head) }
