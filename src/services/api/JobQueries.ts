import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { InvalidOption, JobNotFound, StoreError } from "../Errors.js"
import type { Engine, Parts } from "../engine/Engine.js"
import * as Insight from "../insight/Insight.js"
import { fromRecord, type JobInfo } from "../jobs/JobInfo.js"
import * as Jobs from "../jobs/Jobs.js"
import { cursorOf, readPage, searchOf } from "../jobs/Listing.js"
import type { JobRecord } from "../store/Records.js"
import { type Added, JobReader } from "../store/Store.js"
import * as Durations from "../values/Durations.js"
import { checked, integer } from "../values/Options.js"
import type * as Answers from "./Answers.js"
import { ApiState } from "./ApiState.js"
import type { Problem } from "./Problems.js"
import type * as Requests from "./Requests.js"
import * as Turns from "./Turns.js"
import { Waiters } from "./Waiters.js"

/** Characters of payloads and results in one answer, about. A thousand jobs could otherwise come to 2 GiB. */
const ANSWER_SIZE = 2 ** 24
const PREVIEW = 200

const sizeOf = ({ payload, result, error }: JobRecord): number =>
  (payload?.length ?? 0) + (result?.length ?? 0) + (error === null ? 0 : JSON.stringify(error).length)

const preview = (json: string | null): string | null =>
  json !== null && json.length > PREVIEW
    ? JSON.stringify(`${json.slice(0, PREVIEW).replace(/[\ud800-\udbff]$/, "")}…`)
    : json

/** It cuts the stored text, which parsed could take twenty times its size. */
const briefOf = (job: JobRecord): JobRecord => ({
  ...job,
  payload: preview(job.payload),
  result: preview(job.result),
  error: job.error && { reason: job.error.reason, message: job.error.message.slice(0, PREVIEW) },
})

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
  brief,
  limit: most = "100",
  ...given
}: typeof Requests.ListQuery.Type): Effect.Effect<Jobs.Page, InvalidOption | StoreError, Parts | Turns.Turns> =>
  Effect.gen(function* () {
    const query = yield* searchOf({ ...given, limit: yield* countOf("limit", most, 1, 1000) })
    const head = brief === "true" ? PREVIEW : undefined
    const jobs: Array<JobRecord> = []
    for (let size = 0, { after } = query; ; yield* Turns.take) {
      const found = yield* readPage(
        { ...query, after, limit: query.limit - jobs.length },
        { bytes: ANSWER_SIZE - size, head },
      )
      jobs.push(...found.jobs)
      for (const job of found.jobs) size += sizeOf(job)
      after = found.next
      if (after !== null && jobs.length < query.limit && size < ANSWER_SIZE) continue
      return { jobs: jobs.map(fromRecord), next: after && cursorOf(query.order, after) }
    }
  })

export const logs = (
  id: string,
  query: typeof Requests.LogQuery.Type,
): Effect.Effect<typeof Answers.Logs.Type, InvalidOption | JobNotFound | StoreError, JobReader> =>
  Effect.gen(function* () {
    const after = yield* countOf("after", query.after ?? "0", 0, Number.MAX_SAFE_INTEGER)
    const limit = yield* countOf("limit", query.limit ?? "1000", 1, 10_000)
    const logs = yield* Insight.logs(id, after, limit, ANSWER_SIZE)
    if (logs.length === 0) yield* Insight.summary(id)
    return { logs, next: logs.at(-1)?.sequence ?? after }
  })

/** Reads `?wait` and takes a waiter's permit for each job. Call it first, so that a refusal changes nothing. */
export const waitTime = (
  wait: string | undefined,
  jobs: number,
): Effect.Effect<number | undefined, InvalidOption | Problem, ApiState | Scope.Scope> =>
  Effect.gen(function* () {
    if (wait === undefined) return undefined
    const millis = yield* checked(() => Durations.toMillis("wait", wait))
    if (millis > 0) yield* (yield* ApiState).waiters.take(jobs)
    return millis
  })

/** The job once it has finished; or when the time is up or the service closes, as it stands. */
export const awaitOne = (
  id: string,
  millis: number,
): Effect.Effect<JobInfo, JobNotFound | StoreError, Engine | Turns.Turns | Waiters> =>
  Effect.gen(function* () {
    if (millis === 0) return yield* Jobs.get(id)
    let finished: JobRecord | undefined
    yield* (yield* Waiters)([id], millis, (job) => (finished = job))
    yield* Turns.take
    return finished === undefined ? yield* Jobs.get(id) : fromRecord(finished)
  })

/**
 * The same for jobs that have just been added. One that cannot be read is answered as it was added: the caller must
 * still learn its id, or it would add it again.
 */
export const awaitAll = (
  added: ReadonlyArray<Added>,
  millis: number,
): Effect.Effect<ReadonlyArray<JobInfo | Added>, never, JobReader | Turns.Turns | Waiters> =>
  Effect.gen(function* () {
    const read = new Map<string, JobRecord>()
    // With `unique`, a list can name one job many times.
    const uses = new Map<string, number>()
    for (const { id } of added) uses.set(id, (uses.get(id) ?? 0) + 1)
    let size = 0
    const keep = (job: JobRecord): void => {
      size += sizeOf(job) * (uses.get(job.id) as number)
      read.set(job.id, size > ANSWER_SIZE && added.length > 1 ? briefOf(job) : job)
    }
    yield* (yield* Waiters)([...uses.keys()], millis, keep)
    let rest = [...uses.keys()].filter((id) => !read.has(id))
    do {
      yield* Turns.take
      if (rest.length === 0) break
      const found = yield* Effect.option((yield* JobReader).getPage(rest, { bytes: ANSWER_SIZE }))
      if (found._tag === "None") break
      found.value.jobs.forEach(keep)
      rest = found.value.more ? rest.filter((id) => !read.has(id)) : []
    } while (rest.length > 0)
    return added.map((job) => (read.has(job.id) ? fromRecord(read.get(job.id) as JobRecord) : job))
  })
