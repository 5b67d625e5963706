import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import { describe, expect } from "vitest"
import { Pool, RetryAfter } from "../../src/index.js"
import { advance, settle, virtual } from "../support/virtual.js"
import { stepped } from "./clock.js"

const DAY = 86_400_000
const failureOf = (task) => Effect.flip(task.result)
const submitAll = (pool, inputs, options = undefined) => Effect.forEach(inputs, (input) => pool.submit(input, options))

/** A handler that notes when each input started, and sleeps for `millis`. */
const timed =
  (starts, millis = 0) =>
  (input) =>
    Effect.gen(function* () {
      starts.push([input, yield* Clock.currentTimeMillis])
      if (millis > 0) yield* Effect.sleep(millis)
      return input
    })

describe("running tasks", () => {
  virtual("passes on results, typed failures and defects, each to its own caller", function* () {
    const pool = yield* Pool.make((n) =>
      n === 1 ? Effect.fail("bad") : n === 2 ? Effect.die("worse") : Effect.succeed(n),
    )
    expect(yield* Effect.flip(pool.run(1))).toBe("bad")
    expect((yield* Effect.exit(pool.run(2))).cause).toMatchObject({ _tag: "Die", defect: "worse" })
    expect(yield* pool.run(3)).toBe(3)
    expect(yield* pool.stats).toMatchObject({ succeeded: 1, failed: 2, running: 0 })
  })

  virtual("a handler that interrupts itself, or is no Effect, fails its own task", function* () {
    const pool = yield* Pool.make((n) => (n === 1 ? Effect.interrupt : Promise.resolve()))
    expect(yield* Effect.flip(pool.run(1))).toMatchObject({ _tag: "JobFailed", reason: "error" })
    expect(String((yield* Effect.exit(pool.run(2))).cause)).toContain("use createPool")
  })

  virtual("what a handler forks or acquires ends before its caller is answered", function* () {
    const events = []
    const note = (event) => Effect.sync(() => events.push(event))
    const pool = yield* Pool.make(() =>
      Effect.gen(function* () {
        yield* Effect.addFinalizer(() => note("released"))
        yield* Effect.fork(Effect.onInterrupt(Effect.never, () => note("interrupted")))
        yield* Effect.yieldNow()
      }),
    )
    yield* pool.run(1)
    expect(events.sort()).toEqual(["interrupted", "released"])
  })

  virtual("started and result are separate signals", function* () {
    const pool = yield* Pool.make(timed([], 100), { concurrency: 1 })
    const [, second, third] = yield* submitAll(pool, ["a", "b", "c"])
    const at = (wait) => Effect.fork(Effect.zipRight(wait, Clock.currentTimeMillis))
    const waits = [yield* at(second.started), yield* at(second.result)]
    yield* third.cancel
    for (let step = 0; step < 2; step++) yield* advance(100)
    expect(yield* Fiber.joinAll(waits)).toEqual([100, 200])
    yield* second.started
    expect(yield* Effect.flip(third.started)).toMatchObject({ _tag: "JobCancelled", reason: "requested" })
  })

  virtual("interrupting run cancels the task and waits for it, unless another caller shares it", function* () {
    let stopped = 0
    const cleanUp = Effect.zipRight(
      Effect.sleep(50),
      Effect.sync(() => stopped++),
    )
    const pool = yield* Pool.make(() => Effect.onInterrupt(Effect.never, () => cleanUp), { whenBusy: "skip" })
    const [first, second] = [yield* Effect.fork(pool.run(1)), yield* Effect.fork(pool.run(2))]
    yield* settle
    yield* Fiber.interrupt(first)
    yield* advance(100)
    expect(stopped).toBe(0)
    const leaving = yield* Effect.fork(Effect.map(Fiber.interrupt(second), () => stopped))
    yield* advance(50)
    expect(yield* Fiber.join(leaving)).toBe(1)
  })

  virtual("submit waits for room, in order, and an interrupted one adds nothing", function* () {
    const starts = []
    const pool = yield* Pool.make(timed(starts, 100), { concurrency: 1, capacity: 1 })
    yield* submitAll(pool, [1, 2])
    const waiting = yield* Effect.forEach([3, 4, 5], (n) => Effect.fork(pool.submit(n)))
    yield* settle
    expect(yield* pool.stats).toMatchObject({ running: 1, queued: 1 })
    yield* Fiber.interrupt(waiting[1])
    yield* advance(100)
    expect(waiting.map((fiber) => fiber.unsafePoll()?._tag)).toEqual(["Success", "Failure", undefined])
    for (let step = 0; step < 3; step++) yield* advance(100)
    expect(starts.map(([n]) => n)).toEqual([1, 2, 3, 5])
  })

  virtual("a full pool can refuse, and still replaces", function* () {
    const options = { concurrency: 1, capacity: 0, drain: 0, key: (n) => n, whenBusy: "replace" }
    const pool = yield* Pool.make(() => Effect.never, { ...options, whenFull: "reject" })
    const first = yield* pool.submit(1)
    expect(yield* Effect.flip(pool.run(2))).toMatchObject({ _tag: "LimitExceeded", limit: "capacity" })
    yield* pool.submit(1)
    expect(yield* failureOf(first)).toMatchObject({ reason: "replaced" })
  })

  virtual("a mapping reads no further ahead than the pool would take", function* () {
    const pool = yield* Pool.make(Effect.succeed, { concurrency: 2, capacity: 1, whenFull: "reject", key: (n) => n })
    expect(yield* pool.map(Array(50).keys())).toHaveLength(50)
  })

  virtual("runs effects of different types under one rate, with the caller's services", function* () {
    const Name = Context.GenericTag("Name")
    const pool = yield* Pool.ofEffects({ rate: "1/s" })
    expect(yield* Effect.provideService(pool.run(Name), Name, "ada")).toBe("ada")
    const second = yield* Effect.fork(pool.run(Clock.currentTimeMillis))
    yield* advance(1000)
    expect(yield* Fiber.join(second)).toBe(1000)
    expect(yield* Effect.flip(pool.run(Effect.void, { key: "k" }))).toMatchObject({ option: "key" })
    expect(yield* Effect.flip(pool.run(Effect.void, { unique: "u" }))).toMatchObject({ option: "unique" })
    expect(yield* Effect.flip(Pool.ofEffects({ whenBusy: "skip" }))).toMatchObject({ option: "whenBusy" })
  })

  virtual("refuses options by name", function* () {
    const refusals = [
      [{ concurency: 2 }, 'Did you mean "concurrency"'],
      [{ capacity: -1 }, '"capacity"'],
      [{ whenFull: "drop" }, '"whenFull"'],
      [{ drain: "soon" }, '"drain"'],
      [{ resource: {} }, '"resource"'],
      [{ finish: () => Effect.void, batch: { size: 2 } }, '"finish"'],
      [null, '"options"'],
    ]
    for (const [options, text] of refusals) {
      expect((yield* Effect.flip(Pool.make(Effect.succeed, options))).message).toContain(text)
    }
    const pool = yield* Pool.make(Effect.succeed)
    expect(yield* Effect.flip(pool.run(1, { dealy: 1 }))).toMatchObject({ option: "dealy" })
    expect(yield* Effect.flip(pool.resize(0))).toMatchObject({ option: "concurrency" })
  })
})

