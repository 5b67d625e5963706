import * as Effect from "effect/Effect"
import { describe, expect, it } from "vitest"
import { defineJob, StoreError } from "../../src/promise.js"
import { reaches, sharedStores } from "../support/queues.js"
import { aborted, gate, until } from "../support/waiting.js"
import { expectProblem, openApi } from "./support.js"

const Double = defineJob("double")
const Hang = defineJob("hang")
const hang = (_, { signal }) => aborted(signal)
const ISO = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/)

it("takes meta with a job, and gives it back with the detail of its progress", async () => {
  const { jobs, api } = await openApi()
  await jobs.work(Double, (_, job) => job.progress(1, { by: job.meta.tenant }))
  const meta = { tenant: "acme" }
  const { body } = await api.post("/v1/jobs?wait=1m", { type: "double", meta })
  expect(body).toMatchObject({ meta, progressDetail: { by: "acme" } })
  for (const wrong of ["acme", [], { text: "x".repeat(5000) }]) {
    expect((await api.post("/v1/jobs", { type: "double", meta: wrong })).body.field).toBe("meta")
  }
})

describe.each(sharedStores)("on $name", ({ location }) => {
  it("adds a job, and answers now or when it has finished", async () => {
    const { jobs, api } = await openApi({}, await location())
    await jobs.declare(Double)
    const job = { type: "double", payload: 21, unique: "u", priority: 3 }
    expect(await api.post("/v1/jobs", job)).toMatchObject({ status: 201, body: { id: "1", created: true } })
    expect(await api.post("/v1/jobs", job)).toMatchObject({ status: 200, body: { id: "1", created: false } })
    expect(await api.post("/v1/jobs?wait=20ms", job)).toMatchObject({ status: 202, body: { id: "1", state: "queued" } })
    expect((await api.get("/v1/jobs/1?wait=0s")).status).toBe(202)

    const waiting = api.get("/v1/jobs/1?wait=1m")
    await jobs.work(Double, (n) => n * 2)
    expect(await waiting).toMatchObject({
      status: 200,
      body: { state: "succeeded", result: 42, priority: 3, error: null, createdAt: ISO, finishedAt: ISO },
    })
    const list = [1, 2].map((payload) => ({ type: "double", payload }))
    expect(await api.post("/v1/jobs?wait=1m", list)).toMatchObject({
      status: 200,
      body: [{ result: 2 }, { result: 4 }],
    })
    expect(await api.post("/v1/jobs", list)).toMatchObject({
      status: 201,
      body: [{ created: true }, { created: true }],
    })
    expect(await api.post("/v1/jobs", [])).toMatchObject({ status: 200, body: [] })
  })

  it("cancels and retries one job, and many by filter", async () => {
    const { jobs, api } = await openApi({}, await location())
    await jobs.work(Hang, hang, { concurrency: 1 })
    await jobs.addMany(Double, [1, 2, 3])
    const { id } = await jobs.add(Hang, null)
    await reaches(jobs, id, "running")
    expectProblem(await api.post(`/v1/jobs/${id}/retry`), 409, "not-retryable", "id")
    expect((await api.post(`/v1/jobs/${id}/cancel?wait=1m`)).body).toMatchObject({
      state: "cancelled",
      error: { reason: "requested" },
    })
    expect((await api.post(`/v1/jobs/${id}/cancel`)).status).toBe(200)
    expect((await api.post(`/v1/jobs/${id}/retry`)).body.finishedAt).toBe(null)

    expectProblem(await api.post("/v1/jobs/cancel", {}), 400, "invalid-request", "all")
    expect((await api.post("/v1/jobs/cancel", { type: "double" })).body).toEqual({ count: 3 })
    expect((await api.post("/v1/jobs/retry", { all: true })).body).toEqual({ count: 0 })
    expect((await api.post("/v1/jobs/retry", { state: "cancelled" })).body).toEqual({ count: 3 })
    expect((await api.post("/v1/jobs/cancel", { all: true })).body).toEqual({ count: 4 })
  })

  it("says why each job waits", async () => {
    const { jobs, api } = await openApi({}, await location())
    const expectCause = (id, wait) =>
      until(
        async () => (await api.get(`/v1/jobs/${id}/detail`)).body.waiting[0]?.cause === wait.cause,
        wait.cause,
      ).then(async () => expect((await api.get(`/v1/jobs/${id}/detail`)).body.waiting[0]).toMatchObject(wait))
    const two = async (name, policy, handler = hang) => {
      const type = defineJob(name, policy)
      await jobs.work(type, handler)
      return (await jobs.addMany(type, [{ user: "u" }, { user: "u" }])).map(({ id }) => id)
    }
    const [holder, blocked] = await two("keyed", { key: "{user}" })
    await expectCause(blocked, { cause: "key", jobs: [holder], message: `Its key "u" is held by job ${holder}.` })
    await reaches(jobs, holder, "running")
    expect((await api.get(`/v1/jobs/${holder}/detail`)).body).toMatchObject({ waiting: [], worker: expect.any(String) })
    await expectCause((await two("limited", { limit: 1 }))[1], { cause: "limit" })
    await expectCause((await two("rated", { rate: "1/h" }))[1], { cause: "rate" })
    await expectCause((await two("narrow", { concurrency: 1 }))[1], { cause: "slots" })
    await expectCause((await two("polite", { key: "{user}", keyRate: "1/h" }, () => 1))[1], {
      cause: "key-rate",
      until: ISO,
    })
    await expectCause((await jobs.add(Double, 1)).id, { cause: "no-worker" })
    await expectCause((await jobs.add(Double, 1, { delay: "1h" })).id, { cause: "delay", until: ISO })
    expect((await api.post("/v1/types/double/pause")).body).toEqual({ type: "double", paused: true })
    await expectCause((await jobs.add(Double, 1)).id, { cause: "paused" })
    expect((await api.post("/v1/types/double/resume")).body.paused).toBe(false)

    const [failing] = await two("failing", { attempts: 2, backoff: "1h" }, () => Promise.reject(new Error("no")))
    await expectCause(failing, { cause: "backoff", until: ISO })
    expect((await api.get(`/v1/jobs/${failing}/detail`)).body.attempts).toMatchObject([
      { attempt: 1, error: { message: "no" } },
    ])

    const [parent] = await two("parent", {}, async (_, job) => void (await job.spawnMany(Double, [1, 2])))
    await expectCause(parent, { cause: "children", message: "It waits for 2 unfinished children." })
    const tree = (await api.get(`/v1/jobs/${parent}/tree`)).body
    expect(tree).toMatchObject({ root: parent, cut: false, jobs: [{ id: parent }, { parent }, { parent }] })
    expect((await api.get(`/v1/jobs/${tree.jobs[1].id}/tree`)).body.jobs).toEqual(tree.jobs.slice(0, 2))
  })
})

