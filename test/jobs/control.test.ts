import { describe, expect, it } from "vitest"
import { defineJob, Snooze, workModule } from "../../src/promise.js"
import { expectProblem, openApi } from "../server/support.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { gate, until } from "../support/waiting.js"
import { testQueue } from "../testing/queue.js"

const MINUTE = 60_000
const minutesOf = async (jobs, start) => (await jobs.attempts()).map(({ startedAt }) => (startedAt - start) / MINUTE)

describe.each(sharedStores)("on $name", ({ location }) => {
  it("a group's types share a limit and their keys across connections", async () => {
    const where = await location()
    const types = ["a", "b"].map((name) => defineJob(name, { group: "g", limit: 2, key: "{k}" }))
    const queues = [await openQueue(where), await openQueue(where)]
    const payloads = (prefix) => [{ k: "same" }, ...Array.from({ length: 12 }, (_, n) => ({ k: `${prefix}${n}` }))]
    const added = []
    for (const type of types) added.push(...(await queues[0].addMany(type, payloads(type.name))))
    await queues[0].pause("g")
    const [running, order, faults] = [new Set(), [], []]
    const handler = async ({ k }, job) => {
      if (running.has(k) || running.size >= 2) faults.push([k, ...running])
      running.add(k)
      order.push(job.type)
      await new Promise((resolve) => setTimeout(resolve, 5))
      running.delete(k)
    }
    for (const [at, type] of types.entries()) await queues[at].work(type, handler)
    await queues[1].resume(types[0], { group: true })
    await Promise.all(added.map(({ id }) => queues[0].result(id)))
    expect([faults, order.length]).toEqual([[], 26])
  })

  it("explains a filling batch, a draining worker, a snooze and a group's limit and pause", async () => {
    const { jobs, api } = await openApi({}, await location())
    const why = (id, ...causes) =>
      until(async () => {
        const { waiting } = (await api.get(`/v1/jobs/${id}/detail`)).body
        return String(waiting.map(({ cause }) => cause)) === String(causes) && waiting
      }, `job ${id} to wait for ${causes}`)
    const batched = defineJob("batched", { batch: { size: 5, wait: "1h" } })
    await jobs.work(batched, (all) => all)
    const [first] = await jobs.addMany(batched, [1, 2])
    expect((await why(first.id, "batch"))[0].message).toMatch(/with 2 of 5 jobs/)

    const [a, b] = ["a", "b"].map((name) => defineJob(name, { group: "g", limit: 1 }))
    const [begun, end] = [gate(), gate()]
    const worker = await jobs.work(a, () => begun.open() ?? end.opened)
    await jobs.work(b, () => Promise.reject(new Snooze("1h")))
    expect((await why((await jobs.add(b)).id, "sleep"))[0].until).toEqual(expect.any(String))
    const [, next] = await jobs.addMany(a, [1, 2])
    await begun.opened
    const other = await jobs.add(b)
    expect((await why(other.id, "limit"))[0].message).toMatch(/^Group "g" is at its limit/)
    expect((await api.post("/v1/types/a/pause?for=1h&group=true")).status).toBe(200)
    expect((await why(other.id, "paused", "limit"))[0].until).toEqual(expect.any(String))
    await api.post("/v1/types/g/resume")
    const closed = worker.close()
    await why(next.id, "draining", "limit")
    const [{ draining, types }] = (await api.get("/v1/workers")).body.workers
    expect([draining, types.map((type) => type.draining)]).toEqual([false, [false, true, false]])
    end.open()
    await closed
    expectProblem(await api.post("/v1/types/a/pause?for=soon"), 400, "invalid-request", "for")
  })
})

it("a group's keys are shared before any worker has declared its types", async () => {
  const jobs = await testQueue()
  const [a, b] = ["a", "b"].map((name) => defineJob(name, { group: "g", whenBusy: "reject" }))
  await jobs.add(a)
  await expect(jobs.add(b)).rejects.toMatchObject({ _tag: "Busy", group: "g" })
})

it("a handler holds back its whole group for a while, jobs claimed ahead included", async () => {
  const jobs = await testQueue()
  const start = jobs.now()
  const [a, b] = ["a", "b"].map((name) => defineJob(name, { group: "provider", concurrency: 1 }))
  await jobs.work(a, (n, job) => (n === 40 ? jobs.pause(job.type, { for: "5m", group: true }) : undefined))
  await jobs.work(b, () => {})
  await jobs.addMany(a, Array(50).keys())
  await jobs.runUntilIdle()
  await jobs.add(b)
  await jobs.advance("10m")
  expect(await minutesOf(jobs, start)).toEqual([...Array(41).fill(0), ...Array(10).fill(5)])
  for (const options of [{ for: undefined }, { for: "soon" }, { group: 1 }, { until: 1 }]) {
    await expect(jobs.pause(a, options)).rejects.toMatchObject({ option: Object.keys(options)[0] })
  }
  await expect(jobs.pause(defineJob("c"), { group: true })).rejects.toThrow(/is in no group/)
})

