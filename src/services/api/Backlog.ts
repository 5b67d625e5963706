import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import { JobReader } from "../store/Store.js"
import { show } from "../values/Text.js"
import type { Settings } from "./ApiSettings.js"
import { Problem, tooLarge } from "./Problems.js"

/** Runs `add` if the backlog has room for one job of each of `types`. */
export type Backlog = <A, E, R>(
  types: () => ReadonlyArray<string>,
  add: Effect.Effect<A, E, R>,
) => Effect.Effect<A, E | Problem | StoreError, R>

/** Jobs by type, and under `null`, of all types. */
type Tally = Map<string | null, number>

/** How long the store's counts are trusted while they leave room. Other processes may add in that time. */
const TRUSTED = 250
/** Counts that leave no room are read again, but for no more than a tenth of the time. */
const REST = 10

const count = (tally: Tally, type: string, jobs: number): void => {
  for (const name of [type, null]) tally.set(name, (tally.get(name) ?? 0) + jobs)
}

/** This service's own adds never pass the bound: each is counted from before it is written until the next reading. */
export const make = (bounds: Settings["backlog"]): Effect.Effect<Backlog, never, JobReader> =>
  Effect.zipWith(JobReader, Effect.makeSemaphore(1), (store, reading): Backlog => {
    if (bounds.total === Infinity && bounds.types.size === 0) return (_, add) => add
    const writing = new Set<Tally>()
    let unfinished: Tally = new Map()
    let readAt = -Infinity
    let readTime = 0
    /** An add that was counted has been refused since the last reading. */
    let inflated = false

    const claim = (wanted: Tally): void => {
      for (const [type, jobs] of wanted) if (type !== null) count(unfinished, type, jobs)
    }

    const read = Effect.gen(function* () {
      const began = performance.now()
      const unseen = [...writing]
      inflated = false
      const types = yield* store.types
      unfinished = new Map()
      for (const { type, counts } of types) {
        count(unfinished, type, counts.scheduled + counts.queued + counts.running + counts.waiting)
      }
      for (const wanted of unseen) claim(wanted)
      readAt = performance.now()
      readTime = Math.min(readAt - began, TRUSTED / REST)
    })

    const refusalOf = (wanted: Tally): Problem | undefined => {
      for (const [type, jobs] of wanted) {
        const most = type === null ? bounds.total : (bounds.types.get(type) ?? Infinity)
        if ((unfinished.get(type) ?? 0) + jobs <= most) continue
        const backlog = `backlog of ${most} unfinished jobs${type === null ? "" : ` of type ${show(type)}`}`
        return jobs > most
          ? tooLarge("body", `${jobs} jobs can never fit in the ${backlog}. Split the list, or raise "backlog".`)
          : new Problem(429, "backlog-full", `The ${backlog} is full. Nothing was added; try again later.`)
      }
      return undefined
    }

    const reserve = (wanted: Tally): Effect.Effect<void, Problem | StoreError> =>
      Effect.gen(function* () {
        const age = performance.now() - readAt
        if (refusalOf(wanted) === undefined ? age > TRUSTED : inflated || age > readTime * REST) yield* read
        const refusal = refusalOf(wanted)
        if (refusal !== undefined) return yield* Effect.fail(refusal)
        claim(wanted)
        writing.add(wanted)
      }).pipe(reading.withPermits(1))

    return (types, add) =>
      Effect.suspend(() => {
        const wanted: Tally = new Map()
        for (const type of types()) count(wanted, type, 1)
        return Effect.ensuring(
          Effect.zipRight(
            reserve(wanted),
            Effect.tapError(add, () => Effect.sync(() => (inflated = true))),
          ),
          Effect.sync(() => writing.delete(wanted)),
        )
      })
  })
