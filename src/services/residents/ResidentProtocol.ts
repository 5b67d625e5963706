// The lines that a resident process reads and writes. docs/guides/resident.md describes them.
import * as Data from "effect/Data"
import * as Durations from "../values/Durations.js"
import { errorFrom } from "../values/ErrorDetails.js"
import { show } from "../values/Text.js"

/** A resident process gave no answer: it `crashed`, or it broke the `protocol`. It is replaced. */
export class ResidentFailed extends Data.TaggedError("ResidentFailed")<{
  readonly reason: "crashed" | "protocol"
  readonly message: string
}> {}

export type Line =
  | { readonly kind: "result"; readonly value: unknown }
  | { readonly kind: "error"; readonly error: Error }
  | { readonly kind: "progress"; readonly fraction: number; readonly detail: unknown }
  /** `holdsAnswer` says that an answer seems to follow other text on this line. */
  | { readonly kind: "log"; readonly holdsAnswer?: boolean }
  /** `fault` ends a sentence that begins with the program's name. */
  | { readonly kind: "fault"; readonly fault: string }

const LOG: Line = { kind: "log" }

const objectIn = (text: string): Readonly<Record<string, unknown>> | undefined => {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

const textOr = <A>(value: unknown, otherwise: A): string | A => (typeof value === "string" ? value : otherwise)

const errorOf = (given: unknown): Line => {
  const { message, name, stack, retryAfter, unrecoverable } =
    typeof given === "string" ? Object({ message: given }) : Object(given)
  if (typeof message !== "string") {
    return { kind: "fault", fault: `answered with the error ${show(given)}. Expected an object with a "message".` }
  }
  const delay = retryAfter ?? undefined
  if (delay !== undefined && Durations.parse(delay) === undefined) {
    const fault = `failed with ${show(message)}, and a "retryAfter" of ${show(delay)}. Expected milliseconds, or a duration such as "30s".`
    return { kind: "fault", fault }
  }
  const error = errorFrom({ message, name: textOr(name, "Error"), ...(typeof stack === "string" && { stack }) })
  if (unrecoverable === true) Object.assign(error, { _tag: "Unrecoverable" })
  else if (delay !== undefined) Object.assign(error, { _tag: "RetryAfter", delay })
  return { kind: "error", error }
}

const resemblesAnswer = (text: string, id: string): boolean =>
  /["'](result|error)["']\s*:/.test(text) &&
  [...text.matchAll(/["']id["']\s*:\s*["']?([\w-]+)/g)].some(([, named]) => named === id)

/** Reads a line of stdout while job `id` runs. A second answer to the `previous` job is no fault of this one's. */
export const read = (text: string, id: string, previous?: string): Line => {
  const opensObject = /^\s*\{/.test(text)
  const line = opensObject ? objectIn(text) : undefined
  if (line === undefined) {
    if (!resemblesAnswer(text, id)) return LOG
    if (!opensObject) return { kind: "log", holdsAnswer: true }
    const fault = `answered with a line that is not JSON: ${show(text)}. Write one whole JSON object on each line, with no NaN or Infinity.`
    return { kind: "fault", fault }
  }
  if (typeof line.id !== "string" && typeof line.id !== "number") return LOG
  const named = String(line.id)
  // JavaScript leaves out a result that is `undefined`.
  const answers = "result" in line || "error" in line || Object.keys(line).length === 1
  if (!answers) {
    const { progress, detail } = line
    return named === id && typeof progress === "number" ? { kind: "progress", fraction: progress, detail } : LOG
  }
  if (named === id) return (line.error ?? null) === null ? { kind: "result", value: line.result } : errorOf(line.error)
  if (named === previous) return LOG
  return {
    kind: "fault",
    fault: `answered for job ${show(named)} while it had job ${show(id)}. Copy each job's "id" into its answer.`,
  }
}
