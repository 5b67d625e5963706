import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import { Effect, TestClock, TestContext } from "effect"
import { expect, it, onTestFinished } from "vitest"
import { HttpJob, Job, Jobs, Worker } from "../../src/index.js"
import { createPool, defineJob, httpHandler } from "../../src/promise.js"
import { Testing } from "../../src/testing.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { gate, until } from "../support/waiting.js"
import { testQueue } from "../testing/queue.js"
import { serve } from "./server.js"

const notify = defineJob("notify", { attempts: 3, backoff: 1 })
const keysOf = (calls) => calls.map(({ headers }) => headers["idempotency-key"])

async function faked(http, options = {}, definition = {}) {
  const jobs = await testQueue({ http, ...options })
  await jobs.work(notify, httpHandler({ url: "https://hooks.invalid", ...definition }))
  return Object.assign(jobs, { job: await jobs.runUntilFinished((await jobs.add(notify, {})).id) })
}

it.each(sharedStores)("retries under one Idempotency-Key, and stores no secret, on $name", async ({ location }) => {
  const { origin, calls } = await serve(({ headers }) => ({ status: calls.length < 3 ? 503 : 200, body: headers.key }))
  const jobs = await openQueue(await location())
  await jobs.work(notify, httpHandler({ url: origin, headers: { key: `\${KEY}` } }, { KEY: "hunter2" }))
  const job = await jobs.wait((await jobs.add(notify, {})).id)
  await jobs.wait((await jobs.add(notify, {})).id)
  expect(job).toMatchObject({ state: "succeeded", attempt: 3, result: { status: 200, body: `\${KEY}` } })
  const key = `jobscope-${job.createdAt.getTime().toString(36)}-${job.id}`
  expect([calls[0].headers.key, ...keysOf(calls)]).toEqual(["hunter2", key, key, key, expect.not.stringMatching(key)])
})

it("aborts the request of a cancelled job", async () => {
  const { origin, calls } = await serve(() => ({ delay: "forever" }))
  const jobs = await openQueue()
  await jobs.work(notify, httpHandler({ url: origin }))
  const { id } = await jobs.add(notify, {})
  await until(() => calls.length > 0)
  await jobs.cancel(id)
  expect((await jobs.wait(id)).state).toBe("cancelled")
  await until(() => calls[0].aborted)
})

it("serves a pool, with a key for each task", async () => {
  const { origin, calls } = await serve(() => ({ status: calls.length === 1 ? 500 : 200 }))
  const pool = createPool(httpHandler({ url: origin }), { attempts: 2, backoff: 1 })
  onTestFinished(() => pool.close())
  expect([await pool.run(1), await pool.run(2)]).toMatchObject([{ status: 200 }, { status: 200 }])
  const [first, ...others] = keysOf(calls)
  expect(others.map((key) => key === first)).toEqual([true, false])
})

it.each([
  ["120", 120_000],
  ["Thu, 01 Jan 1970 00:05:00 GMT", 300_000],
  ["Thu Jan  1 00:05:00 1970", 300_000],
  ["99999999999999", 86_400_000],
  ["Thu, 01 Jan 1970 00:00:00 GMT", 2],
  ["soon", 2],
  ["-5", 2],
])("waits for Retry-After: %s", async (header, millis) => {
  const jobs = await faked(({ at }) => (at.getTime() === 0 ? { status: 429, headers: { "Retry-After": header } } : {}))
  expect([jobs.job.state, jobs.requests.map(({ at }) => at.getTime())]).toEqual(["succeeded", [0, millis]])
})

it("fails at once on a 404, and after its attempts on a refused connection", async () => {
  expect((await faked(() => ({ status: 404 }))).job).toMatchObject({ state: "failed", attempt: 1 })
  const error = { message: expect.stringContaining("got no response: ECONNREFUSED") }
  expect((await faked(() => undefined)).job).toMatchObject({ state: "failed", attempt: 3, error })
})

it("follows no redirect from https to http", async () => {
  const jobs = await faked(() => ({ status: 307, headers: { location: "http://hooks.invalid" } }))
  expect([jobs.job.error.message, jobs.requests.length]).toEqual([expect.stringContaining("not https"), 1])
})

it("cuts the response to the store's limit instead of failing a delivered request", async () => {
  const { job } = await faked(() => ({ body: "\0".repeat(5000) }), { limits: { result: 1000 } })
  expect(job).toMatchObject({ state: "succeeded", result: { cut: true, body: expect.stringContaining("\0") } })
})

it("sends the definition's own Idempotency-Key", async () => {
  const jobs = await faked(() => ({}), {}, { headers: { "Idempotency-Key": "mine" } })
  expect(keysOf(jobs.requests)).toEqual(["mine"])
})

it("stops waiting for a body that trickles on, and counts the 2xx as delivered", async () => {
  const end = gate()
  async function* slow() {
    yield "a"
    await end.opened
  }
  const { origin } = await serve(() => ({ body: slow() }))
  const Notify = Job.make("notify")
  const job = await Effect.gen(function* () {
    yield* Worker.make(Notify, HttpJob.make({ url: origin }).handler)
    return yield* Testing.runUntilFinished((yield* Jobs.add(Notify, {})).id)
  }).pipe(
    Effect.scoped,
    Effect.provide(HttpJob.layerClient),
    Effect.provide(Testing.layer({ patience: "forever" })),
    Effect.runPromise,
  )
  end.open()
  expect(job).toMatchObject({ state: "succeeded", result: { cut: true }, finishedAt: new Date(10_000) })
})

it("with waitForEnd, waits for a body however long it takes", async () => {
  const [reading, end] = [gate(), gate()]
  async function* slow() {
    yield Buffer.from("a")
    reading.open()
    await end.opened
    yield Buffer.from("b")
  }
  const client = HttpClient.make((request) => Effect.succeed(HttpClientResponse.fromWeb(request, new Response(slow()))))
  const { handler } = HttpJob.make({ url: "http://slow.invalid", waitForEnd: true })
  const result = await Effect.gen(function* () {
    const attempt = yield* Effect.fork(handler({}, { id: "1" }))
    yield* Effect.promise(() => reading.opened)
    yield* TestClock.adjust("1 hour")
    end.open()
    return yield* attempt
  }).pipe(
    Effect.provideService(HttpClient.HttpClient, client),
    Effect.provide(TestContext.TestContext),
    Effect.runPromise,
  )
  expect(result).toMatchObject({ body: "ab", cut: false })
})
