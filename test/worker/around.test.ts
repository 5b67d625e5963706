import { AsyncLocalStorage } from "node:async_hooks"
import { Context, Effect, Exit } from "effect"
import { expect, it } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import { defineJob, Unrecoverable, workModule } from "../../src/promise.js"
import { Testing } from "../../src/testing.js"
import { openQueue } from "../support/queues.js"
import { aborted, gate } from "../support/waiting.js"
import { testQueue } from "../testing/queue.js"

const task = defineJob("task")
const fail = () => Promise.reject(new Error("down"))

/** An `around` that notes how each `run` settled. */
function watching() {
  const seen = []
  const around = (run, job) =>
    run().then(
      (value) => void seen.push(job.signal.aborted ? `${job.signal.reason.reason}: ${value}` : value),
      (error) => void seen.push(`threw ${error.reason ?? error.message}`),
    )
  return { seen, around }
}

async function ended(around, handler, policy = {}) {
  const jobs = await testQueue({ around, onWarning: () => {} })
  await jobs.work(defineJob("task", policy), handler)
  return jobs.runUntilFinished((await jobs.add("task")).id)
}

it("runs handlers, steps, undos and finishing steps in the context that it enters", async () => {
  const tenant = new AsyncLocalStorage()
  const jobs = await testQueue({ around: (run, job) => tenant.run(job.meta.tenant, run), onWarning: () => {} })
  const seen = { a: [], b: [] }
  const note = (name, place) => void seen[name].push(`${place} ${tenant.getStore()}`)
  await jobs.work(task, (name, job) => job.step("one", () => note(name, "step"), { undo: () => note(name, "undo") }), {
    finish: (name) => {
      note(name, "finish")
      return fail()
    },
  })
  for (const name in seen) await jobs.add(task, name, { meta: { tenant: name } })
  await jobs.advance("1m")
  expect(seen).toEqual({ a: ["step a", "finish a", "undo a"], b: ["step b", "finish b", "undo b"] })
})

it("settles run when the job is parked, as neither a result nor a failure", async () => {
  const { seen, around } = watching()
  const job = await ended(around, async (_, job) => {
    await job.sleep("nap", "1h")
    return "rested"
  })
  expect(seen).toEqual(["parked: undefined", "rested"])
  expect(job).toMatchObject({ result: "rested", attempt: 1 })
})

it("shows each failure and timeout to an around, which cannot swallow it", async () => {
  const { seen, around } = watching()
  expect(await ended(around, fail, { attempts: 2 })).toMatchObject({ attempt: 2, error: { message: "down" } })
  const slow = await ended(around, (_, job) => aborted(job.signal), { timeout: "1s" })
  expect(slow.error.reason).toBe("timeout")
  expect(seen).toEqual(["threw down", "threw down", "threw timeout"])
})

it("fails the attempt with what an around throws, and says when it misuses run", async () => {
  const final = (run) => run().catch(() => Promise.reject(new Unrecoverable("hopeless")))
  expect(await ended(final, fail, { attempts: 3 })).toMatchObject({ attempt: 1, error: { message: "hopeless" } })
  const one = () => 1
  expect((await ended((run) => run().then(fail), one)).error.message).toBe("down")
  expect((await ended(() => {}, one)).error.message).toMatch(/without running the handler/)
  expect((await ended((run) => run().then(run), one)).error.message).toMatch(/can be used once/)
  expect(await ended((run) => void run(), one)).toMatchObject({ result: 1 })
  await expect(openQueue(":memory:", { around: true })).rejects.toMatchObject({ option: "around" })
})

it("does not call the handler of a job that was cancelled while around waited", async () => {
  const entered = gate()
  const around = async (run, job) => {
    entered.open()
    await aborted(job.signal)
    return run()
  }
  const jobs = await openQueue(":memory:", { around })
  let calls = 0
  await jobs.work(task, () => calls++)
  const { id } = await jobs.add(task)
  await entered.opened
  await jobs.cancel(id)
  expect([(await jobs.wait(id)).state, calls]).toEqual(["cancelled", 0])
})

it("gives a batch only the meta that its jobs share", async () => {
  const told = []
  const jobs = await testQueue({ around: (run, job) => told.push(job) && run() })
  const batched = defineJob("batched", { batch: { size: 2, wait: "1s" } })
  for (const tenant of ["a", "b"]) await jobs.add(batched, null, { meta: { tenant, region: "eu" } })
  await jobs.work(batched, (_, batch) => batch.jobs.map((job) => job.meta.tenant))
  await jobs.advance("1s")
  expect(told[0]).toMatchObject({ type: "batched", jobs: [{ meta: { tenant: "a" } }, { meta: { tenant: "b" } }] })
  expect(told[0].meta).toEqual({ region: "eu" })
  expect((await jobs.added()).map(({ result }) => result)).toEqual(["a", "b"])
})

it("wraps a module's handler too", async () => {
  const { seen, around } = watching()
  const jobs = await openQueue(":memory:", { around })
  await workModule(jobs, task, { module: new URL("./fixtures/meta.mjs", import.meta.url) })
  await jobs.wait((await jobs.add(task, null, { meta: { n: 1 } })).id)
  expect(seen).toEqual([{ n: 1 }])
})

it("in Effect, provides to the handler and is interrupted by parking", () => {
  class Tenant extends Context.Reference()("Tenant", { defaultValue: () => "nobody" }) {}
  const exits = []
  const around = (run, job) =>
    Effect.provideService(run, Tenant, job.meta.tenant).pipe(
      Effect.onExit((exit) => Effect.sync(() => exits.push(Exit.isInterrupted(exit) ? "interrupted" : exit._tag))),
      Effect.ignore,
    )
  return Effect.gen(function* () {
    const Task = Job.make("task")
    yield* Worker.make(Task, (ok, job) => (ok ? Effect.zipRight(job.sleep("nap", "1h"), Tenant) : Effect.fail("down")))
    const { id } = yield* Jobs.add(Task, true, { meta: { tenant: "acme" } })
    expect((yield* Testing.runUntilFinished(id)).result).toBe("acme")
    expect((yield* Testing.runUntilFinished((yield* Jobs.add(Task, false)).id)).error.message).toBe("down")
    expect(exits).toEqual(["interrupted", "Success", "Failure"])
  }).pipe(Effect.scoped, Effect.provide(Testing.layer({ around })), Effect.runPromise)
})
