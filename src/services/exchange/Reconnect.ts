import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import * as Outages from "../store/Outages.js"
import { StoreConnection } from "../store/Store.js"
import * as Durations from "../values/Durations.js"
import { messageOf } from "../values/Text.js"
import { Deadlines } from "./Deadlines.js"
import { ExchangeStatus } from "./ExchangeStatus.js"
import { CurrentLease } from "./Lease.js"

type Needs = StoreConnection | ExchangeStatus | CurrentLease | Deadlines

/** Makes `exchange` try again until it succeeds, whatever fails. The outage is logged and shown in `ExchangeStatus`. */
export const untilAnswered = (
  exchange: Effect.Effect<void, StoreError>,
): Effect.Effect<Effect.Effect<void>, never, Needs> =>
  Effect.gen(function* () {
    const { location } = yield* StoreConnection
    const status = yield* ExchangeStatus
    const lease = yield* CurrentLease
    const timers = yield* Deadlines

    const noteFailure = (cause: Cause.Cause<StoreError>): Effect.Effect<void> =>
      Effect.gen(function* () {
        const earlier = status.outage
        const message = messageOf(Cause.squash(cause))
        status.outage = { since: earlier?.since ?? (yield* Clock.currentTimeMillis), message }
        lease.noteOutage(timers.now())
        if (earlier !== null) return
        yield* Effect.logWarning(`Workers keep their outcomes and will try again: ${message}`)
        if (Cause.isDie(cause)) yield* Effect.logError(cause)
      })

    const noteReturn = Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      const length = Durations.format(Math.max(0, now - (status.outage?.since ?? now)))
      status.outage = null
      yield* Effect.logWarning(`The store at ${location} is back after ${length}`)
    })

    // `retry` passes defects through, so the whole cause is made the error.
    const retried = Effect.retry(Effect.tapError(Effect.sandbox(exchange), noteFailure), Outages.schedule(lease.step))
    // Starting a schedule costs more than a small exchange, so the first try has none.
    return Effect.catchAllCause(exchange, (cause) =>
      Effect.all([noteFailure(cause), Effect.orDie(retried), noteReturn], { discard: true }),
    )
  })
