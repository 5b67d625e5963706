import { PgClient } from "@effect/sql-pg"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { describe, expect, it } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import { PostgresStore } from "../../src/postgres.js"
import { defineJob } from "../../src/promise.js"
import { failed, ids, note, released, run, succeeded } from "../store/rig.js"
import { postgresUrl, sql } from "../support/postgres.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { schemaOf } from "./harness.js"
import { libraries } from "./libraries.js"
import { clientAt, connectRig, openUnpolled } from "./support.js"

/** A running job, and an open transaction in which `complete` can be called for it. */
async function setUp(begin = "begin") {
  const url = await postgresUrl()
  const rig = await connectRig(url)
  const worker = await rig.worker()
  const tx = await clientAt(url, begin)
  const complete = ({ id, claim }, result = null) => rig.store.complete({ id, claim, worker: worker.id, result }, tx)
  const running = async (fields = {}) => {
    await rig.add(fields)
    return worker.claimOne()
  }
  return { ...rig, url, worker, tx, complete, running }
}

const refusedCommit = (tx, why) =>
  expect(tx.query("commit")).rejects.toMatchObject({ code: "JS002", message: expect.stringMatching(why) })

describe("the store", () => {
  it("ends a job at the commit and not before, whatever its worker reports afterwards", async () => {
    const { worker, tx, complete, running, get, counts, store, add, hints } = await setUp(
      "begin; set constraints all immediate",
    )
    const heard = await hints()
    const held = await running({ key: "k" })
    const next = await add({ key: "k" })
    await complete(held, '"undone"')
    await tx.query("rollback; begin; savepoint inner_one")
    await complete(held, '"undone too"')
    await tx.query("rollback to inner_one; commit; begin; set constraints all immediate")
    expect(await complete(held, '"kept"')).toBe("pending")
    // These write the job's row, and would wait for the transaction if it held that.
    await worker.exchange({ notes: [note(held, { progress: 0.5 })] })
    expect(await get(held.id)).toMatchObject({ stage: "running", progress: 0.5 })
    await tx.query("commit")
    expect(await get(held.id)).toMatchObject({ stage: "succeeded", result: '"kept"' })
    await until(() => heard.some(({ ids }) => ids?.includes(held.id)))
    await worker.settle(failed(held, 0), released(held))
    expect(await store.cancel([held.id])).toEqual([])
    expect(ids(await worker.claim())).toEqual([next])
    expect(await counts()).toEqual({ running: 1, succeeded: 1 })
  })

  it("refuses the commit of a job that was cancelled, recovered or failed meanwhile, none of which waits", async () => {
    const { worker, tx, complete, running, store, stages } = await setUp("select")
    const ends = [
      (held) => store.cancel([held.id]),
      (held) => worker.settle(failed(held)),
      async () => {
        await worker.exchange({ renew: 0 })
        await store.recover()
      },
    ]
    const held = [await running(), await running(), await running()]
    for (const [index, end] of ends.entries()) {
      await tx.query("begin; set local session_replication_role = replica")
      expect(await complete(held[index])).toBe("pending")
      await end(held[index])
      await refusedCommit(tx, /cancelled or stopped/)
      await tx.query("begin")
      expect(await complete(held[index])).toBe("fenced")
      await refusedCommit(tx, /had failed/)
    }
    expect(await stages(...ids(held))).toEqual(["cancelled", "failed", "ready"])
  })

  it.each(["read committed", "repeatable read"])(
    "tells a parent of children that commit side by side at %s",
    async (level) => {
      const { worker, tx, complete, running, store, url, stages, counts } = await setUp("select")
      const parent = await running()
      await worker.spawn(parent, [{}, {}, {}])
      await worker.settle(succeeded(parent))
      const [first, second, { id, claim }] = await worker.claim()
      const other = await clientAt(url, `begin isolation level ${level}`)
      await tx.query(`begin isolation level ${level}`)
      await complete(second)
      await complete(first)
      await store.complete({ id, claim, worker: worker.id, result: null }, other)
      await Promise.all([tx.query("commit"), other.query("commit")])
      await until(async () => (await stages(parent.id))[0] === "succeeded")
      expect(await counts()).toEqual({ succeeded: 4 })
    },
  )

  it("completes a parent only when it can see that its children have ended", async () => {
    const { worker, tx, complete, running, stages } = await setUp()
    const parent = await running()
    expect(await complete(parent)).toBe("pending")
    await worker.spawn(parent, [{}])
    await refusedCommit(tx, /unfinished children/)
    await tx.query("begin")
    expect(await complete(parent)).toBe("children")
    await worker.settle(succeeded(await worker.claimOne()))
    await tx.query("rollback; begin isolation level serializable")
    expect(await complete(parent)).toBe("isolation")
    await tx.query("rollback; begin")
    await complete(parent)
    await tx.query("commit")
    expect(await stages(parent.id)).toEqual(["succeeded"])
  })
})

