// Steps together with spawning, removing, expiry, `around` and resources.

import { Effect } from "effect"
import { describe, expect, it } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import { openTest } from "../../src/programs/testing/TestQueue.js"
import { defineJob, Unrecoverable, workModule } from "../../src/promise.js"
import { Testing } from "../../src/testing.js"
import { openQueue, reaches, sharedStores } from "../support/queues.js"
import { aborted, gate, until } from "../support/waiting.js"

const flow = defineJob("flow")
const child = defineJob("child")
const quietly = { onWarning: () => {} }
const undosOf = (steps) => steps.filter(({ kind }) => kind === "undo").map(({ name, state }) => `${name} ${state}`)
const inHarness = (body) => Effect.runPromise(Effect.gen(body).pipe(Effect.scoped, Effect.provide(Testing.layer())))

describe.each(sharedStores)("on $name", ({ location }) => {
  it("undoes a step that comes after a spawn, and spawns nothing new meanwhile", async () => {
    const jobs = await openQueue(await location())
    const seen = []
    await jobs.work(flow, async (_, job) => {
      seen.push((await job.spawn(child, 1)).id)
      if (seen.length > 1) seen.push(await job.spawn(child, 2).catch((error) => error.reason))
      await job.step("charge", () => 1, { attempts: 1, undo: () => "refunded" })
      throw new Unrecoverable("No stock.")
    })
    const { id } = await jobs.add(flow)
    expect((await jobs.wait(id)).error.message).toBe("No stock.")
    expect(undosOf(await jobs.steps(id))).toEqual(["charge succeeded"])
    expect(seen).toEqual([seen[0], seen[0], "fenced"])
    expect(await jobs.counts(child)).toMatchObject({ cancelled: 1, queued: 0 })
  })

  it("undoes a step that comes after refused calls which the handler caught", async () => {
    const jobs = await openQueue(await location())
    const keyed = defineJob("keyed", { key: () => "account" })
    await jobs.work(keyed, async (_, job) => {
      await job.call("unknown", "undeclared", null).catch(() => {})
      await job.call("same key", keyed, null).catch(() => {})
      await job.step("charge", () => 1, { attempts: 1, undo: () => "refunded" })
      throw new Unrecoverable("No stock.")
    })
    const { id } = await jobs.add(keyed)
    expect((await jobs.wait(id)).error.message).toBe("No stock.")
    expect(undosOf(await jobs.steps(id))).toEqual(["charge succeeded"])
  })

  it("calls a child again on retry if the first one has been removed", async () => {
    const jobs = await openQueue(await location())
    await jobs.work(flow, (_, job) => job.call("it", child, null))
    const { id } = await jobs.add(flow)
    await reaches(jobs, id, "waiting")
    await jobs.cancel(id)
    expect(await jobs.removeAll({ type: "child" })).toBe(1)
    await jobs.work(child, () => "done")
    await jobs.retry(id)
    expect(await jobs.result(id)).toBe("done")
  })

  it("does not expire a job that was handed back after one of its steps", async () => {
    const store = await location()
    const [first, second] = [await openQueue(store), await openQueue(store)]
    const charged = gate()
    await first.work(flow, async (_, job) => {
      await job.step("charge", () => 1)
      charged.open()
      await aborted(job.signal)
    })
    const { id } = await first.add(flow, null, { expires: "1s" })
    const untried = await first.add(child, null, { expires: "1s" })
    await Promise.race([charged.opened, second.wait(id)])
    await first.close({ drain: 0 })
    await second.wait(untried.id)
    await second.work(flow, (_, job) => job.step("charge", () => 2))
    // On a very busy machine it may have expired before it was ever claimed.
    const { state, result } = await second.wait(id)
    expect([state, result]).toEqual((await second.steps(id)).length > 0 ? ["succeeded", 1] : ["cancelled", null])
  })

  it("wakes for a child that is called, and ends, while the job's events are being read", async () => {
    const [reading, called] = [gate(), gate()]
    let isArmed = false
    const journal = (driver) => (id, query) =>
      Effect.suspend(() => {
        if (!isArmed || query.steps) return driver.journal(id, query)
        isArmed = false
        reading.open()
        return Effect.zipRight(
          Effect.promise(() => called.opened),
          driver.journal(id, query),
        )
      })
    const jobs = await openQueue(await location(), { replace: (driver) => ({ journal: journal(driver) }) })
    await jobs.work(child, () => "quick")
    await jobs.work(flow, async (_, job) => {
      const slow = job.call("slow", defineJob("unworked"), null)
      await job.step("pause", async () => {
        await until(async () => (await jobs.steps(job.id)).some(({ name }) => name === "slow"))
        isArmed = true
      })
      await reading.opened
      return Promise.race([slow, job.call("quick", child, null)])
    })
    const { id } = await jobs.add(flow)
    await until(async () => (await jobs.steps(id)).some(({ name }) => name === "quick"))
    await until(async () => (await jobs.counts(child)).succeeded === 1)
    called.open()
    expect(await jobs.result(id)).toBe("quick")
  })
})

