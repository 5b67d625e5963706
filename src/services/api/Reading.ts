import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { InvalidOption, JobNotFound, StoreError } from "../Errors.js"
import { Engine } from "../jobs/Engine.js"
import { fromRecord, type JobInfo } from "../jobs/JobInfo.js"
import * as Jobs from "../jobs/Jobs.js"
import * as Durations from "../values/Durations.js"
import { checked, integer } from "../values/Options.js"
import * as Time from "../values/Time.js"
import type { Desk } from "./Desk.js"
import type { Problem } from "./Problems.js"

/** Characters of payloads and results in one answer, about. A thousand jobs could otherwise come to 2 GiB. */
export const ANSWER_SIZE = 2 ** 24
const PREVIEW = 200
const CHUNK = 100

export const sizeOf = (job: JobInfo): number => JSON.stringify(job).length

const preview = (value: unknown): unknown => {
  const text = JSON.stringify(value)
  return text.length > PREVIEW ? `${text.slice(0, PREVIEW).replace(/[\ud800-\udbff]$/, "")}…` : value
}

export const brief = (job: JobInfo): JobInfo => ({ ...job, payload: preview(job.payload), result: preview(job.result) })

/** A whole number from a query parameter. */
export const countOf = (
  name: string,
  text: string,
  least: number,
  most: number,
): Effect.Effect<number, InvalidOption> =>
  checked(() => integer(name, /^\d{1,16}$/.test(text) ? Number(text) : text, least, most))

/** A page that ends early, with its `next`, once it is large. */
export const page = (
  options: Jobs.ListOptions & { readonly limit: number },
  view: (job: JobInfo) => JobInfo,
): Effect.Effect<Jobs.Page, InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const jobs: Array<JobInfo> = []
    for (let { cursor } = options, size = 0; ; ) {
      const chunk = yield* Jobs.list({ ...options, cursor, limit: Math.min(CHUNK, options.limit - jobs.length) })
      for (const job of chunk.jobs.map(view)) {
        if (size > ANSWER_SIZE) return { jobs, next: (jobs.at(-1) as JobInfo).id }
        size += sizeOf(job)
        jobs.push(job)
      }
      if (chunk.next === null || jobs.length === options.limit) return { jobs, next: chunk.next }
      cursor = chunk.next
    }
  })

/** The job once it has finished; or when the time is up or the service closes, as it stands. */
export type Await = (id: string) => Effect.Effect<JobInfo, JobNotFound | StoreError, Engine>

/** Reads `?wait` and takes a waiter's place for each job. Call it first, so that a refusal changes nothing. */
export const waiter = (
  desk: Desk,
  wait: string | undefined,
  jobs = 1,
): Effect.Effect<Await | undefined, InvalidOption | Problem, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    if (wait === undefined) return undefined
    const millis = yield* checked(() => Durations.toMillis("wait", wait))
    if (millis === 0) return Jobs.get
    yield* desk.waiters.take(jobs)
    const { finished } = yield* Engine
    return (id) =>
      Effect.raceFirst(
        Effect.map(finished(id), fromRecord),
        Effect.zipRight(Time.within(desk.closing.await, millis), Jobs.get(id)),
      )
  })