describe("time", () => {
  virtual("a schedule sets the waits, sees the errors, and is capped by attempts", function* () {
    const starts = []
    const failing = (input) => Effect.zipRight(timed(starts)(input), Effect.fail(input))
    const backoff = Schedule.whileInput(Schedule.linear(100), (error) => error !== "fatal")
    const pool = yield* Pool.make(failing, { backoff, attempts: 3 })
    const tasks = yield* submitAll(pool, ["passing", "fatal"])
    for (let step = 0; step < 6; step++) yield* advance(100)
    expect(starts.map(String)).toEqual(["passing,0", "fatal,0", "passing,100", "passing,300"])
    expect(yield* Effect.forEach(tasks, failureOf)).toEqual(["passing", "fatal"])
  })

  virtual("a schedule alone decides how often, and RetryAfter overrides its wait", function* () {
    const starts = []
    const failing = (input) => Effect.zipRight(timed(starts)(input), new RetryAfter("1s", "later"))
    const task = yield* (yield* Pool.make(failing, { backoff: Schedule.recurs(2) })).submit("a")
    for (let step = 0; step < 3; step++) yield* advance(1000)
    expect(starts.map(([, time]) => time)).toEqual([0, 1000, 2000])
    expect((yield* failureOf(task))._tag).toBe("RetryAfter")
  })

  for (const span of [2 ** 31, 400 * DAY]) {
    virtual(`a delay, timeout and backoff of ${span} ms each fire when due, not before`, function* () {
      const starts = []
      const handler = (input) => Effect.zipRight(timed(starts)(input), Effect.never)
      const pool = yield* Pool.make(handler, { timeout: span, backoff: Schedule.spaced(span), drain: 0 })
      yield* pool.submit("a", { delay: span })
      const state = Effect.map(pool.stats, ({ running }) => `${starts.length} ${running}`)
      for (const [before, after] of [
        ["0 0", "1 1"],
        ["1 1", "1 0"],
        ["1 0", "2 1"],
      ]) {
        yield* advance(span - 1)
        expect(yield* state).toBe(before)
        yield* advance(1)
        expect(yield* state).toBe(after)
      }
    })
  }

  stepped("a clock stepped forward, then back, moves no delay, backoff, timeout or rate", function* (clock) {
    const starts = []
    const handler = (input) => Effect.zipRight(timed(starts)(input), Effect.never)
    const backoff = Schedule.spaced(1000)
    const pool = yield* Pool.make(handler, { timeout: 1000, attempts: 3, backoff, rate: "2/5s", drain: 0 })
    const origin = yield* Clock.currentTimeMillis
    yield* pool.submit("a", { delay: 1000 })
    for (let second = 0; second < 9; second++) {
      for (const step of [DAY, -2 * DAY, DAY]) {
        clock.step(step)
        yield* clock.run(step < 0 ? 0 : 500)
      }
    }
    expect(starts.map(([, time]) => time - origin)).toEqual([1000, 3000, 6000])
    expect(yield* pool.stats).toMatchObject({ failed: 1 })
  })

  stepped("a task starts once and no sooner than its time, however the clock is stepped", function* (clock) {
    const starts = []
    const pool = yield* Pool.make(timed(starts))
    const at = (yield* Clock.currentTimeMillis) + 1000
    yield* pool.submit("a", { at })
    for (const step of [DAY, -2 * DAY]) {
      clock.step(step)
      yield* clock.run(400)
    }
    yield* clock.run(3 * DAY)
    expect(starts).toEqual([["a", at]])
  })

  stepped("a burst across a window's edge never puts more than the rate in one window", function* (clock) {
    const origin = yield* Clock.currentTimeMillis
    const starts = []
    const pool = yield* Pool.make(timed(starts), { rate: "50/s" })
    yield* pool.submit(0)
    yield* clock.run(990)
    yield* submitAll(
      pool,
      Array.from({ length: 149 }, (_, n) => n + 1),
    )
    yield* clock.run(2010)
    const counts = Object.create(null)
    for (const [, time] of starts) counts[time - origin] = (counts[time - origin] ?? 0) + 1
    expect({ ...counts }).toEqual({ 0: 1, 990: 49, 1000: 1, 1990: 49, 2000: 1, 2990: 49 })
  })

  virtual("a batch starts when full, or when its oldest has waited, or on closing", function* () {
    const starts = []
    const handler = (inputs) => Effect.as(timed(starts)(inputs.join("")), inputs.map(Either.right))
    const pool = yield* Pool.make(handler, { batch: { size: 3, wait: "1s" } })
    yield* submitAll(pool, "abcd")
    yield* advance(600)
    yield* pool.submit("e", { priority: 1 })
    yield* advance(400)
    const last = yield* pool.submit("f")
    yield* pool.close()
    expect(starts.map(String)).toEqual(["abc,0", "ed,1000", "f,1000"])
    expect(yield* last.result).toBe("f")
  })

  virtual("a stuck handler is logged and its caller answered, but it keeps its slot and key", function* (logs) {
    const starts = []
    const handler = (input) => Effect.uninterruptible(timed(starts, input === "stuck" ? 10_000 : 0)(input))
    const pool = yield* Pool.make(handler, { key: () => "k", timeout: "1s", grace: "2s" })
    const [stuck, next] = yield* submitAll(pool, ["stuck", "next"])
    yield* advance(1000)
    yield* advance(2000)
    expect(yield* failureOf(stuck)).toMatchObject({ reason: "timeout" })
    expect(logs.join()).toContain("Task 1 is stuck")
    expect(yield* pool.stats).toMatchObject({ stuck: 1, queued: 1 })
    yield* advance(7000)
    yield* next.result
    expect(starts[1]).toEqual(["next", 10_000])
    expect(yield* pool.stats).toMatchObject({ stuck: 0, failed: 1, succeeded: 1 })
  })
})

