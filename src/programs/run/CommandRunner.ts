import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { signalGroup } from "../../layers/processes/ProcessGroups.js"
import { type Child, describeExit, type ExitStatus, ProcessError, Processes } from "../../services/processes/Spawner.js"
import * as Durations from "../../services/values/Durations.js"
import { messageOf } from "../../services/values/Text.js"
import { within } from "../../services/values/Time.js"
import type { Job } from "./Commands.js"
import type { Capture } from "./output/Capture.js"
import type { Report } from "./output/Report.js"
import type { Settings } from "./RunSettings.js"

const NEVER_RAN: ExitStatus = { exitCode: null, signal: null }
const CANCELLED = { reason: "requested", message: "The run was stopped." } as const
const GIVEN_UP = new ProcessError({ reason: "system", message: CANCELLED.message })

/** Runs commands, and can stop or suspend all that are running. */
export class CommandRunner {
  /** What cut the run short. Once it is set, no command starts. */
  stoppedBy: string | undefined
  /** Opens when `stoppedBy` is set. */
  readonly stopped = Effect.unsafeMakeLatch(false)
  private cancelled = false
  private grace: number
  private readonly children = new Set<Child>()
  /** Commands that have been asked for, and whose process id is not known yet. */
  private starting = 0
  private suspension: (() => void) | undefined

  constructor(private readonly settings: Settings) {
    this.grace = settings.grace
  }

  /** Starts nothing more, and lets what runs finish. */
  stopStarting(by: string): void {
    this.stoppedBy ??= by
    this.stopped.unsafeOpen()
  }

  /** Starts nothing more, and stops what runs. Calling it again can shorten the grace. */
  stopAll(by: string, grace = this.grace): void {
    this.cancelled = true
    this.grace = Math.min(this.grace, grace)
    for (const child of this.children) Effect.runFork(child.stop)
    this.stopStarting(by)
  }

  /** Suspends every command, calls `pause`, and resumes them. Commands that are being started are waited for. */
  whileSuspended(pause: () => void): void {
    this.suspension = pause
    // A command's group has no terminal, so it would not act on SIGTSTP.
    for (const { pid } of this.children) signalGroup(pid, "SIGSTOP")
    if (this.starting > 0) return
    this.suspension = undefined
    pause()
    for (const { pid } of this.children) signalGroup(pid, "SIGCONT")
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
    const whileWaiting = (wait: Effect.Effect<void>): Effect.Effect<void, ProcessError> => {
      this.doneStarting()
      const waited = Effect.raceFirst(Effect.interruptible(wait), Effect.interruptible(this.stopped.await))
      return Effect.flatMap(Effect.exit(waited), () => {
        this.starting++
        startedAt = Date.now()
        return this.stoppedBy === undefined ? Effect.void : Effect.fail(GIVEN_UP)
      })
    }
    const supervise = (child: Child) => {
      running = child
      this.children.add(child)
      this.doneStarting()
      if (!this.cancelled && timeout === Infinity) return child.exit
      return Effect.flatMap(this.cancelled ? Effect.succeed(true) : within(child.exit, timeout), (ended) => {
        if (!ended) error ??= { reason: "timeout", message: `ran past the timeout of ${Durations.format(timeout)}` }
        return Effect.zipRight(child.stop, child.exit)
      })
    }
    const report = (status: ExitStatus): Report => {
      if (running === undefined) this.doneStarting()
      else this.children.delete(running)
      // A command may answer SIGTERM with status 0, its work half done.
      if (this.cancelled) error ??= CANCELLED
      if (status.exitCode !== 0) error ??= { reason: "error", message: describeExit(status) }
      const state = error === null ? "succeeded" : error === CANCELLED ? "cancelled" : "failed"
      return { ...status, job, state, error, attempt, startedAt, finishedAt: Date.now(), output }
    }
    const { stdin } = job.inputs[0]?.record ?? {}
    return Effect.flatMap(Processes, ({ spawn }) => {
      this.starting++
      return spawn({ argv: job.argv, stdin, grace: () => this.grace, onOutput, whileWaiting })
    }).pipe(
      Effect.flatMap(supervise),
      Effect.match({
        onSuccess: report,
        onFailure: (failure) => {
          error ??= failure === GIVEN_UP ? CANCELLED : { reason: "error", message: failure.message }
          return report(NEVER_RAN)
        },
      }),
    )
  }

  private doneStarting(): void {
    this.starting--
    if (this.suspension !== undefined) this.whileSuspended(this.suspension)
  }
}
