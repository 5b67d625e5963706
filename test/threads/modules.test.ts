import { availableParallelism } from "node:os"
import { Effect, Fiber } from "effect"
import { describe, expect, it, onTestFinished, vi } from "vitest"
import { Job, Jobs, Modules } from "../../src/index.js"
import { createModulePool, defineJob, workModule } from "../../src/promise.js"
import { part } from "../../src/services/engine/Engine.js"
import { JobReader } from "../../src/services/store/Store.js"
import { SqliteStore } from "../../src/sqlite.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url)
const module = fixture("jobs.mjs")
const newCell = () => new Int32Array(new SharedArrayBuffer(4))

async function worker(options = {}, policy = {}, location = undefined) {
  const jobs = await openQueue(location)
  const type = defineJob("task", policy)
  await workModule(jobs, type, { module, isolate: "thread", concurrency: 1, ...options })
  const add = async (payload) => (await jobs.add(type, payload)).id
  const logs = async (id) => (await jobs.logs(id, { limit: 10_000 })).map(({ text }) => text)
  return { jobs, type, add, logs, run: async (payload) => jobs.wait(await add(payload)) }
}

async function pool(options = {}) {
  const made = await createModulePool({ module, isolate: "thread", concurrency: 1, ...options })
  onTestFinished(() => made.close({ drain: 0 }))
  return made
}

describe.each(["thread", "process", "none"])("with isolate: %s", (isolate) => {
  it("passes the payload and the job, and keeps the module's state", async () => {
    const { run } = await worker({ isolate }, { key: () => "k" })
    const [first, second] = [await run({ do: "echo", value: "é😀" }), await run({ do: "echo" })]
    expect(first.result).toMatchObject({ value: "é😀", id: "1", attempt: 1, key: "k", type: "task" })
    expect([first.result.threadId > 0, second.result.calls]).toEqual([isolate === "thread", first.result.calls + 1])
  })

  it("fails an attempt whose refused spawn was never awaited", async () => {
    const { run } = await worker({ isolate })
    expect((await run({ do: "forget" })).error.message).toMatch(/Unknown job type "nobody"/)
  })

  it("honours Unrecoverable and RetryAfter", async () => {
    const { run } = await worker({ isolate }, { attempts: 2, backoff: "1h" })
    const failed = (attempt) => ({ state: "failed", attempt, error: { reason: "error", message: "raised" } })
    expect(await run({ do: "raise", fields: { _tag: "Unrecoverable" } })).toMatchObject(failed(1))
    expect(await run({ do: "raise", fields: { _tag: "RetryAfter", delay: "1ms" } })).toMatchObject(failed(2))
  })

  it("answers a batch item by item", async () => {
    const { jobs, type } = await worker({ isolate, export: "halve" }, { batch: { size: 2, wait: "1h" } })
    const ended = await Promise.all((await jobs.addMany(type, [4, 5])).map(({ id }) => jobs.wait(id)))
    expect(ended).toMatchObject([{ result: 2 }, { error: { message: "job 2 is odd" } }])
    const { results, failures } = await (
      await pool({ isolate, export: "halve", batch: { size: 2, wait: "1h" } })
    ).gather([4, 5])
    expect([results, failures]).toMatchObject([[2], [{ input: 5 }]])
  })

  it("runs a finishing step, for a worker and for a pool", async () => {
    const steps = { isolate, export: "countDown", finish: "add" }
    expect((await (await worker(steps)).run(4)).result).toBe(10)
    expect(await (await pool(steps)).run(4)).toBe(10)
  })

  it("takes a default export that was compiled to CommonJS", async () => {
    expect(await (await pool({ isolate, module: fixture("compiled.cjs").href })).run(1)).toBe(2)
  })

  it.each([
    [{ module: "./no-such-file.js" }, "module", /no file .*no-such-file\.js/],
    [{ module: fixture("named.mjs") }, "module", /no function as its default export. It exports "render"/],
    [{ module: fixture("throws.mjs") }, "module", /did not load: no database/],
    [{ export: "notAFunction" }, "export", /no exported function "notAFunction"/],
    [{ finish: "missing" }, "finish", /no exported function "missing"/],
    [{ memory: 512 }, "memory", /memory/],
    [{ timout: "1s" }, "timout", /Did you mean "timeout"/],
  ])("refuses %j at the start", async (options, option, message) => {
    await expect(worker({ isolate, ...options })).rejects.toMatchObject({
      option,
      message: expect.stringMatching(message),
    })
  })
})

