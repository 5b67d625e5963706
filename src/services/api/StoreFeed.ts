import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import type { StoreError } from "../Errors.js"
import { type RatedStats, Sampler } from "../insight/Sampler.js"
import { isFinished, type JobSummary, type State, stages } from "../store/Records.js"
import { JobReader } from "../store/Store.js"
import { monotonic } from "../values/Time.js"

/** A job that was added or has finished. `sequence` grows by one with each. */
export interface JobChange {
  readonly sequence: number
  readonly id: string
  readonly type: string
  readonly state: State
}

/** Answers with what the store held no more than `maxAge` milliseconds before the call. */
export type SharedRead<A> = (maxAge: number) => Effect.Effect<A, StoreError>

export interface StoreFeedService {
  readonly stats: SharedRead<RatedStats>
  /** The latest changes, oldest first. It samples: of a burst, only the newest are reported. */
  readonly changes: SharedRead<ReadonlyArray<JobChange>>
}

/** What the event streams of a whole store report. They share its reads, so a crowd costs the store no more than one. */
export class StoreFeed extends Context.Tag("jobscope/api/StoreFeed")<StoreFeed, StoreFeedService>() {}

/** The most added jobs, and the most finished ones, that one read reports. */
const MOST_READ = 100
const MOST_WATCHED = 1000
/** A stream that falls further behind misses the oldest. */
const MOST_KEPT = 1000
/** After this many milliseconds without a read, the oldest queued and running jobs are looked up to be watched. */
const IDLE = 2000

/** Not `Effect.cachedWithTTL`, which cannot be interrupted while it reads or waits for a read. */
const share = <A>(read: Effect.Effect<A, StoreError>, now: () => number): Effect.Effect<SharedRead<A>> =>
  Effect.map(Effect.makeSemaphore(1), (turn) => {
    let last: { readonly began: number; readonly answer: Either.Either<A, StoreError> } | undefined
    const readAgain = Effect.suspend(() => {
      const began = now()
      return Effect.flatMap(Effect.either(read), (answer) => {
        last = { began, answer }
        return answer
      })
    })
    const recent = (since: number, otherwise: Effect.Effect<A, StoreError>): Effect.Effect<A, StoreError> =>
      Effect.suspend(() => (last !== undefined && last.began > since ? last.answer : otherwise))
    return (maxAge) =>
      Effect.suspend(() => {
        const since = now() - maxAge
        return recent(since, turn.withPermits(1)(recent(since, readAgain)))
      })
  })

const changesOf = (now: () => number): Effect.Effect<ReadonlyArray<JobChange>, StoreError, JobReader> => {
  const watched = new Set<string>()
  let kept: ReadonlyArray<JobChange> = []
  let newest = 0
  let sequence = 0
  let readAt = -Infinity

  const note = ({ id, type, stage }: JobSummary): JobChange => {
    if (isFinished(stages[stage])) watched.delete(id)
    else watched.add(id)
    return { sequence: ++sequence, id, type, state: stages[stage] }
  }

  return Effect.gen(function* () {
    const store = yield* JobReader
    const latest = Number((yield* store.listSummaries({ order: "newest", limit: 1 }))[0]?.id ?? 0)
    if (now() - readAt > IDLE) {
      for (const state of ["queued", "running"] as const) {
        for (const { id } of yield* store.listSummaries({ state, order: "oldest", limit: MOST_READ })) watched.add(id)
      }
    }
    const seen = readAt === -Infinity ? latest : newest
    const unfinished = new Set(watched.size > 0 ? yield* store.unfinished([...watched]) : [])
    const gone = [...watched].filter((id) => !unfinished.has(id))
    const ended = gone.length > 0 ? yield* store.getSummaries(gone.slice(-MOST_READ)) : []
    const limit = Math.min(MOST_READ, latest - seen + 10)
    const recent = latest > seen ? yield* store.listSummaries({ order: "newest", limit }) : []
    const added = recent.filter(({ id }) => Number(id) > seen).reverse()
    newest = Math.max(seen, Number(added.at(-1)?.id ?? 0))
    readAt = now()
    for (const id of gone) watched.delete(id)
    kept = [...kept, ...[...ended, ...added].map(note)].slice(-MOST_KEPT)
    for (const oldest of watched) if (watched.size > MOST_WATCHED) watched.delete(oldest)
    return kept
  })
}

export const layer: Layer.Layer<StoreFeed, never, JobReader | Sampler> = Layer.effect(
  StoreFeed,
  Effect.gen(function* () {
    const now = yield* monotonic
    const changes = Effect.provideService(changesOf(now), JobReader, yield* JobReader)
    return { stats: yield* share((yield* Sampler).stats, now), changes: yield* share(changes, now) }
  }),
)
