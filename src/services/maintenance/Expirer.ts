import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RcRef from "effect/RcRef"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Poller from "../polling/Poller.js"
import { isInProcess, JobReader, JobStore, StoreConnection } from "../store/Store.js"
import { monotonic, nextTurn } from "../values/Time.js"

export interface ExpirerService {
  /** Cancels one batch of what is overdue. It seldom reads the store, and never fails. */
  readonly catchUp: Effect.Effect<void>
  /** Call after giving a job a deadline, so that the next `catchUp` reads the store. */
  readonly invalidate: () => void
  /** Cancels jobs as they expire, for as long as the scope is open. */
  readonly watch: Effect.Effect<void, never, Scope.Scope>
}

/**
 * Cancels jobs that did not start within their `expires`. No claim takes such a job, so this decides only how soon its
 * end shows. A process watches while it has a worker of any type or waits for a job, and otherwise catches up when it reads.
 */
export class Expirer extends Context.Tag("jobscope/Expirer")<Expirer, ExpirerService>() {}

const BATCH = 500

export const layer: Layer.Layer<Expirer, never, StoreConnection | JobStore | JobReader> = Layer.scoped(
  Expirer,
  Effect.gen(function* () {
    const connection = yield* StoreConnection
    const store = yield* JobStore
    const reader = yield* JobReader
    const now = yield* monotonic
    const inProcess = isInProcess(connection)
    const { pollInterval } = connection
    let lookAt = -Infinity

    const look = Effect.gen(function* () {
      let wait = yield* reader.nextExpiry
      if (wait !== null && wait <= 0) wait = yield* Effect.zipRight(store.expire(BATCH), reader.nextExpiry)
      lookAt = Math.min(lookAt, now() + (wait ?? Infinity))
    }).pipe(Effect.catchAllCause((cause) => Effect.logDebug("Could not look for expired jobs", cause)))

    const catchUp = Effect.suspend(() => {
      if (!inProcess && now() < lookAt) return Effect.void
      lookAt = now() + pollInterval
      return look
    })

    const poll = Effect.gen(function* () {
      const sweep = Effect.gen(function* () {
        for (yield* catchUp; lookAt <= now(); yield* catchUp) yield* nextTurn
      })
      const every = Schedule.addDelay(Schedule.forever, () => Math.max(0, lookAt - now()))
      const poller = yield* Effect.orDie(Poller.start(sweep, { every, grace: 0 }))
      if (!inProcess) return
      // Such a store is not polled, and any new deadline comes with a hint.
      yield* connection.subscribe(({ kind }) => {
        if (kind !== "work") return
        lookAt = -Infinity
        poller.unsafeRestartWait()
      })
    })
    const shared = yield* RcRef.make({ acquire: poll })

    return {
      catchUp,
      invalidate: () => {
        lookAt = -Infinity
      },
      watch: RcRef.get(shared),
    }
  }),
)

/** Watches for as long as it is provided. */
export const watching: Layer.Layer<never, never, Expirer> = Layer.scopedDiscard(
  Effect.flatMap(Expirer, ({ watch }) => watch),
)
