import * as Effect from "effect/Effect"
import { describe, expect, test } from "vitest"
import { createPool, defineJob } from "../../src/promise.js"
import { WorkerStore } from "../../src/services/store/Store.js"
import { times } from "../store/rig.js"
import { openQueue, partOf, reaches, sharedStores } from "../support/queues.js"

const stores = [{ name: "memory", location: async () => ":memory:" }, ...sharedStores]
const mail = defineJob("mail", { tags: ["user:{user}"] })
const plain = defineJob("plain")
const idsOf = ({ jobs }) => jobs.map(({ id }) => id)
const refusal = (option) => ({ _tag: "InvalidOption", option })

describe.each(stores)("$name", ({ location }) => {
  test("one tag finds, cancels and erases a customer's jobs, whatever their type", async () => {
    const jobs = await openQueue(await location())
    await jobs.work(mail, (_, job) => job.spawn(plain, null).then(() => null))
    await jobs.addMany(plain, times(600), { tags: ["user:7"] })
    const other = await jobs.add(plain, null, { tags: ["user:8"] })
    const { id } = await jobs.add("mail", { user: 7 }, { tags: ["vip"] })
    expect((await reaches(jobs, id, "waiting")).tags).toEqual(["user:7", "vip"])
    expect(await jobs.count({ tag: "user:7" })).toEqual({ count: 602, exact: true })
    expect(await jobs.removeAll({ tag: "user:7" })).toBe(0)
    await expect(jobs.remove(id)).rejects.toMatchObject({ _tag: "NotRemovable" })
    expect(await jobs.cancelAll({ tag: "user:7" })).toBe(601)
    expect(await jobs.removeAll({ tag: "user:7", since: "1h" })).toBe(601)
    expect(idsOf(await jobs.list())).toEqual([other.id])
    await expect(jobs.remove(id)).rejects.toMatchObject({ _tag: "JobNotFound" })
  })

  test("a job expires with no worker anywhere, for a waiter and for a reader", async () => {
    const jobs = await openQueue(await location())
    const code = defineJob("code", { expires: "50ms" })
    const kept = await jobs.add(code, null, { expires: "forever" })
    await expect(jobs.result((await jobs.add(code)).id)).rejects.toMatchObject({
      _tag: "JobCancelled",
      reason: "expired",
    })
    const { id } = await jobs.add(plain, null, { expires: 1 })
    expect((await reaches(jobs, id, "cancelled")).error.reason).toBe("expired")
    expect((await jobs.get(kept.id)).state).toBe("queued")
  })

  test("reschedule wakes a worker, and uniqueFor outlasts a shorter keep", async () => {
    const jobs = await openQueue(await location())
    const hook = defineJob("hook", { uniqueFor: "1h", keep: 0 })
    await jobs.work(hook, () => "done")
    const { id } = await jobs.add(hook, null, { unique: "u", delay: "1d" })
    await jobs.reschedule(id, { delay: 0 })
    expect(await jobs.result(id)).toBe("done")
    await expect(jobs.reschedule(id, { delay: 0 })).rejects.toMatchObject({ _tag: "NotReschedulable" })
    await (await partOf(jobs, WorkerStore)).prune(10).pipe(Effect.runPromise)
    expect(await jobs.add(hook, null, { unique: "u" })).toEqual({ id, created: false })
  })
})

test.each(sharedStores)("$name: adders that race under uniqueFor make one job", async ({ location }) => {
  const store = await location()
  const queues = [await openQueue(store), await openQueue(store), await openQueue(store)]
  await queues[0].work(plain, () => null)
  const adds = queues.map((jobs) => jobs.addMany(plain, times(30, String), { unique: (n) => n, uniqueFor: "1h" }))
  expect((await Promise.all(adds)).flat().filter(({ created }) => created)).toHaveLength(30)
})

test("pages by the time of finishing, and says when a count is a lower bound", async () => {
  const jobs = await openQueue()
  const added = await jobs.addMany(plain, times(10_001))
  expect(await jobs.cancelAll({ until: new Date(0) })).toBe(0)
  for (const { id } of added.slice(0, 3)) await jobs.cancel(id)
  const first = await jobs.list({ order: "finished", limit: 2 })
  const second = await jobs.list({ order: "finished", cursor: first.next })
  expect([idsOf(first), idsOf(second), second.next]).toEqual([["3", "2"], ["1"], null])
  await expect(jobs.list({ cursor: first.next })).rejects.toMatchObject(refusal("cursor"))
  expect(await jobs.count({ since: "1h" })).toEqual({ count: 10_000, exact: false })
  expect(await jobs.count({ type: plain })).toEqual({ count: 10_001, exact: true })
})

test("other work goes on during removeAll and cancelAll", async () => {
  const jobs = await openQueue()
  await jobs.addMany(plain, times(1500))
  for (const [change, state] of [
    [jobs.cancelAll, "queued"],
    [jobs.removeAll, "cancelled"],
  ]) {
    const meanwhile = new Promise((resolve) => setImmediate(() => resolve(jobs.counts())))
    expect(await change({})).toBe(1500)
    expect((await meanwhile)[state]).toBeGreaterThan(0)
  }
})

test("a wrong option is refused by name", async () => {
  const jobs = await openQueue()
  for (const options of [
    { tags: "a" },
    { tags: [""] },
    { tags: times(17, String) },
    { expires: 0 },
    { uniqueFor: "x" },
  ]) {
    const [name] = Object.keys(options)
    expect(() => defineJob("t", options)).toThrow(expect.objectContaining(refusal(name)))
    await expect(jobs.add(plain, null, { ...options, unique: "u" })).rejects.toMatchObject(refusal(name))
  }
  await expect(jobs.add(plain, null, { uniqueFor: "1h" })).rejects.toMatchObject(refusal("uniqueFor"))
  await expect(jobs.add(mail, {})).rejects.toMatchObject({ _tag: "InvalidPayload" })
  await expect(jobs.add(mail, { user: 1 }, { tags: times(16, String) })).rejects.toMatchObject({ limit: "tags" })
  await expect(jobs.list({ since: "yesterday" })).rejects.toMatchObject(refusal("since"))
  await expect(jobs.list({ since: "1h", until: "2h" })).rejects.toMatchObject(refusal("until"))
  await expect(jobs.removeAll({ tag: undefined })).rejects.toMatchObject(refusal("tag"))
  await expect(jobs.removeAll({ state: "queued" })).rejects.toMatchObject(refusal("state"))
  await expect(jobs.reschedule("1", {})).rejects.toMatchObject(refusal("delay"))
  await expect(jobs.reschedule("1", { unique: "u" })).rejects.toMatchObject(refusal("unique"))
})

test("a pool expires a task that waits too long", async () => {
  let finish = (_value) => undefined
  const pool = createPool(() => new Promise((resolve) => (finish = resolve)), { concurrency: 1, expires: "200ms" })
  const running = pool.run(1, { expires: "1h" })
  await expect(pool.run(2)).rejects.toMatchObject({ _tag: "JobCancelled", reason: "expired" })
  await expect(pool.run(3, { tags: ["a"] })).rejects.toMatchObject(refusal("tags"))
  finish("done")
  expect(await running).toBe("done")
  await pool.close()
})