describe("slots", () => {
  const counting = () => {
    const seen = { opened: 0, open: 0 }
    const acquire = Effect.sync(() => {
      seen.open++
      return ++seen.opened
    })
    return [seen, Effect.acquireRelease(acquire, () => Effect.sync(() => seen.open--))]
  }

  virtual("grow with the load, and release their resources when idle", function* () {
    const [seen, resource] = counting()
    const handler = (_, task) => Effect.as(Effect.sleep(100), task.resource)
    const pool = yield* Pool.make(handler, { concurrency: { min: 1, max: 3, idle: "1s" }, resource })
    yield* settle
    expect(seen.open).toBe(1)
    const tasks = yield* submitAll(pool, [1, 2, 3, 4, 5])
    for (let step = 0; step < 2; step++) yield* advance(100)
    expect(new Set(yield* Effect.forEach(tasks, (task) => task.result))).toEqual(new Set([1, 2, 3]))
    yield* advance(1000)
    expect(seen).toEqual({ opened: 3, open: 1 })
    yield* pool.close()
    expect(seen.open).toBe(0)
  })

  virtual("tasks that run one after another share one slot", function* () {
    const [seen, resource] = counting()
    const pool = yield* Pool.make(Effect.succeed, { key: () => "k", resource })
    yield* pool.map([1, 2, 3, 4, 5])
    expect(seen.opened).toBe(1)
  })

  virtual("resize takes effect at once upward, and as tasks end downward", function* () {
    const pool = yield* Pool.make(timed([], 100), { concurrency: 1, drain: 0 })
    yield* submitAll(pool, [1, 2, 3, 4, 5, 6, 7])
    yield* pool.resize(4)
    yield* settle
    yield* pool.resize(2)
    expect(yield* pool.stats).toMatchObject({ running: 4, slots: 4 })
    yield* advance(100)
    expect(yield* pool.stats).toMatchObject({ running: 2, slots: 2 })
  })

  virtual("a resource that fails to open fails one attempt; one that hangs is given up on cancel", function* () {
    const opens = [Effect.fail("no connection"), Effect.never, Effect.succeed("connection")]
    const resource = Effect.suspend(() => opens.shift())
    const pool = yield* Pool.make((_, task) => Effect.succeed(task.resource), { concurrency: 1, resource, rate: "1/h" })
    expect(yield* Effect.flip(pool.run(1))).toBe("no connection")
    const hanging = yield* pool.submit(2)
    yield* settle
    yield* hanging.cancel
    expect(yield* pool.run(3)).toBe("connection")
  })
})