describe("a spawn inside a step", () => {
  it("is not taken for another step's, nor doubled by a second try", async () => {
    await using jobs = await openTest(quietly)
    await jobs.work(flow, async (_, job) => {
      for (const day of [1, 2, 3]) {
        const remind = async ({ attempt }) => {
          await job.spawn(child, "same")
          if (attempt === 1) throw new Error("Once more.")
        }
        await job.step(`remind-${day}`, remind, { attempts: 2, backoff: 0 })
        await job.sleep(`wait-${day}`, "1d")
      }
      await job.spawn(child, "same")
    })
    await jobs.add(flow)
    await jobs.advance("4d")
    expect(await jobs.added(child)).toHaveLength(4)
  })

  it("is told apart in an Effect handler", () =>
    inHarness(function* () {
      const [Flow, Child] = [Job.make("flow"), Job.make("child")]
      yield* Worker.make(Flow, (_, job) =>
        Effect.forEach([1, 2, 3], (day) =>
          Effect.zipRight(job.step(`remind-${day}`, job.spawn(Child, "same")), job.sleep(`wait-${day}`, "1d")),
        ),
      )
      yield* Jobs.add(Flow, null)
      yield* Testing.advance("4d")
      expect(yield* Testing.added(Child)).toHaveLength(3)
    }))

  it.each(["none", "thread"])("is told apart in a module with isolate: %s", async (isolate) => {
    const jobs = await openQueue()
    await jobs.work(child, () => {})
    await workModule(jobs, flow, { module: "test/steps/fixtures/reminders.mjs", isolate, concurrency: 1 })
    expect(await jobs.result((await jobs.add(flow)).id)).toContain("A module's step cannot have a function")
    expect((await jobs.counts(child)).succeeded).toBe(3)
  })
})

describe("undoing", () => {
  const charging = async (_, job) => {
    await job.step("charge", () => 1, { undo: () => "refunded" })
    await job.waitFor("never")
  }
  const cancelled = async (jobs, meanwhile) => {
    const { id } = await jobs.add(flow)
    await jobs.runUntilIdle()
    await meanwhile()
    await jobs.cancel(id)
    const { error } = await jobs.runUntilFinished(id, "1h")
    return { message: error?.message, undos: undosOf(await jobs.steps(id)) }
  }
  const undone = { message: "It was cancelled on request.", undos: ["charge succeeded"] }

  it("goes on after a failure of around", async () => {
    let failures = 0
    const around = (run) => (failures-- > 0 ? Promise.reject(new Error("No tenant.")) : run())
    await using jobs = await openTest({ ...quietly, around })
    await jobs.work(flow, charging)
    expect(await cancelled(jobs, () => (failures = 2))).toEqual(undone)
  })

  it("goes on after a slot's resource has failed to open", async () => {
    await using jobs = await openTest(quietly)
    const worker = await jobs.work(flow, charging)
    let failures = 2
    const open = () => (failures-- > 0 ? Promise.reject(new Error("No database.")) : "connection")
    const replaceWorker = async () => {
      await worker.close()
      await jobs.work(flow, charging, { resource: { open } })
    }
    expect(await cancelled(jobs, replaceWorker)).toEqual(undone)
  })

  it("says so when a timeout keeps it from beginning", async () => {
    await using jobs = await openTest(quietly)
    let delay = 0
    const slow = async (_, job) => {
      if (delay > 0) await jobs.sleep(delay, job)
      await charging(_, job)
    }
    await jobs.work(flow, slow, { timeout: "1m" })
    const { message } = await cancelled(jobs, () => (delay = 120_000))
    expect(message).toContain("Its steps were not all undone: The attempt ran past its timeout")
  })

  it("covers an Effect step that succeeded after a failure beside it had interrupted it", () =>
    inHarness(function* () {
      const Flow = Job.make("flow")
      yield* Worker.make(Flow, (_, job) =>
        Effect.all(
          [
            job.step("hotel", Effect.delay(Effect.fail("full"), "1 second"), { attempts: 1 }),
            job.step("flight", Effect.sleep("2 seconds"), { undo: () => Effect.void }),
          ],
          { concurrency: "unbounded" },
        ),
      )
      const { id } = yield* Jobs.add(Flow, null)
      yield* Testing.runUntilFinished(id, "1h")
      expect(undosOf(yield* Jobs.steps(id))).toEqual(["flight succeeded"])
    }))
})

it("gives a called child its own tags and meta beside its caller's", async () => {
  await using jobs = await openTest()
  await jobs.work(flow, (_, job) => job.call("it", child, null, { tags: ["own"], meta: { b: 2 } }))
  await jobs.add(flow, null, { tags: ["caller's"], meta: { a: 1 } })
  await jobs.runUntilIdle()
  expect(await jobs.added(child)).toMatchObject([{ tags: ["caller's", "own"], meta: { a: 1, b: 2 } }])
})
