import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import * as Scope from "effect/Scope"
import { Snooze } from "../Errors.js"
import { currentLimits } from "../engine/Engine.js"
import { type JobContext, notify } from "../processes/CommandJob.js"
import { withoutTimeout } from "../processes/Spawn.js"
import type { ProcessError, Processes } from "../processes/Spawner.js"
import { CurrentAttempt } from "../slots/Attempt.js"
import * as Durations from "../values/Durations.js"
import { show } from "../values/Text.js"
import * as ResidentProcess from "./ResidentProcess.js"
import { ResidentFailed } from "./ResidentProtocol.js"

/** A slot's resident process, and those that replace it. */
export interface ResidentSlot {
  readonly _tag: "ResidentSlot"
  /** @internal Answers with the job's result. */
  readonly run: (line: Uint8Array, job: JobContext) => Effect.Effect<unknown, Error>
}

/** The longest is short, because a drain waits for a job that is held this long. */
const BACKOFF = { first: 250, longest: 10_000 }

/** Escaping all but ASCII, as Python does, makes a result up to three times as long. An error may have a long stack. */
const longestLine = (resultLimit: number): number => Math.min(3 * resultLimit, 2 ** 28) + 65_536

/** Starts the first process at once, so that a slot which is kept open has loaded before its first job comes. */
export const make = (command: ResidentProcess.Command): Effect.Effect<ResidentSlot, never, Processes | Scope.Scope> =>
  Effect.gen(function* () {
    const name = `The resident process ${show(command.argv[0])}`
    const longest = longestLine((yield* currentLimits).result)
    const slotScope = yield* Effect.scope
    const runtime = yield* Effect.runtime<Processes>()
    /** Runs with the worker's services and logger, whichever API the job came through, and outlives the job. */
    const inSlot = <A>(effect: Effect.Effect<A, never, Processes>): Effect.Effect<A> =>
      Effect.uninterruptible(Effect.suspend(() => Fiber.join(Runtime.runFork(runtime, effect))))
    let scope: Scope.CloseableScope | undefined
    let started: Either.Either<ResidentProcess.ResidentProcess, ProcessError> | undefined
    /** How many processes in a row have ended without answering any job. */
    let failures = 0

    const replace = inSlot(
      Effect.gen(function* () {
        if (scope !== undefined) yield* Scope.close(scope, Exit.void)
        scope = yield* Scope.fork(slotScope, ExecutionStrategy.sequential)
        started = yield* Effect.either(Scope.extend(ResidentProcess.start(command, longest), scope))
        return started
      }),
    )

    const delay = (): number => Math.min(BACKOFF.first * 2 ** (failures - 1), BACKOFF.longest)
    const backOff = Effect.suspend(() => Effect.orDie(withoutTimeout(Effect.sleep(delay()))))

    /** The slot is held for the backoff. The job then goes back to the queue, where a sound worker may take it. */
    const cannotStart = (job: JobContext, why: string): Effect.Effect<never, Snooze> =>
      Effect.gen(function* () {
        started = undefined
        failures++
        const message = `${name} cannot start, and is tried again in ${Durations.format(delay())}. Its jobs wait. ${why}`
        notify(job.log?.(`${message}\n`, "stderr"))
        yield* inSlot(Effect.logWarning(message))
        yield* backOff
        return yield* new Snooze(0)
      })

    const run: ResidentSlot["run"] = (line, job) =>
      Effect.gen(function* () {
        const attempt = Option.getOrUndefined(yield* Effect.serviceOption(CurrentAttempt))
        if (attempt !== undefined) attempt.killable = true
        const isUsable = started?._tag === "Right" && !started.right.hasEnded()
        // Each of these failures cost a job an attempt, and the program may be at fault.
        if (!isUsable && started?._tag === "Right" && failures > 1) yield* backOff
        const process = isUsable && started ? started : yield* replace
        if (Either.isLeft(process)) return yield* cannotStart(job, process.left.message)
        const reply = yield* Effect.onInterrupt(process.right.ask(line, job, attempt), () =>
          Effect.sync(() => {
            if (attempt?.stopped === "timeout") failures = process.right.hasAnswered() ? 0 : failures + 1
          }),
        )
        const isProven = process.right.hasAnswered()
        if (isProven) failures = 0
        if (reply.kind === "result") return reply.value
        if (reply.kind === "error") return yield* Effect.fail(reply.error)
        // A process may exit between two jobs.
        if (reply.kind === "ended" && reply.unread)
          return yield* isProven ? run(line, job) : cannotStart(job, `It ${reply.how}`)
        if (!isProven) failures++
        return yield* reply.kind === "fault"
          ? new ResidentFailed({ reason: "protocol", message: `${name} ${reply.fault}` })
          : new ResidentFailed({ reason: "crashed", message: `${name} ${reply.how}` })
      })

    yield* replace
    return { _tag: "ResidentSlot", run }
  })
