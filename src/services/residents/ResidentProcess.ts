import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { type JobContext, notify } from "../processes/CommandJob.js"
import { describeExit, type ProcessError, Processes, type SpawnRequest } from "../processes/Spawner.js"
import type { Attempt } from "../slots/Attempt.js"
import { show } from "../values/Text.js"
import { within } from "../values/Time.js"
import { type Answer, ResidentOutput } from "./ResidentOutput.js"

export type Command = Pick<SpawnRequest, "argv" | "cwd" | "env">

/** `how` ends a sentence that begins with the program's name. If the job is `unread`, it is not to blame. */
export type Reply = Answer | { readonly kind: "ended"; readonly how: string; readonly unread: boolean }

/** One resident process, from its start to its end. */
export interface ResidentProcess {
  /** Gives it a job's line. Interrupting this stops the process. After a fault, it has been stopped too. */
  readonly ask: (line: Uint8Array, job: JobContext, attempt: Attempt | undefined) => Effect.Effect<Reply>
  readonly hasEnded: () => boolean
  readonly hasAnswered: () => boolean
}

/** Outside a job, the time to exit once its stdin has closed, and then from SIGTERM to SIGKILL. */
const CLOSING = { exit: 2000, grace: 3000 }
/** A job that has had no answer for between one and two of these gets a hint, if there is one. */
const HINT_INTERVAL = 5000

const STILL_LOADING = 'It had not read its job yet. The time that it takes to start counts towards "timeout".'

/** Closing the scope closes its stdin, and stops it unless it then exits. `longest` bounds a line of its stdout. */
export const start = (
  command: Command,
  longest: number,
): Effect.Effect<ResidentProcess, ProcessError, Processes | Scope.Scope> =>
  Effect.gen(function* () {
    const output = new ResidentOutput(longest)
    let current: { job: JobContext; attempt: Attempt | undefined; onEnd: () => void } | undefined
    /** How it ended, once it has. */
    let ending: string | undefined
    const child = yield* (yield* Processes).spawn({
      ...command,
      keepsInput: true,
      grace: () => current?.attempt?.grace ?? CLOSING.grace,
      onOutput: (pipe, bytes) => void output.push(pipe, bytes),
    })
    const exit = Effect.map(Effect.either(child.exit), (ended) => {
      ending = Either.match(ended, { onLeft: ({ message }) => `was lost (${message})`, onRight: describeExit })
      current?.onEnd()
    })
    yield* Effect.forkScoped(Effect.interruptible(exit))
    yield* Effect.addFinalizer(() => Effect.zipRight(Effect.sync(child.input.end), within(exit, CLOSING.exit)))

    /** A Promise handler's own fiber does not have the worker's logger. */
    const fork = Runtime.runFork(yield* Effect.runtime())
    const advise = (job: JobContext, hint: string | undefined): Effect.Effect<void> => {
      if (hint === undefined) return Effect.void
      const message = `The resident process ${show(command.argv[0])} has not answered job ${job.id}. ${hint}`
      notify(job.log?.(`${message}\n`, "stderr"))
      return Effect.asVoid(Fiber.await(fork(Effect.logWarning(message))))
    }

    const hintOnce = Effect.gen(function* () {
      while (ending === undefined) {
        const before = current
        yield* Effect.sleep(HINT_INTERVAL)
        if (before !== undefined && before === current && output.hint) return yield* advise(before.job, output.hint)
      }
    })
    yield* Effect.forkScoped(Effect.interruptible(hintOnce))

    const ask: ResidentProcess["ask"] = (line, job, attempt) =>
      Effect.uninterruptibleMask((restore) => {
        const isUnread = (): boolean => (child.input.unread() ?? 0) >= line.length
        const ended = (): Reply => {
          const said = output.lastWords === "" ? "." : `: ${output.lastWords}`
          const unread = isUnread()
          const when = unread ? "before it read a job" : "before it answered"
          return { kind: "ended", unread, how: [`${ending} ${when}${said}`, output.halfLine ?? []].flat().join("\n") }
        }
        const reply = Effect.async<Reply>((resume) => {
          // What it wrote to stderr before its answer may come later in the same batch of output.
          const settle = (reply: Reply): void => queueMicrotask(() => resume(Effect.succeed(reply)))
          current = { job, attempt, onEnd: () => settle(ended()) }
          output.attach(job, settle)
          child.input.write(line)
          if (ending !== undefined) current.onEnd()
        })
        const stop = Effect.suspend(() => {
          // The fiber ends when the process does, and `stop` waits for that.
          const forget = attempt?.onHurry(() => Effect.runFork(child.stop))
          return Effect.map(Effect.zipRight(child.stop, exit), () => forget?.())
        })
        const abandon = Effect.suspend(() => {
          // Read first, because a process that is stopped may flush.
          const { hint } = output
          return Effect.flatMap(stop, () =>
            attempt?.stopped === "timeout" ? advise(job, isUnread() ? STILL_LOADING : hint) : Effect.void,
          )
        })
        return Effect.onExit(restore(reply), (ended) =>
          Effect.map(ended._tag === "Failure" ? abandon : ended.value.kind === "fault" ? stop : Effect.void, () => {
            current = undefined
            output.detach()
          }),
        )
      })

    return { ask, hasEnded: () => ending !== undefined, hasAnswered: () => output.hasAnswered }
  })
