import * as Effect from "effect/Effect"
import { VirtualClock } from "../../src/layers/testing/VirtualClock.js"
import { settle, virtual } from "../support/virtual.js"

/** A test on a clock whose wall time can be stepped apart from its monotonic time, which Effect's test clock cannot. */
export const stepped = (name, body) =>
  virtual(name, function* (logs) {
    const clock = new VirtualClock(Date.UTC(2030, 0))
    clock.settle = settle
    yield* Effect.withClock(Effect.scoped(Effect.gen(() => body(clock, logs))), clock)
  })
