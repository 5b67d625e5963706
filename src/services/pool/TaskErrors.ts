import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { type CancelReason, type FailureReason, JobCancelled, JobFailed, jobFailed } from "../Errors.js"
import { explain } from "../slots/Attempt.js"
import { detailsOf, summaryOf } from "../values/ErrorDetails.js"
import { show } from "../values/Text.js"
import type { Ending, Entry, Run } from "./Entry.js"

/** Told apart by identity: a handler that passes on another task's `JobCancelled` has failed. */
const cancellations = new WeakSet<Ending>()

export const isCancellation = (outcome: Ending): boolean => cancellations.has(outcome)

export const cancelled = (entry: Entry, reason: CancelReason, message = explain(reason)): Ending => {
  const outcome = Exit.fail(new JobCancelled({ id: String(entry.id), reason, message }))
  cancellations.add(outcome)
  return outcome
}

const failed = (entry: Entry, reason: FailureReason, message: string): Ending =>
  Exit.fail(jobFailed(String(entry.id), { reason, message }))

export const timedOut = (entry: Entry): Ending => failed(entry, "timeout", explain("timeout"))

/** What was raised, whether as a failure or as a defect. */
export const errorOf = (outcome: Ending): unknown => {
  if (outcome._tag === "Success") return undefined
  return outcome.cause._tag === "Fail" ? outcome.cause.error : Cause.squash(outcome.cause)
}

export const childFailed = (parent: Entry, child: Entry, outcome: Ending): Ending => {
  const cause = errorOf(outcome)
  // Passed up as it is, or the message would grow with the depth of the tree.
  const passed = cause instanceof JobFailed && cause.reason === "child-failed"
  const message = passed ? cause.message : `Child task ${child.id} did not succeed: ${summaryOf(cause)}`
  const root = passed ? cause.cause : cause
  return Exit.fail(jobFailed(String(parent.id), { reason: "child-failed", message, cause: detailsOf(root) }, root))
}

/** Reads one item of a batch handler's answer. `undefined` says that it is no answer. */
export type ReadItem = (item: unknown) => Ending | undefined

/** What the end of `run` means for its `index`th task. */
export const outcomeOf = (run: Run, exit: Ending, entry: Entry, index: number, readItem: ReadItem): Ending => {
  if (run.stopped === "timeout") return timedOut(entry)
  if (exit._tag === "Failure") {
    return Cause.isInterruptedOnly(exit.cause) ? failed(entry, "error", "The handler was interrupted.") : exit
  }
  if (run.batch === undefined) return exit
  const answers = exit.value
  if (!Array.isArray(answers) || answers.length > run.batch.length) {
    const given = Array.isArray(answers) ? `${answers.length} answers` : show(answers)
    return failed(entry, "error", `Expected a list of ${run.batch.length} answers from the batch, got ${given}.`)
  }
  return (
    (index in answers ? readItem(answers[index]) : undefined) ??
    failed(entry, "error", `The batch handler gave no answer for item ${index + 1} of ${run.batch.length}.`)
  )
}
