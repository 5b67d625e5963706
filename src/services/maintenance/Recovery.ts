import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Deadlines } from "../exchange/Deadlines.js"
import { CurrentLease } from "../exchange/Lease.js"
import * as Poller from "../polling/Poller.js"
import type { WorkerRecord } from "../store/Records.js"
import { JobReader, StoreConnection, WorkerStore } from "../store/Store.js"

/** With this many intervals between two looks, the machine was suspended, or the store locked or out of reach. */
const GAP = 5

type Needs = StoreConnection | WorkerStore | JobReader | CurrentLease | Deadlines

/**
 * Takes back the jobs of workers whose lease has expired. Every process does, so there is no leader to lose.
 *
 * A process that has just started, or just woken, cannot tell a dead worker from one that had no store to renew at. So
 * it tells the store how long it has been watching, and which workers it knows to be dead: see `RecoveryTerms`.
 */
export const layer = (hasEnded: (worker: WorkerRecord) => boolean): Layer.Layer<never, never, Needs> =>
  Layer.scopedDiscard(
    Effect.gen(function* () {
      const connection = yield* StoreConnection
      const store = yield* WorkerStore
      const reader = yield* JobReader
      const lease = yield* CurrentLease
      const timers = yield* Deadlines
      if (lease.length === Infinity) return
      const every = Math.min(lease.step, 1000)
      // By the store's clock, which also counts the time for which this machine was suspended.
      let watchingSince = -Infinity
      let lookedAt = -Infinity
      let dead: ReadonlyArray<string> | undefined

      const recover = Effect.gen(function* () {
        const at = yield* connection.now
        if (Math.abs(at - lookedAt) > GAP * every) watchingSince = at
        lookedAt = at
        if (!lease.mayRecover(timers.now())) return
        dead ??= (yield* reader.workers).filter(hasEnded).map(({ id }) => id)
        const jobs = yield* store.recover({ at, watched: at - watchingSince, dead })
        if (jobs > 0) yield* Effect.logWarning(`Took back ${jobs} job(s) from a worker whose lease had expired`)
      }).pipe(
        Effect.catchAllCause((cause) => {
          lease.noteOutage(timers.now())
          return Effect.logDebug("Could not look for lost workers", cause)
        }),
      )
      yield* Effect.orDie(Poller.make(recover, { every, grace: 0 }))
    }),
  )
