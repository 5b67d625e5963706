import * as Effect from "effect/Effect"
import type { Child, ExitStatus, ProcessesService } from "../../services/processes/Spawner.js"
import { describeExit } from "../../services/processes/Spawner.js"
import * as Durations from "../../services/values/Durations.js"
import { messageOf } from "../../services/values/Text.js"
import { within } from "../../services/values/Time.js"
import type { Capture } from "./Capture.js"
import type { Job } from "./Commands.js"
import type { Report } from "./Report.js"
import type { Settings } from "./RunSettings.js"

const NEVER_RAN: ExitStatus = { exitCode: null, signal: null }
const CANCELLED = { reason: "requested", message: "The run was stopped." } as const

/** Runs commands, and can stop all that are running. */
export class Attempts {
  stopped = false
  private grace: number
  private readonly children = new Set<Child>()

  constructor(
    private readonly settings: Settings,
    private readonly processes: ProcessesService,
  ) {
    this.grace = settings.grace
  }

  /** Calling it again can shorten the grace. */
  stopAll(grace = this.grace): void {
    this.stopped = true
    this.grace = Math.min(this.grace, grace)
    for (const child of this.children) Effect.runFork(child.stop)
  }

  /** The timeout is kept here, and not by the pool, so that it ends with the command and not with the printing. */
  run(job: Job, attempt: number, output: Capture): Effect.Effect<Report> {
    const { timeout } = this.settings
    const startedAt = Date.now()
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
    const supervise = (child: Child) => {
      running = child
      this.children.add(child)
      const inTime = this.stopped ? Effect.as(child.stop, true) : within(child.exit, timeout)
      return Effect.flatMap(inTime, (ended) => {
        if (!ended) error ??= { reason: "timeout", message: `ran past the timeout of ${Durations.format(timeout)}` }
        return Effect.zipRight(child.stop, child.exit)
      })
    }
    const report = (status: ExitStatus): Report => {
      if (running !== undefined) this.children.delete(running)
      // A command may answer SIGTERM with status 0, its work half done.
      if (this.stopped) error ??= CANCELLED
      if (status.exitCode !== 0) error ??= { reason: "error", message: describeExit(status) }
      const state = error === null ? "succeeded" : error === CANCELLED ? "cancelled" : "failed"
      return { ...status, job, state, error, attempt, startedAt, finishedAt: Date.now(), output }
    }
    return this.processes.spawn({ argv: job.argv, grace: () => this.grace, onOutput }).pipe(
      Effect.flatMap(supervise),
      Effect.scoped,
      Effect.match({
        onSuccess: report,
        onFailure: ({ message }) => {
          error ??= { reason: "error", message }
          return report(NEVER_RAN)
        },
      }),
    )
  }
}
