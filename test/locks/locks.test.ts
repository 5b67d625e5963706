import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { expect } from "vitest"
import { Busy, Locks } from "../../src/index.js"
import { advance, settle, virtual } from "../support/virtual.js"

/** Asks for one lock with each of `requests` in turn, holds it for 100 ms, and answers with when each got it. */
const grants = (locks, requests) =>
  Effect.gen(function* () {
    const hold = Effect.zipLeft(Clock.currentTimeMillis, Effect.sleep(100))
    const fibers = yield* Effect.forEach(requests, (options) => Effect.fork(locks.withLock("a", options)(hold)))
    for (const _ of requests) yield* advance(100)
    return yield* Fiber.joinAll(fibers)
  })

const holding = (locks, name, options = undefined) =>
  Effect.zipLeft(Effect.fork(locks.withLock(name, options)(Effect.never)), settle)

virtual("readers share, writers do not, and nobody passes a waiting writer", function* () {
  const locks = yield* Locks.make()
  const read = { mode: "read" }
  expect(yield* grants(locks, [read, read, {}, read, read, {}])).toEqual([0, 0, 100, 200, 200, 300])
  expect(yield* locks.status).toEqual([])
})

virtual("weights share the permits, and a light request does not pass a heavy one", function* () {
  const locks = yield* Locks.make({ permits: (name) => (name === "a" ? 4 : 1) })
  expect(
    yield* grants(
      locks,
      [2, 1, 3, 1, 4].map((weight) => ({ weight })),
    ),
  ).toEqual([0, 0, 100, 100, 200])
  expect((yield* Effect.flip(locks.acquire("b", { weight: 2 }))).message).toContain("from 1 to 1")
  expect(yield* locks.status).toEqual([])
})

virtual("a holder that asks again at once goes to the back of the line", function* () {
  const locks = yield* Locks.make()
  const turns = []
  const take = (name) =>
    locks.withLock("a")(
      Effect.zipRight(
        Effect.yieldNow(),
        Effect.sync(() => turns.push(name)),
      ),
    )
  yield* Effect.forEach("xy", (name) => Effect.repeatN(take(name), 2), { concurrency: 2 })
  expect(turns.join("")).toBe("xyxyxy")
})

virtual("trying fails at once, or after its time, and names the holder; other names are free", function* () {
  const locks = yield* Locks.make()
  yield* holding(locks, "a", { holder: "backup" })
  expect(yield* Effect.flip(locks.acquire("a", { wait: 0 }))).toBeInstanceOf(Busy)
  const patient = yield* Effect.fork(Effect.flip(locks.acquire("a", { wait: "2s" })))
  yield* advance(2000)
  expect((yield* Fiber.join(patient)).message).toContain('Lock "a" is held by "backup" for 2s')
  expect(yield* locks.withLock("b", { wait: 0 })(Effect.succeed(1))).toBe(1)
  expect(yield* locks.status).toEqual([{ name: "a", holders: [{ holder: "backup", heldFor: 2000 }], waiting: 0 }])
})

virtual("a waiter warns, naming the holder, and goes on waiting", function* (logs) {
  const locks = yield* Locks.make({ warnAfter: "1s" })
  const holder = yield* holding(locks, "a", { holder: "backup" })
  yield* advance(500)
  const waiter = yield* Effect.fork(locks.withLock("a", { holder: "report" })(Effect.succeed("got it")))
  for (let step = 0; step < 3; step++) yield* advance(1000)
  expect(logs).toEqual([
    '"report" has waited 1s for lock "a", held by "backup" for 1s500ms',
    '"report" has waited 2s for lock "a", held by "backup" for 2s500ms',
  ])
  yield* Fiber.interrupt(holder)
  expect(yield* Fiber.join(waiter)).toBe("got it")
})

virtual("is released on failure, defect and the end of a scope", function* () {
  const locks = yield* Locks.make()
  for (const end of [Effect.fail(1), Effect.die(2), Effect.interrupt]) {
    yield* Fiber.await(yield* Effect.fork(locks.withLock("a")(end)))
    expect(yield* locks.status).toEqual([])
  }
  expect(yield* Effect.scoped(Effect.zipRight(locks.acquire("a"), locks.status))).toHaveLength(1)
  expect(yield* locks.status).toEqual([])
})

virtual("an interrupted waiter lets those behind it in, also just as it is granted", function* () {
  const locks = yield* Locks.make()
  const reader = yield* holding(locks, "a", { mode: "read" })
  const writer = yield* holding(locks, "a")
  const second = yield* holding(locks, "a", { mode: "read" })
  yield* Fiber.interrupt(writer)
  expect((yield* locks.status)[0].holders).toHaveLength(2)
  const last = yield* Effect.fork(Effect.scoped(locks.acquire("a")))
  yield* settle
  yield* Fiber.interruptAll([reader, second, last])
  expect(yield* locks.status).toEqual([])
})

virtual("asking for a lock that the fiber holds is an error, and leaves it held", function* () {
  const locks = yield* Locks.make()
  for (const mode of ["write", "read"]) {
    const again = Effect.all([Effect.flip(locks.acquire("a", { mode })), locks.status])
    expect(yield* locks.withLock("a", { mode })(again)).toMatchObject([
      { _tag: "AlreadyHeld", lock: "a" },
      [{ name: "a" }],
    ])
  }
})

virtual("refuses options by name", function* () {
  expect(yield* Effect.flip(Locks.make({ warnAfter: 0 }))).toMatchObject({ option: "warnAfter" })
  const locks = yield* Locks.make()
  for (const wrong of [{ mode: "shared" }, { weight: 1, mode: "read" }, { wait: -1 }, { timeout: 1 }]) {
    expect((yield* Effect.flip(locks.acquire("a", wrong))).option).toBe(Object.keys(wrong)[0])
  }
  expect(yield* locks.status).toEqual([])
})
