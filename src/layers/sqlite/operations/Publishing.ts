import { fromRecord } from "../../../services/jobs/JobInfo.js"
import { FROM_STORE } from "../../../services/store/Origin.js"
import type { Declaration, JobRecord } from "../../../services/store/Records.js"
import * as StoreTopics from "../../../services/store/StoreTopics.js"
import type { Transaction } from "../Transaction.js"
import { add } from "./Adding.js"
import * as JobRecords from "./JobRecords.js"

/** Failed jobs that are read, and whose events are added, at a time. */
const PAGE = 200

interface StoreEvent {
  /** A type that lists several of them gets one job. */
  readonly topics: ReadonlyArray<string>
  readonly payload: object
  readonly origin?: string | null
}

/** The types that may list one of the store's topics. */
const subscribersOf = (tx: Transaction): Array<Declaration> =>
  tx.sql.values<string>`
    SELECT declaration FROM types INDEXED BY types_subscribed WHERE instr(declaration, '"jobscope.') > 0 ORDER BY name`.map(
    (json) => JSON.parse(json),
  )

const publish = (tx: Transaction, events: ReadonlyArray<StoreEvent>, subscribers = subscribersOf(tx)): void => {
  for (const subscriber of subscribers) {
    // There is nobody to tell of a refusal, and it must not undo the other adds.
    const declaration: Declaration = subscriber.whenBusy === "reject" ? { ...subscriber, whenBusy: "skip" } : subscriber
    const jobs = events
      .filter(({ topics }) => topics.some((topic) => subscriber.topics.includes(topic)))
      .map(({ payload, origin }) =>
        StoreTopics.jobFor(declaration, JSON.stringify(payload), FROM_STORE + (origin ?? "")),
      )
    add(tx, jobs)
  }
}

/** Those of `ids` that are in no tree which one of the store's topics began. The others could publish for ever. */
const publishing = (tx: Transaction, ids: ReadonlyArray<number>): Array<[id: number, type: string]> =>
  tx.sql.tuples<[id: number, type: string]>`
    SELECT jobs.id, types.name FROM json_each(${JSON.stringify(ids)}) AS given CROSS JOIN jobs ON jobs.id = given.value
    CROSS JOIN jobs AS top ON top.id = coalesce(jobs.root, jobs.id) CROSS JOIN types ON types.id = jobs.type
    WHERE substr(top.trace, 1, 1) IS NOT ${FROM_STORE} ORDER BY jobs.id`

const topicsOf = (type: string): Array<string> => [StoreTopics.FAILED, `${StoreTopics.FAILED}.${type}`]

const failure = (job: JobRecord): StoreEvent => {
  const isLarge = (JSON.stringify(job.error?.data)?.length ?? 0) > StoreTopics.PAYLOAD_HEAD
  const error = job.error && isLarge ? { ...job.error, data: undefined } : job.error
  return { topics: topicsOf(job.type), payload: fromRecord({ ...job, error }), origin: job.trace }
}

/** Publishes the failures that the transaction has noted so far. */
export const failures = (tx: Transaction): void => {
  const failed = tx.failed.splice(0)
  const subscribers = subscribersOf(tx)
  if (subscribers.length === 0) return
  const wanted = new Set(subscribers.flatMap(({ topics }) => topics))
  const ids = publishing(tx, failed).flatMap(([id, type]) => (topicsOf(type).some((it) => wanted.has(it)) ? id : []))
  for (let from = 0; from < ids.length; from += PAGE) {
    const jobs = JobRecords.heads(tx.sql, ids.slice(from, from + PAGE), StoreTopics.PAYLOAD_HEAD)
    publish(tx, jobs.map(failure), subscribers)
  }
}

export const skipped = (tx: Transaction, payload: StoreTopics.SkippedEvent): void =>
  publish(tx, [{ topics: [StoreTopics.SKIPPED], payload }])

/** A worker that held only jobs of the store's topics may have been ended by them, so its loss is not published. */
export const workerLost = (tx: Transaction, worker: string, expiredAt: number, ids: ReadonlyArray<number>): void => {
  if (ids.length > 0 && publishing(tx, ids).length === 0) return
  const jobs = ids.slice(0, StoreTopics.MOST_IDS).map(String)
  const payload: StoreTopics.WorkerLostEvent = { worker, at: new Date(expiredAt).toISOString(), jobs }
  publish(tx, [{ topics: [StoreTopics.WORKER_LOST], payload }])
}
