import { performance } from "node:perf_hooks"
import { setImmediate, setTimeout } from "node:timers"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Layer from "effect/Layer"
import { AttemptObserver, type AttemptObserverService } from "../../services/exchange/AttemptObserver.js"
import type { ClaimedJob, Run } from "../../services/exchange/ClaimedJob.js"
import { ExchangeStatus } from "../../services/exchange/ExchangeStatus.js"
import * as Json from "../../services/values/Json.js"
import type { VirtualClock } from "./VirtualClock.js"

/** One call of a handler. */
export interface AttemptInfo {
  readonly id: string
  readonly type: string
  readonly attempt: number
  /** In its JSON form. */
  readonly payload: unknown
  readonly startedAt: Date
}

/** What the harness sees of an engine's workers. */
export interface Recorder {
  /** Waits until nothing more can happen without time passing. */
  readonly settle: Effect.Effect<void>
  readonly attempts: () => ReadonlyArray<AttemptInfo>
  readonly crashAfter: (step: string) => void
  /** The running attempt whose handler was given `signal`. */
  readonly runOf: (signal: AbortSignal) => Run | undefined
}

export class AttemptRecorder extends Context.Tag("jobscope/AttemptRecorder")<AttemptRecorder, Recorder>() {}

/** Turns of the event loop in which nothing touched the clock or the store. */
const CALM = 2

/** `patience` is the real time for which a handler may wait on anything but the clock before it counts as asleep. */
export const layer = (
  clock: VirtualClock,
  patience: number,
): Layer.Layer<AttemptObserver | AttemptRecorder, never, ExchangeStatus> =>
  Layer.scopedContext(
    Effect.gen(function* () {
      const status = yield* ExchangeStatus
      const fork = yield* FiberSet.makeRuntime()
      const calls: Array<AttemptInfo> = []
      const crashes: Array<string> = []
      const open = new Set<ClaimedJob>()
      /** Since when each run has been awake, in real time. A request to stop gives it a fresh start. */
      const awake = new WeakMap<Run, { readonly since: number; readonly stopped: boolean }>()

      const running = (): ReadonlyArray<ClaimedJob> => {
        for (const job of open) if (job.gone) open.delete(job)
        return [...open].filter((job) => job.run !== undefined && !job.run.stuck)
      }

      const isWorking = (job: ClaimedJob): boolean => {
        const run = job.run as Run
        if (clock.isAsleep(run) || clock.isAsleep(job)) {
          awake.delete(run)
          return false
        }
        const stopped = run.stopped !== undefined
        if (awake.get(run)?.stopped !== stopped) awake.set(run, { since: performance.now(), stopped })
        return performance.now() - (awake.get(run)?.since ?? 0) < patience
      }

      const settle = Effect.async<void>((resume) => {
        let seen = clock.activity
        let calm = 0
        let wanted = true
        const look = (): void => {
          calm = status.exchanging || clock.activity !== seen ? 0 : calm + 1
          seen = clock.activity
          if (!wanted || (calm >= CALM && running().filter(isWorking).length === 0)) resume(Effect.void)
          else if (calm > 10 * CALM) setTimeout(look, 1)
          else setImmediate(look)
        }
        setImmediate(look)
        return Effect.sync(() => {
          wanted = false
        })
      })

      const observer: AttemptObserverService = {
        claimed: (job) => void open.add(job),
        called: ({ claim }) => {
          if (claim.finishing) return
          const { id, type, attempt } = claim
          const startedAt = new Date(clock.unsafeCurrentTimeMillis())
          calls.push({ id, type, attempt, payload: Json.decode(claim.payload) ?? null, startedAt })
        },
        stepEnded: (job, { kind, name }) => {
          const at = crashes.indexOf(kind === "undo" ? `undo ${name}` : name)
          // As after a kill, the handler goes no further and the job is claimed again, at no cost.
          if (at >= 0 && crashes.splice(at, 1).length > 0) job.steps?.park(0, false)
        },
        // Closing waits on the clock, for the drain and then the grace, when the test can no longer move it.
        draining: (worker) => {
          const isDrained = (): boolean => !running().some((job) => job.holder === worker)
          if (!isDrained()) fork(clock.run(Infinity, Effect.sync(isDrained)))
        },
      }

      return Context.add(Context.make(AttemptObserver, observer), AttemptRecorder, {
        settle,
        attempts: () => [...calls],
        crashAfter: (step) => void crashes.push(step),
        runOf: (signal) =>
          running().find((job) => job.signal === signal || job.run?.signal === signal || job.steps?.hasSignal(signal))
            ?.run,
      })
    }),
  )
