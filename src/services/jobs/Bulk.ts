import * as Effect from "effect/Effect"
import type { InvalidOption, StoreError } from "../Errors.js"
import { type Engine, withParts } from "../engine/Engine.js"
import { isFinished, type JobSummary, states } from "../store/Records.js"
import type { Criteria } from "../store/Scans.js"
import { matches } from "../store/Search.js"
import type { JobReaderService } from "../store/Store.js"
import { JobReader, JobStore } from "../store/Store.js"
import type { Filter } from "./Filter.js"
import { eachMatch, newestId, selectionOf } from "./Selection.js"

/** Swaps each job for its highest ancestor that matches too. Cancelled on its own, it would fail that ancestor. */
const highest = (
  reader: JobReaderService,
  match: Criteria,
): ((jobs: ReadonlyArray<JobSummary>) => Effect.Effect<ReadonlyArray<string>, StoreError>) => {
  /** For each ancestor that has been read, the highest match at or above it. */
  const tops = new Map<string | null, string | undefined>([[null, undefined]])
  return (jobs) =>
    Effect.gen(function* () {
      const ancestors: Array<{ id: string; parent: string | null; top: string | undefined }> = []
      for (let level = jobs; level.length > 0; ) {
        const ids = [...new Set(level.map(({ parent }) => parent))].filter((id): id is string => !tops.has(id))
        for (const id of ids) tops.set(id, undefined)
        level = ids.length === 0 ? [] : yield* reader.getSummaries(ids)
        for (const job of level) {
          ancestors.push({ id: job.id, parent: job.parent, top: matches(match, job) ? job.id : undefined })
        }
      }
      // A parent's id is smaller than its children's.
      ancestors.sort((one, other) => Number(one.id) - Number(other.id))
      for (const { id, parent, top } of ancestors) tops.set(id, tops.get(parent) ?? top)
      return [...new Set(jobs.map(({ id, parent }) => tops.get(parent) ?? id))]
    })
}

/** States are read one by one, and a job that fails or is handed back meanwhile moves to one that has been read. */
const EMPTY_SWEEPS = 3

/**
 * Cancels the unfinished jobs that match, and answers how many, not counting those that go with an ancestor. Not
 * atomic: jobs added meanwhile are left.
 */
export const cancelAll = (filter: Filter): Effect.Effect<number, InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* JobStore
    const match = yield* selectionOf(filter)
    const reader = yield* JobReader
    const last = yield* newestId
    let count = 0
    for (let empty = 0; empty < (match.state === undefined ? EMPTY_SWEEPS : 1); ) {
      const before = count
      const topsOf = highest(reader, match)
      const cancel = (page: ReadonlyArray<JobSummary>): Effect.Effect<void, StoreError> =>
        Effect.gen(function* () {
          const ids = yield* topsOf(page.filter(({ stopping }) => stopping === null))
          if (ids.length > 0) count += (yield* store.cancel(ids)).length
        })
      // In the order that jobs move, and newest first, so that no job starts as another leaves its key.
      for (const state of states) {
        if (isFinished(state) || (match.state ?? state) !== state) continue
        yield* eachMatch({ ...match, state }, "newest", cancel, last)
      }
      empty = count === before ? empty + 1 : 0
    }
    return count
  }).pipe(withParts)
