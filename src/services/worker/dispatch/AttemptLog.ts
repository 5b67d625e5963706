import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"
import * as Runtime from "effect/Runtime"
import { isCancelReason, StoreError } from "../../Errors.js"
import { annotationsOf, type ClaimedJob } from "../../exchange/ClaimedJob.js"
import type { Snapshot } from "../../slots/AsyncContext.js"
import type { Outcome } from "../../store/Claims.js"
import * as Durations from "../../values/Durations.js"
import { show } from "../../values/Text.js"

/** What a worker logs about its attempts. Each line carries `jobId`, `type` and `attempt`. */
export interface AttemptLog {
  readonly settled: (job: ClaimedJob, outcome: Outcome, cause: Cause.Cause<unknown> | undefined) => void
  readonly stuck: (job: ClaimedJob) => void
}

/** The store refused the attempt because its job is being stopped or was taken back, so its failure will not count. */
const isFenced = (cause: Cause.Cause<unknown> | undefined): boolean => {
  const error = cause && Cause.squash(cause)
  return error instanceof StoreError && error.reason === "fenced"
}

export const make = (snapshot: Snapshot): Effect.Effect<AttemptLog> =>
  Effect.gen(function* () {
    const run = Runtime.runFork(yield* Effect.runtime())
    const level = yield* FiberRef.get(FiberRef.currentMinimumLogLevel)
    const debug = LogLevel.lessThanEqual(level, LogLevel.Debug)
    const say = (job: ClaimedJob, line: Effect.Effect<void>): void =>
      void snapshot.run(() => run(Effect.annotateLogs(line, annotationsOf(job))))

    return {
      settled: (job, outcome, cause) => {
        if (outcome.kind === "failed" && !isCancelReason(outcome.error.reason) && !isFenced(cause)) {
          const severity = outcome.retryIn === null ? LogLevel.Error : LogLevel.Info
          if (LogLevel.lessThan(severity, level)) return
          const next =
            outcome.retryIn === null ? "Job failed" : `Attempt failed, next in ${Durations.format(outcome.retryIn)}`
          const line = `${next}: ${outcome.error.message.slice(0, 500)}`
          say(job, Effect.logWithLevel(severity, ...(debug && cause !== undefined ? [line, cause] : [line])))
        } else if (debug) {
          const reported = job.stopped === undefined ? outcome.kind : `stopped (${job.stopped})`
          const end = job.completion?.committed ? "succeeded" : reported
          say(job, Effect.logDebug(`Attempt ${end} after ${Durations.format(job.took)}`))
        }
      },
      stuck: (job) =>
        say(
          job,
          Effect.logWarning(
            `Job ${job.claim.id} of type ${show(job.claim.type)} is stuck: it was asked to stop (${job.stopped}) and is still running past its grace. It keeps its slot and key until it ends. Make the handler watch its signal, or run it in a thread.`,
          ),
        ),
    }
  })
