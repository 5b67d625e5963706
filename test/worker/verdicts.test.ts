import { Effect, Either, Exit, Logger, LogLevel, Schema } from "effect"
import { describe, expect, it } from "vitest"
import { Job, Jobs, Pool, Worker } from "../../src/index.js"
import { createPool, defineJob } from "../../src/promise.js"
import { SqliteStore } from "../../src/sqlite.js"
import { openQueue } from "../support/queues.js"

const batch = { size: 3, wait: "1h" }
const items = [1, 2, 3]
const withHole = (first, last) => Object.assign(Array(3), { 0: first, 2: last })
const noAnswer = expect.stringContaining("no answer for item")
const inMemory = (effect) =>
  effect.pipe(
    Effect.scoped,
    Effect.provide(SqliteStore.layer({ path: ":memory:" })),
    Logger.withMinimumLogLevel(LogLevel.None),
    Effect.runPromise,
  )

describe("a worker and a pool read a batch's answer alike", () => {
  it.each([
    [withHole(1, 3), [1, noAnswer, 3]],
    [
      [1, new Error("no")],
      [1, "no", noAnswer],
    ],
    [
      [1, undefined, 3],
      [1, undefined, 3],
    ],
    [[1, 2, 3, 4], Array(3).fill(expect.stringContaining("returned 4 answers"))],
  ])("with Promises (%#)", async (answer, expected) => {
    const read = (results) => Promise.all(results.map((result) => result.catch(({ message }) => message)))
    const [jobs, type] = [await openQueue(), defineJob("many", { batch })]
    await using pool = createPool(() => answer, { batch })
    await jobs.work(type, () => answer)
    expect(await read(items.map((item) => pool.run(item)))).toEqual(expected)
    expect(await read((await jobs.addMany(type, items)).map(({ id }) => jobs.result(id)))).toEqual(expected)
  })

  it.each([
    [withHole(Either.right(1), Exit.succeed(3)), [1, noAnswer, 3]],
    [
      [Exit.fail(new Error("no")), Either.left(new Error("no")), 3],
      ["no", "no", expect.stringContaining("expected an Either")],
    ],
  ])("with Effect (%#)", async (answer, expected) => {
    const read = (results) =>
      Effect.all(results.map(Effect.catchAll(({ message }) => Effect.succeed(message))), { concurrency: 3 })
    const Many = Job.make("many", { batch })
    const both = Effect.gen(function* () {
      const pool = yield* Pool.make(() => Effect.succeed(answer), { batch })
      yield* Worker.make(Many, () => Effect.succeed(answer))
      const added = yield* Jobs.addMany(Many, items)
      return [
        yield* read(items.map((item) => pool.run(item))),
        yield* read(added.map(({ id }) => Jobs.result(Many, id))),
      ]
    })
    expect(await inMemory(both)).toEqual([expected, expected])
  })
})

describe("a schema that throws fails only the attempt", () => {
  const retried = { attempts: 2, backoff: 0 }
  const onceDown = () => {
    let calls = 0
    return (value) => {
      if (calls++ === 0) throw new Error("The database is down.")
      return value
    }
  }

  it.each(["payload", "result"])("as a Standard Schema for the %s", async (subject) => {
    const [jobs, sync, later] = [await openQueue(), onceDown(), onceDown()]
    const validators = { sync: (value) => ({ value: sync(value) }), later: async (value) => ({ value: later(value) }) }
    for (const [name, validate] of Object.entries(validators)) {
      const { id } = await jobs.add(defineJob(name), 7)
      await jobs.work(defineJob(name, { ...retried, [subject]: { "~standard": { validate } } }), (n) => n)
      expect(await jobs.wait(id)).toMatchObject({ result: 7, attempt: 2 })
    }
  })

  it("as an Effect Schema", async () => {
    const payload = Schema.transform(Schema.Number, Schema.Number, { decode: onceDown(), encode: (n) => n })
    const job = Effect.gen(function* () {
      const { id } = yield* Jobs.add(Job.make("task"), 7)
      yield* Worker.make(Job.make("task", { ...retried, payload }), (n) => Effect.succeed(n))
      return yield* Jobs.wait(id)
    })
    expect(await inMemory(job)).toMatchObject({ result: 7, attempt: 2 })
  })
})
