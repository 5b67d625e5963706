import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { type Attempt, CurrentAttempt } from "../slots/Attempt.js"
import { isStorable, show } from "../values/Text.js"
import { type Child, ProcessError, Processes, type SpawnRequest, type WhileWaiting } from "./Spawner.js"

const DEFAULT_GRACE = 5000

export interface Request extends Omit<SpawnRequest, "grace"> {
  /** Milliseconds. Inside a job, the job's own grace is the default and the most. */
  readonly grace?: number | undefined
}

const textFault = (subject: string, text: unknown): string | undefined => {
  if (typeof text !== "string") return `${subject} is ${show(text)}; expected text.`
  return isStorable(text) ? undefined : `${subject} holds NUL or half a surrogate pair, which no command can be given.`
}

/** Why no system could run `request`. */
export const faultOf = ({ argv, cwd, env = {} }: Pick<Request, "argv" | "cwd" | "env">): string | undefined => {
  if (!Array.isArray(argv) || argv.length === 0 || argv[0] === "") {
    return `Expected a program and its arguments as a list, such as ["ls", "-l"], got ${show(Array.isArray(argv) ? argv[0] : argv)}.`
  }
  let fault = cwd === undefined ? undefined : textFault("The working directory", cwd)
  for (const [index, argument] of argv.entries()) fault ??= textFault(`Argument ${index}`, argument)
  for (const [name, value] of Object.entries(env)) {
    if (!/^[^=\0]+$/.test(name)) fault ??= `${show(name)} cannot be the name of an environment variable.`
    if (value !== undefined) fault ??= textFault(`The environment variable ${name}`, value)
  }
  return fault
}

/** Stops the command again when its attempt's grace is cut short, which brings the kill forward. */
const hurriedBy = <E, R>(
  attempt: Attempt,
  start: Effect.Effect<Child, E, R>,
): Effect.Effect<Child, E, R | Scope.Scope> =>
  Effect.gen(function* () {
    let child: Child | undefined
    // The fiber ends when the command does, and the scope waits for that.
    const forget = attempt.onHurry(() => child && Effect.runFork(child.stop))
    // Added first, so that it still listens while the scope is stopping the command.
    yield* Effect.addFinalizer(() => Effect.sync(forget))
    child = yield* start
    return child
  })

/** A job's timeout does not run while its command waits for the system to have room. */
export const withoutTimeout: WhileWaiting = (wait) =>
  Effect.flatMap(Effect.serviceOption(CurrentAttempt), (current) => {
    const attempt = Option.getOrUndefined(current)
    attempt?.runTimeout?.(attempt, false)
    return Effect.ensuring(
      wait,
      Effect.sync(() => attempt?.runTimeout?.(attempt, true)),
    )
  })

/** Checks `request` and starts it, under the grace of the job that it runs in. */
export const spawn = (request: Request): Effect.Effect<Child, ProcessError, Processes | Scope.Scope> =>
  Effect.flatMap(Effect.serviceOption(CurrentAttempt), (current) => {
    const fault = faultOf(request)
    if (fault !== undefined) return new ProcessError({ reason: "invalid", message: fault })
    const attempt = Option.getOrUndefined(current)
    if (attempt !== undefined) attempt.killable = true
    const grace = (): number =>
      attempt === undefined ? (request.grace ?? DEFAULT_GRACE) : Math.min(attempt.grace, request.grace ?? Infinity)
    const start = Effect.flatMap(Processes, (processes) => processes.spawn({ ...request, grace }))
    return attempt === undefined ? start : hurriedBy(attempt, start)
  })

/**
 * Runs a command that does nothing. The first one waits for the helper to start, so under a `rate` the first window's
 * commands would begin late and crowd the second.
 */
export const warmUp: Effect.Effect<void, never, Processes> = Effect.ignore(
  Effect.scoped(Effect.flatMap(spawn({ argv: ["true"], onOutput: () => undefined }), (child) => child.exit)),
)
