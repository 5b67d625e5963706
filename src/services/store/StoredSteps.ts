import { InvalidOption } from "../Errors.js"
import type { EventRecord, Journal, StepKind, StepPage, StepRecord, StepState } from "./StepRecords.js"

// What both drivers share in keeping steps, events, calls and undos.

/** `jobs.undo`. While it is `underWay`, `jobs.ending` has the error that the job will end with, and `stop` is null. */
export const Undo = { none: 0, needed: 1, underWay: 2, givenUp: 3 } as const

export const UNDOING_GIVEN_UP = "Undoing was given up."
export const CALL_ABANDONED = "Its parent no longer waits for it."

/** The due time of a sleep that has no end. */
export const NEVER = 2 ** 52
/** One prune stops after the job that brings its steps and events to this many rows. */
export const PRUNED_STEP_ROWS = 20_000

/** A name as the inside of a JSON string, which can spell NUL and half a surrogate pair. */
export const packName = (name: string): string => JSON.stringify(name).slice(1, -1)
const unpackName = (packed: string): string => JSON.parse(`"${packed}"`)

/** A list, because it is a quarter of the size of an object. `stepPage` finds `position` and `startedAt` by index. */
type Details = readonly [
  position: number | null,
  attempt: number,
  startedAt: number,
  finishedAt: number | null,
  finishing?: boolean,
  wakeAt?: number | null,
  child?: string | null,
  error?: StepRecord["error"],
]

/** A row of `steps`. `details` is the JSON of `Details`. */
export interface StoredStep {
  readonly name: string
  readonly kind: StepKind
  readonly state: StepState
  readonly undoable: boolean | number
  readonly event: string | null
  readonly details: string
  readonly result: string | null
}

export const packStep = (step: StepRecord): StoredStep => {
  const { name, kind, state, undoable, event, result } = step
  const { position, attempt, startedAt, finishedAt, finishing, wakeAt, child, error } = step
  const usual = [position, attempt, startedAt, finishedAt] as const
  const isUsual = !finishing && wakeAt === null && child === null && error === null
  const details = JSON.stringify((isUsual ? usual : [...usual, finishing, wakeAt, child, error]) satisfies Details)
  return {
    name: packName(name),
    kind,
    state,
    undoable,
    event: event === null ? null : packName(event),
    details,
    result,
  }
}

const unpackStep = ({ name, kind, state, undoable, event, details, result }: StoredStep): StepRecord => {
  const [
    position,
    attempt,
    startedAt,
    finishedAt,
    finishing = false,
    wakeAt = null,
    child = null,
    error = null,
  ]: Details = JSON.parse(details)
  return {
    name: unpackName(name),
    kind,
    state,
    finishing,
    position,
    attempt,
    result,
    error,
    undoable: Boolean(undoable),
    wakeAt,
    event: event === null ? null : unpackName(event),
    child,
    startedAt,
    finishedAt,
  }
}

const LAST = Number.MAX_SAFE_INTEGER
const inOrder = (a: StepRecord, b: StepRecord): number =>
  (a.position ?? LAST) - (b.position ?? LAST) || a.startedAt - b.startedAt || (a.name < b.name ? -1 : 1)

export interface StoredJournal extends Omit<Journal, "steps"> {
  readonly steps: ReadonlyArray<StoredStep>
}

export const unpackJournal = (stored: StoredJournal): Journal => ({
  ...stored,
  steps: stored.steps.map(unpackStep).sort(inOrder),
  events: stored.events.map((event): EventRecord => ({ ...event, name: unpackName(event.name) })),
})

export const unpackStepPage = (stored: StepPage<StoredStep> | null): StepPage | null =>
  stored && { ...stored, steps: stored.steps.map(unpackStep) }

/** Refuses a child that could never start. */
export const keyHeldByCaller = (type: string, caller: string): InvalidOption =>
  new InvalidOption({
    option: "key",
    message:
      `A child of type ${JSON.stringify(type)} needs the key that job ${caller} holds while it waits in a call, so neither ` +
      "could ever end. Give the child another key, or have that job use spawn in place of call.",
  })
