import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import * as Stream from "effect/Stream"
import type { InvalidOption } from "../../services/Errors.js"
import * as Pool from "../../services/pool/Pool.js"
import type { Processes } from "../../services/processes/Spawner.js"
import { line as printable } from "../admin/Terminal.js"
import type { CommandRunner } from "./CommandRunner.js"
import type { Job } from "./Commands.js"
import { bytesOf } from "./JobStream.js"
import type { OutputWriter } from "./output/OutputWriter.js"
import { Printer } from "./output/Printer.js"
import type { Report } from "./output/Report.js"
import type { Tally } from "./output/Tally.js"
import type { Placeholders } from "./Placeholders.js"
import type { Settings } from "./RunSettings.js"

/** What the parts of one run share. */
export interface RunState {
  readonly settings: Settings
  readonly writer: OutputWriter
  readonly tally: Tally
  readonly runner: CommandRunner
}

export interface Options {
  readonly placeholders: Placeholders
  /** Told of each job when its last attempt has ended. */
  readonly onEnd: (report: Report) => void
  /** Read far ahead, so that the total is known sooner. */
  readonly countAhead: boolean
  /** Runs for each job once its output has been written. */
  readonly record: ((report: Report) => Effect.Effect<void>) | undefined
}

/** Jobs that are read beyond those running: to find other keys, to pass a slow or failing job, and to be counted. */
const AHEAD = { keys: 10_000, order: 1000, count: 10_000 }
/** A job counts as one more for each this many bytes, so that large records are not held by the thousand. */
const JOB_BYTES = 4096

/** Runs `jobs` in a pool until they end or the run is stopped, and until all that has ended is printed. */
export const run = (
  jobs: Stream.Stream<Job>,
  { settings, writer, tally, runner }: RunState,
  { placeholders, onEnd, countAhead, record }: Options,
): Effect.Effect<void, InvalidOption, Processes> =>
  Effect.gen(function* () {
    const { concurrency, key, perKey, rate, keyRate, attempts, backoff, keepOrder } = settings
    const buffer = concurrency + (key !== undefined ? AHEAD.keys : keepOrder || attempts > 1 ? AHEAD.order : 0)
    const mostRead = concurrency + buffer + (countAhead ? AHEAD.count : 0)
    const memory = yield* Effect.makeSemaphore(mostRead)
    const weightOf = (job: Job): number =>
      Math.min(Math.ceil(bytesOf(job) / JOB_BYTES), Math.floor(mostRead / (2 * concurrency)))

    const runPromise = Runtime.runPromise(yield* Effect.runtime())
    const printer = new Printer(settings, writer, record && ((report) => runPromise(record(report))))

    const busySlots = new Set<number>()
    /** `job` with the lowest number that no running command has for `{%}`. */
    const inFreeSlot = (job: Job): Job => {
      let slot = 1
      while (busySlots.has(slot)) slot++
      busySlots.add(slot)
      return { ...job, slot, argv: placeholders.argv({ ...job, slot }) }
    }

    const attemptJob = (given: Job, { attempt }: Pool.TaskInfo) => {
      if (runner.stoppedBy !== undefined) return Effect.void
      const isLast = attempt >= attempts
      const job = placeholders.usesSlot ? inFreeSlot(given) : given
      if (settings.verbose) writer.write(writer.lines([`${printable(placeholders.line(job))}\n`]))
      tally.running++
      return runner.run(job, attempt, printer.begin(job, isLast)).pipe(
        Effect.flatMap((report) => {
          tally.running--
          busySlots.delete(job.slot ?? 0)
          if (report.state === "failed" && !isLast && runner.stoppedBy === undefined) {
            printer.retry(report)
            return Effect.fail(report.error)
          }
          tally.count(report)
          // The slot is held while the job is printed and stored, so a slow reader slows the run.
          const printed = printer.end(report)
          onEnd(report)
          return Effect.promise(() => printed)
        }),
        // The runner stops the command, and what it wrote until then is still printed.
        Effect.uninterruptible,
      )
    }
    const pool = yield* Pool.make(attemptJob, {
      ...{ concurrency, perKey, rate, keyRate, attempts, backoff, capacity: Infinity, drain: 0, grace: "365d" },
      key: key === undefined ? undefined : (job) => job.key as string,
    })

    // Where the pool reads no further than its slots need, their number is bound enough.
    const weighed = mostRead > 2 * concurrency
    const admitted = weighed ? Stream.tap(jobs, (job) => memory.take(weightOf(job))) : jobs
    const inputs = countAhead ? Stream.buffer(admitted, { capacity: AHEAD.count }) : admitted
    yield* pool.outcomes(inputs, { order: keepOrder ? "input" : "completion", buffer }).pipe(
      // A last attempt answers with its report, so a failure here is a defect.
      Stream.runForEach(({ state, input, error }) =>
        state === "failed" ? Effect.die(error) : weighed ? memory.release(weightOf(input)) : Effect.void,
      ),
      Effect.raceFirst(runner.stopped.await),
    )
    yield* pool.idle
    yield* Effect.promise(() => printer.flush())
  }).pipe(Effect.scoped)
