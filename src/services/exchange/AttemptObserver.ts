import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import * as Layer from "effect/Layer"
import type { StepRecord } from "../store/StepRecords.js"
import type { ClaimedJob, Holder } from "./ClaimedJob.js"

/** These are called for every job, so they are plain functions. None may throw. */
export interface AttemptObserverService {
  readonly claimed: (job: ClaimedJob) => void
  /** The job's handler, or its finishing step, is about to be called. */
  readonly called: (job: ClaimedJob) => void
  /** The end of a step is on record, and the handler has not been told yet. */
  readonly stepEnded: (job: ClaimedJob, step: StepRecord) => void
  /** The worker has stopped claiming, and now waits for its running jobs. */
  readonly draining: (worker: Holder) => void
}

/** Sees what an engine's workers do. The test harness provides one that records. */
export class AttemptObserver extends Context.Tag("jobscope/AttemptObserver")<
  AttemptObserver,
  AttemptObserverService
>() {}

export const layerNone: Layer.Layer<AttemptObserver> = Layer.succeed(AttemptObserver, {
  claimed: constVoid,
  called: constVoid,
  stepEnded: constVoid,
  draining: constVoid,
})
