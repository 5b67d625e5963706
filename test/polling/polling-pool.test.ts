import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { expect } from "vitest"
import { PollingPool } from "../../src/index.js"
import { advance, settle, virtual } from "../support/virtual.js"

const steps = (count, millis = 50) => Effect.forEach(Array(count), () => advance(millis))
const taking = (millis) => (n) => Effect.as(Effect.sleep(millis), n)

/** An endless source that records its calls. */
const source = () => {
  const state = { calls: [], flushed: [], next: 0, down: false }
  const fetch = (room) =>
    Effect.sync(() => {
      state.calls.push(`fetch ${room}`)
      return Array.from({ length: room }, () => state.next++)
    })
  const flush = (outcomes) =>
    Effect.suspend(() => {
      state.calls.push(`flush ${outcomes.map(({ input }) => input).sort()}`)
      return state.down ? Effect.fail("down") : Effect.succeed(state.flushed.push(...outcomes))
    })
  return [state, { fetch, flush, every: 100, concurrency: 2, buffer: 3, drain: 0 }]
}

virtual("each tick flushes one batch, then fetches exactly the free room", function* () {
  const [state, options] = source()
  yield* PollingPool.make(taking(250), options)
  yield* steps(6)
  expect(state.calls).toEqual(["fetch 3", "fetch 2", "flush 0,1", "fetch 2"])
})

virtual("a failed flush loses nothing, and nothing is fetched until it succeeds", function* (logs) {
  const [state, options] = source()
  state.down = true
  const pool = yield* PollingPool.make(taking(50), { ...options, buffer: 2 })
  yield* steps(4)
  expect(yield* pool.stats).toMatchObject({ unflushed: 2 })
  state.down = false
  yield* steps(2)
  expect(state.calls).toEqual(["fetch 2", "flush 0,1", "flush 0,1", "flush 0,1", "fetch 2"])
  expect(logs).toHaveLength(2)
})

virtual("a fetch that fails or dies costs one tick, and a job that fails is flushed as failed", function* () {
  const [state, options] = source()
  const answers = [Effect.fail("down"), Effect.die("bug"), Effect.succeed([1, 1, null])]
  const fetch = () => answers.shift() ?? Effect.succeed([])
  yield* PollingPool.make(() => Effect.fail("bad"), { ...options, fetch, key: (n) => n, whenBusy: "skip" })
  yield* steps(3, 100)
  expect(state.flushed).toMatchObject([
    { input: null, state: "failed", error: { _tag: "InvalidPayload" } },
    { input: 1, state: "failed", error: "bad" },
  ])
})

virtual("a flush that empties its list is not offered the same outcomes again", function* () {
  const [state, options] = source()
  const flush = (outcomes) => options.flush(outcomes.splice(0))
  yield* PollingPool.make(Effect.succeed, { ...options, flush })
  yield* steps(2, 100)
  expect(state.flushed.map(({ input }) => input).sort()).toEqual([0, 1, 2, 3, 4, 5])
})

virtual("an interruption drains and flushes all, with what a fetch in progress brings", function* () {
  const [state, options] = source()
  const fetch = (room) => Effect.zipLeft(options.fetch(room), Effect.sleep(50))
  const program = Effect.zipRight(PollingPool.make(taking(100), { ...options, fetch, drain: "1min" }), Effect.never)
  const fiber = yield* Effect.fork(Effect.scoped(program))
  yield* settle
  const stopping = yield* Effect.fork(Fiber.interrupt(fiber))
  yield* steps(5)
  yield* Fiber.join(stopping)
  expect(state.flushed.map(({ result }) => result).sort()).toEqual([0, 1, 2])
  expect(state.next).toBe(3)
})

virtual("jobs that outlast the drain are flushed as cancelled", function* () {
  const [state, options] = source()
  const pool = yield* PollingPool.make(() => Effect.never, options)
  yield* settle
  yield* Effect.all([pool.close(), pool.close()])
  expect(state.flushed.map((outcome) => outcome.state)).toEqual(["cancelled", "cancelled", "cancelled"])
})

for (const fetchTime of [0, 1000]) {
  virtual(`a second close shortens the drain of the first, with a fetch that takes ${fetchTime} ms`, function* () {
    const [state, options] = source()
    const fetch = (room) => (fetchTime === 0 ? options.fetch(room) : Effect.delay(options.fetch(room), fetchTime))
    const pool = yield* PollingPool.make(() => Effect.never, { ...options, fetch, grace: 10 })
    yield* settle
    const first = yield* Effect.fork(pool.close("forever"))
    yield* advance(50)
    expect(first.unsafePoll()).toBe(null)
    yield* Effect.fork(pool.close(0))
    yield* advance(10)
    expect([first.unsafePoll()?._tag, state.flushed.length]).toEqual(["Success", state.next])
  })
}

virtual("the last flush is tried for the grace, and then the results come back in the error", function* () {
  const seen = []
  for (const [recovers, explicit] of [
    [true, true],
    [false, true],
    [false, false],
  ]) {
    const [state, options] = source()
    state.down = true
    const program = Effect.gen(function* () {
      const pool = yield* PollingPool.make(Effect.succeed, { ...options, grace: "1s" })
      yield* settle
      if (explicit) yield* pool.close()
    })
    const fiber = yield* Effect.fork(Effect.scoped(program))
    yield* steps(2, 250)
    state.down = !recovers
    yield* steps(3, 250)
    const { cause } = yield* Fiber.await(fiber)
    seen.push([state.flushed.length, cause?._tag, cause && Cause.squash(cause).outcomes.length])
  }
  expect(seen).toEqual([
    [3, undefined, undefined],
    [0, "Fail", 3],
    [0, "Die", 3],
  ])
})

virtual("refuses options by name", function* () {
  const [, options] = source()
  for (const wrong of [
    { fetch: undefined },
    { buffer: 0 },
    { every: "often" },
    { perKey: 0 },
    { batch: { size: 2 } },
  ]) {
    const refusal = yield* Effect.flip(PollingPool.make(Effect.succeed, { ...options, ...wrong }))
    expect(refusal.option).toBe(Object.keys(wrong)[0])
  }
})
