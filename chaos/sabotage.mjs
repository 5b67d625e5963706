// Breaks a guarantee on purpose, by standing between a worker and its store, to show that the checker notices.

import * as Effect from "effect/Effect"
import { handleOf } from "../dist/programs/promise/JobQueue.js"
import { part } from "../dist/services/engine/Engine.js"
import { JobStore, WorkerStore } from "../dist/services/store/Store.js"
import { LEASE } from "./types.mjs"

const breakages = {
  /** The store never hears of any `limit`. */
  limit:
    ({ exchange }) =>
    (request) =>
      exchange({ ...request, types: request.types?.map((type) => ({ ...type, limit: null })) ?? null }),

  /** A worker that lost its lease is not refused: it gets a new one behind its back, and its handlers go on. */
  fencing: ({ exchange, join }) => {
    let standIn
    return (request) =>
      Effect.gen(function* () {
        const answer = yield* exchange({ ...request, worker: standIn ?? request.worker })
        if (!answer.lost) return answer
        standIn = yield* join("unfenced", LEASE)
        return { ...answer, lost: false }
      })
  },
}

export const breakable = [...Object.keys(breakages), "completion"]

export async function sabotage(jobs, what) {
  if (what === "completion") {
    // The success stays out of the handler's transaction, and is reported after it like any other.
    Object.assign(await handleOf(jobs).run(part(JobStore)), { complete: () => Effect.succeed("assumed") })
    return
  }
  const store = await handleOf(jobs).run(part(WorkerStore))
  store.exchange = breakages[what]({ ...store })
}
