import { AsyncLocalStorage } from "node:async_hooks"
import { Effect, Schema } from "effect"
import { afterAll, describe, expect, it } from "vitest"
import { Job, Jobs, Pool, Worker } from "../../src/index.js"
import { createPool, defineJob } from "../../src/promise.js"
import { SqliteStore } from "../../src/sqlite.js"
import { openQueue } from "../support/queues.js"
import { gate } from "../support/waiting.js"

const tenant = new AsyncLocalStorage()
afterAll(() => tenant.disable())
const numbers = Array.from({ length: 30 }, (_, n) => n)

/** `look(where)` notes the context that it is called in, and then tries to leave another behind. */
function witness() {
  const seen = new Set()
  const look = (where, answer = undefined) => {
    seen.add(`${where}: ${tenant.getStore()}`)
    tenant.enterWith(`left by ${where}`)
    return answer
  }
  return { look, seen: () => [...seen].sort() }
}
const allIn = (context, places) => places.map((where) => `${where}: ${context}`).sort()

describe("a worker calls the user's code in the context of work()", () => {
  it("with Promises", async () => {
    const [jobs, { look, seen }, listening] = [await openQueue(), witness(), gate()]
    const schema = (where) => ({ "~standard": { validate: (value) => look(where, { value }) } })
    const [one, many] = [defineJob("one"), defineJob("many", { batch: { size: 4 } })]
    const handler = (n, { signal }) => {
      look("handler")
      if (n !== "listen") return n
      return new Promise((resolve) => listening.open(signal.addEventListener("abort", () => resolve(look("abort")))))
    }
    await tenant.run("worker", async () => {
      await jobs.work(defineJob("one", { payload: schema("payload"), result: schema("result") }), handler, {
        concurrency: 2,
        finish: () => look("finish"),
        resource: { open: () => look("open"), close: () => look("close") },
      })
      await jobs.work(many, (items) => look("batch", items))
    })
    const run = (type, n) => tenant.run(n, async () => jobs.result((await jobs.add(type, n)).id))
    await Promise.all(numbers.flatMap((n) => [run(one, n), run(many, n)]))
    const { id } = await jobs.add(one, "listen")
    await listening.opened
    await tenant.run("canceller", () => jobs.cancel(id).then(() => jobs.wait(id)))
    await tenant.run("closer", () => jobs.close())
    const places = ["handler", "abort", "payload", "result", "finish", "open", "close", "batch"]
    expect(seen()).toEqual(allIn("worker", places))
  })

  it("with Effect, also after a handler is woken by another", async () => {
    const { look, seen } = witness()
    const Task = Job.make("task", { payload: Schema.Number })
    const lock = Effect.unsafeMakeSemaphore(1)
    const handler = (n) =>
      Effect.gen(function* () {
        look("handler")
        tenant.enterWith(n)
        yield* lock.withPermits(1)(Effect.yieldNow())
        return tenant.getStore()
      })
    const resource = Effect.acquireRelease(
      Effect.sync(() => look("open")),
      () => Effect.sync(() => look("close")),
    )
    const results = await Effect.gen(function* () {
      const runtime = yield* Effect.context()
      const within = (name, effect) =>
        Effect.promise(() => tenant.run(name, () => Effect.runPromise(Effect.provide(effect, runtime))))
      yield* within("worker", Worker.make(Task, handler, { resource }))
      const run = (n) => Effect.flatMap(within(n, Jobs.add(Task, n)), ({ id }) => Jobs.result(Task, id))
      return yield* Effect.forEach(numbers, run, { concurrency: "unbounded" })
    }).pipe(Effect.scoped, Effect.provide(SqliteStore.layer({ path: ":memory:" })), Effect.runPromise)
    expect([results, seen()]).toEqual([numbers, allIn("worker", ["handler", "open", "close"])])
  })
})

describe("a pool runs a task in the context of its own call", () => {
  const readAndEnter = () => [tenant.getStore(), tenant.enterWith("left behind")][0]

  it("with Promises, on every attempt", async () => {
    const handler = (_, { attempt }) => [readAndEnter(), attempt === 1 && null.fails][0]
    await using pool = createPool(handler, { concurrency: 2, attempts: 2, backoff: 0 })
    expect(await Promise.all(numbers.map((n) => tenant.run(n, () => pool.run(null))))).toEqual(numbers)
    expect(await tenant.run("mapper", () => pool.map(numbers))).toEqual(numbers.map(() => "mapper"))
  })

  it("with one attempt too, and leaves nothing to its caller or its abort listeners", async () => {
    const [{ look, seen }, listening] = [witness(), gate()]
    await using pool = createPool((listens, { signal }) => {
      if (!listens) return readAndEnter()
      look("handler")
      return new Promise((resolve) => listening.open(signal.addEventListener("abort", () => resolve(look("abort")))))
    })
    const run = async () => [await pool.run(false), await pool.run(false), tenant.getStore()]
    expect(await tenant.run("caller", run)).toEqual(["caller", "caller", "caller"])
    const task = await tenant.run("caller", () => pool.submit(true))
    await listening.opened
    await tenant.run("canceller", task.cancel)
    expect(seen()).toEqual(allIn("caller", ["handler", "abort"]))
  })

  it("with Effect", async () => {
    const answers = await Effect.gen(function* () {
      const pool = yield* Pool.make(() => Effect.sync(readAndEnter), { concurrency: 2 })
      const run = () => Effect.runPromise(Effect.map(pool.run(null), (inside) => [inside, tenant.getStore()]))
      return yield* Effect.promise(() => Promise.all(numbers.map((n) => tenant.run(n, run))))
    }).pipe(Effect.scoped, Effect.runPromise)
    expect(answers).toEqual(numbers.map((n) => [n, n]))
  })

  it("but a batch, which has several callers, in the pool's", async () => {
    const handler = (items) => Array(items.length).fill(readAndEnter())
    await using pool = tenant.run("pool", () => createPool(handler, { batch: { size: 4 } }))
    expect(new Set(await Promise.all(numbers.map((n) => tenant.run(n, () => pool.run(n)))))).toEqual(new Set(["pool"]))
  })
})
