import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Queue from "effect/Queue"
import * as Runtime from "effect/Runtime"
import * as Scope from "effect/Scope"
import * as Pool from "../../services/pool/Pool.js"
import type { Attempts } from "./Attempts.js"
import type { Job } from "./Commands.js"
import type { Ledger } from "./Journal.js"
import type { Terminal } from "./OutputWriter.js"
import { sizeOf } from "./Placeholders.js"
import { Printer } from "./Printer.js"
import type { Report } from "./Report.js"
import type { Settings } from "./RunSettings.js"
import type { Tally } from "./Tally.js"

export interface Parts {
  readonly settings: Settings
  readonly terminal: Terminal
  readonly tally: Tally
  readonly attempts: Attempts
  readonly ledger: Ledger | undefined
  /** The total is wanted, for the progress line. */
  readonly counting: boolean
  /** Open once the run has been told to stop. */
  readonly halted: Effect.Latch
  readonly onFailure: () => void
  readonly onStoreError: (message: string) => void
}

/** Jobs that are taken beyond those running: to find other keys, to pass a slow or failing job, and to be counted. */
const AHEAD = { keys: 10_000, order: 1000, count: 10_000 }
/** A job counts as one more for each this many bytes, so that large records are not held by the thousand. */
const JOB_BYTES = 4096

/** Runs `jobs` until they end or the run is halted, and until all that has ended is printed. */
export const run = (jobs: AsyncIterator<Job>, parts: Parts): Effect.Effect<void, unknown, Scope.Scope> =>
  Effect.gen(function* () {
    const { settings, terminal, tally, attempts, ledger } = parts
    const { concurrency, key, perKey, rate, keyRate, backoff } = settings
    const ahead = key !== undefined ? AHEAD.keys : settings.keepOrder || settings.attempts > 1 ? AHEAD.order : 0
    const mostOpen = 2 * concurrency + ahead
    const mostRead = mostOpen + (parts.counting ? AHEAD.count : 0)
    const weightOf = ({ argv, inputs }: Job): number => {
      const size = inputs.reduce((sum, { record }) => sum + record.text.length, sizeOf(argv))
      return Math.min(Math.ceil(size / JOB_BYTES), Math.floor(mostRead / (2 * concurrency)))
    }
    const [open, read] = [yield* Effect.makeSemaphore(mostOpen), yield* Effect.makeSemaphore(mostRead)]

    const runPromise = Runtime.runPromise(yield* Effect.runtime())
    const printer = new Printer(settings, terminal, (report: Report) => {
      const release = (): void =>
        void Effect.runSync(Effect.zipRight(open.release(1), read.release(weightOf(report.job))))
      // Work counts as done only once its output is out.
      if (ledger === undefined || report.state === "cancelled" || terminal.failure !== undefined) return void release()
      const stored = Effect.catchAll(ledger.record(report), ({ message }) =>
        Effect.sync(() => parts.onStoreError(message)),
      )
      return runPromise(stored).then(release)
    })

    const quiet = yield* Effect.makeLatch(true)
    let handlers = 0
    const handle = ({ job, place }: { job: Job; place: number }, { attempt }: Pool.TaskInfo) => {
      if (attempts.stopped) return Effect.void
      const isLast = attempt >= settings.attempts
      tally.running++
      handlers++
      quiet.unsafeClose()
      return attempts.run(job, attempt, printer.begin(job, place, isLast)).pipe(
        Effect.flatMap((report) => {
          tally.running--
          if (report.state === "failed" && !isLast && !attempts.stopped) {
            printer.retry(place, report.output)
            return Effect.fail(report.error)
          }
          tally.count(report)
          if (report.state === "failed") parts.onFailure()
          // The slot is held while the job is printed and stored, so a slow reader slows the run.
          return Effect.promise(() => printer.end(place, report))
        }),
        Effect.ensuring(Effect.sync(() => --handlers === 0 && quiet.unsafeOpen())),
      )
    }
    const poolScope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
    const pool = yield* Pool.make(handle, {
      ...{ concurrency, perKey, rate, keyRate, backoff, attempts: settings.attempts, capacity: Infinity, drain: 0 },
      key: key === undefined ? undefined : ({ job }) => job.key as string,
    }).pipe(Scope.extend(poolScope))

    const queue = yield* Queue.unbounded<Job | undefined>()
    const reading = Effect.gen(function* () {
      for (;;) {
        const { done, value: job } = yield* Effect.promise(() => jobs.next())
        if (done) break
        tally.planned++
        yield* read.take(weightOf(job))
        queue.unsafeOffer(job)
      }
      tally.inputEnded = true
      queue.unsafeOffer(undefined)
    })
    const submitting = Effect.gen(function* () {
      for (let place = 0, job = yield* queue.take; job !== undefined; job = yield* queue.take) {
        yield* open.take(1)
        yield* pool.submit({ job, place: place++ })
      }
      yield* pool.idle
    })
    yield* Effect.raceFirst(Effect.all([reading, submitting], { concurrency: 2 }), parts.halted.await)
    yield* quiet.await
    yield* Scope.close(poolScope, Exit.void)
    yield* Effect.promise(() => printer.flush())
  })
