import { createServer } from "node:http"
import { Data, Effect, Layer, Logger } from "effect"
import { describe, expect, it, onTestFinished } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import { commandHandler, createPool, defineJob, httpHandler, workModule } from "../../src/promise.js"
import { JobReader } from "../../src/services/store/Store.js"
import { detailsOf } from "../../src/services/values/ErrorDetails.js"
import { SqliteStore } from "../../src/sqlite.js"
import { openQueue, partOf, sharedStores } from "../support/queues.js"
import fetchFailed from "../threads/fixtures/fetch-failed.mjs"

const task = defineJob("task")
const errorOf = async (jobs, type, payload = null) => (await jobs.wait((await jobs.add(type, payload)).id)).error
const stack = expect.stringContaining("fetch-failed.mjs")
const refused = { message: "refused\0", name: "Error", code: "ECONNREFUSED", stack }
const cause = { message: "AggregateError: refused\0", name: "AggregateError", stack, errors: [refused] }
const kept = { reason: "error", message: "fetch failed", name: "TypeError", stack, cause }

it.each(sharedStores)("keeps an error in the job, its attempts and JobFailed on $name", async ({ location }) => {
  const jobs = await openQueue(await location())
  await jobs.work(task, fetchFailed, { attempts: 2, backoff: 0 })
  const { id } = await jobs.add(task, null)
  const failure = await jobs.result(id).catch((error) => error)
  const { attempts } = await Effect.runPromise((await partOf(jobs, JobReader)).inspect(id))
  expect([(await jobs.get(id)).error, failure.error, ...attempts.map(({ error }) => error)]).toEqual(
    Array(4).fill(kept),
  )
  expect([failure.cause.name, failure.cause.cause.errors[0].code]).toEqual(["TypeError", "ECONNREFUSED"])
  expect(jobs.warnings).toEqual([`Job failed: fetch failed (job ${id} of type "task")`])
})

describe("an error is kept", () => {
  it("from a batch and from a thread", async () => {
    const [jobs, many] = [await openQueue(), defineJob("many", { batch: { size: 2 } })]
    await jobs.work(many, async () => [await fetchFailed().catch((error) => error)])
    const module = new URL("../threads/fixtures/fetch-failed.mjs", import.meta.url)
    await workModule(jobs, task, { module, isolate: "thread" })
    expect([await errorOf(jobs, many), await errorOf(jobs, task)]).toEqual([kept, kept])
  })

  it("with a command's exit code or signal", async () => {
    const jobs = await openQueue()
    await jobs.work(task, commandHandler({ shell: "test {how} = exit && exit 3; kill -9 $$" }))
    const base = { reason: "error", name: "CommandFailed", message: expect.any(String), stack: expect.any(String) }
    expect(await errorOf(jobs, task, { how: "exit" })).toEqual({ ...base, exitCode: 3 })
    expect(await errorOf(jobs, task, { how: "kill" })).toEqual({ ...base, signal: "SIGKILL" })
  })

  it("with a response's status, whether or not it is retried", async () => {
    const server = createServer((request, response) => response.writeHead(Number(request.url.slice(1))).end())
    await new Promise((listening) => server.listen(0, "127.0.0.1", listening))
    onTestFinished(() => new Promise((closed) => server.close(closed).closeAllConnections()))
    const jobs = await openQueue()
    await jobs.work(task, httpHandler({ url: `http://127.0.0.1:${server.address().port}/{status}` }))
    for (const status of [404, 503]) expect((await errorOf(jobs, task, { status })).status).toBe(status)
  })

  it("from an Effect handler, and is logged as an error only when it is final", async () => {
    class Declined extends Data.TaggedError("Declined") {}
    const [Pay, levels] = [Job.make("pay", { attempts: 2, backoff: 0 }), []]
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ logLevel }) => levels.push(logLevel.label)),
    )
    const { error } = await Effect.gen(function* () {
      yield* Worker.make(Pay, () => new Declined({ code: 51, card: "secret" }))
      return yield* Effect.flip(Jobs.result(Pay, (yield* Jobs.add(Pay, null)).id))
    }).pipe(
      Effect.scoped,
      Effect.provide(Layer.merge(SqliteStore.layer({ path: ":memory:" }), logger)),
      Effect.runPromise,
    )
    expect(error).toEqual({
      reason: "error",
      message: "Declined",
      name: "Declined",
      code: 51,
      stack: expect.any(String),
    })
    expect(levels).toEqual(["INFO", "ERROR"])
  })

  it("in the failure of a pool's parent task", async () => {
    await using pool = createPool((isChild, { spawn }) => (isChild ? fetchFailed() : spawn(true)))
    const { error } = await pool.run(false).catch((failure) => failure)
    expect(error).toMatchObject({ reason: "child-failed", cause: { name: "TypeError", cause } })
  })
})

it("reports only the first of a flood of failures, for each type", async () => {
  const [jobs, other] = [await openQueue(), defineJob("other")]
  for (const type of [task, other]) await jobs.work(type, fetchFailed)
  await Promise.all((await jobs.addMany(task, Array(50).fill(0))).map(({ id }) => jobs.wait(id)))
  await errorOf(jobs, other)
  expect(jobs.warnings.slice(9)).toEqual(
    ["Job failed", 'More jobs of type "task"', 'of type "other"'].map((text) => expect.stringContaining(text)),
  )
})

it("bounds what is kept of any thrown value, and keeps no other property", () => {
  const wide = (depth) =>
    depth === 0
      ? "x".repeat(1e4)
      : new AggregateError(
          Array.from({ length: 12 }, () => wide(depth - 1)),
          "y".repeat(1e5),
        )
  const details = detailsOf(wide(2))
  expect(JSON.stringify(details).length).toBeLessThan(48_000)
  expect(details.stack).toContain("errors.test.ts")

  const chain = Array.from({ length: 1000 }).reduce((cause) => ({ message: "m", cause }), undefined)
  expect(JSON.stringify(detailsOf(chain)).match(/cause/g)).toHaveLength(5)
  const loop = { message: "m" }
  expect(detailsOf(Object.assign(loop, { cause: loop, errors: [loop] }))).toEqual({ message: "m" })

  const secret = { token: "secret", toJSON: () => "secret" }
  const leaky = [secret, Object.assign(new Error(), secret), new Error("m", { cause: secret }), { errors: [secret] }]
  expect(JSON.stringify(leaky.map(detailsOf))).not.toContain("secret")
  const { proxy, revoke } = Proxy.revocable({}, {})
  revoke()
  expect(detailsOf(proxy)).toEqual({ message: "an error that cannot be printed" })
})
