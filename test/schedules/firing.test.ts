import { Effect, Exit, Fiber, FiberRef, Layer, LogLevel, Scope } from "effect"
import * as Context from "effect/Context"
import { describe, expect, it } from "vitest"
import { Engine, Job, Jobs, Schedules, StoreError } from "../../src/index.js"
import { defineJob } from "../../src/promise.js"
import { part } from "../../src/services/engine/Engine.js"
import * as DetachedFiring from "../../src/services/schedules/DetachedFiring.js"
import * as Firing from "../../src/services/schedules/Firing.js"
import * as Scheduler from "../../src/services/schedules/Scheduler.js"
import { ScheduleStore } from "../../src/services/store/Store.js"
import { Testing } from "../../src/testing.js"
import { testQueue } from "../testing/queue.js"

const MINUTE = 60_000
const tick = defineJob("tick")
const minutes = (calls) => calls.map(({ startedAt }) => startedAt.getTime() / MINUTE)
const harnessed = (name, body) =>
  it(name, () => Effect.runPromise(Effect.provide(Effect.scoped(Effect.gen(body)), Testing.layer())))

it("adds a job with its payload and priority at each instant, and not before", async () => {
  const jobs = await testQueue({ start: "2030-01-01T00:00Z" })
  await jobs.schedule(tick, { cron: "0 3 * * *", timezone: "Europe/Berlin", payload: { n: 1 }, priority: 4 })
  await jobs.advance(120 * MINUTE - 1)
  expect(await jobs.added()).toEqual([])
  await jobs.advance(1)
  const at = new Date("2030-01-01T02:00Z")
  expect(await jobs.added()).toMatchObject([{ type: "tick", payload: { n: 1 }, priority: 4, runAt: at }])
  expect(await jobs.schedules()).toEqual([
    {
      ...{ name: "tick", type: "tick", cron: "0 3 * * *", timezone: "Europe/Berlin", every: null, payload: { n: 1 } },
      ...{ missed: "once", whenBusy: "skip", nextAt: new Date("2030-01-02T02:00Z"), lastAt: at, lastJob: "1" },
      ...{ skipped: 0, lastSkippedAt: null, detached: false, paused: false },
      ...{ lastState: "queued", lastSuccessAt: null, lastSuccessJob: null },
    },
  ])
})

it.each([2 ** 31, 400 * 86_400_000])("fires an interval of %i ms when it is due", async (every) => {
  const jobs = await testQueue()
  await jobs.schedule(tick, { every })
  await jobs.advance(every - 1)
  expect(await jobs.added()).toEqual([])
  await jobs.advance(1)
  expect(await jobs.added()).toHaveLength(1)
})

describe.each([
  ["without a key", tick],
  ["with a key", defineJob("tick", { key: () => "k" })],
])("a run of 25 minutes every 10, of a type %s", (_, type) => {
  const start = async (whenBusy) => {
    const jobs = await testQueue()
    await jobs.work(type, (_, job) => jobs.sleep("25m", job))
    await jobs.schedule(type, { every: "10m", whenBusy })
    await jobs.advance("65m")
    return jobs
  }

  it.each([undefined, "reject"])("skips and records the runs in between, with whenBusy %s", async (whenBusy) => {
    const jobs = await start(whenBusy)
    expect(minutes(await jobs.attempts())).toEqual([10, 40])
    expect(await jobs.schedules()).toMatchObject([{ skipped: 4, lastSkippedAt: new Date(60 * MINUTE) }])
  })

  it("queues them", async () => {
    const jobs = await start("queue")
    expect([minutes(await jobs.attempts()), (await jobs.added()).length]).toEqual([[10, 35, 60], 6])
  })

  it("replaces the one before", async () => {
    const jobs = await start("replace")
    expect(minutes(await jobs.attempts())).toEqual([10, 20, 30, 40, 50, 60])
    expect(await jobs.counts()).toMatchObject({ cancelled: 5, running: 1 })
  })

  it.each(["skip", "replace"])("with %s, neither harms other jobs nor is skipped for them", async (whenBusy) => {
    const jobs = await testQueue()
    await jobs.add(type, "before")
    await jobs.schedule(type, { every: "10m", payload: "own", whenBusy })
    await jobs.advance("10m")
    await jobs.add(type, "after")
    await jobs.advance("10m")
    const unfinished = (await jobs.added()).filter(({ state }) => state === "queued")
    expect(unfinished.map(({ payload }) => payload).sort()).toEqual(["after", "before", "own"])
  })
})