it.each(sharedStores)("gives a thread progress, log and spawn on $name", async ({ location }) => {
  const { jobs, run } = await worker({}, {}, await location())
  await jobs.work(defineJob("child"), (text) => text)
  const job = await run({ do: "report", child: "child" })
  expect(job).toMatchObject({ result: [true, true, false, "UnknownType"], progress: expect.toSatisfy((n) => n >= 0.5) })
  expect(await jobs.logs(job.id)).toMatchObject([{ text: "out", stream: "stdout" }])
  expect((await jobs.list({ parent: job.id })).jobs.map(({ result }) => result).sort()).toEqual(["a", "b"])
})

describe("a thread", () => {
  it("is killed in an endless loop, by timeout and by cancel, and replaced", async () => {
    const timed = await worker({ timeout: 100, grace: 20 })
    expect(await timed.run({ do: "spin" })).toMatchObject({ error: { reason: "timeout" }, stuck: false })
    const { jobs, add, run, logs } = await worker({ grace: 20 })
    const before = await run({ do: "echo" })
    const id = await add({ do: "spin" })
    await until(async () => (await logs(id)).length > 0)
    await jobs.cancel(id)
    expect((await jobs.wait(id)).state).toBe("cancelled")
    expect((await run({ do: "echo" })).result.threadId).not.toBe(before.result.threadId)
    expect([...timed.jobs.warnings, ...jobs.warnings].filter((line) => /stuck/.test(line))).toEqual([])
  })

  it("that takes longer to load than the timeout is kept for a later attempt", async () => {
    const made = await pool({ module: fixture("slow.mjs"), timeout: 100, grace: 0, attempts: 1000, backoff: 0 })
    const first = await made.run("stay")
    expect(await made.run("exit once")).toBeGreaterThan(first)
  })

  it.each(["poll", "listen"])("that can %s its signal stops by itself, and is kept", async (action) => {
    const { jobs, add, run, logs } = await worker({ grace: "1h" })
    const before = await run({ do: "echo" })
    const id = await add({ do: action })
    await until(async () => (await logs(id)).length > 0)
    await jobs.cancel(id)
    expect([(await jobs.wait(id)).state, await logs(id)]).toEqual([
      "cancelled",
      ["waiting", "saw requested", "It was cancelled on request."],
    ])
    expect((await run({ do: "echo" })).result.threadId).toBe(before.result.threadId)
  })

  it("fails only its own job when it exits, crashes or passes its memory limit", async () => {
    const made = await pool({ concurrency: 2, memory: "32MB" })
    const cell = newCell()
    const neighbour = made.run({ do: "meet", cell })
    await expect(made.run({ do: "exit" })).rejects.toThrow("exited with status 3")
    await expect(made.run({ do: "crash" })).rejects.toThrow("crashed: raised")
    await expect(made.run({ do: "hoard" })).rejects.toThrow("memory limit of 32MB")
    const other = await made.run({ do: "meet", cell })
    expect(await neighbour).not.toBe(other)
  })

  it("does not fail a job for what an earlier one left running, and is then replaced", async () => {
    const warnings = []
    const made = await pool({ onWarning: (line) => warnings.push(line) })
    await made.run({ do: "trap" })
    const threadId = await made.run({ do: "trip" })
    await until(() => warnings.length > 0)
    expect(warnings).toEqual([expect.stringMatching(/outside any running job: raised/)])
    expect((await made.run({ do: "echo" })).threadId).not.toBe(threadId)
  })

  it("passes on what can be cloned, errors with their fields, and refuses the rest", async () => {
    const made = await pool()
    const value = new Map([[2n ** 100n, new Date(5)]])
    expect((await made.run({ do: "echo", value })).value).toEqual(value)
    const raised = { name: "RangeError", code: 7, stack: expect.stringContaining("jobs.mjs") }
    await expect(made.run({ do: "raise", fields: { code: 7 } })).rejects.toMatchObject(raised)
    await expect(made.run({ do: "unclonable" })).rejects.toThrow("cannot leave its thread")
    await expect(made.run({ do: "nest" })).rejects.toThrow("cannot leave its thread")
    await expect(made.run({ do: "nest", spawn: true })).rejects.toThrow("cannot leave its thread")
    await expect(made.run({ do: "echo", value: () => {} })).rejects.toThrow("cannot be sent to a thread")
    expect((await made.run({ do: "echo", value: 1 })).value).toBe(1)
  })

  it("has passed on what it printed when its job ends", async () => {
    const write = vi.spyOn(process.stdout, "write").mockReturnValue(true)
    onTestFinished(() => write.mockRestore())
    await (await pool()).run({ do: "print" })
    expect(write.mock.calls.map(([text]) => text).join("")).toMatch(/^(printed \d+\n){100}$/)
  })

  it("keeps the head and the tail of a flood of logs, in order", async () => {
    const { run, logs } = await worker()
    const numbers = (await logs((await run({ do: "flood" })).id)).map(Number)
    expect(numbers.slice(0, 200)).toEqual(Array.from({ length: 200 }, (_, n) => 1 + n))
    expect(numbers.slice(-700)).toEqual(Array.from({ length: 700 }, (_, n) => 4301 + n))
  })

  it("has stopped when a cancelled task answers, and when its pool has closed", async () => {
    for (const stop of [(task) => task.cancel(), (_, made) => made.close({ drain: 0 })]) {
      const [made, cell] = [await pool({ grace: 10, onWarning: () => {} }), newCell()]
      const task = await made.submit({ do: "spin", cell })
      await until(() => Atomics.load(cell, 0) !== 0)
      await stop(task, made)
      Atomics.store(cell, 0, 0)
      expect(Atomics.wait(cell, 0, 0, 20)).toBe("timed-out")
      expect(Atomics.load(cell, 0)).toBe(0)
    }
  })
})