it("a step inherits a backoff function, and a snooze in it uses no try", async () => {
  const jobs = await testQueue()
  const start = jobs.now()
  const type = defineJob("t", { attempts: 2, backoff: (attempt, error) => attempt * error.wait })
  const errors = [new Snooze("2m"), Object.assign(new Error("boom"), { wait: 10 * MINUTE }), new Snooze("3m")]
  const tries = []
  await jobs.work(type, (_, job) =>
    job.step("poll", ({ attempt }) => {
      tries.push([attempt, (jobs.now() - start) / MINUTE])
      if (errors.length > 0) throw errors.shift()
    }),
  )
  expect(await jobs.runUntilFinished((await jobs.add(type)).id)).toMatchObject({ state: "succeeded", attempt: 1 })
  expect(tries.join(" ")).toBe("1,0 1,2 2,12 2,15")
})

it("a handler in a thread can snooze", async () => {
  const jobs = await openQueue()
  const type = defineJob("t")
  await workModule(jobs, type, { module: new URL("../threads/fixtures/jobs.mjs", import.meta.url), isolate: "thread" })
  const { id } = await jobs.add(type, { do: "raise", fields: { _tag: "Snooze", delay: "1h" } })
  const hasEnded = (job) => job.state !== "queued" && job.state !== "running" && job
  expect(await until(async () => hasEnded(await jobs.get(id)))).toMatchObject({ state: "scheduled", error: null })
})

it.each([
  [() => JSON.parse("{"), /function threw/],
  [() => "soon", /returned "soon"/],
  [async () => Promise.reject(new Error("late")), /returned a promise/],
])("a broken backoff function costs no attempt, and is reported", async (backoff, warning) => {
  const jobs = await testQueue()
  const type = defineJob("t", { attempts: 2, backoff })
  await jobs.work(type, (_, { attempt }) => (attempt === 1 ? Promise.reject(new Error("boom")) : "done"))
  expect((await jobs.runUntilFinished((await jobs.add(type)).id)).result).toBe("done")
  expect(jobs.warnings).toEqual([expect.stringMatching(warning)])
})

it("keeps failures for longer than successes", async () => {
  const jobs = await openQueue()
  const type = defineJob("t", { keep: { succeeded: 0, failed: "30d" } })
  await jobs.work(type, (ok) => ok || Promise.reject(new Error("boom")))
  await jobs.addMany(type, [false, true])
  await until(async () => (await jobs.get("2")) === undefined, "the success to be pruned")
  expect(await jobs.counts()).toMatchObject({ succeeded: 0, failed: 1 })
})

it("an adder without the definition can use a perKey template, and is told about a function", async () => {
  const where = await sharedStores[0].location()
  const [definer, adder] = [await openQueue(where), await openQueue(where)]
  await definer.declare(defineJob("template", { key: "{user}", perKey: "{seats}", whenBusy: "skip" }))
  await definer.declare(defineJob("function", { key: "{user}", perKey: () => 2 }))
  const added = await adder.addByName(Array(3).fill({ type: "template", payload: { user: "u", seats: 2 } }))
  expect(added.map(({ created }) => created)).toEqual([true, true, false])
  await expect(adder.add("template", { user: "u", seats: "many" })).rejects.toMatchObject({ _tag: "InvalidPayload" })
  await expect(adder.add("function", { user: "u" })).rejects.toMatchObject({ option: "perKey" })
})

it("a bulk retry says how many jobs it skipped, and why", async () => {
  const { jobs, api } = await openApi()
  const type = defineJob("t")
  const added = await jobs.addMany(type, ["x", "y", "z"], { unique: (name) => name })
  await jobs.cancelAll({})
  await jobs.addMany(type, ["y", "z"], { unique: (name) => name })
  const reasons = [{ reason: "duplicate", count: 2, job: added[1].id, message: expect.stringMatching(/same unique/) }]
  expect(await jobs.retryAllWithReport({ state: "cancelled" })).toEqual({ retried: 1, skipped: 2, reasons })
  expect((await api.post("/v1/jobs/retry", { state: "cancelled" })).body).toEqual({ count: 0, skipped: 2, reasons })
})
