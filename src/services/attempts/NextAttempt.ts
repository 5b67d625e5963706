// Whether and when a handler that has failed runs again: in a worker, in a pool and for a step.
import { isTagged } from "effect/Predicate"
import type { RetryAfter, Snooze } from "../Errors.js"
import { type BackoffFunction, DEFAULT_BACKOFF, type Resolved } from "../Policy.js"
import * as Durations from "../values/Durations.js"
import { messageOf, show } from "../values/Text.js"

// Errors are known by tag, not by class: a handler may come from another copy of this package, or from a thread.

const delayOf = (error: unknown, tag: "RetryAfter" | "Snooze"): number | undefined => {
  const delay = isTagged(error, tag) ? Durations.parse((error as RetryAfter | Snooze).delay) : undefined
  return delay === undefined ? undefined : Math.ceil(Math.min(delay, Durations.LONGEST))
}

/** The wait that a handler asked for by raising `RetryAfter`. */
export const requestedDelay = (error: unknown): number | undefined => delayOf(error, "RetryAfter")

/** The wait that a handler asked for by raising `Snooze`. Such an attempt has not failed, and is not counted. */
export const snoozeDelay = (error: unknown): number | undefined => delayOf(error, "Snooze")

/** Errors that another attempt would only meet again. */
const finalTags = ["Unrecoverable", "StepFailed", "InvalidStep"]

const DAY = 86_400_000

/** `first`, doubling with each failure up to a day (or `first`), plus up to a quarter of jitter. */
const doubling = (first: number, failures: number): number => {
  const doubled = Math.min(first * 2 ** Math.min(failures - 1, 40), Math.max(first, DAY))
  return Math.ceil(doubled * (1 + Math.random() / 4))
}

type Warn = (message: string) => void

/** A fault in the user's function must not cost the job its attempts, so the default stands in for it. */
const ask = (backoff: BackoffFunction, failures: number, error: unknown, warn: Warn): number => {
  let fault: string
  try {
    const answer: unknown = backoff(failures, error)
    const delay = Durations.parse(answer)
    if (delay !== undefined && delay !== Infinity) return Math.ceil(delay)
    if (answer instanceof Promise) answer.catch(() => undefined)
    fault = `returned ${answer instanceof Promise ? "a promise" : show(answer)}; expected a duration such as "30s"`
  } catch (thrown) {
    fault = `threw ${show(messageOf(thrown))}`
  }
  warn(`The "backoff" function ${fault}. The default backoff is used instead.`)
  return doubling(DEFAULT_BACKOFF, failures)
}

/** The wait after the `failures`th failure, which was `error`; or `null` if there is no further attempt. */
export const retryDelay = (
  { attempts, backoff }: Pick<Resolved, "attempts" | "backoff">,
  failures: number,
  error: unknown,
  warn: Warn,
): number | null => {
  if (failures >= attempts || finalTags.some((tag) => isTagged(error, tag))) return null
  return (
    requestedDelay(error) ??
    (typeof backoff === "number" ? doubling(backoff, failures) : ask(backoff, failures, error, warn))
  )
}
