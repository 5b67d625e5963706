import { readFile } from "node:fs/promises"
import { setTimeout as pause } from "node:timers/promises"
import { it as effectIt } from "@effect/vitest"
import { Clock, Effect, Fiber, Layer, Logger, LogLevel, Runtime, TestClock } from "effect"
import { describe, expect, it } from "vitest"
import { CommandJob, HttpJob, Job, Jobs, Processes, Schedules, Worker } from "../../src/index.js"
import { commandHandler, createModulePool, defineJob } from "../../src/promise.js"
import { checkLeaks, openTest, Testing } from "../../src/testing.js"
import { aborted } from "../support/waiting.js"
import { testQueue } from "./queue.js"

const task = defineJob("task")
const times = (calls) => calls.map(({ startedAt }) => startedAt.getTime())
const harnessed = (name, options, body) =>
  it(name, () =>
    Effect.runPromise(
      Effect.provide(Effect.scoped(Effect.gen(body)), Testing.layer(options)).pipe(
        Logger.withMinimumLogLevel(LogLevel.Warning),
      ),
    ),
  )

describe("with Promises", () => {
  it("runs until idle, through children and real I/O, and no further", async () => {
    const jobs = await testQueue({ patience: "1m" })
    await jobs.work(task, async (n, job) => {
      await Promise.all([readFile(import.meta.filename), pause(5)])
      if (n > 0) await job.spawn(task, n - 1)
    })
    await jobs.add(task, 3)
    await jobs.add(task, 0, { delay: 1 })
    await jobs.runUntilIdle()
    expect([await jobs.counts(), jobs.now()]).toMatchObject([{ succeeded: 4, scheduled: 1 }, new Date(0)])
    expect((await jobs.attempts(task)).map(({ payload }) => payload)).toEqual([3, 2, 1, 0])
  })

  it("chains a week of hourly runs with their retries in one advance", async () => {
    const jobs = await testQueue({ start: "2030-01-01T00:00Z" })
    const flaky = defineJob("flaky", { attempts: 3, backoff: "1m", keep: "1h" })
    await jobs.work(flaky, (_, job) => (job.attempt < 3 ? Promise.reject(new Error("not yet")) : jobs.now()))
    await jobs.schedule(flaky, { cron: "@hourly" })
    await jobs.advance("7d10m")
    const added = await jobs.added(flaky)
    expect([added.length, (await jobs.attempts()).length, jobs.now()]).toEqual([
      168,
      504,
      new Date("2030-01-08T00:10Z"),
    ])
    expect(added.filter(({ result, createdAt }) => !(new Date(result) - createdAt >= 180_000))).toEqual([])
  })

  it("times out a sleeping handler, and one that waits on nothing", async () => {
    const jobs = await testQueue({ patience: 5 })
    await jobs.work(task, (sleeps, job) => (sleeps ? jobs.sleep("1h", job) : aborted(job.signal)), { timeout: "30s" })
    await jobs.addMany(task, [true, false])
    await jobs.advance(29_999)
    expect((await jobs.counts()).running).toBe(2)
    await jobs.advance(1)
    expect((await jobs.added()).map(({ error }) => error.reason)).toEqual(["timeout", "timeout"])
  })

  it("waits for no batch that is filling, and no handler that sleeps", async () => {
    const jobs = await testQueue({ patience: "forever" })
    const batched = defineJob("batched", { batch: { size: 10, wait: "5s" } })
    await jobs.work(batched, (items, batch) => jobs.sleep("1s", batch).then(() => items))
    const [{ id }] = await jobs.addMany(batched, [1, 2])
    expect(await jobs.runUntilFinished(id)).toMatchObject({ result: 1, finishedAt: new Date(6000) })
    expect(times(await jobs.attempts("batched"))).toEqual([5000, 5000])
  })

  it("finishes a job only as far as it is asked to", async () => {
    const jobs = await testQueue()
    const { id } = await jobs.add(task)
    expect([(await jobs.runUntilFinished(id, "1h")).state, jobs.now()]).toEqual(["queued", new Date(3_600_000)])
    await expect(jobs.runUntilFinished("99")).rejects.toMatchObject({ _tag: "JobNotFound" })
  })

  it("closes without help while handlers sleep, wait or ignore their signal", async () => {
    const jobs = await testQueue({ patience: 5 })
    const ended = []
    const ways = [(job) => jobs.sleep("10s", job), (job) => jobs.sleep("1h", job), () => new Promise(() => {})]
    await jobs.work(task, (n, job) => ways[n](job).then(() => ended.push(n)))
    await jobs.addMany(task, [0, 1, 2])
    await jobs.runUntilIdle()
    await jobs.close()
    expect([ended, jobs.warnings]).toEqual([[0], [expect.stringMatching(/Job 3 .* is stuck/)]])
  })

  it("gives a command handler the fake", async () => {
    const jobs = await testQueue({ patience: "forever", commands: ({ argv }) => ({ stdout: argv[1], duration: "1m" }) })
    await jobs.work(task, commandHandler({ command: ["jobscope-no-such-program", "{name}"] }))
    const job = await jobs.runUntilFinished((await jobs.add(task, { name: "a" })).id)
    expect(job).toMatchObject({ result: { stdout: "a" }, finishedAt: new Date(60_000) })
    expect(jobs.commands).toMatchObject([{ stdin: '{"name":"a"}\n', exit: { exitCode: 0 } }])
  })

  it("finds what outlives a test, and nothing after a clean one", async () => {
    const timers = []
    await expect(checkLeaks(() => timers.push(setInterval(() => {}, 1000)))).rejects.toThrow("timer × 1")
    clearInterval(timers[0])
    const pools = []
    const module = new URL("../threads/fixtures/compiled.cjs", import.meta.url)
    const forget = async () => pools.push(await createModulePool({ module, isolate: "thread" }))
    await expect(checkLeaks(forget)).rejects.toThrow("thread × 1")
    await pools[0].close()
    await checkLeaks(() => forget().then(() => pools[1].close()))
    await checkLeaks(async () => {
      const jobs = await openTest()
      await jobs.work(task, () => {})
      await jobs.schedule(task, { every: "1m" })
      await jobs.advance("5m")
      await jobs.close()
    })
  })

  it.each([[{ start: "soon" }], [{ http: {} }], [{ patience: "a while" }], [{ lease: "1s" }]])(
    "refuses %j",
    (options) => expect(openTest(options)).rejects.toMatchObject({ option: Object.keys(options)[0] }),
  )
})