describe("from Effect", () => {
  it("a pool runs tasks side by side, and interrupting a caller kills its thread", () =>
    Effect.gen(function* () {
      const made = yield* Modules.pool({ module, isolate: "thread", concurrency: 2, grace: 0 })
      const [meeting, cell] = [{ do: "meet", cell: newCell() }, newCell()]
      expect(new Set(yield* made.map([meeting, meeting])).size).toBe(2)
      const fiber = yield* Effect.fork(made.run({ do: "spin", cell }))
      yield* Effect.promise(() => until(() => Atomics.load(cell, 0) !== 0))
      yield* Fiber.interrupt(fiber)
      const count = Atomics.load(cell, 0)
      yield* made.run({ do: "echo" })
      expect(Atomics.load(cell, 0)).toBe(count)
    }).pipe(Effect.scoped, Effect.runPromise))

  it("a worker has a slot for each CPU", () => {
    const Task = Job.make("task")
    return Effect.gen(function* () {
      const { id } = yield* Jobs.add(Task, { do: "echo", value: 1 })
      expect(yield* Jobs.result(Task, id)).toMatchObject({ value: 1 })
      expect(yield* (yield* part(JobReader)).workers).toMatchObject([
        { types: [{ concurrency: availableParallelism() }] },
      ])
    }).pipe(
      Effect.provide(Modules.layer(Task, { module, isolate: "thread" })),
      Effect.provide(SqliteStore.layer({ path: ":memory:" })),
      Effect.runPromise,
    )
  })
})

it("names the handler that blocks the event loop, and suggests a thread", async () => {
  const jobs = await openQueue()
  const [blocker, bystander] = [defineJob("blocker"), defineJob("bystander")]
  await jobs.work(bystander, () => {})
  await jobs.work(blocker, () => Atomics.wait(newCell(), 0, 0, 1600))
  const { id } = await jobs.add(blocker)
  await until(() => jobs.warnings.length > 0)
  expect(jobs.warnings).toEqual([expect.stringMatching(new RegExp(`"blocker" \\(job ${id}\\).*isolate: thread`))])
})

it("does not blame a handler that was idle while other code blocked the event loop", async () => {
  const jobs = await openQueue()
  const idle = defineJob("idle")
  let started = false
  await jobs.work(idle, (_, { signal }) => {
    started = true
    return new Promise((done) => signal.addEventListener("abort", done))
  })
  await jobs.add(idle)
  await until(() => started)
  Atomics.wait(newCell(), 0, 0, 1600)
  await until(() => jobs.warnings.length > 0)
  expect(jobs.warnings).toEqual([expect.stringMatching(/^The event loop stood still for \S+ The cause is not known/)])
})
