import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import {
  type Child,
  describeExit,
  type ExitStatus,
  ProcessError,
  Processes,
  type WhileWaiting,
} from "../../services/processes/Spawner.js"
import * as Durations from "../../services/values/Durations.js"
import { messageOf } from "../../services/values/Text.js"
import { within } from "../../services/values/Time.js"
import type { Job } from "./Commands.js"
import type { Capture } from "./output/Capture.js"
import type { Report } from "./output/Report.js"
import type { Settings } from "./RunSettings.js"

const NEVER_RAN: ExitStatus = { exitCode: null, signal: null }
const CANCELLED = { reason: "requested", message: "The run was stopped." } as const

/** Runs commands, and can stop all that are running. */
export class CommandRunner {
  /** What cut the run short. Once it is set, no command starts. */
  stoppedBy: string | undefined
  /** Opens when `stoppedBy` is set. */
  readonly stopped = Effect.unsafeMakeLatch(false)
  private grace: number
  private readonly children = new Set<Child>()

  constructor(private readonly settings: Settings) {
    this.grace = settings.grace
  }

  /** Starts nothing more, and stops what runs. Calling it again can shorten the grace. */
  stopAll(by: string, grace = this.grace): void {
    this.stoppedBy ??= by
    this.grace = Math.min(this.grace, grace)
    for (const child of this.children) Effect.runFork(child.stop)
    this.stopped.unsafeOpen()
  }

  /** The timeout is kept here, and not by the pool, so that it ends with the command and not with the printing. */
  run(job: Job, attempt: number, output: Capture): Effect.Effect<Report, never, Processes | Scope.Scope> {
    const { timeout } = this.settings
    let startedAt = Date.now()
    let error: Report["error"] = null
    let running: Child | undefined
    const onOutput: Capture["add"] = (pipe, bytes) => {
      try {
        return error?.reason === "error" ? undefined : output.add(pipe, bytes)
      } catch (cause) {
        error = { reason: "error", message: messageOf(cause) }
        if (running !== undefined) Effect.runFork(running.stop)
        return undefined
      }
    }
    const whileWaiting: WhileWaiting = (wait) =>
      Effect.flatMap(
        Effect.raceFirst(Effect.interruptible(wait), Effect.interruptible(this.stopped.await)).pipe(Effect.exit),
        () => {
          startedAt = Date.now()
          return this.stoppedBy === undefined
            ? Effect.void
            : new ProcessError({ reason: "system", message: CANCELLED.message })
        },
      )
    const supervise = (child: Child) => {
      running = child
      this.children.add(child)
      if (this.stoppedBy === undefined && timeout === Infinity) return child.exit
      const inTime = this.stoppedBy === undefined ? within(child.exit, timeout) : Effect.succeed(true)
      return Effect.flatMap(inTime, (ended) => {
        if (!ended) error ??= { reason: "timeout", message: `ran past the timeout of ${Durations.format(timeout)}` }
        return Effect.zipRight(child.stop, child.exit)
      })
    }
    const report = (status: ExitStatus): Report => {
      if (running !== undefined) this.children.delete(running)
      // A command may answer SIGTERM with status 0, its work half done.
      if (this.stoppedBy !== undefined) error ??= CANCELLED
      if (status.exitCode !== 0) error ??= { reason: "error", message: describeExit(status) }
      const state = error === null ? "succeeded" : error === CANCELLED ? "cancelled" : "failed"
      return { ...status, job, state, error, attempt, startedAt, finishedAt: Date.now(), output }
    }
    return Processes.pipe(
      Effect.flatMap(({ spawn }) => spawn({ argv: job.argv, grace: () => this.grace, onOutput, whileWaiting })),
      Effect.flatMap(supervise),
      Effect.match({
        onSuccess: report,
        onFailure: ({ message }) => {
          if (this.stoppedBy === undefined) error ??= { reason: "error", message }
          return report(NEVER_RAN)
        },
      }),
    )
  }
}