describe("with Effect", () => {
  const Task = Job.make("task", { timeout: "1m", grace: "5s" })

  effectIt.effect("serves workers and schedules given as layers, and TestClock drives it", () =>
    Effect.gen(function* () {
      yield* TestClock.adjust("3 hours")
      expect(times(yield* Testing.attempts(Task))).toEqual([3_600_000, 7_200_000, 10_800_000])
      expect([yield* Jobs.counts(), yield* Clock.currentTimeMillis]).toMatchObject([
        { succeeded: 2, running: 1 },
        10_800_000,
      ])
    }).pipe(
      Effect.provide(
        Layer.merge(
          Worker.layer(Task, () => Effect.sleep("10 seconds")),
          Schedules.layer(Task, { every: "1h" }),
        ),
      ),
      Effect.provide(Testing.layer({ patience: "forever" })),
    ),
  )

  const stubborn = { patience: "forever", commands: () => ({ duration: "forever", onTerm: "ignore", port: 80 }) }

  harnessed("kills a fake command after the timeout and the grace", stubborn, function* () {
    yield* Worker.make(Task, CommandJob.make({ command: ["backup"] }).handler)
    const job = yield* Testing.runUntilFinished((yield* Jobs.add(Task, {})).id)
    expect(job).toMatchObject({ error: { reason: "timeout" }, finishedAt: new Date(65_000) })
    expect(yield* Testing.commands).toMatchObject([{ argv: ["backup"], exit: { signal: "SIGKILL" } }])
  })

  harnessed("lets a fake server be ready by its port", stubborn, function* () {
    const start = (port) => Effect.fork(Processes.start(["serve"], { ready: { port }, grace: 0 }))
    const [right, wrong] = [yield* start(80), yield* start(81)]
    yield* Testing.advance("1m")
    expect(yield* Effect.flip(wrong)).toMatchObject({ reason: "timeout" })
    yield* (yield* right).stop
    expect(yield* Testing.commands).toMatchObject([{ exit: { signal: "SIGKILL" } }, { exit: { signal: "SIGKILL" } }])
  })

  harnessed("aborts a slow fake request", { patience: "forever", http: () => ({ delay: "2m" }) }, function* () {
    yield* Worker.make(Task, HttpJob.make({ url: "https://hooks.invalid" }).handler)
    expect((yield* Testing.runUntilFinished((yield* Jobs.add(Task, { a: 1 })).id)).error.reason).toBe("timeout")
    expect(yield* Testing.requests).toMatchObject([{ json: { a: 1 }, aborted: true }])
  })

  harnessed("finds a fiber that left its scope, and none that kept to it", {}, function* () {
    let stray: Fiber.Fiber<void> | undefined
    const leak = Effect.flatMap(Effect.runtime(), (runtime) =>
      Effect.sync(() => (stray = Runtime.runFork(runtime)(Effect.sleep("1 day")))),
    )
    expect(yield* Effect.flip(Testing.checkLeaks(leak))).toMatchObject({ leaks: ["fiber × 1"] })
    yield* Fiber.interrupt(stray)
    yield* Testing.checkLeaks(Effect.all([Effect.fork(Effect.never), Worker.make(Task, () => Effect.void)]))
  })
})

it("lists only the calls that were made, not jobs that were claimed", async () => {
  const jobs = await testQueue()
  const [filling, ahead, broken] = [
    defineJob("filling", { batch: { size: 10, wait: "1h" } }),
    defineJob("ahead", { concurrency: 1 }),
    defineJob("broken"),
  ]
  await jobs.work(filling, (items) => items)
  await jobs.work(ahead, (slow, job) => slow && jobs.sleep("1m", job))
  await jobs.work(broken, () => {}, { resource: { open: () => Promise.reject(new Error("no")) } })
  await jobs.addMany(filling, [1, 2, 3])
  await jobs.addMany(ahead, [...Array(200).fill(false), ...Array(100).fill(true)])
  await jobs.add(broken)
  const calls = () => Promise.all([filling, ahead, broken].map(async (type) => (await jobs.attempts(type)).length))
  await jobs.runUntilIdle()
  expect(await calls()).toEqual([0, 201, 0])
  await jobs.advance("3h")
  expect(await calls()).toEqual([3, 300, 0])
})