describe("downtime", () => {
  const restart = async (options, gap, change = {}) => {
    const jobs = await testQueue()
    await jobs.work(tick, (_, job) => jobs.sleep("1s", job))
    await (await jobs.schedule(tick, options)).close()
    await jobs.advance(gap)
    expect(await jobs.added()).toEqual([])
    await jobs.schedule(tick, { ...options, ...change })
    await jobs.runUntilIdle()
    return jobs
  }

  it.each([
    ["skip", 0, 5],
    ["once", 1, 4],
    ["all", 5, 0],
  ])("of five periods with missed: %s adds %i and skips %i", async (missed, count, skipped) => {
    const jobs = await restart({ every: "10m", missed }, "55m")
    expect(await jobs.schedules()).toMatchObject([{ skipped, nextAt: new Date(60 * MINUTE) }])
    expect((await jobs.counts()).running).toBe(Math.min(count, 1))
    await jobs.advance("6m")
    expect(await jobs.counts()).toMatchObject({ succeeded: count + 1, cancelled: 0 })
  })

  it.each([{ every: "1s" }, { cron: "* * * * * *" }])("of a year is caught up in one step with %j", async (timing) => {
    const jobs = await restart(timing, "365d")
    const end = 365 * 86_400_000
    expect(await jobs.schedules()).toMatchObject([{ skipped: end / 1000 - 1, lastAt: new Date(end) }])
    expect(await jobs.added()).toHaveLength(1)
  })

  it("with missed: all adds every run, however many", async () => {
    const jobs = await restart({ every: "1m", missed: "all" }, "600m")
    expect(await jobs.added()).toHaveLength(600)
  })

  it("keeps a missed run across a change of payload, but not of timing", async () => {
    const kept = await restart({ every: "10m", payload: "old" }, "15m", { payload: "new" })
    expect(await kept.added()).toMatchObject([{ payload: "new" }])
    expect(await (await restart({ every: "10m" }, "15m", { every: "1h" })).added()).toEqual([])
  })
})

it("runs now under whenBusy, and leaves the next instant alone", async () => {
  const jobs = await testQueue()
  await jobs.schedule(tick, { name: "nightly", cron: "@daily", payload: 1 })
  const before = await jobs.schedules()
  expect([await jobs.runNow("nightly"), await jobs.runNow("nightly")]).toEqual([
    { id: "1", created: true },
    { id: "1", created: false },
  ])
  expect([await jobs.schedules(), await jobs.added()]).toMatchObject([
    [{ nextAt: before[0].nextAt, lastJob: "1" }],
    [{ payload: 1 }],
  ])
  await expect(jobs.runNow("nighty")).rejects.toThrow('Did you mean "nightly"?')
})

it("stops a schedule that is removed", async () => {
  const jobs = await testQueue()
  await jobs.schedule(tick, { every: "1m" })
  expect([await jobs.unschedule("tick"), await jobs.unschedule("tick")]).toEqual([true, false])
  await jobs.advance("1h")
  expect([await jobs.added(), await jobs.schedules(), jobs.warnings]).toEqual([[], [], []])
})

it("replaces a schedule by name, but not by accident", async () => {
  const jobs = await testQueue()
  await jobs.schedule(tick, { every: "1m" })
  await expect(jobs.schedule(tick, { every: "1h" })).rejects.toMatchObject({ option: "name" })
  await jobs.schedule(tick, { name: "tick", every: "1h", whenBusy: "queue" })
  await jobs.advance("2h")
  expect(await jobs.added()).toHaveLength(2)
})

