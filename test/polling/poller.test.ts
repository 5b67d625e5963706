import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import { expect } from "vitest"
import { Poller } from "../../src/index.js"
import { stepped } from "../pool/clock.js"
import { advance, settle, virtual } from "../support/virtual.js"

const noting = (ticks) => Effect.map(Clock.currentTimeMillis, (now) => ticks.push(now))
const steps = (count, millis) => Effect.forEach(Array(count), () => advance(millis))

virtual("ticks keep to their grid, and those a slow handler missed are skipped", function* () {
  const ticks = []
  yield* Poller.make(
    Effect.flatMap(noting(ticks), (count) => Effect.sleep(count === 2 ? 250 : 50)),
    { every: 100, grace: 0 },
  )
  yield* steps(11, 50)
  expect(ticks).toEqual([0, 100, 400, 500])
})

virtual("stop is safe before the first tick, twice, and from the handler", function* () {
  const ticks = []
  const early = yield* Poller.make(noting(ticks), { every: "1s", immediate: false })
  yield* Effect.all([early.stop, early.stop, early.join])
  const own = yield* Poller.make(
    Effect.suspend(() => Effect.zipRight(own.stop, noting(ticks))),
    { every: "1s", immediate: false },
  )
  yield* steps(3, 1000)
  yield* own.join
  expect(ticks).toEqual([1000])
})

virtual("stop does not wait for the tick in a fiber that the handler forked", function* () {
  const stop = Effect.timeout(
    Effect.suspend(() => poller.stop),
    "1 hour",
  )
  const poller = yield* Poller.make(stop, { every: 10, immediate: false })
  const joining = yield* Effect.fork(poller.join)
  yield* advance(10)
  expect(joining.unsafePoll()?._tag).toBe("Success")
})

virtual("stopping lets a tick finish within the grace, then interrupts it", function* () {
  const ends = []
  const tick = (millis) => Effect.onExit(Effect.sleep(millis), (exit) => Effect.sync(() => ends.push(exit._tag)))
  const pollers = yield* Effect.forEach([100, 9000], (millis) => Poller.make(tick(millis), { every: 10, grace: 200 }))
  yield* settle
  const stops = yield* Effect.forEach(pollers, (poller) => Effect.fork(Effect.zipRight(poller.stop, poller.join)))
  yield* steps(2, 100)
  yield* Fiber.joinAll(stops)
  expect(ends).toEqual(["Success", "Failure"])
})

virtual("the handler's error comes out of join, and is logged when nobody waits", function* (logs) {
  const watched = yield* Poller.make(Effect.delay(Effect.fail("down"), 10), { every: "1s" })
  const joining = yield* Effect.fork(Effect.flip(watched.join))
  yield* advance(10)
  expect([yield* Fiber.join(joining), logs]).toEqual(["down", []])
  const alone = yield* Poller.make(Effect.fail("out"), { every: "1s" })
  yield* settle
  expect([yield* Effect.flip(alone.join), logs]).toEqual(["out", ["A poller failed"]])
})

virtual("a schedule sees the results, and its end stops the poller", function* () {
  const ticks = []
  const every = Schedule.whileInput(Schedule.exponential(100), (count) => count < 3)
  const poller = yield* Poller.make(noting(ticks), { every })
  yield* steps(8, 100)
  yield* poller.join
  expect(ticks).toEqual([0, 100, 300])
})

virtual("wake adds one tick and moves no other", function* () {
  const ticks = []
  const poller = yield* Poller.make(noting(ticks), { every: 100 })
  yield* advance(30)
  yield* Effect.all([poller.wake, poller.wake])
  yield* advance(70)
  expect(ticks).toEqual([0, 30, 100])
})

virtual("an interval of 400 days fires when due", function* () {
  const ticks = []
  yield* Poller.make(noting(ticks), { every: "400d", immediate: false })
  yield* advance(400 * 86_400_000 - 1)
  expect(ticks).toEqual([])
  yield* advance(1)
  expect(ticks).toHaveLength(1)
})

stepped("a clock stepped forward, then back, over a due time gives one tick", function* (clock) {
  const ticks = []
  yield* Poller.make(noting(ticks), { every: "1h", immediate: false })
  for (const hours of [5, -10, 5]) {
    yield* clock.run(60_000)
    clock.step(hours * 3_600_000)
  }
  yield* clock.run(3_600_000)
  expect(ticks).toEqual([Date.UTC(2030, 0, 1, 1)])
})

stepped("a timer that fires early does not double a schedule's tick", function* (clock) {
  const sleep = clock.sleep.bind(clock)
  clock.sleep = (duration) => sleep(Duration.millis(Math.max(1, Duration.toMillis(duration) - 1)))
  const ticks = []
  yield* Poller.make(noting(ticks), { every: Schedule.fixed(100) })
  yield* clock.run(250)
  expect(ticks.map((time) => time - ticks[0])).toEqual([0, 100, 200])
})

virtual("refuses options by name", function* () {
  for (const [options, option] of [
    [{ every: 0 }, "every"],
    [{}, "every"],
    [{ every: 1, imediate: true }, "imediate"],
  ]) {
    expect(yield* Effect.flip(Poller.make(Effect.void, options))).toMatchObject({ option })
  }
})