it("pages by cursor, filters, and ends a page that grows large", async () => {
  const { jobs, api } = await openApi()
  await jobs.addMany(Double, Array(250).keys())
  await jobs.addMany(defineJob("large", { key: () => "a b&c" }), Array(20).fill("x".repeat(1_000_000)))
  const ids = []
  for (let cursor = ""; cursor !== null; ) {
    const { body } = await api.get(`/v1/jobs?type=double&order=oldest&limit=120${cursor}`)
    ids.push(...body.jobs.map(({ id }) => Number(id)))
    cursor = body.next && `&cursor=${body.next}`
  }
  expect(ids).toEqual([...Array(250).keys()].map((n) => n + 1))
  const { body } = await api.get("/v1/jobs?key=a+b%26c")
  expect([body.jobs.length, body.next]).toEqual([17, "254"])
  const brief = (await api.get("/v1/jobs?type=large&brief=true")).body.jobs
  expect([brief.length, brief[0].payload]).toEqual([20, `"${"x".repeat(199)}…`])
})

it("answers a waited-for list in order, cut once it is large, and with ids alone if the store fails", async () => {
  const outage = Effect.fail(new StoreError({ reason: "unavailable", message: "cut off" }))
  let isDown = false
  const replace = (store) => ({ getPage: (...args) => (isDown ? outage : store.getPage(...args)) })
  const { jobs, api } = await openApi({}, ":memory:", { replace })
  await jobs.declare(defineJob("idle"))
  const { id } = await jobs.add("idle", "x".repeat(1e6), { unique: "u" })
  const list = [{ type: "idle" }, ...Array(40).fill({ type: "idle", unique: "u" })]
  const { status, body } = await api.post("/v1/jobs?wait=1ms", list)
  expect([status, body.length, body[0].id, body[40].id]).toEqual([202, 41, "2", id])
  expect(body[40]).toMatchObject({ state: "queued", payload: `"${"x".repeat(199)}…` })

  isDown = true
  expect(await api.post("/v1/jobs?wait=1ms", list[1])).toMatchObject({ status: 202, body: { id, created: false } })
})

