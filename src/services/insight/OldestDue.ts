import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import { JobReader } from "../store/Store.js"
import { nextTurn } from "../values/Time.js"
import type { TypeInfo } from "./Insight.js"

/** No index orders queued jobs by due time, and one would slow every add. So the earliest added are looked at. */
const LOOKED_AT = 100

/**
 * For how many milliseconds the type's longest-waiting job has been due, or 0. A job stays `scheduled` past its time
 * while no worker serves its type, so those count too.
 */
export const age = (
  { type, counts }: Pick<TypeInfo, "type" | "counts">,
  now: number,
): Effect.Effect<number, StoreError, JobReader> =>
  Effect.gen(function* () {
    const store = yield* JobReader
    let earliest = now
    for (const state of ["queued", "scheduled"] as const) {
      if (counts[state] === 0) continue
      yield* nextTurn
      const jobs = yield* store.listSummaries({ type, state, order: "oldest", limit: LOOKED_AT })
      for (const { runAt } of jobs) earliest = Math.min(earliest, runAt)
    }
    return now - earliest
  })
