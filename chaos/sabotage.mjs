// Breaks a guarantee on purpose, by giving a worker another store layer, to show that the checker notices.

import * as Effect from "effect/Effect"
import * as EngineLayer from "../dist/layers/EngineLayer.js"
import * as PostgresDriver from "../dist/layers/postgres/PostgresDriver.js"
import * as SqliteDriver from "../dist/layers/sqlite/SqliteDriver.js"
import * as Handle from "../dist/programs/promise/Handle.js"
import * as JobQueue from "../dist/programs/promise/JobQueue.js"
import { withHooks } from "../dist/programs/promise/Open.js"
import { LEASE } from "./types.mjs"

const changingJournals = ({ journal }, change) => ({
  journal: (id, query) => Effect.map(journal(id, query), (read) => read && { ...read, ...change(read, id) }),
})

/** Each takes the real store, and answers with the operations to put in place of its own. */
const breakages = {
  /** The store never hears of any `limit`. */
  limit: ({ exchange }) => ({
    exchange: (request) =>
      exchange({ ...request, types: request.types?.map((type) => ({ ...type, limit: null })) ?? null }),
  }),

  /** A worker that lost its lease is not refused: it gets a new one behind its back, and its handlers go on. */
  fencing: ({ exchange, join }) => {
    let standIn
    return {
      exchange: (request) =>
        Effect.gen(function* () {
          const answer = yield* exchange({ ...request, worker: standIn ?? request.worker })
          if (!answer.lost) return answer
          standIn = yield* join("unfenced", LEASE)
          return { ...answer, lost: false }
        }),
    }
  },

  /** The success stays out of the handler's transaction, and is reported after it like any other. */
  completion: () => ({ complete: () => Effect.succeed("assumed") }),

  /** The first time that a worker resumes a job which has not reached its events, it is told of no steps. */
  step: (store) => {
    const resumed = new Set()
    return changingJournals(store, ({ steps }, id) => {
      if (steps.length === 0 || resumed.has(id) || steps.some(({ kind }) => kind === "waitFor")) return {}
      resumed.add(id)
      return { steps: [] }
    })
  },

  /** Each job's second event is never handed over. */
  event: (store) => changingJournals(store, ({ events }) => ({ events: events.filter(({ value }) => value !== "2") })),

  /** The store is not told that one of the steps has an undo. */
  undo: ({ exchange }) => {
    const hide = ({ step, ...rest }) => ({
      ...rest,
      step: step.name === "charge" ? { ...step, undoable: false } : step,
    })
    return { exchange: (request) => exchange({ ...request, checkpoints: request.checkpoints.map(hide) }) }
  },
}

export const breakable = Object.keys(breakages)

/** `open`, over a store in which `what` is broken. */
export async function openBroken(what, location, options) {
  const real = location.startsWith("postgres")
    ? PostgresDriver.make({ url: location })
    : SqliteDriver.make({ path: location })
  const broken = () => Effect.map(real, (store) => ({ ...store, ...breakages[what](store) }))
  const engine = (rest) => EngineLayer.over(EngineLayer.store(rest, [], broken))
  return JobQueue.make(await Handle.make(withHooks(options, engine)))
}