it("publishes to every subscriber, and reaches types whose names need escaping", async () => {
  const { jobs, api } = await openApi()
  const odd = `a/b ?#%é;${"x".repeat(500)}`
  for (const name of [odd, "mail"]) await jobs.declare(defineJob(name, { topics: ["new user"] }))
  expect(await api.post("/v1/topics/new%20user", { payload: { id: 1 } })).toMatchObject({
    status: 201,
    body: { jobs: [{ type: odd, created: true }, { type: "mail" }] },
  })
  expect((await jobs.get("2")).payload).toEqual({ id: 1 })
  expect(await api.post("/v1/topics/unheard")).toMatchObject({ status: 200, body: { jobs: [] } })
  expect((await api.post(`/v1/types/${encodeURIComponent(odd)}/pause`)).body).toEqual({ type: odd, paused: true })
  expect((await api.get("/v1/types")).body.types).toMatchObject([
    { paused: true, topics: ["new user"] },
    { paused: false },
  ])
})

it("streams a job's logs and changes to its end, and resumes after a line", async () => {
  const { jobs, api } = await openApi()
  const go = gate()
  const forged = "one\n\nevent: end\ndata: {}\n\n"
  await jobs.work(Double, async (_, job) => {
    job.log(forged)
    await go.opened
    for (let n = 0; n < 250; n++) job.log(`line ${n}`)
  })
  const { id } = await jobs.add(Double, 1)
  const stream = await api.follow(`/v1/events?job=${id}`)
  await until(() => stream.named("log").length === 1)
  go.open()
  await stream.ended
  const { logs, next } = (await api.get(`/v1/jobs/${id}/logs`)).body
  expect([logs.length, logs[0].text, next]).toEqual([251, forged, logs[250].sequence])
  expect(stream.named("log")).toEqual(logs)
  expect(stream.named("detail").map(({ job }) => job.state)).toEqual(expect.arrayContaining(["running", "succeeded"]))
  expect(stream.named("end")).toEqual([{ id, state: "succeeded" }])

  const resumed = await api.follow(`/v1/events?job=${id}`, { "last-event-id": String(logs[248].sequence) })
  await resumed.ended
  expect(resumed.named("log")).toEqual(logs.slice(249))
  expect((await api.get(`/v1/jobs/${id}/logs?after=${next}`)).body).toEqual({ logs: [], next })
})

it("streams the store's figures, and jobs as they come and go", async () => {
  const { jobs, api } = await openApi()
  const stream = await api.follow("/v1/events")
  expect(stream.response.headers["content-type"]).toBe("text/event-stream")
  await until(() => stream.named("stats").length > 0)
  const { id } = await jobs.add(Double, 1)
  await until(() => stream.named("job").length === 1)
  await jobs.work(Double, () => 2, { concurrency: 3 })
  await until(() => stream.named("job").length === 2)
  expect(stream.named("job")).toEqual(["queued", "succeeded"].map((state) => ({ id, type: "double", state })))
  expect((await api.get("/v1/stats")).body).toMatchObject({
    counts: { succeeded: 1 },
    types: [{ type: "double", workers: 1, totals: { added: 1 } }],
  })
  expect((await api.get("/v1/workers")).body.workers).toMatchObject([
    { alive: true, types: [{ type: "double", concurrency: 3 }] },
  ])
})

it("links an attempt to the trace of the request that added it", async () => {
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`
  const traces = []
  const replace = (store) => ({ add: (added) => Effect.tap(store.add(added), () => traces.push(added[0].trace)) })
  const { jobs, api } = await openApi({}, ":memory:", { replace })
  await jobs.declare(Double)
  await api.post("/v1/jobs", { type: "double" }, { traceparent })
  await api.post("/v1/jobs", { type: "double" }, { traceparent: "nonsense" })
  expect(traces).toEqual([traceparent, null])
})

it("shows the whole error on every route that has it", async () => {
  const { jobs, api } = await openApi()
  const refused = Object.assign(new Error("connect refused"), { code: "ECONNREFUSED" })
  await jobs.work(defineJob("failing"), () => {
    throw new TypeError("fetch failed", { cause: new AggregateError([refused], "no address") })
  })
  const { id, error } = await jobs.wait((await jobs.add("failing")).id)
  expect(error).toMatchObject({ name: "TypeError", cause: { errors: [{ code: "ECONNREFUSED" }] } })
  const { job, attempts } = (await api.get(`/v1/jobs/${id}/detail`)).body
  const [listed] = (await api.get("/v1/jobs")).body.jobs
  const one = (await api.get(`/v1/jobs/${id}`)).body
  expect([job, attempts[0], listed, one].map((each) => each.error)).toEqual(Array(4).fill(error))
})
