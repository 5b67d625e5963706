import { once } from "node:events"
import { createServer } from "node:http"
import * as Effect from "effect/Effect"
import { describe, expect, it, onTestFinished } from "vitest"
import { defineJob } from "../../src/promise.js"
import { createHandler, serve } from "../../src/server.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { clientOf, expectProblem, openApi } from "./support.js"

const Plain = defineJob("plain", { topics: ["news"] })
const job = { type: "plain" }
const head = (line, more = "") => `${line} HTTP/1.1\r\nhost: localhost\r\n${more}\r\n`

describe.each(sharedStores)("on $name", ({ location }) => {
  it("fills the backlog exactly under a flood, and takes jobs again when there is room", async () => {
    const { jobs, api } = await openApi({ backlog: { total: 25, types: { plain: 20 } } }, await location())
    for (const type of [Plain, defineJob("other")]) await jobs.declare(type)
    const flood = await Promise.all(
      Array.from({ length: 60 }, (_, n) => api.post(n % 2 ? "/v1/jobs" : "/v1/jobs?", job)),
    )
    let accepted = flood.filter(({ status }) => status === 201).length
    // A job that is being written may be counted twice for a moment.
    await until(async () => accepted >= 20 || void ((await api.post("/v1/jobs", job)).status === 201 && accepted++))
    expect([accepted, (await jobs.counts()).queued]).toEqual([20, 20])

    const full = await api.post("/v1/jobs", job)
    expectProblem(full, 429, "backlog-full", undefined)
    expect(full.headers["retry-after"]).toBe("1")
    expectProblem(await api.post("/v1/topics/news", {}), 429, "backlog-full", undefined)
    expectProblem(await api.post("/v1/jobs", Array(6).fill({ type: "other" })), 429, "backlog-full", undefined)
    expectProblem(await api.post("/v1/jobs", Array(26).fill({ type: "other" })), 413, "limit-exceeded", "body")
    await jobs.cancel((await jobs.list()).jobs[0].id)
    await until(async () => (await api.post("/v1/jobs", job)).status === 201)
  })
})

it("gives no room in the backlog to a job that was refused", async () => {
  const { jobs, api } = await openApi({ backlog: 3 })
  await jobs.declare(Plain)
  const post = (body, more = "") => head("POST /v1/jobs", `${more}content-length: ${body.length}\r\n`) + body
  const answers = await api
    .raw(post('{"type":"plain"}') + post('{"type":"nope"}') + post('{"type":"plain"}', "connection: close\r\n"))
    .received()
  expect(answers.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(["201", "400", "201"])
})

it("bounds waiters and streams, and frees the place of a client that has gone", async () => {
  const { jobs, api } = await openApi({ limits: { waiters: 2, streams: 1 } })
  await jobs.declare(Plain)
  await jobs.add(Plain)
  expectProblem(await api.post("/v1/jobs?wait=1h", [job, job, job]), 413, "limit-exceeded", "body")
  const waiters = api.raw(head("GET /v1/jobs/1?wait=1h").repeat(2))
  const stream = await api.follow("/v1/events")
  await until(async () => (await api.metric("http_waiters")) === 2)
  expectProblem(await api.post("/v1/jobs?wait=1h", job), 429, "too-many-waiters", undefined)
  expectProblem(await api.get("/v1/events"), 429, "too-many-streams", undefined)
  expect((await api.post("/v1/jobs", job)).body.id).toBe("2")

  waiters.socket.destroy()
  stream.response.destroy()
  await until(async () => (await api.metric("http_waiters")) + (await api.metric("http_streams")) === 0)
  expect(await jobs.counts()).toMatchObject({ queued: 2 })
})

it("refuses a large request before its body has come", async () => {
  const { api } = await openApi({ limits: { request: 100 } })
  const declared = api.raw(head("POST /v1/jobs", "content-length: 1000000000\r\n"))
  const chunked = api.raw(`${head("POST /v1/jobs", "transfer-encoding: chunked\r\n")}c8\r\n${"x".repeat(200)}\r\n`)
  for (const { socket } of [declared, chunked]) {
    expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 413[\s\S]*limits\.request/)
  }
  // A client that reads only when it has sent everything gets the answer too.
  const { socket, received } = api.raw(head("POST /v1/jobs", "connection: close\r\ncontent-length: 20000000\r\n"))
  expect(await new Promise((sent) => socket.write(Buffer.alloc(20_000_000), sent))).toBeFalsy()
  expect(await received()).toMatch(/^HTTP\/1.1 413/)
})

it("drops a client that stops sending, or stops reading", async () => {
  const { jobs, api } = await openApi({ clientTimeout: "300ms" }, ":memory:", { limits: { output: 2 ** 25 } })
  const stalled = [
    api.raw(`${head("POST /v1/jobs", "content-length: 50\r\n")}{`),
    api.raw("GET /v1/stats HTTP/1.1\r\nho"),
  ]
  for (const answer of await Promise.all(stalled.map(({ received }) => received())))
    expect(answer).toMatch(/^HTTP\/1.1 408/)

  // More than the kernel's buffers take, from a job that stays unfinished.
  await jobs.work(defineJob("loud", { attempts: 2, backoff: "1h" }), (_, job) => {
    for (let n = 0; n < 400; n++) job.log("x".repeat(60_000))
    throw new Error("again")
  })
  const { id } = await jobs.add("loud")
  const { socket } = api.raw(head(`GET /v1/events?job=${id}`))
  await once(socket, "readable")
  await until(async () => (await api.metric("http_streams").catch(() => 1)) === 0)
})

