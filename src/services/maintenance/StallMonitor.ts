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
const NAMED = 5

export interface StallMonitorService {
  /** Call with each job that ends: a handler that blocks often ends before any timer can run. */
  readonly ended: (job: ClaimedJob) => void
}

/** Warns when the event loop stood still, naming the handlers that ran meanwhile. */
export class StallMonitor extends Context.Tag("jobscope/StallMonitor")<StallMonitor, StallMonitorService>() {}

export const layer: Layer.Layer<StallMonitor, never, ClaimedJobs> = Layer.scoped(
  StallMonitor,
  Effect.gen(function* () {
    const claimed = yield* ClaimedJobs
    const run = Runtime.runFork(yield* Effect.runtime())
    let checkedAt = performance.now()
    let warnedAt = -Infinity
    let slow: Array<ClaimedJob> = []

    const check = (): void => {
      const now = performance.now()
      const stall = now - checkedAt - CHECK_INTERVAL
      const worthSaying = stall >= STALL && now - warnedAt >= WARNING_INTERVAL
      const jobs = worthSaying ? [...slow, ...claimed.all()].filter(({ begun }) => begun).slice(0, NAMED) : []
      checkedAt = now
      slow = []
      if (jobs[0] === undefined) return
      warnedAt = now
      const names = jobs.map(({ claim }) => `${show(claim.type)} (job ${claim.id})`).join(", ")
      const message = `The event loop stood still for ${Durations.format(stall)} while the handler of ${names} ran. Timeouts, cancellation and leases wait meanwhile: run CPU-bound work in a thread ("isolate: thread").`
      run(Effect.annotateLogs(Effect.logWarning(message), annotationsOf(jobs[0])))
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
      ended: (job) => {
        if (job.took >= STALL && slow.length < NAMED) slow.push(job)
      },
    }
  }),
)
