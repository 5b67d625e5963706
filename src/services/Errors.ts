import * as Data from "effect/Data"
import { type DurationInput, toMillis } from "./values/Durations.js"
import type { ErrorDetails } from "./values/ErrorDetails.js"
import { show } from "./values/Text.js"

export { InvalidOption, InvalidPayload, invalidOption, LimitExceeded } from "./values/InputErrors.js"

/** Why a job or task did not succeed. */
export type Reason = FailureReason | CancelReason
export type FailureReason = "error" | "timeout" | "invalid" | "worker-lost" | "child-failed"
export type CancelReason = "requested" | "replaced" | "parent" | "expired"

export const isCancelReason = (reason: string): reason is CancelReason =>
  reason === "requested" || reason === "replaced" || reason === "parent" || reason === "expired"

/** A job type that neither this process nor any worker of the store has declared. */
export class UnknownType extends Data.TaggedError("UnknownType")<{ readonly type: string; readonly message: string }> {}

/** The key, or the type, is busy and the policy is `whenBusy: "reject"`. Nothing was added. */
export class Busy extends Data.TaggedError("Busy")<{
  readonly type: string | null
  readonly key: string | null
  /** The group whose jobs were counted, where the adder knows it. */
  readonly group?: string
}> {
  override get message(): string {
    const key = this.key === null ? "" : ` with key ${show(this.key)}`
    const owner = this.type === null ? "The pool" : `Type ${show(this.type)}`
    return `${owner}${this.group === undefined ? "" : `, or its group ${show(this.group)},`} already has an unfinished job${key}. Try again when it has ended, or use whenBusy: "queue".`
  }
}

export class JobNotFound extends Data.TaggedError("JobNotFound")<{
  readonly id: string
  readonly type?: string
  readonly unique?: string
}> {
  override get message(): string {
    if (this.unique !== undefined) {
      return `Type ${show(this.type)} has no unfinished job with the unique value ${show(this.unique)}. It may have finished.`
    }
    if (typeof this.id !== "string") return `Expected a job's id, which is a string, got ${show(this.id)}.`
    const type = this.type === undefined ? "" : ` of type ${show(this.type)}`
    return `There is no job ${show(this.id)}${type}. Check the id and the store; finished jobs are removed after "keep".`
  }
}

/** The job is in no state to be retried; the message says why. */
export class NotRetryable extends Data.TaggedError("NotRetryable")<{ readonly id: string; readonly message: string }> {}

/** The job has finished, so it can take no event. */
export class JobFinished extends Data.TaggedError("JobFinished")<{ readonly id: string; readonly message: string }> {}

/** A step's last try failed, or its value was unusable. That is recorded, so every later run meets it too. */
export class StepFailed extends Data.TaggedError("StepFailed")<{
  readonly step: string
  readonly reason: "error" | "timeout" | "invalid"
  readonly message: string
  /** What the step threw, as an `Error` that is rebuilt from the record. */
  readonly cause: Error
}> {}

/** A step was used wrongly: a repeated name, a step inside a step, a bad option or a limit passed. */
export class InvalidStep extends Data.TaggedError("InvalidStep")<{ readonly step: string; readonly message: string }> {}

/** The job has started or finished, so its time and priority cannot be changed. */
export class NotReschedulable extends Data.TaggedError("NotReschedulable")<{
  readonly id: string
  readonly message: string
}> {}

/** The job, or the tree that it belongs to, has not finished. */
export class NotRemovable extends Data.TaggedError("NotRemovable")<{ readonly id: string; readonly message: string }> {}

/** A job or task ended as `failed`. */
export class JobFailed extends Data.TaggedError("JobFailed")<{
  readonly id: string
  readonly reason: FailureReason
  readonly message: string
  /** The failure as the job keeps it. */
  readonly error?: ErrorDetails & { readonly reason: FailureReason }
  /** What the handler threw; for a stored job, an `Error` that is rebuilt from `error`. */
  readonly cause?: unknown
}> {}

export const jobFailed = (id: string, error: NonNullable<JobFailed["error"]>, cause?: unknown): JobFailed =>
  new JobFailed({ id, reason: error.reason, message: error.message, error, ...(cause !== undefined && { cause }) })

/** A job or task ended as `cancelled`. */
export class JobCancelled extends Data.TaggedError("JobCancelled")<{
  readonly id: string
  readonly reason: CancelReason
  readonly message: string
}> {}

/**
 * The store could not do what was asked.
 * - `unavailable`: locked, full or out of reach. Trying again may work. After a cut connection a write may have landed.
 * - `incompatible`: not a jobscope store, or one written by a later release. It was left untouched.
 * - `missing`: there is no such store, and creating one was not allowed.
 * - `fenced`: the attempt that asked has been stopped, or its worker no longer holds the job.
 */
export class StoreError extends Data.TaggedError("StoreError")<{
  readonly reason: "unavailable" | "incompatible" | "missing" | "fenced"
  readonly message: string
  readonly cause?: unknown
}> {}

/** Raise this from a handler to fail the job now, whatever attempts are left. */
export class Unrecoverable extends Data.TaggedError("Unrecoverable")<{
  readonly message: string
  readonly cause?: unknown
}> {
  constructor(message: string, options?: { readonly cause?: unknown }) {
    super({ message, ...options })
  }
}

/** Raise this from a handler to fail the attempt and have the next one wait `delay` in place of the backoff. */
export class RetryAfter extends Data.TaggedError("RetryAfter")<{
  readonly delay: DurationInput
  readonly message: string
  readonly cause?: unknown
}> {
  constructor(delay: DurationInput, message: string, options?: { readonly cause?: unknown }) {
    super({ delay, message, ...options })
  }
}

/** Raise this from a handler or a step to have it run again after `delay`. It is no failure, and uses no attempt. */
export class Snooze extends Data.TaggedError("Snooze")<{ readonly delay: DurationInput; readonly message: string }> {
  /** Throws `InvalidOption` for a `delay` that is no duration. */
  constructor(delay: DurationInput) {
    super({ delay, message: `Snoozed for ${toMillis("delay", delay)} ms.` })
  }
}
