import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Deadlines } from "../exchange/Deadlines.js"
import { CurrentLease } from "../exchange/Lease.js"
import * as Poller from "../polling/Poller.js"
import { WorkerStore } from "../store/Store.js"

/** Takes back the jobs of workers whose lease has expired. Every process does, so there is no leader to lose. */
export const layer: Layer.Layer<never, never, WorkerStore | CurrentLease | Deadlines> = Layer.scopedDiscard(
  Effect.gen(function* () {
    const store = yield* WorkerStore
    const lease = yield* CurrentLease
    const timers = yield* Deadlines
    if (lease.length === Infinity) return

    const recover = Effect.gen(function* () {
      const jobs = lease.mayRecover(timers.now()) ? yield* store.recover : 0
      if (jobs > 0) yield* Effect.logWarning(`Took back ${jobs} job(s) from a worker whose lease had expired`)
    }).pipe(
      Effect.catchAllCause((cause) => {
        lease.noteOutage(timers.now())
        return Effect.logDebug("Could not look for lost workers", cause)
      }),
    )
    yield* Effect.orDie(Poller.make(recover, { every: Math.min(lease.step, 1000), grace: 0 }))
  }),
)