it.each([
  [{ missed: "never" }, { option: "missed" }],
  [{ whenBusy: "wait" }, { option: "whenBusy" }],
  [{ name: "" }, { option: "name" }],
  [{ priority: 0.5 }, { option: "priority" }],
  [{ payload: { n: Number.NaN } }, { _tag: "InvalidPayload" }],
])("refuses %j and stores nothing", async (options, error) => {
  const jobs = await testQueue()
  await expect(jobs.schedule(tick, { every: "1m", ...options })).rejects.toMatchObject(error)
  expect(await jobs.schedules()).toEqual([])
})

const Tick = Job.make("tick")

harnessed("fires once when the clock steps over a due time and back", function* () {
  const { clock } = yield* Testing.Harness
  yield* Schedules.make(Tick, { cron: "0 12 * * *", whenBusy: "queue" })
  clock.step(13 * 60 * MINUTE)
  yield* Testing.advance("1h")
  expect(yield* Testing.added()).toHaveLength(1)
  clock.step(-13 * 60 * MINUTE)
  yield* Testing.advance("34h")
  expect(yield* Testing.added()).toHaveLength(1)
  yield* Testing.advance("1h")
  expect(yield* Testing.added()).toHaveLength(2)
})

harnessed("removes what its source no longer lists, and nothing else", function* () {
  const named = (...names) => names.map((name) => ({ type: Tick, name, every: "1m" }))
  const names = Effect.map(Schedules.list, (all) => all.map(({ name }) => name))
  yield* Effect.scoped(Schedules.makeAll("one", named("a", "b")))
  yield* Effect.scoped(Schedules.makeAll("two", named("c")))
  yield* Effect.scoped(Schedules.make(Tick, { name: "d", every: "1m" }))
  expect(yield* Effect.flip(Schedules.makeAll("one", named("e", "e")))).toMatchObject({ option: "name" })
  expect(yield* names).toEqual(["a", "b", "c", "d"])
  yield* Schedules.makeAll("one", named("b"))
  yield* Testing.advance("1m")
  expect([yield* names, yield* Testing.added()]).toMatchObject([["b", "c", "d"], [{ key: "schedule:b" }]])
})

harnessed("fires a thousand schedules from one sleeping fiber, which ends with them", function* () {
  const { clock } = yield* Testing.Harness
  const [scope, fibers] = [yield* Scope.make(), Fiber.unsafeRoots(undefined).length]
  const many = Array.from({ length: 1000 }, (_, n) => ({ type: Tick, name: `s${n}`, cron: `${n % 60} 1 * * *` }))
  yield* Scope.extend(Schedules.makeAll("many", many), scope)
  yield* Testing.advance("2h")
  expect([(yield* Jobs.counts()).queued, (yield* clock.sleeps).length]).toEqual([1000, 1])
  expect(Fiber.unsafeRoots(undefined).length).toBe(fibers + 1)
  yield* Scope.close(scope, Exit.void)
  expect((yield* clock.sleeps).length).toBe(0)
})

harnessed("fires after an outage, while a schedule that cannot fire holds up no other", function* () {
  const engine = yield* Engine
  const store = yield* part(ScheduleStore)
  let down = true
  const advanceSchedule = (step) =>
    down && step.name === "a" ? new StoreError({ reason: "unavailable", message: "down" }) : store.advanceSchedule(step)
  const both = ["a", "b"].map((name) => ({ type: Tick, name, every: "10m", payload: name }))
  const parts = Context.add(engine.parts, ScheduleStore, { ...store, advanceSchedule })
  const scheduler = yield* Layer.build(
    Layer.provide(Scheduler.layer(Firing.start, DetachedFiring.start), Layer.succeedContext(parts)),
  )
  yield* Schedules.makeAll("both", both).pipe(
    Effect.provideService(Engine, { ...engine, parts: Context.merge(parts, scheduler) }),
    Effect.locally(FiberRef.currentMinimumLogLevel, LogLevel.None),
  )
  yield* Testing.advance("11m")
  down = false
  yield* Testing.advance("1s")
  expect(yield* Testing.added()).toMatchObject([{ payload: "b" }, { payload: "a" }])
})