describe("closing", () => {
  virtual("drains up to the deadline, then cancels, and every caller is answered", function* (logs) {
    const pool = yield* Pool.make(timed([], 100), { concurrency: 1, capacity: 4, drain: 250 })
    const tasks = [...(yield* submitAll(pool, [1, 2, 3, 4])), yield* pool.submit(5, { delay: "1h" })]
    const outside = yield* Effect.fork(pool.submit(6))
    yield* settle
    const closers = [yield* Effect.fork(pool.close()), yield* Effect.fork(pool.close())]
    expect((yield* failureOf(tasks[4])).message).toContain("closed")
    expect((yield* Effect.flip(Fiber.join(outside)))._tag).toBe("PoolClosed")
    expect((yield* Effect.flip(pool.run(7)))._tag).toBe("PoolClosed")
    for (const step of [100, 100, 49]) yield* advance(step)
    expect(closers.map((fiber) => fiber.unsafePoll())).toEqual([null, null])
    yield* advance(1)
    yield* Fiber.joinAll(closers)
    expect(yield* pool.stats).toMatchObject({ succeeded: 2, cancelled: 3, slots: 0 })
    expect(logs.join()).toContain("cancelled 2 task(s)")
  })

  virtual("close takes a drain of its own, and a second call can shorten it", function* () {
    const pool = yield* Pool.make(timed([], 100), { concurrency: 1, drain: 0 })
    yield* submitAll(pool, [1, 2])
    expect(yield* Effect.flip(pool.close("soon"))).toMatchObject({ option: "drain" })
    const first = yield* Effect.fork(pool.close("forever"))
    yield* advance(100)
    yield* Effect.all([pool.close(0), first])
    expect(yield* pool.stats).toMatchObject({ succeeded: 1, cancelled: 1, slots: 0 })
  })

  virtual("what handlers add while it drains is run", function* () {
    const seen = []
    const pool = yield* Pool.make((n) => Effect.zipRight(timed(seen)(n), n < 3 ? pool.submit(n + 1) : Effect.void), {
      concurrency: 1,
      capacity: 0,
    })
    yield* pool.submit(0)
    yield* pool.close()
    expect(seen.map(([n]) => n)).toEqual([0, 1, 2, 3])
  })
})

