import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { StoreError } from "../Errors.js"

/** The waits between tries at a store that is out of reach: 50 ms at first, doubling up to `longest`. */
export const schedule = (longest = 1000): Schedule.Schedule<unknown> =>
  Schedule.union(Schedule.exponential(50), Schedule.spaced(Math.min(longest, 1000)))

/** Tries `operation` again for as long as the store is unavailable and the answer is still `wanted`. */
export const rideOut = <A, E, R>(
  operation: Effect.Effect<A, E, R>,
  wanted: () => boolean = () => true,
): Effect.Effect<A, E, R> => {
  const passing = (error: E): boolean => error instanceof StoreError && error.reason === "unavailable" && wanted()
  // The schedule is built only after a failure, since it costs more than a spawn does.
  return Effect.catchIf(operation, passing, () => Effect.retry(operation, { schedule: schedule(), while: passing }))
}
