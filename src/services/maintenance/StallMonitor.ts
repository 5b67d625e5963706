import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import { annotationsOf, type ClaimedJob } from "../exchange/ClaimedJob.js"
import { ClaimedJobs } from "../exchange/ClaimSet.js"
import * as Durations from "../values/Durations.js"
import { show } from "../values/Text.js"

/** The event loop standing still for this long is worth a warning. */
const STALL = 1000
const CHECK_INTERVAL = 500
const WARNING_INTERVAL = 60_000
const ADVICE = 'Timeouts, cancellation and leases wait meanwhile: run CPU-bound work in a thread ("isolate: thread").'

export interface StallMonitorService {
  /** Call when the call of a handler has returned, with the `performance.now()` from before it. */
  readonly called: (job: ClaimedJob, calledAt: number) => void
  /** Call with each job that ends: a handler that blocks after an `await` often ends before any timer can run. */
  readonly ended: (job: ClaimedJob) => void
}

/**
 * Warns when the event loop stood still while jobs were running. Any code in the process can be the cause, so a
 * handler is named only on evidence.
 */
export class StallMonitor extends Context.Tag("jobscope/StallMonitor")<StallMonitor, StallMonitorService>() {}

export const layer: Layer.Layer<StallMonitor, never, ClaimedJobs> = Layer.scoped(
  StallMonitor,
  Effect.gen(function* () {
    const claimed = yield* ClaimedJobs
    const run = Runtime.runFork(yield* Effect.runtime())
    let checkedAt = performance.now()
    let warnedAt = -Infinity
    let blocker: ClaimedJob | undefined
    let firstToEnd: ClaimedJob | undefined
    const stalledFor = (): number => performance.now() - checkedAt - CHECK_INTERVAL

    const warn = (stall: number): void => {
      const job = blocker ?? firstToEnd
      if (job === undefined && ![...claimed.all()].some(({ begun }) => begun)) return
      warnedAt = performance.now()
      const handler = job && `The handler of ${show(job.claim.type)} (job ${job.claim.id})`
      const cause =
        handler === undefined
          ? "The cause is not known, and can be any code in this process."
          : `${handler} ${job === blocker ? "blocked it" : "ended just then, and may be the cause"}.`
      const warning = Effect.logWarning(`The event loop stood still for ${Durations.format(stall)}. ${cause} ${ADVICE}`)
      run(job === undefined ? warning : Effect.annotateLogs(warning, annotationsOf(job)))
    }

    const check = (): void => {
      const stall = stalledFor()
      if (stall >= STALL && performance.now() - warnedAt >= WARNING_INTERVAL) warn(stall)
      checkedAt = performance.now()
      blocker = firstToEnd = undefined
    }

    // Not a `Poller`: it measures real time, whatever Effect's clock is, and must not keep the process alive.
    yield* Effect.acquireRelease(
      Effect.sync(() => setInterval(check, CHECK_INTERVAL).unref()),
      (timer) =>
        Effect.sync(() => {
          clearInterval(timer)
          check()
        }),
    )

    return {
      called: (job, calledAt) => {
        if (performance.now() - calledAt >= STALL) blocker ??= job
      },
      ended: (job) => {
        if (job.took >= STALL && job.begun && stalledFor() >= STALL) firstToEnd ??= job
      },
    }
  }),
)
