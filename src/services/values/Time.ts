import { clearImmediate, setImmediate } from "node:timers"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/** A single sleep past 2^31-1 ms never wakes. */
const LONGEST_SLEEP = 2 ** 31 - 1

/** A reader of Effect's clock in milliseconds from now on. A step of the wall clock does not move it. */
export const monotonic: Effect.Effect<() => number> = Effect.map(Effect.clock, (clock) => {
  // A worker reads the time twice for each job, and Effect's own clock makes three BigInts for each reading.
  if (clock === Context.get(DefaultServices.liveServices, Clock.Clock)) {
    const start = performance.now()
    return () => Math.round((performance.now() - start) * 128) / 128
  }
  const origin = clock.unsafeCurrentTimeNanos()
  // Rounded to 1/128 ms, which floats add exactly and which hides the rounding in a test clock's nanoseconds.
  return () => Math.round(Number(clock.unsafeCurrentTimeNanos() - origin) / 7812.5) / 128
})

/** Sleeps on Effect's clock for any length of time. */
export const sleep = (millis: number): Effect.Effect<void> =>
  millis <= LONGEST_SLEEP
    ? Effect.sleep(millis)
    : Effect.flatMap(Effect.sleep(LONGEST_SLEEP), () => sleep(millis - LONGEST_SLEEP))

/** The value of `event`, or `undefined` if it takes longer than `millis`. Also works inside a finalizer. */
export const atMost = <A, E, R>(event: Effect.Effect<A, E, R>, millis: number): Effect.Effect<A | undefined, E, R> => {
  if (millis === Infinity) return event
  const race = Effect.raceFirst(event, Effect.as(sleep(millis), undefined))
  // Even an uninterruptible fiber passes an interruption on to its children, so such a fiber runs the race in a scope.
  return Effect.checkInterruptible((interruptible) =>
    interruptible
      ? race
      : Effect.scopedWith((scope) => Effect.flatMap(Effect.forkIn(Effect.interruptible(race), scope), Fiber.join)),
  )
}

/** Waits for `event`, but no longer than `millis`, and says whether it came. */
export const within = <E, R>(event: Effect.Effect<unknown, E, R>, millis: number): Effect.Effect<boolean, E, R> =>
  Effect.map(atMost(Effect.as(event, true), millis), (came) => came === true)

/** Lets pending promises, sockets and timers run. `Effect.yieldNow` only waits for a microtask. */
export const nextTurn: Effect.Effect<void> = Effect.async<void>((resume) => {
  const immediate = setImmediate(() => resume(Effect.void))
  return Effect.sync(() => clearImmediate(immediate))
})
