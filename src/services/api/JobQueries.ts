import { chunksOf } from "effect/Array"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type InvalidOption, invalidOption, type JobNotFound, type StoreError } from "../Errors.js"
import { Completions } from "../engine/Completions.js"
import { type Engine, part } from "../engine/Engine.js"
import { checkFilter } from "../jobs/Filter.js"
import { fromRecord, type JobInfo } from "../jobs/JobInfo.js"
import * as Jobs from "../jobs/Jobs.js"
import type { JobRecord } from "../store/Records.js"
import { type Added, isId, JobReader } from "../store/Store.js"
import * as Durations from "../values/Durations.js"
import { checked, integer } from "../values/Options.js"
import * as Time from "../values/Time.js"
import type { Desk } from "./ApiState.js"
import type { Problem } from "./Problems.js"
import type * as Requests from "./Requests.js"

/** Characters of payloads and results in one answer, about. A thousand jobs could otherwise come to 2 GiB. */
const ANSWER_SIZE = 2 ** 24
const PREVIEW = 200
/** Jobs read at a time: each may hold two megabytes. */
const CHUNK = 32

const sizeOf = ({ payload, result, error }: JobRecord): number =>
  (payload?.length ?? 0) + (result?.length ?? 0) + (error?.message.length ?? 0)

const preview = (json: string | null): string | null =>
  json !== null && json.length > PREVIEW
    ? JSON.stringify(`${json.slice(0, PREVIEW).replace(/[\ud800-\udbff]$/, "")}…`)
    : json

/** It cuts the stored text, which parsed could take twenty times its size. */
const brief = (job: JobRecord): JobRecord => ({ ...job, payload: preview(job.payload), result: preview(job.result) })

/** A whole number from a query parameter. */
export const countOf = (
  name: string,
  text: string,
  least: number,
  most: number,
): Effect.Effect<number, InvalidOption> =>
  checked(() => integer(name, /^\d{1,16}$/.test(text) ? Number(text) : text, least, most))

/** A page that ends early, with its `next`, once it is large. */
export const page = ({
  brief: briefly,
  limit: most = "100",
  order = "newest",
  cursor,
  ...given
}: typeof Requests.ListQuery.Type): Effect.Effect<Jobs.Page, InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* part(JobReader)
    const filter = yield* checked(() => checkFilter(given))
    const limit = yield* countOf("limit", most, 1, 1000)
    if (cursor !== undefined && !isId(cursor))
      return yield* invalidOption("cursor", 'the "next" of an earlier page', cursor)
    const jobs: Array<JobInfo> = []
    for (let size = 0; ; ) {
      const asked = Math.min(CHUNK, limit - jobs.length + 1)
      const chunk = yield* store.list({ ...filter, order, after: jobs.at(-1)?.id ?? cursor, limit: asked })
      for (const job of briefly === "true" ? chunk.map(brief) : chunk) {
        if (jobs.length === limit || size > ANSWER_SIZE) return { jobs, next: (jobs.at(-1) as JobInfo).id }
        size += sizeOf(job)
        jobs.push(fromRecord(job))
      }
      if (chunk.length < asked) return { jobs, next: null }
    }
  })

/** Reads `?wait` and takes a waiter's place for each job. Call it first, so that a refusal changes nothing. */
export const patience = (
  desk: Desk,
  wait: string | undefined,
  jobs: number,
): Effect.Effect<number | undefined, InvalidOption | Problem, Scope.Scope> =>
  Effect.gen(function* () {
    if (wait === undefined) return undefined
    const millis = yield* checked(() => Durations.toMillis("wait", wait))
    if (millis > 0) yield* desk.waiters.take(jobs)
    return millis
  })

/** The job once it has finished; or when the time is up or the service closes, as it stands. */
export const awaitOne = (
  desk: Desk,
  id: string,
  millis: number,
): Effect.Effect<JobInfo, JobNotFound | StoreError, Engine> =>
  millis === 0
    ? Jobs.get(id)
    : Effect.raceFirst(
        Effect.flatMap(part(Completions), ({ finished }) => Effect.map(finished(id), fromRecord)),
        Effect.zipRight(Time.within(desk.closing.await, millis), Jobs.get(id)),
      )

/**
 * The same for jobs that have just been added, under one timer. One that cannot be read is answered as it was added:
 * the caller must still learn its id, or it would add it again.
 */
export const awaitAll = (
  desk: Desk,
  added: ReadonlyArray<Added>,
  millis: number,
): Effect.Effect<ReadonlyArray<JobInfo | Added>, never, Engine> =>
  Effect.gen(function* () {
    const { finished } = yield* part(Completions)
    const store = yield* part(JobReader)
    const read = new Map<string, JobInfo>()
    // With `unique`, a list can name one job many times.
    const uses = new Map<string, number>()
    for (const { id } of added) uses.set(id, (uses.get(id) ?? 0) + 1)
    const ids = [...uses.keys()]
    let size = 0
    const keep = (job: JobRecord): void => {
      size += sizeOf(job) * (uses.get(job.id) as number)
      read.set(job.id, fromRecord(size > ANSWER_SIZE && added.length > 1 ? brief(job) : job))
    }
    if (millis > 0) {
      const one = (id: string) => Effect.ignore(Effect.map(finished(id), keep))
      const all = Effect.forEach(ids, one, { concurrency: "unbounded", discard: true })
      yield* Effect.raceFirst(all, Time.within(desk.closing.await, millis))
    }
    const rest = ids.filter((id) => !read.has(id))
    const readChunk = (chunk: ReadonlyArray<string>) => Effect.map(store.get(chunk), (jobs) => jobs.forEach(keep))
    yield* Effect.ignore(Effect.forEach(chunksOf(rest, CHUNK), readChunk, { discard: true }))
    return added.map((job) => read.get(job.id) ?? job)
  })
