import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Queue from "effect/Queue"
import { nextTurn } from "../values/Time.js"

/** Milliseconds of requests' work after which timers and sockets get the event loop back. */
const SLICE = 10

export interface TurnsService {
  /** Waits behind the requests that asked before. Run it ahead of each bounded piece of work. */
  readonly take: Effect.Effect<void>
  readonly waiting: () => number
}

/**
 * Shares the event loop among requests. SQLite answers without leaving it, so requests that read at will would keep
 * leases from being renewed.
 */
export class Turns extends Context.Tag("jobscope/api/Turns")<Turns, TurnsService>() {}

export const layer: Layer.Layer<Turns> = Layer.scoped(
  Turns,
  Effect.gen(function* () {
    // A request has one entry at most, and the transport bounds them by `waiting`. A `Semaphore` would not keep the
    // order, and wakes every waiter at each release.
    const queue = yield* Queue.unbounded<(turn: Effect.Effect<void>) => void>()
    let sliceBegan = 0
    const admitNext = Effect.gen(function* () {
      yield* Effect.flatMap(queue.take, (resume) => Effect.sync(() => resume(Effect.void)))
      // The request runs here, until it next waits.
      yield* Effect.yieldNow()
      if (performance.now() - sliceBegan < SLICE) return
      yield* nextTurn
      sliceBegan = performance.now()
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(admitNext)))
    return {
      take: Effect.async((resume) => void queue.unsafeOffer(resume)),
      waiting: () => Option.getOrElse(queue.unsafeSize(), () => 0),
    }
  }),
)

export const take: Effect.Effect<void, never, Turns> = Effect.flatMap(Turns, (turns) => turns.take)
