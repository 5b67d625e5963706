import * as Cause from "effect/Cause"
import { isTagged } from "effect/Predicate"
import { retryDelay, snoozeDelay } from "../../attempts/NextAttempt.js"
import type { Verdict } from "../../attempts/Verdict.js"
import { misfit } from "../../catalog/Admission.js"
import { type Definition, SchemaThrew } from "../../catalog/JobType.js"
import { isCancelReason, jobFailed, type Reason } from "../../Errors.js"
import type { ClaimedJob } from "../../exchange/ClaimedJob.js"
import type { Resolved } from "../../Policy.js"
import { explain, type StopReason } from "../../slots/Attempt.js"
import type { Claim, Outcome } from "../../store/Claims.js"
import * as Durations from "../../values/Durations.js"
import { detailsOf } from "../../values/ErrorDetails.js"
import * as Json from "../../values/Json.js"
import type { Limits } from "../../values/Limits.js"
import { messageOf } from "../../values/Text.js"

/** What it takes to make an outcome from a verdict. */
export interface Rules {
  readonly definition: Definition
  readonly policy: Resolved
  readonly limits: Limits
  readonly warn: (message: string) => void
}

const failure = (claim: Claim, reason: Reason, thrown: unknown, retryIn: number | null, data?: unknown): Outcome => {
  const error = { reason, ...detailsOf(thrown), ...(data !== undefined && { data }) }
  if (claim.undoing && !isCancelReason(reason)) error.message = `Its steps were not all undone: ${error.message}`
  return { kind: "failed", id: claim.id, claim: claim.claim, error, retryIn }
}

const suspended = ({ id, claim }: Claim, wakeIn: number): Outcome => ({
  kind: "suspended",
  id,
  claim,
  wakeIn,
  awaits: false,
  seen: null,
})

/** How long undoing waits after something around the handler has failed. */
const UNDO_AGAIN_IN = 10_000

/** An undoing claim has no attempts, and its failure ends the job. So an error that may pass only puts it off. */
const undoLater = ({ warn }: Rules, claim: Claim, error: unknown): Outcome => {
  if (isTagged(error, "Unrecoverable")) return failure(claim, "error", error, null)
  warn(
    `Job ${claim.id} cannot be undone yet: ${messageOf(error).slice(0, 500)} It is tried again in ${Durations.format(UNDO_AGAIN_IN)}. To give up, cancel it with "force".`,
  )
  return suspended(claim, UNDO_AGAIN_IN)
}

const retryIn = ({ policy, warn }: Rules, claim: Claim, error: unknown): number | null =>
  retryDelay(policy, claim.attempt - claim.spent, error, warn)

export const released = (claim: Claim): Outcome => ({ kind: "released", id: claim.id, claim: claim.claim })

/** An attempt that had begun stays in the job's history. One that the worker itself cut short costs nothing. */
export const stopped = (claim: Claim, reason: Exclude<StopReason, "parked">, begun: boolean): Outcome => {
  if (!begun) return released(claim)
  if (reason !== "shutdown" && reason !== "worker-lost") return failure(claim, reason, explain(reason), null)
  return { kind: "released", id: claim.id, claim: claim.claim, stopped: { reason, message: explain(reason) } }
}

/** Bad data does not get better, so it is not retried. */
export const invalid = (claim: Claim, error: unknown): Outcome => failure(claim, "invalid", messageOf(error), null)

/** A schema did not pass a value. If it threw instead of answering, the value may be sound, so that is retried. */
export const refused = (rules: Rules, claim: Claim, subject: "payload" | "result", error: unknown): Outcome => {
  if (!(error instanceof SchemaThrew)) return invalid(claim, misfit(subject, claim.type, error))
  if (claim.undoing) return undoLater(rules, claim, error.cause)
  return failure(claim, "error", error.cause, retryIn(rules, claim, error.cause))
}

/** The JSON form of an error that fits the type's `error` schema. */
const dataOf = ({ definition, limits }: Rules, error: unknown): unknown => {
  try {
    return definition.error && Json.decode(Json.encode(definition.error.encode(error), "result", limits))
  } catch {
    return undefined
  }
}

const failed = (rules: Rules, { claim, steps }: ClaimedJob, cause: Cause.Cause<unknown>): Outcome => {
  const error = Cause.squash(cause)
  const wakeIn = snoozeDelay(error)
  if (wakeIn !== undefined) return suspended(claim, wakeIn)
  if (claim.undoing) return undoLater(rules, claim, error)
  const data = Cause.isFailure(cause) ? dataOf(rules, error) : undefined
  return failure(claim, "error", error, steps?.isFinal(error) ? null : retryIn(rules, claim, error), data)
}

/** A class for the same reason as `Claim`. */
class Success {
  readonly kind = "succeeded"

  constructor(
    readonly id: string,
    readonly claim: number,
    readonly result: string | null,
    readonly finish: boolean,
  ) {}
}

/** The handler has done its part, and the finishing step will make the result. */
export const handedOver = ({ id, claim }: Claim): Outcome => new Success(id, claim, null, true)

const stored = (limits: Limits, claim: Claim, json: unknown): Outcome => {
  try {
    return new Success(claim.id, claim.claim, Json.encode(json, "result", limits), false)
  } catch (error) {
    return invalid(claim, error)
  }
}

const succeeded = (rules: Rules, claim: Claim, value: unknown): Outcome | Promise<Outcome> => {
  const { definition, limits } = rules
  if (definition.result === undefined) return stored(limits, claim, value)
  const refuse = (error: unknown): Outcome => refused(rules, claim, "result", error)
  try {
    const json = definition.result.encode(value)
    return json instanceof Promise
      ? json.then((json) => stored(limits, claim, json), refuse)
      : stored(limits, claim, json)
  } catch (error) {
    return refuse(error)
  }
}

/** What the store is told. A promise only for a success whose schema is asynchronous; it never rejects. */
export const of = (rules: Rules, job: ClaimedJob, verdict: Verdict): Outcome | Promise<Outcome> => {
  const { claim } = job
  switch (verdict._tag) {
    case "Success":
      return succeeded(rules, claim, verdict.value)
    case "Failure":
      return failed(rules, job, verdict.cause)
    case "Fault": {
      const { reason, message } = verdict
      return failure(claim, reason, message, retryIn(rules, claim, jobFailed(claim.id, { reason, message })))
    }
    case "Stopped":
      return verdict.reason === "parked" ? (job.outcome as Outcome) : stopped(claim, verdict.reason, job.begun)
  }
}
