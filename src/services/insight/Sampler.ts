import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoreError } from "../Errors.js"
import type { Engine } from "../engine/Engine.js"
import type { Totals } from "../store/Records.js"
import * as Insight from "./Insight.js"

/** Jobs a second. */
export type Rates = Omit<Totals, "waited">

/** How much the totals grew in the `millis` before `at`. Idle types are left out. */
export interface Sample {
  readonly at: Date
  readonly millis: number
  readonly types: ReadonlyArray<Totals & { readonly type: string }>
}

export interface RatedStats extends Insight.Stats {
  readonly rates: Rates
  readonly types: ReadonlyArray<Insight.TypeInfo & { readonly rates: Rates }>
}

/** A store keeps totals only. Rates and history are their differences, as this process saw them. */
export interface Pulse {
  readonly stats: Effect.Effect<RatedStats, StoreError, Engine>
  /** The samples taken after `since`, oldest first. */
  readonly history: (since: number) => ReadonlyArray<Sample>
}

const STEP = 2000
const RATE_WINDOW = 60_000
const KEPT = 15 * 60_000
/** Unwatched, sampling rests this many times as long as it took: a thousand types must not keep a service busy. */
const REST = 500

const growthOf = (before: Insight.Stats, after: Insight.Stats): Sample => {
  const earlier = new Map(before.types.map(({ type, totals }) => [type, totals]))
  const types = after.types.flatMap(({ type, totals }) => {
    const grown = { type, ...totals }
    const from = earlier.get(type) ?? Insight.noTotals
    const names = Object.keys(from) as Array<keyof Totals>
    for (const name of names) grown[name] = Math.max(0, totals[name] - from[name])
    return names.some((name) => grown[name] > 0) ? [grown] : []
  })
  return { at: after.at, millis: Math.max(0, after.at.getTime() - before.at.getTime()), types }
}

const rated = (stats: Insight.Stats, samples: ReadonlyArray<Sample>): RatedStats => {
  const seconds = Math.max(1, samples.reduce((total, { millis }) => total + millis, 0) / 1000)
  const ratesOf = (parts: ReadonlyArray<Totals>): Rates => {
    const { waited: _, ...rates } = Insight.sum(Insight.noTotals, parts)
    for (const name of Object.keys(rates) as Array<keyof Rates>) {
      rates[name] = Math.round((rates[name] / seconds) * 1000) / 1000
    }
    return rates
  }
  const parts = samples.flatMap(({ types }) => types)
  const byType = new Map<string, Array<Totals>>(stats.types.map(({ type }) => [type, []]))
  for (const part of parts) byType.get(part.type)?.push(part)
  const types = stats.types.map((info) => ({ ...info, rates: ratesOf(byType.get(info.type) ?? []) }))
  return { ...stats, rates: ratesOf(parts), types }
}

export const make: Effect.Effect<Pulse, never, Engine | Scope.Scope> = Effect.gen(function* () {
  let samples: ReadonlyArray<Sample> = []
  let last: Insight.Stats | undefined

  const history = (since: number): ReadonlyArray<Sample> => samples.filter(({ at }) => at.getTime() > since)

  const read = Effect.tap(Insight.stats, (stats) => {
    const now = stats.at.getTime()
    if (last !== undefined && Math.abs(now - last.at.getTime()) < STEP) return
    // A clock that was set back leaves samples in the future.
    const kept = history(now - KEPT).filter(({ at }) => at.getTime() < now)
    samples = last === undefined ? kept : [...kept, growthOf(last, stats)]
    last = stats
  })

  const sample = Effect.gen(function* () {
    const began = performance.now()
    yield* Effect.ignore(read)
    yield* Effect.sleep(Math.min(Math.max(STEP + 1, (performance.now() - began) * REST), RATE_WINDOW / 2))
  })
  yield* Effect.forkScoped(Effect.interruptible(Effect.forever(sample)))

  const stats = Effect.map(read, (now) =>
    rated(now, [...history(now.at.getTime() - RATE_WINDOW), growthOf(last ?? now, now)]),
  )
  return { stats, history }
})
