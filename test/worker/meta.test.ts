import { AsyncLocalStorage } from "node:async_hooks"
import { Context, Effect } from "effect"
import { describe, expect, it } from "vitest"
import { Job, Jobs } from "../../src/index.js"
import { defineJob, workModule } from "../../src/promise.js"
import { Testing } from "../../src/testing.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { testQueue } from "../testing/queue.js"

const task = defineJob("task", { topics: ["news"] })
const child = defineJob("child")

describe.each(sharedStores)("on $name", ({ location }) => {
  it("every kind of add reads the caller's meta, and lays its own over it", async () => {
    const store = await location()
    await (await openQueue(store)).declare(task)
    const tenant = new AsyncLocalStorage()
    const jobs = await openQueue(store, { meta: () => ({ tenant: tenant.getStore(), via: "hook" }) })
    const meta = { via: "add\0" }
    const adds = {
      add: () => jobs.add(task, "add", { meta }),
      named: () => jobs.add("task", "named", { meta }),
      many: () => jobs.addMany(task, ["many"], { meta, unique: String }),
      list: () => jobs.addByName([{ type: "task", payload: "list", meta }]),
      topic: () => jobs.publish("news", "topic", { meta }),
    }
    await Promise.all(Object.entries(adds).map(([name, add]) => tenant.run(name, add)))
    const added = (await jobs.list()).jobs
    expect(added).toHaveLength(5)
    for (const job of added) expect(job.meta).toEqual({ tenant: job.payload, via: "add\0" })
    expect((await jobs.get((await jobs.add(task)).id)).meta).toEqual({ via: "hook" })
  })

  it("children, called children and alerts inherit it", async () => {
    const jobs = await openQueue(await location())
    await jobs.declare(defineJob("alert", { topics: ["jobscope.failed"] }))
    await jobs.work(child, (_, job) => job.meta)
    await jobs.work(task, async (_, job) => {
      await job.spawn(child, "spawned", { meta: { b: 3 } })
      job.progress(0.5, await job.call("ask", child, "called"))
      await jobs.wait((await jobs.list({ parent: job.id, order: "oldest" })).jobs[0].id)
      throw new Error("down")
    })
    const meta = { a: "{1}", b: 2 }
    const failed = await jobs.wait((await jobs.add(task, null, { meta })).id)
    expect(failed).toMatchObject({ meta, progressDetail: meta })
    const children = (await jobs.list({ type: "child", order: "oldest" })).jobs
    expect(children.map(({ result }) => result)).toEqual([{ a: "{1}", b: 3 }, meta])
    const [alert] = (await jobs.list({ type: "alert" })).jobs
    expect([alert.meta, alert.payload]).toEqual([meta, JSON.parse(JSON.stringify(failed))])
  })
})

it("refuses meta that is large or is not plain JSON, and adds nothing", async () => {
  const jobs = await openQueue()
  const refusal = (meta) => jobs.add(task, null, { meta }).catch((error) => error)
  expect(await refusal({ text: "é".repeat(2100) })).toMatchObject({ _tag: "LimitExceeded", limit: "meta" })
  expect((await refusal({ user: new Map() })).message).toMatch(/^meta\.user is a value of type Map/)
  for (const meta of ["acme", [1], null, Promise.resolve({})])
    expect(await refusal(meta)).toMatchObject({ option: "meta" })
  await expect(openQueue(":memory:", { meta: { tenant: "acme" } })).rejects.toMatchObject({ option: "meta" })
  expect((await jobs.counts()).queued).toBe(0)
})

it("a schedule gives its own meta to each run, and not that of whoever started it", async () => {
  const jobs = await testQueue({ meta: () => ({ request: 1 }) })
  await jobs.schedule(task, { every: "1h", meta: { tenant: "acme" } })
  await jobs.advance("1h")
  expect((await jobs.added()).map(({ meta }) => meta)).toEqual([{ tenant: "acme" }])
})

it("a module in a thread reads its meta, and reports progress with detail", async () => {
  const jobs = await openQueue()
  await workModule(jobs, task, { module: new URL("./fixtures/meta.mjs", import.meta.url), isolate: "thread" })
  const { id } = await jobs.add(task, null, { meta: { tenant: "acme" } })
  expect(await jobs.wait(id)).toMatchObject({ result: { tenant: "acme" }, progressDetail: { page: 2 } })
  await expect(jobs.result((await jobs.add(task, "large")).id)).rejects.toThrow("4096 bytes")
})

it("in Effect, meta can be read from the adder's services", () => {
  class Tenant extends Context.Reference()("Tenant", { defaultValue: () => undefined }) {}
  return Effect.gen(function* () {
    const { id } = yield* Effect.provideService(Jobs.add(Job.make("task"), null), Tenant, "acme")
    expect((yield* Jobs.get(id)).meta).toEqual({ tenant: "acme" })
  }).pipe(Effect.provide(Testing.layer({ meta: Effect.map(Tenant, (tenant) => ({ tenant })) })), Effect.runPromise)
})
