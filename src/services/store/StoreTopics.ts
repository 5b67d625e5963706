// The topics that the store publishes itself, in the transaction of the event. `postgres/sql/Publishing.ts` has the
// same rules in SQL.
import { checkName, noJobOptions, TYPE_KEY } from "../Policy.js"
import * as Template from "../templates/Template.js"
import type { Declaration } from "./Records.js"
import type { NewJob } from "./Store.js"

export const FAILED = "jobscope.failed"
export const SKIPPED = "jobscope.skipped"
export const WORKER_LOST = "jobscope.worker-lost"

/** Characters of a failed job's payload that its event holds. The error's `data` is left out if it has more. */
export const PAYLOAD_HEAD = 8192
/** The most ids in a `WorkerLostEvent`. */
export const MOST_IDS = 1000

/** The payload of `jobscope.skipped`. */
export interface SkippedEvent {
  readonly schedule: string
  readonly type: string
  /** When the last of the runs was due, in ISO 8601. */
  readonly at: string
  readonly count: number
  /** `missed`: no process held the schedule in time. `busy`: an earlier run had not finished. */
  readonly why: "missed" | "busy"
}

/** The payload of `jobscope.worker-lost`. */
export interface WorkerLostEvent {
  /** The worker's name, which holds its host and process id. */
  readonly worker: string
  /** When its lease ran out, in ISO 8601. */
  readonly at: string
  /** The ids of the first 1,000 jobs that it held. */
  readonly jobs: ReadonlyArray<string>
}

export const isStoreTopic = (topic: string): boolean =>
  [FAILED, SKIPPED, WORKER_LOST].includes(topic) || topic.startsWith(`${FAILED}.`)

const keyFor = ({ key, whenBusy }: Declaration, payload: string): string | null => {
  if (key === null) return whenBusy === "queue" ? null : TYPE_KEY
  if (key === "function") return null
  try {
    return checkName("key", Template.render(Template.parse(key.template), JSON.parse(payload)))
  } catch {
    return null
  }
}

/** An event has no caller to refuse it to. So where the subscriber's key cannot be made, its job has none. */
export const jobFor = (subscriber: Declaration, payload: string, origin: string): NewJob => {
  const { type, perKey, whenBusy, onChildFailure, keep, keepUnsuccessful } = subscriber
  const key = keyFor(subscriber, payload)
  return {
    ...noJobOptions,
    type,
    payload,
    key,
    perKey,
    whenBusy,
    onChildFailure,
    keep,
    keepUnsuccessful,
    trace: origin,
  }
}