describe("handlers that wait for their own pool", () => {
  for (const options of [{ concurrency: 1 }, { concurrency: 3, limit: 2 }, { concurrency: 3, key: () => "k" }]) {
    virtual(`never deadlock or pass a bound: ${Object.keys(options)}`, function* () {
      const seen = { working: 0, most: 0, slots: 0 }
      const work = Effect.gen(function* () {
        seen.most = Math.max(seen.most, ++seen.working)
        seen.slots = Math.max(seen.slots, (yield* pool.stats).slots)
        yield* Effect.yieldNow()
        seen.working--
      })
      const both = (n) =>
        n % 2 ? pool.map([n - 1, n - 2]) : Effect.all([pool.run(n - 1), pool.run(n - 2)], { concurrency: 2 })
      const fibonacci = (n) =>
        Effect.gen(function* () {
          yield* work
          const [a, b] = n < 2 ? [n, 0] : yield* both(n)
          yield* work
          return a + b
        })
      const pool = yield* Pool.make(fibonacci, { ...options, capacity: 0 })
      expect(yield* pool.run(12)).toBe(144)
      expect(seen.most).toBe(options.limit ?? 1)
      expect(seen.slots).toBeLessThan(options.key ? 240 : 40)
    })
  }

  virtual("a timeout of the waiter cancels what it waits for", function* () {
    const pool = yield* Pool.make((n) => (n === 0 ? pool.run(1, { delay: "1h" }) : Effect.never), { timeout: 100 })
    const task = yield* pool.submit(0)
    yield* advance(100)
    expect(yield* failureOf(task)).toMatchObject({ reason: "timeout" })
    expect(yield* pool.stats).toMatchObject({ failed: 1, cancelled: 1, scheduled: 0, waiting: 0 })
  })

  virtual("unique shares work within a tree, and a cycle is an error", function* () {
    let calls = 0
    const ask = (n) => pool.run(n, { unique: String(n) })
    const fibonacci = (n) => (n < 2 ? Effect.succeed(n) : Effect.zipWith(ask(n - 1), ask(n - 2), (a, b) => a + b))
    const pool = yield* Pool.make((n) => (++calls && n < 0 ? ask(n) : fibonacci(n)), { concurrency: 1 })
    expect([yield* ask(30), calls]).toEqual([832_040, 31])
    expect((yield* Effect.flip(ask(-1))).message).toContain("would wait for itself")
  })
})
