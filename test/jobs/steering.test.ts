import * as Effect from "effect/Effect"
import pg from "pg"
import { describe, expect, it, onTestFinished } from "vitest"
import { defineJob, RetryAfter } from "../../src/promise.js"
import { JobReader } from "../../src/services/store/Store.js"
import { emptyDatabase, sharedPostgres, sql } from "../support/postgres.js"
import { openQueue, partOf, reaches, sharedStores } from "../support/queues.js"
import { aborted, gate, until } from "../support/waiting.js"

const echo = defineJob("echo")

describe("reading and steering", () => {
  it("pages through jobs by cursor, in either order", async () => {
    const jobs = await openQueue()
    await jobs.addMany(echo, [1, 2, 3, 4, 5])
    await jobs.add(defineJob("other"), 6)
    const first = await jobs.list({ type: "echo", limit: 3 })
    const second = await jobs.list({ type: "echo", limit: 3, cursor: first.next })
    expect([...first.jobs, ...second.jobs].map(({ payload }) => payload)).toEqual([5, 4, 3, 2, 1])
    expect(second.next).toBeNull()
    expect((await jobs.list({ order: "oldest", limit: 1 })).jobs[0].payload).toBe(1)
    for (const cursor of ["", "-1", "1e3", "1; drop", "9".repeat(400), 3]) {
      await expect(jobs.list({ cursor })).rejects.toThrow('"cursor"')
    }
  })

  it("cancels and retries in bulk, past one page", async () => {
    const jobs = await openQueue()
    await jobs.addMany(echo, Array.from({ length: 1200 }))
    await jobs.add(defineJob("other"), 1)
    expect(await jobs.cancelAll({ type: echo })).toBe(1200)
    expect(await jobs.retryAll({ type: "echo" })).toBe(0)
    expect(await jobs.retryAll({ state: "cancelled" })).toBe(1200)
    expect(await jobs.counts()).toMatchObject({ queued: 1201, cancelled: 0 })
  })

  it("ends a wait on a signal or a timeout, and leaves the job", async () => {
    const jobs = await openQueue()
    const { id } = await jobs.add(echo, 1)
    const controller = new AbortController()
    const waiting = jobs.result(id, { signal: controller.signal })
    controller.abort(new Error("enough"))
    await expect(waiting).rejects.toThrow("enough")
    await expect(jobs.result(id, { signal: controller.signal })).rejects.toThrow("enough")
    expect((await jobs.wait(id, { timeout: 1 })).state).toBe("queued")
    await expect(jobs.result("77")).rejects.toMatchObject({ _tag: "JobNotFound" })
    await expect(jobs.retry(id)).rejects.toThrow("it has not finished")
  })
})

describe("a change in bulk", () => {
  it("refuses a field that is undefined", async () => {
    const jobs = await openQueue()
    await jobs.add(echo, 1)
    await expect(jobs.cancelAll({ type: echo, key: undefined })).rejects.toThrow('"key" is undefined')
    await expect(jobs.retryAll({ type: undefined })).rejects.toThrow('"type" is undefined')
    expect(await jobs.cancelAll({})).toBe(1)
  })

  it("reads no payloads", async () => {
    const refuse = () => Effect.dieMessage("A payload was read.")
    const replace = () => ({ get: refuse, getPage: refuse, list: refuse, listPage: refuse })
    const jobs = await openQueue(":memory:", { replace })
    await jobs.addMany(echo, Array(17).fill("x"))
    expect(await jobs.cancelAll({})).toBe(17)
    expect(await jobs.retryAll({ state: "cancelled" })).toBe(17)
  })
})

describe.each(sharedStores)("cancelling in bulk on $name", ({ location }) => {
  it("cancels a tree from its top, so that no parent fails for its children", async () => {
    const jobs = await openQueue(await location())
    const [outer, middle] = [defineJob("outer"), defineJob("middle")]
    await jobs.work(outer, (depth, job) => (depth === 0 ? job.spawn(middle, null) : aborted(job.signal)), {
      concurrency: 1,
    })
    await jobs.work(middle, (_, job) => job.spawnMany(outer, Array(40).fill(1)))
    const { id } = await jobs.add(outer, 0)
    await until(async () => (await jobs.counts()).waiting === 2)
    expect(await jobs.cancelAll({ type: outer })).toBe(1)
    expect((await jobs.wait(id)).error.reason).toBe("requested")
    expect(await jobs.counts()).toMatchObject({ cancelled: 42, failed: 0 })
  })

  it("catches a job that fails and backs off meanwhile, and leaves one added meanwhile", async () => {
    const jobs = await openQueue(await location())
    const flaky = defineJob("flaky", { attempts: 2 })
    const fail = gate()
    await jobs.work(flaky, () => fail.opened.then(() => Promise.reject(new RetryAfter("1h", "later"))))
    const { id } = await jobs.add(flaky, null)
    await reaches(jobs, id, "running")
    const store = await partOf(jobs, JobReader)
    const { listSummaries } = store
    const slip = async () => {
      store.listSummaries = listSummaries
      fail.open()
      await reaches(jobs, id, "scheduled")
      await jobs.add(flaky, null, { delay: "1h" })
    }
    store.listSummaries = (query) =>
      Effect.zipRight(query.state === "running" ? Effect.promise(slip) : Effect.void, listSummaries(query))
    expect(await jobs.cancelAll({ type: flaky })).toBe(1)
    expect([(await jobs.get(id)).state, (await jobs.counts()).scheduled]).toEqual(["cancelled", 1])
  })
})

it("a store opens on the caller's pool, and a wait ends when its database is dropped", async () => {
  const url = await emptyDatabase()
  const pool = new pg.Pool({ connectionString: url }).on("error", () => {})
  onTestFinished(() => pool.end())
  const jobs = await openQueue(pool, { schema: "mine" })
  const waiting = jobs.result((await jobs.add(echo, 1)).id).catch((error) => error)
  expect((await (await openQueue(`${url}?schema=mine`)).counts()).queued).toBe(1)
  await sql(await sharedPostgres(), `drop database ${new URL(url).pathname.slice(1)} with (force)`)
  expect(await waiting).toMatchObject({ _tag: "StoreError", reason: "missing" })
})
