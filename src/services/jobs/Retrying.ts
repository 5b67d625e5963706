import * as Effect from "effect/Effect"
import { type InvalidOption, JobNotFound, NotRetryable, type StoreError } from "../Errors.js"
import { type Engine, part, withParts } from "../engine/Engine.js"
import { JobStore, type RetryVerdict } from "../store/Store.js"
import { checked, oneOf } from "../values/Options.js"
import { show } from "../values/Text.js"
import type { Filter } from "./Filter.js"
import { eachMatch, selectionOf } from "./Selection.js"

const notRetried: Record<Exclude<RetryVerdict, "retried" | "not-found">, string> = {
  unfinished: "it has not finished. Cancel it first, or wait for it to fail",
  succeeded: "it succeeded. Add a new job to do the work again",
  "parent-ended": "its parent has ended and could not use its outcome. Retry the parent, or add a new job",
  duplicate: "an unfinished job has the same unique value. Wait for that one, or cancel it",
}

/**
 * Queues a failed or cancelled job again, with a fresh set of attempts. A spawned child whose parent has succeeded
 * becomes a job of its own.
 */
export const retry = (id: string): Effect.Effect<void, JobNotFound | NotRetryable | StoreError, Engine> =>
  Effect.gen(function* () {
    const [verdict = "not-found"] = yield* (yield* part(JobStore)).retry([id])
    if (verdict === "retried") return
    if (verdict === "not-found") return yield* new JobNotFound({ id })
    return yield* new NotRetryable({ id, message: `Job ${show(id)} cannot be retried: ${notRetried[verdict]}.` })
  })

/** The other verdicts are for a job that no longer matches: it went with its parent, or somebody else was first. */
export const skipReasons = ["parent-ended", "duplicate"] as const

export interface RetryReport {
  /** Not counting the descendants that were retried with them. */
  readonly retried: number
  readonly skipped: number
  /** One entry for each reason that occurred. `job` is the id of the first job that was skipped for it. */
  readonly reasons: ReadonlyArray<{
    readonly reason: "parent-ended" | "duplicate"
    readonly count: number
    readonly job: string
    readonly message: string
  }>
}

/** Retries the jobs that match, and says how many it retried, how many it skipped and why. */
export const retryAllWithReport = (filter: Filter): Effect.Effect<RetryReport, InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* JobStore
    const match = yield* selectionOf(filter)
    const state = yield* checked(() => oneOf("state", match.state ?? "failed", ["failed", "cancelled"]))
    const seen = new Map<RetryVerdict, { count: number; readonly job: string }>()
    yield* eachMatch({ ...match, state }, "oldest", (jobs) => {
      const ids = jobs.map(({ id }) => id)
      return Effect.map(store.retry(ids), (verdicts) =>
        verdicts.forEach((verdict, index) => {
          const entry = seen.get(verdict) ?? { count: 0, job: ids[index] as string }
          entry.count++
          seen.set(verdict, entry)
        }),
      )
    })
    const reasons = skipReasons.flatMap((reason) => {
      const entry = seen.get(reason)
      return entry ? { reason, ...entry, message: `Job ${entry.job} cannot be retried: ${notRetried[reason]}.` } : []
    })
    const skipped = reasons.reduce((sum, { count }) => sum + count, 0)
    return { retried: seen.get("retried")?.count ?? 0, skipped, reasons }
  }).pipe(withParts)

/** Retries the jobs that match, and answers how many. Without `state`, the failed ones. */
export const retryAll = (filter: Filter): Effect.Effect<number, InvalidOption | StoreError, Engine> =>
  Effect.map(retryAllWithReport(filter), ({ retried }) => retried)