/** A queue, and `write`, which records an effect of a job and calls `then` in the same transaction. */
async function application() {
  const url = await postgresUrl()
  const jobs = await openQueue(url)
  const table = `${schemaOf(url)}.effects`
  await sql(url, `create table ${table} (job text)`)
  const { transaction } = libraries.pg(url)
  const write = (job, then) =>
    transaction(async (tx) => {
      await tx.query(`insert into ${table} values ($1)`, [job.id])
      return then(tx)
    })
  const effects = async () => (await sql(url, `select job from ${table} order by job::bigint`)).map(({ job }) => job)
  return { url, jobs, write, effects }
}

describe("a handler", () => {
  it("succeeds if and only if its transaction commits", async () => {
    const { url, jobs, write, effects } = await application()
    const undos = []
    const handlers = {
      returns: async (job) => {
        job.log("before")
        await write(job, (tx) => job.complete("stored", { tx }))
        job.log("after")
        return "ignored"
      },
      throwsAfterCommit: async (job) => {
        await job.step("charge", () => 1, { undo: () => void undos.push(job.id) })
        await write(job, (tx) => job.complete("stored", { tx }))
        throw new Error("too late")
      },
      rollsBackAndReturns: (job) =>
        write(job, async (tx) => {
          await job.complete("stored", { tx })
          throw new Error("undo")
        }).catch(() => "returned"),
      ignoresRefusal: (job) => write(job, (tx) => job.complete(1n, { tx }).catch(() => "ignored")),
      hasNoTransaction: (job) => job.complete("stored").catch((error) => error.message),
    }
    const task = defineJob("task")
    const worker = await jobs.work(task, (name, job) => handlers[name](job))
    const added = ids(await jobs.addMany(task, Object.keys(handlers)))
    const elsewhere = await openUnpolled(url)
    expect(await Promise.all(added.map((id) => elsewhere.wait(id)))).toMatchObject([
      { state: "succeeded", result: "stored" },
      { state: "succeeded", result: "stored" },
      { state: "failed", error: { message: expect.stringContaining("had not committed") } },
      { state: "failed", error: { code: "JS002" } },
      { state: "succeeded", result: expect.stringContaining("job.complete(result, { tx })") },
    ])
    await worker.close()
    expect(await effects()).toEqual(added.slice(0, 2))
    expect(undos).toEqual([])
    expect((await jobs.logs(added[0])).map(({ text }) => text)).toEqual(["before", "after"])
    const about = jobs.warnings.filter((line) => line.includes("too late"))
    expect(about).toEqual([expect.stringContaining("The job has succeeded")])
  })

  it("completes a whole batch in one transaction, and a parent in its finishing step", async () => {
    const { jobs, write, effects } = await application()
    const [parent, child] = [defineJob("parent"), defineJob("child", { batch: { size: 3, wait: "1m" } })]
    await jobs.work(child, (numbers, { jobs }) =>
      write(jobs[0], async (tx) => {
        for (const [index, job] of jobs.entries()) await job.complete(numbers[index] * 2, { tx })
        return numbers
      }),
    )
    await jobs.work(
      parent,
      (early, job) => (early ? write(job, (tx) => job.complete(0, { tx })) : job.spawnMany(child, [1, 2, 3])),
      { finish: (_, __, job) => write(job, (tx) => job.complete(job.results(child), { tx })) },
    )
    const [late, early] = await jobs.addMany(parent, [false, true])
    expect(await jobs.result(late.id)).toEqual([2, 4, 6])
    await expect(jobs.result(early.id)).rejects.toThrow('comes from "finish"')
    expect(await effects()).toHaveLength(2)
  })

  it("follows an @effect/sql-pg transaction", async () => {
    const url = await postgresUrl()
    const Stamp = Job.make("stamp", { payload: Schema.Number, result: Schema.Date })
    const program = Effect.gen(function* () {
      const sql = yield* PgClient.PgClient
      yield* Worker.make(Stamp, (time, job) => sql.withTransaction(job.complete(new Date(time), { tx: sql })))
      const outside = yield* Effect.flip(Jobs.add(Stamp, 1, { tx: sql }))
      return { outside, job: yield* Jobs.wait((yield* Jobs.add(Stamp, 0)).id) }
    })
    const layers = [PgClient.layer({ url: Redacted.make(url) }), PostgresStore.layer({ url })]
    const { outside, job } = await run(Effect.provide(Effect.scoped(program), layers))
    expect(outside).toMatchObject({ _tag: "InvalidOption", option: "tx" })
    expect(job).toMatchObject({ state: "succeeded", result: "1970-01-01T00:00:00.000Z" })
  })
})
