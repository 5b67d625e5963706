import type { JobError } from "./Records.js"

// What a store keeps of a job's durable steps. The worker decides everything about them; the store writes them down,
// keeps events until they are taken, and makes sure that a parked job misses no wake-up.

export const MOST_STEPS = 10_000
export const MOST_UNREAD_EVENTS = 1000
/** The most text in all of a job's step results, and in all its unread events. One value may always be stored. */
export const MOST_STEP_BYTES = 64 * 2 ** 20

export type StepKind = "step" | "sleep" | "waitFor" | "call" | "undo"

/** `waiting` is for an event, a child, a time, or the next try. A wait is `cancelled` when the job no longer needs it. */
export type StepState = "running" | "waiting" | "succeeded" | "failed" | "cancelled"

/** A job has one record for each name, and one more, of kind `undo`, for each step that it has begun to undo. */
export interface StepRecord {
  readonly name: string
  readonly kind: StepKind
  readonly state: StepState
  /** It belongs to the job's `finish`, not to its handler. */
  readonly finishing: boolean
  /** Once it has succeeded or failed: its place, from 1, in the order in which the job's steps ended. */
  readonly position: number | null
  /** Tries so far. */
  readonly attempt: number
  readonly result: string | null
  /** Why it failed; while it waits for its next try, why the last one did. */
  readonly error: JobError | null
  /** It succeeded and has an `undo`. */
  readonly undoable: boolean
  /** When a sleep ends, a wait times out, or the next try is due. */
  readonly wakeAt: number | null
  /** The event that a `waitFor` waits for. */
  readonly event: string | null
  /** The job that a `call` waits for. */
  readonly child: string | null
  readonly startedAt: number
  readonly finishedAt: number | null
}

/**
 * Writes a step's record, in place of any earlier one. It is fenced like an outcome, but also written while the job is
 * being stopped, and before the outcomes of its exchange. Writing it twice changes nothing. A step that has succeeded
 * or failed resets the job's count of lost workers, and an `undoable` one makes the job undo before it fails or is
 * cancelled.
 */
export interface Checkpoint {
  readonly id: string
  readonly claim: number
  readonly step: StepRecord
  /** The `sequence` of the event that this step has taken. It is no longer unread, and its `unique` stays in use. */
  readonly takes: number | null
}

export interface EventRecord {
  /** Grows within a job, in the order of the commits. */
  readonly sequence: number
  readonly name: string
  readonly value: string | null
  readonly at: number
}

export interface NewEvent {
  /** A job by its id, or the unfinished job (not a child) of a type that has a `unique` value. */
  readonly to: string | { readonly type: string; readonly unique: string }
  readonly name: string
  readonly value: string | null
  /** A job keeps one event of a name for each such value. */
  readonly unique: string | null
}

/** `duplicate` goes before `finished`, so that repeating a send whose answer was lost is no error. */
export type SendVerdict =
  | { readonly verdict: "sent" | "duplicate" | "finished" | "full"; readonly id: string }
  | { readonly verdict: "not-found" }

/** One snapshot of what a job's handler needs in order to go on. */
export interface Journal {
  /** Those that have ended by `position`, then the others by `startedAt`. Empty unless they were asked for. */
  readonly steps: ReadonlyArray<StepRecord>
  /** The unread ones, oldest first. Empty unless they were asked for. */
  readonly events: ReadonlyArray<EventRecord>
  /** Counts the events sent to the job and the ends of the children that it has called. */
  readonly signals: number
  readonly finished: boolean
  /** The store's clock. */
  readonly now: number
}

export interface JournalQuery {
  readonly steps: boolean
  readonly events: boolean
}

/** Part of a job's steps, in the order of `Journal.steps` or its reverse. */
export interface StepPageQuery {
  readonly order: "oldest" | "newest"
  readonly offset: number
  readonly limit: number
  /** The page ends with the step that brings its results and errors to this size. */
  readonly bytes: number
  /** Only the first `head + 1` characters of each result are read, so a longer one is not valid JSON. */
  readonly head?: number | undefined
  /** Leaves out cancelled waits and, while the job is being undone, the steps that it had not ended. */
  readonly withoutCancelled?: boolean
}

export interface StepPage<Step = StepRecord> {
  readonly steps: ReadonlyArray<Step>
  /** All the job's records, whatever the query leaves out. */
  readonly total: number
  readonly finished: boolean
  readonly undoing: boolean
}

/** A running job that waits for an event or a child, and the count of signals that it has seen. */
export interface Listener {
  readonly id: string
  readonly seen: number
}
