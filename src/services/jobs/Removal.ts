import * as Effect from "effect/Effect"
import { type InvalidOption, JobNotFound, NotRemovable, type StoreError } from "../Errors.js"
import { type Engine, withParts } from "../engine/Engine.js"
import { isFinished, type JobSummary, stages } from "../store/Records.js"
import { JobStore, type RemoveVerdict } from "../store/Store.js"
import { checked, oneOf } from "../values/Options.js"
import { show } from "../values/Text.js"
import { nextTurn } from "../values/Time.js"
import type { Filter } from "./Filter.js"
import { eachMatch, selectionOf } from "./Selection.js"

/** The most jobs, and about the most bytes of payloads and results, that one transaction removes. */
const BATCH = 1000
const BATCH_BYTES = 16 * 2 ** 20

type Verdict = Exclude<RemoveVerdict, "more">

/** Removes the jobs, in as many transactions as their trees need. The verdicts are in no order. */
const removeEach = (ids: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Verdict>, StoreError, JobStore> =>
  Effect.gen(function* () {
    const store = yield* JobStore
    const settled: Array<Verdict> = []
    for (let left = ids; left.length > 0; yield* nextTurn) {
      const verdicts = yield* store.remove(left, BATCH)
      settled.push(...verdicts.filter((verdict) => verdict !== "more"))
      left = left.filter((_, index) => verdicts[index] === "more")
    }
    return settled
  })

const refusals = {
  unfinished: "it has not finished. Cancel it first, and wait for it to stop",
  "tree-unfinished": "the tree that it belongs to has not finished, and may need its outcome. Cancel the root first",
}

/** Removes a finished job for good, with its descendants and their steps, attempts and logs. */
export const remove = (id: string): Effect.Effect<void, JobNotFound | NotRemovable | StoreError, Engine> =>
  Effect.gen(function* () {
    const [verdict = "not-found"] = yield* removeEach([id])
    if (verdict === "removed") return
    if (verdict === "not-found") return yield* new JobNotFound({ id })
    return yield* new NotRemovable({ id, message: `Job ${show(id)} cannot be removed: ${refusals[verdict]}.` })
  }).pipe(withParts)

const batchesOf = (jobs: ReadonlyArray<JobSummary>): Array<Array<string>> => {
  const batches: Array<Array<string>> = []
  let bytes = Infinity
  for (const { id, payloadBytes, resultBytes } of jobs) {
    if (bytes >= BATCH_BYTES) {
      batches.push([])
      bytes = 0
    }
    batches.at(-1)?.push(id)
    bytes += payloadBytes + resultBytes
  }
  return batches
}

/**
 * Removes the finished jobs that match, and answers how many, not counting those that go with an ancestor. Unfinished
 * jobs are left, and so is everything in their trees. Not atomic.
 */
export const removeAll = (filter: Filter): Effect.Effect<number, InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const criteria = yield* selectionOf(filter)
    yield* checked(() => oneOf("state", criteria.state ?? "failed", ["succeeded", "failed", "cancelled"]))
    let count = 0
    // Oldest first, so that a parent goes before its children are looked at.
    yield* eachMatch(criteria, "oldest", (jobs) =>
      Effect.gen(function* () {
        for (const batch of batchesOf(jobs.filter(({ stage }) => isFinished(stages[stage])))) {
          count += (yield* removeEach(batch)).filter((verdict) => verdict === "removed").length
        }
      }),
    )
    return count
  }).pipe(withParts)
