import type { Added, NewJob } from "../../../services/store/Store.js"
import { packText, whole } from "./Values.js"

type Entry = NewJob & { readonly identity?: string }

const alike = (a: NewJob, b: NewJob): boolean =>
  a.type === b.type &&
  a.delay === b.delay &&
  a.at === b.at &&
  a.priority === b.priority &&
  a.keep === b.keep &&
  a.expires === b.expires &&
  a.uniqueFor === b.uniqueFor &&
  a.keepUnsuccessful === b.keepUnsuccessful &&
  a.perKey === b.perKey &&
  a.whenBusy === b.whenBusy &&
  a.onChildFailure === b.onChildFailure &&
  a.trace === b.trace

const column = (jobs: ReadonlyArray<Entry>, field: (job: Entry) => string | null): Array<string | null> | undefined =>
  jobs.some((job) => field(job) !== null) ? jobs.map(field) : undefined

/** What the SQL function `annotate` reads. */
const annotationsOf = (jobs: ReadonlyArray<Entry>): object | undefined => {
  const { expires } = jobs[0] as NewJob
  const tags = jobs.some((job) => job.tags !== undefined) ? jobs.map((job) => job.tags ?? []) : undefined
  return (tags ?? expires) === undefined ? undefined : { annotated: true, tags, expires }
}

const runOf = (jobs: ReadonlyArray<Entry>): object => {
  const { type, delay, at, priority, keep, keepUnsuccessful, perKey, whenBusy, onChildFailure, trace } =
    jobs[0] as NewJob
  return {
    type,
    priority,
    perKey,
    whenBusy,
    onChildFailure,
    trace,
    delay: whole(delay),
    at: at && whole(at),
    keep: keep && whole(keep),
    keepUnsuccessful,
    uniqueFor: jobs[0]?.uniqueFor || undefined,
    ...annotationsOf(jobs),
    payloads: jobs.map((job) => job.payload),
    keys: column(jobs, (job) => job.key),
    uniques: column(jobs, (job) => job.unique),
    identities: column(jobs, (job) => (job.identity === undefined ? null : packText(job.identity))),
  }
}

/** Neighbours that share their options are sent as one run. */
export const runsOf = (jobs: ReadonlyArray<Entry>): Array<object> => {
  const runs = []
  for (let from = 0, to = 1; from < jobs.length; to++) {
    if (to < jobs.length && alike(jobs[from] as NewJob, jobs[to] as NewJob)) continue
    runs.push(runOf(jobs.slice(from, to)))
    from = to
  }
  return runs
}

/** Whether the job's fate depends on the other jobs of its key, or on finished ones with its `unique` value. */
export const dependsOnKey = (job: NewJob): boolean =>
  (job.key !== null && job.whenBusy !== "queue") || Boolean(job.uniqueFor)

/** Whether `whenBusy: "reject"` may refuse one of the jobs after others have been written. */
export const mayFailLate = (jobs: ReadonlyArray<NewJob>): boolean =>
  jobs.length > 1 && jobs.some((job) => job.whenBusy === "reject")

/** The request for an add, naming the cheapest routine that can do it. */
export const addRequest = (jobs: ReadonlyArray<NewJob>, allOrNone: boolean, deferred: boolean): object => {
  const simple = jobs.some((job) => job.unique !== null) ? "unique" : "plain"
  return { kind: allOrNone ? "all-or-none" : jobs.some(dependsOnKey) ? "each" : simple, deferred, runs: runsOf(jobs) }
}

/** For each job: its id, minus the id of the job that stands in for it, or `BUSY`. */
export type AddResults = ReadonlyArray<number>
export const BUSY = 0

export const toAdded = (result: number): Added => ({ id: String(Math.abs(result)), created: result > 0 })
