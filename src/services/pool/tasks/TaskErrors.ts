import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import type { Verdict } from "../../attempts/Verdict.js"
import { type CancelReason, JobCancelled, JobFailed, jobFailed } from "../../Errors.js"
import { explain } from "../../slots/Attempt.js"
import { detailsOf, summaryOf } from "../../values/ErrorDetails.js"
import type { Entry, TaskExit } from "./Entry.js"

/** Known by identity, not by class: a handler that rethrows another task's `JobCancelled` has failed, not been cancelled. */
const cancellations = new WeakSet<TaskExit>()

export const isCancellation = (outcome: TaskExit): boolean => cancellations.has(outcome)

export const cancelled = (entry: Entry, reason: CancelReason, message = explain(reason)): TaskExit => {
  const outcome = Exit.fail(new JobCancelled({ id: String(entry.id), reason, message }))
  cancellations.add(outcome)
  return outcome
}

/** What was raised, whether as a failure or as a defect. */
export const errorOf = (outcome: TaskExit): unknown => {
  if (outcome._tag === "Success") return undefined
  return outcome.cause._tag === "Fail" ? outcome.cause.error : Cause.squash(outcome.cause)
}

export const childFailed = (parent: Entry, child: Entry, outcome: TaskExit): TaskExit => {
  const cause = errorOf(outcome)
  // Passed up as it is, or the message would grow with the depth of the tree.
  const passed = cause instanceof JobFailed && cause.reason === "child-failed"
  const message = passed ? cause.message : `Child task ${child.id} did not succeed: ${summaryOf(cause)}`
  const root = passed ? cause.cause : cause
  return Exit.fail(jobFailed(String(parent.id), { reason: "child-failed", message, cause: detailsOf(root) }, root))
}

/** What a task's callers get for a verdict. A task that was stopped has its `forcedExit` already, which comes first. */
export const exitOf = (entry: Entry, verdict: Verdict): TaskExit => {
  if (verdict._tag === "Success" || verdict._tag === "Failure") return verdict
  if (verdict._tag === "Stopped") return cancelled(entry, "requested", explain(verdict.reason))
  return Exit.fail(jobFailed(String(entry.id), { reason: verdict.reason, message: verdict.message }))
}
