import * as Effect from "effect/Effect"
import * as Admission from "../catalog/Admission.js"
import { type AnyJobType, checkName, nameOf } from "../catalog/JobType.js"
import { invalidOption, JobFinished, JobNotFound, LimitExceeded, type StoreError } from "../Errors.js"
import { type Engine, part } from "../engine/Engine.js"
import * as Policy from "../Policy.js"
import { Settings } from "../Settings.js"
import type { JobError } from "../store/Records.js"
import {
  MOST_STEP_BYTES,
  MOST_UNREAD_EVENTS,
  type NewEvent,
  type StepKind,
  type StepRecord,
  type StepState,
} from "../store/StepRecords.js"
import { type Added, StepStore } from "../store/Store.js"
import * as Json from "../values/Json.js"
import { onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import { dateOf } from "./JobInfo.js"

/** A step, wait or undo as read back. What is absent is `null`. */
export interface StepInfo {
  /** An undo has the name of the step that it undoes. */
  readonly name: string
  readonly kind: StepKind
  /** `waiting` is for an event, a child, a time or the next try. `cancelled`: the job went on, or ended, without it. */
  readonly state: StepState
  /** Tries so far. */
  readonly attempt: number
  /** In its JSON form. */
  readonly result: unknown
  /** Why it failed; while it waits for another try, why the last one did. */
  readonly error: JobError | null
  readonly startedAt: Date
  readonly finishedAt: Date | null
  /** When a sleep ends, a wait times out, or the next try is due. */
  readonly wakeAt: Date | null
  /** The event that a `waitFor` takes. */
  readonly event: string | null
  /** The job that a `call` added. */
  readonly child: string | null
}

/** A job by its id, or the unfinished job of a type that was added with this `unique` value. */
export type Recipient = string | { readonly type: AnyJobType | string; readonly unique: string }

export interface SendOptions {
  /** The job keeps one event of this name for each value, so that a webhook which arrives twice counts once. */
  readonly unique?: string | undefined
  /** Postgres only: the caller's open transaction. The event is sent only if that commits. */
  readonly tx?: unknown
}

export type SendError = Admission.Refusal | JobNotFound | JobFinished | StoreError

/** @internal */
export const fromRecord = (step: StepRecord, jobHasFinished: boolean): StepInfo => ({
  name: step.name,
  kind: step.kind,
  state: jobHasFinished && step.position === null ? "cancelled" : step.state,
  attempt: step.attempt,
  result: Json.decode(step.result) ?? null,
  error: step.error,
  startedAt: new Date(step.startedAt),
  finishedAt: dateOf(step.finishedAt),
  wakeAt: dateOf(step.wakeAt),
  event: step.event,
  child: step.child,
})

/** The job's steps: those that have ended, in that order, and then the others. */
export const steps = (id: string): Effect.Effect<ReadonlyArray<StepInfo>, JobNotFound | StoreError, Engine> =>
  Effect.gen(function* () {
    const journal = yield* (yield* part(StepStore)).journal(id, { steps: true, events: false })
    if (journal === null) return yield* new JobNotFound({ id })
    return journal.steps.map((step) => fromRecord(step, journal.finished))
  })

const uniqueOf = (unique: unknown): string => {
  if (typeof unique === "string") return Policy.checkName("unique", unique)
  throw invalidOption("unique", "a string", unique)
}

const recipientOf = (to: Recipient): NewEvent["to"] => {
  if (typeof to === "string") return to
  if (typeof to !== "object" || to === null) throw invalidOption("to", "a job's id, or { type, unique }", to)
  onlyKnown(to, ["type", "unique"], "to")
  return { type: checkName("type", nameOf(to.type)), unique: uniqueOf(to.unique) }
}

/**
 * Sends an event to an unfinished job, which keeps it until a `job.waitFor` takes it. When this returns, the event is
 * on disk. Answers with the job's id; `created` is false if `unique` matched an earlier event.
 */
export const send = (
  to: Recipient,
  event: string,
  value?: unknown,
  options: SendOptions = {},
): Effect.Effect<Added, SendError, Engine> =>
  Effect.gen(function* () {
    const { limits } = yield* part(Settings)
    const checked = yield* Admission.refusing((): NewEvent => {
      onlyKnown(options, ["unique", "tx"])
      return {
        to: recipientOf(to),
        name: checkName("event", event),
        value: Json.encode(value, "event", limits),
        unique: options.unique === undefined ? null : uniqueOf(options.unique),
      }
    })
    const answer = yield* (yield* part(StepStore)).send(checked, options.tx)
    switch (answer.verdict) {
      case "sent":
      case "duplicate":
        return { id: answer.id, created: answer.verdict === "sent" }
      case "not-found":
        return yield* new JobNotFound(typeof checked.to === "string" ? { id: checked.to } : { id: "", ...checked.to })
      case "finished":
        return yield* new JobFinished({
          id: answer.id,
          message: `Job ${answer.id} has finished, so nothing can take the event ${show(event)}. It was not kept.`,
        })
      case "full":
        return yield* new LimitExceeded({
          limit: "events",
          message: `Job ${answer.id} is at the limit of ${MOST_UNREAD_EVENTS} unread events, or ${MOST_STEP_BYTES} bytes of them, so ${show(event)} was not kept. Check that its handler waits for them.`,
        })
    }
  })
