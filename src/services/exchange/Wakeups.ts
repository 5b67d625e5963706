import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import type { Timer } from "../slots/Timers.js"
import { nextTurn } from "../values/Time.js"
import { Deadlines } from "./Deadlines.js"
import { ExchangeStatus } from "./ExchangeStatus.js"

/** Requests for an exchange. However many come in, they cause one. */
export interface Wakeups {
  readonly now: () => void
  /** Asks for an exchange no later than `millis` from now. */
  readonly within: (millis: number) => void
  /** Runs `exchange` once for each wake-up, for ever. */
  readonly serve: (exchange: Effect.Effect<void>) => Effect.Effect<never>
}

export const make: Effect.Effect<Wakeups, never, Deadlines | ExchangeStatus> = Effect.gen(function* () {
  const timers = yield* Deadlines
  const status = yield* ExchangeStatus
  const queue = yield* Queue.sliding<true>(1)
  // Every job that ends asks for an exchange. This flag spares all but the first of them the offer.
  let requested = false
  let timer: Timer | undefined

  const now = (): void => {
    if (requested) return
    requested = status.exchanging = true
    Queue.unsafeOffer(queue, true)
  }

  const onTime = (): void => {
    timer = undefined
    now()
  }

  const within = (millis: number): void => {
    if (millis <= 0) now()
    else if (!requested && millis < (timer === undefined ? Infinity : timer.at - timers.now())) {
      timers.cancel(timer)
      timer = timers.after(millis, onTime)
    }
  }

  const serve: Wakeups["serve"] = (exchange) =>
    Effect.forever(
      Effect.gen(function* () {
        yield* Queue.take(queue)
        // Whatever else ends in this turn of the event loop shares the exchange, and timers and sockets get to run.
        yield* nextTurn
        requested = false
        yield* exchange
        status.exchanging = requested
      }),
    )

  return { now, within, serve }
})
