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

/** Room for `most` small jobs, and for at least `least` of any size. */
const boundOf = (most: number, least: number) =>
  Effect.map(Effect.makeSemaphore(most), (semaphore) => {
    const weightOf = (job: Job): number => Math.min(Math.ceil(bytesOf(job) / JOB_BYTES), Math.floor(most / least))
    return {
      take: (job: Job) => semaphore.take(weightOf(job)),
      release: (job: Job) => semaphore.release(weightOf(job)),
    }
  })

const readingAhead = (jobs: Stream.Stream<Job>): Stream.Stream<Job> =>
  Stream.unwrap(
    Effect.map(boundOf(AHEAD.count, 1), ({ take, release }) =>
      jobs.pipe(Stream.tap(take), Stream.buffer({ capacity: AHEAD.count }), Stream.tap(release)),
    ),
  )

/** Runs `jobs` in a pool until they end or the run is stopped, and until all that has ended is printed. */
export const run = (
  jobs: Stream.Stream<Job>,
  { settings, writer, tally, runner }: RunState,
  { placeholders, onEnd, countAhead, record }: Options,
): Effect.Effect<void, InvalidOption, Processes> =>
  Effect.gen(function* () {
    const { concurrency, key, perKey, rate, keyRate, attempts, backoff, keepOrder } = settings
    const ahead = key !== undefined ? AHEAD.keys : keepOrder || attempts > 1 ? AHEAD.order : 0
    // From being added to the pool until being printed. Without reading ahead, the pool's capacity is bound enough.
    const unprinted = ahead > 0 ? yield* boundOf(2 * concurrency + ahead, 2 * concurrency) : undefined
    const runPromise = Runtime.runPromise(yield* Effect.runtime())
    const printed = (report: Report): Promise<void> =>
      runPromise(Effect.zipLeft(record?.(report) ?? Effect.void, unprinted?.release(report.job) ?? Effect.void))
    const printer = new Printer(settings, writer, (record ?? unprinted) && printed)
    const defects: Array<unknown> = []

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
          const printing = printer.end(report)
          onEnd(report)
          return Effect.promise(() => printing)
        }),
        // Nobody waits for a task's result, so a defect would go unseen.
        Effect.catchAllDefect((defect) =>
          Effect.sync(() => {
            defects.push(defect)
            runner.stopAll("a defect")
          }),
        ),
        // The runner stops the command, and what it wrote until then is still printed.
        Effect.uninterruptible,
      )
    }
    const pool = yield* Pool.make(attemptJob, {
      ...{
        concurrency,
        perKey,
        rate,
        keyRate,
        attempts,
        backoff,
        capacity: concurrency + ahead,
        drain: 0,
        grace: "365d",
      },
      key: key === undefined ? undefined : (job) => job.key as string,
    })

    // Not `pool.outcomes`: a second stream, of results that nobody needs, was a third of the steps taken for each job.
    const submit = (job: Job) => (unprinted ? Effect.zipRight(unprinted.take(job), pool.submit(job)) : pool.submit(job))
    yield* Stream.runForEach(countAhead ? readingAhead(jobs) : jobs, submit).pipe(
      Effect.orDie,
      Effect.zipRight(pool.idle),
      Effect.raceFirst(runner.stopped.await),
    )
    yield* pool.close()
    if (defects.length > 0) return yield* Effect.die(defects[0])
    yield* Effect.promise(() => printer.flush())
  }).pipe(Effect.scoped)