it("answers its waiters and ends its streams when it closes", async () => {
  const { jobs, server, api } = await openApi()
  await jobs.declare(Plain)
  const waiting = api.post("/v1/jobs?wait=1h", job)
  const stream = await api.follow("/v1/events")
  await until(async () => (await jobs.counts()).queued === 1)
  await server.close()
  expect(await waiting).toMatchObject({ status: 202, body: { id: "1", state: "queued" } })
  await stream.ended
  expect(stream.response.complete).toBe(true)
})

it("lets timers run between the reads of many streams, and reads no payload for them", async () => {
  let [reads, mostInOneTurn, payloadReads] = [0, 0, 0]
  const replace = (store) => ({
    // Each read outlasts the time that requests may take before timers run again.
    logs: (...args) =>
      Effect.tap(store.logs(...args), () => {
        if (reads++ === 0) setImmediate(() => (reads = 0))
        mostInOneTurn = Math.max(mostInOneTurn, reads)
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 11)
      }),
    list: (query) => Effect.tap(store.list(query), () => payloadReads++),
  })
  const { jobs, api } = await openApi({}, ":memory:", { replace })
  await jobs.work(Plain, (_, job) => {
    for (let n = 0; n < 1200; n++) job.log(`line ${n}`)
  })
  const all = await api.follow("/v1/events?only=jobs")
  const { id } = await jobs.wait((await jobs.add(Plain)).id)
  const streams = await Promise.all(Array.from({ length: 6 }, () => api.follow(`/v1/events?job=${id}`)))
  await Promise.all(streams.map(({ ended }) => ended))
  expect(streams.map(({ named }) => named("log").length)).toEqual(Array(6).fill(1200))
  expect((await api.get(`/v1/jobs/${id}/tree`)).body.jobs).toHaveLength(1)
  expect([all.response.statusCode, payloadReads]).toEqual([200, 0])
  expect(mostInOneTurn).toBeLessThanOrEqual(2)
})

it("reads the store once for all its streams, and tells each of every job that was added since it began", async () => {
  const gated = { reading: 0, most: 0 }
  const slowly = (read) =>
    Effect.acquireUseRelease(
      Effect.sync(() => Object.assign(gated, { most: Math.max(gated.most, ++gated.reading) })),
      () => Effect.delay(read, 2),
      () => Effect.sync(() => gated.reading--),
    )
  const replace = (store) => ({ listSummaries: (query) => slowly(store.listSummaries(query)) })
  const jobs = await openQueue(":memory:", { replace })
  const { url, close } = await serve(jobs, { port: 0 })
  onTestFinished(close)
  const join = async () => {
    const streams = await Promise.all(Array.from({ length: 20 }, () => clientOf(url).follow("/v1/events")))
    await until(() => streams.every(({ named }) => named("stats").length > 0))
    return streams
  }
  const heard = (streams) => streams.map(({ named }) => named("job").map(({ id }) => id))
  const early = await join()
  await jobs.add(Plain)
  const late = await join()
  await jobs.add(Plain)
  await until(() => heard([...early, ...late]).every((ids) => ids.includes("2")))
  expect([heard(early), heard(late)]).toEqual([Array(20).fill(["1", "2"]), Array(20).fill(["2"])])
  expect(gated.most).toBe(1)
})

it("streams through middleware whose write takes no callback, and asks it not to compress", async () => {
  const jobs = await openQueue()
  const handler = await createHandler(jobs)
  const app = createServer((request, response) => {
    const write = response.write.bind(response)
    handler(request, Object.assign(response, { write: (chunk) => write(chunk) }))
  }).listen(0, "127.0.0.1")
  onTestFinished(() => new Promise((closed) => app.close(closed).closeAllConnections()))
  await once(app, "listening")
  await jobs.work(Plain, (_, job) => job.log("x".repeat(60_000)))
  const { id } = await jobs.add(Plain)
  const stream = await clientOf(`http://127.0.0.1:${app.address().port}`).follow(`/v1/events?job=${id}`)
  await stream.ended
  expect(stream.response.headers["cache-control"]).toContain("no-transform")
  expect(stream.named("end")).toEqual([{ id, state: "succeeded" }])
})

it("does not count the bodies of waiting callers as uploads", async () => {
  const { jobs, api } = await openApi({ limits: { request: 2 ** 23 } })
  await jobs.declare(Plain)
  const body = JSON.stringify(job).padEnd(2 ** 23)
  for (let n = 1; n <= 9; n++) {
    api.raw(head("POST /v1/jobs?wait=1h", `content-length: ${body.length}\r\n`) + body)
    await until(async () => (await jobs.counts()).queued === n)
  }
  expect(await api.metric("http_waiters")).toBe(9)
})
