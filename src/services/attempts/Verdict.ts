// How an attempt is judged, in a worker and in a pool alike.
import * as Cause from "effect/Cause"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import type { Resolved } from "../Policy.js"
import type { StopReason } from "../slots/Attempt.js"
import * as Durations from "../values/Durations.js"
import { show } from "../values/Text.js"

type AnyExit = Exit.Exit<unknown, unknown>

/** What an attempt came to. A worker makes an outcome for the store from it, and a pool an exit for its callers. */
export type Verdict =
  | Exit.Success<unknown, unknown>
  /** The handler failed with an error of its own. */
  | Exit.Failure<unknown, unknown>
  /** The attempt failed without one: it ran too long, or the handler gave no usable answer. */
  | { readonly _tag: "Fault"; readonly reason: "error" | "timeout"; readonly message: string }
  /** It was asked to stop, so what the handler answered does not count. */
  | { readonly _tag: "Stopped"; readonly reason: Exclude<StopReason, "timeout"> }

/** Reads one item of a batch handler's answer. `undefined` says that it is no answer. */
export type ReadItem = (item: unknown) => AnyExit | undefined

export const readPromiseItem: ReadItem = (item) => (item instanceof Error ? Exit.fail(item) : Exit.succeed(item))

export const readEffectItem: ReadItem = (item) => {
  if (Exit.isExit(item)) return item
  return Either.isEither(item) ? Exit.fromEither(item) : undefined
}

/** Where a job stands in its batch. */
export interface BatchPosition {
  readonly index: number
  readonly size: number
  readonly readItem: ReadItem
}

const fault = (message: string): Verdict => ({ _tag: "Fault", reason: "error", message })

const ofExit = (exit: AnyExit): Verdict =>
  exit._tag === "Failure" && Cause.isInterruptedOnly(exit.cause) ? fault("The handler interrupted itself.") : exit

const ofItem = (answers: unknown, { index, size, readItem }: BatchPosition): Verdict => {
  const advice = "Return one answer for each item, in order."
  if (!Array.isArray(answers) || answers.length > size) {
    const given = Array.isArray(answers) ? `${answers.length} answers` : show(answers)
    return fault(`The batch handler was given ${size} item(s) and returned ${given}. ${advice}`)
  }
  if (!(index in answers)) return fault(`The batch handler gave no answer for item ${index + 1} of ${size}. ${advice}`)
  const exit = readItem(answers[index])
  return exit ? ofExit(exit) : fault(`The batch handler answered with ${show(answers[index])}; expected an Either.`)
}

/** `stopped` is why the attempt was asked to stop, if it was. `exit` is how the handler ended. */
export const judge = (
  policy: Pick<Resolved, "timeout">,
  stopped: StopReason | undefined,
  exit: AnyExit,
  position?: BatchPosition,
): Verdict => {
  if (stopped === undefined) return position && exit._tag === "Success" ? ofItem(exit.value, position) : ofExit(exit)
  if (stopped !== "timeout") return { _tag: "Stopped", reason: stopped }
  const message = `The attempt ran past its timeout of ${Durations.format(policy.timeout ?? 0)}.`
  return { _tag: "Fault", reason: "timeout", message }
}
