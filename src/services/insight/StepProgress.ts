// Reads of a job's steps whose size does not depend on what the job holds.
import * as Effect from "effect/Effect"
import { JobNotFound, type StoreError } from "../Errors.js"
import { fromRecord, type StepInfo } from "../jobs/JobSteps.js"
import { headOf } from "../store/Paging.js"
import type { StepPageQuery, StepRecord } from "../store/StepRecords.js"
import { StepStore } from "../store/Store.js"

export interface ListedStep extends StepInfo {
  /** Its result or error is shortened. */
  readonly cut: boolean
}

export interface StepList {
  readonly steps: ReadonlyArray<ListedStep>
  /** The job's steps, waits and undos in all. */
  readonly total: number
  readonly undoing: boolean
}

/** How far a job has got. */
export interface StepProgress {
  /** Its steps, waits and undos so far. */
  readonly total: number
  /** It has failed or been cancelled, and ends once its steps have been undone. */
  readonly undoing: boolean
  /** Those that are running or waiting, or else the one that ended last. Empty once the job has finished. */
  readonly current: ReadonlyArray<ListedStep>
}

/** Characters of a result or an error's message in a brief read. */
export const BRIEF = 200
const MOST_CURRENT = 10

const shortened = (step: StepRecord, head: number): StepRecord => {
  const result = headOf(step.result, head)
  if (step.error === null) return result === step.result ? step : { ...step, result }
  const { reason, message, ...more } = step.error
  if (message.length <= head && Object.keys(more).length === 0) return step
  return { ...step, result, error: { reason, message: message.length > head ? `${message.slice(0, head)}…` : message } }
}

export const list = (id: string, query: StepPageQuery): Effect.Effect<StepList, JobNotFound | StoreError, StepStore> =>
  Effect.gen(function* () {
    const page = yield* (yield* StepStore).stepPage(id, query)
    if (page === null) return yield* new JobNotFound({ id })
    const steps = page.steps.map((whole) => {
      const step = query.head === undefined ? whole : shortened(whole, query.head)
      const isAbandoned = page.finished || (page.undoing && step.kind !== "undo")
      return { ...fromRecord(step, isAbandoned), cut: step !== whole }
    })
    return { steps, total: page.total, undoing: page.undoing && !page.finished }
  })

export const of = (
  id: string,
  hasFinished: boolean,
): Effect.Effect<StepProgress, JobNotFound | StoreError, StepStore> =>
  Effect.gen(function* () {
    const limit = hasFinished ? 0 : MOST_CURRENT
    const query = { order: "newest", offset: 0, limit, bytes: 2 ** 20, head: BRIEF, withoutCancelled: true } as const
    const { steps, total, undoing } = yield* list(id, query)
    const open = steps.filter(({ state }) => state === "running" || state === "waiting").reverse()
    return { total, undoing, current: open.length > 0 ? open : steps.slice(0, 1) }
  })
