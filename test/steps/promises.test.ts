import { AsyncLocalStorage } from "node:async_hooks"
import { Schema } from "effect"
import { describe, expect, it } from "vitest"
import { defineJob, RetryAfter, StepFailed, Unrecoverable } from "../../src/promise.js"
import { testQueue } from "../testing/queue.js"

const DAY = 86_400_000
const flow = defineJob("flow")
const child = defineJob("child")
const fail = (message) => () => Promise.reject(new Error(message))

async function start(handler, type = flow, options = {}) {
  const jobs = await testQueue()
  await jobs.work(type, (payload, job, ...rest) => handler(job, jobs, payload, ...rest), options)
  const { id } = await jobs.add(type)
  await jobs.runUntilIdle()
  return { jobs, id }
}

describe("parking", () => {
  it("runs a thirty-day flow in no slot, with no attempt used and no finally seeing it", async () => {
    const seen = []
    const type = defineJob("flow", { concurrency: 1, timeout: "1m" })
    const { jobs, id } = await start(async (job) => {
      job.signal.addEventListener("abort", () => seen.push(job.signal.reason.reason))
      try {
        await job.step("charge", () => seen.push("charge"))
        await job.sleep("cooling-off", "23d")
        return await job.waitFor("approved", { timeout: "7d" })
      } finally {
        seen.push("finally")
      }
    }, type)
    expect(await jobs.get(id)).toMatchObject({ state: "scheduled", attempt: 1, runAt: new Date(23 * DAY) })
    await jobs.advance("24d")
    expect((await jobs.get(id)).state).toBe("waiting")
    expect(await jobs.runUntilFinished(id)).toMatchObject({
      result: { timedOut: true },
      attempt: 1,
      finishedAt: new Date(30 * DAY),
    })
    expect(seen).toEqual(["charge", "parked", "parked", "finally"])
  })

  it("keeps its key", async () => {
    const keyed = defineJob("keyed", { key: () => "account" })
    const { jobs } = await start((job) => job.sleep("until", new Date(Number(job.id) * DAY)), keyed)
    const second = await jobs.add(keyed)
    await jobs.advance("23h")
    expect(await jobs.get(second.id)).toMatchObject({ state: "queued", attempt: 0 })
    expect((await jobs.runUntilFinished(second.id)).finishedAt).toEqual(new Date(2 * DAY))
  })

  it("waits for a running step, a spawn and a wait that is not awaited yet", async () => {
    const { jobs, id } = await start(async (job, jobs) => {
      const nap = job.sleep("nap", "1d")
      if (jobs.now() < new Date(DAY)) await jobs.sleep("1m", job)
      const other = async () => {
        await job.spawn(child, null)
        await job.step("slow", (step) => jobs.sleep("1h", step))
        await job.step("next", () => jobs.now())
      }
      await Promise.all([nap, other()])
    })
    await jobs.work(child, () => {})
    expect((await jobs.runUntilFinished(id)).finishedAt).toEqual(new Date(DAY))
    expect((await jobs.steps(id))[1]).toMatchObject({ name: "next", result: "1970-01-01T01:01:00.000Z" })
    expect(await jobs.attempts(flow)).toHaveLength(2)
  })

  it("decides a race of steps as it did before, however long each branch's chain is", async () => {
    const winners = []
    const { jobs, id } = await start(async (job, jobs) => {
      const long = async () => {
        await job.step("quick", () => jobs.sleep("1s", job))
        for (let hops = 0; hops < 50; hops++) await null
        return "quick"
      }
      const slow = job.step("slow", () => jobs.sleep("2s", job)).then(() => "slow")
      winners.push(await Promise.race([slow, long()]))
      await job.sleep("nap", "1d")
    })
    await jobs.runUntilFinished(id)
    expect(winners).toEqual(["quick", "quick"])
  })

  it("gives a wait to whichever came first while no worker ran", async () => {
    const jobs = await testQueue()
    const handler = (_, job) => job.waitFor("reply", { timeout: "1h" })
    const worker = await jobs.work(flow, handler)
    const [early, late] = await jobs.addMany(flow, [1, 2])
    await jobs.runUntilIdle()
    await worker.close()
    await jobs.send(early.id, "reply")
    await jobs.advance("2h")
    await jobs.send(late.id, "reply")
    await jobs.work(flow, handler)
    expect([await jobs.result(early.id), await jobs.result(late.id)]).toEqual([{ timedOut: false }, { timedOut: true }])
  })

  it.each(["a", "nap", "c"])("goes on from a crash after %s", async (name) => {
    const jobs = await testQueue()
    const runs = []
    jobs.crashAfter(name)
    await jobs.work(flow, async (_, job) => {
      await job.step("a", () => runs.push("a"))
      await job.sleep("nap", "1h")
      await job.step("c", () => runs.push("c"))
    })
    expect(await jobs.runUntilFinished((await jobs.add(flow)).id)).toMatchObject({ state: "succeeded", attempt: 1 })
    expect([runs, (await jobs.attempts()).length]).toEqual([["a", "c"], 3])
  })

  it("runs a step in the async context of its caller", async () => {
    const tenant = new AsyncLocalStorage()
    const { jobs, id } = await start((job) =>
      Promise.all(["x", "y"].map((name) => tenant.run(name, () => job.step(name, () => tenant.getStore())))),
    )
    expect(await jobs.result(id)).toEqual(["x", "y"])
  })
})

describe("tries", () => {
  it("are a step's own, with the job parked between them", async () => {
    const times = []
    const { jobs, id } = await start((job, jobs) =>
      job.step(
        "flaky",
        ({ attempt }) => {
          times.push(jobs.now().getTime())
          if (attempt < 3) throw attempt === 1 ? new RetryAfter("1h", "busy") : new Error("down")
          return attempt
        },
        { attempts: 3, backoff: "6h" },
      ),
    )
    expect((await jobs.get(id)).state).toBe("scheduled")
    expect(await jobs.steps(id)).toMatchObject([
      { state: "waiting", attempt: 1, error: { message: "busy" }, wakeAt: new Date(3_600_000) },
    ])
    expect(await jobs.runUntilFinished(id)).toMatchObject({ result: 3, attempt: 1 })
    expect(times[2] - times[1]).toBeGreaterThanOrEqual(DAY / 2)
  })

  it("fail the job once they are used up, and retry runs only the failed step", async () => {
    const runs = []
    const caught = []
    const { jobs, id } = await start(
      async (job) => {
        await job.step("kept", () => runs.push("kept"))
        await job
          .step("broken", () =>
            runs.push("broken") < 4 ? Promise.reject(Object.assign(new Error("no"), { code: "E1" })) : "ok",
          )
          .catch((error) => caught.push(error) && Promise.reject(error))
      },
      defineJob("flow", { attempts: 2 }),
    )
    expect(await jobs.runUntilFinished(id)).toMatchObject({
      state: "failed",
      attempt: 1,
      error: { name: "StepFailed", cause: { code: "E1" } },
    })
    expect(caught[0]).toBeInstanceOf(StepFailed)
    await jobs.retry(id)
    expect((await jobs.runUntilFinished(id)).state).toBe("succeeded")
    expect(runs).toEqual(["kept", "broken", "broken", "broken"])
  })

  it("time out, also when the step ignores its signal", async () => {
    const { jobs, id } = await start(async (job, jobs) => {
      const reasonOf = (error) => `${error.reason}: ${error.message}`
      return [
        await job.step("polite", (step) => jobs.sleep("1h", step), { timeout: "1s" }).catch(reasonOf),
        await job.step("deaf", () => jobs.sleep("1h", job), { timeout: "1s" }).catch(reasonOf),
      ]
    })
    expect((await jobs.runUntilFinished(id)).result).toEqual([
      'timeout: Step "polite" failed: It ran past its timeout of 1s.',
      expect.stringContaining("did not stop within its grace"),
    ])
  })
})

describe("calls", () => {
  it("throw a child's failure into the handler, which may go on", async () => {
    const { jobs, id } = await start(async (job) => [
      await job.call("good", child, 1),
      await job.call("bad", child, 0).catch(({ _tag, message }) => `${_tag}: ${message}`),
    ])
    await jobs.work(child, (n) => n || Promise.reject(new Error("zero")))
    expect((await jobs.runUntilFinished(id)).result).toEqual([1, "JobFailed: zero"])
  })

  it("fail the caller for good if uncaught, and retry goes on from that child", async () => {
    const runs = []
    const { jobs, id } = await start(
      async (job) => (await job.call("one", child, 1)) + (await job.call("two", child, 2)),
      defineJob("flow", { attempts: 5 }),
    )
    await jobs.work(child, (n) => (runs.push(n) === 2 ? Promise.reject(new Error("once")) : n))
    expect(await jobs.runUntilFinished(id)).toMatchObject({ state: "failed", attempt: 1 })
    await jobs.retry(id)
    expect([(await jobs.runUntilFinished(id)).result, runs]).toEqual([3, [1, 2, 2]])
  })

  it("run side by side", async () => {
    const numbers = Array.from({ length: 200 }, (_, index) => index)
    const { jobs, id } = await start((job) => Promise.all(numbers.map((n) => job.call(`square-${n}`, child, n))))
    await jobs.work(child, (n) => n * n)
    expect((await jobs.runUntilFinished(id)).result).toEqual(numbers.map((n) => n * n))
  })

  it("refuse a child that needs its caller's key", async () => {
    const keyed = defineJob("keyed", { key: () => "account" })
    const { jobs, id } = await start((job) => job.call("again", keyed, null), keyed)
    expect((await jobs.get(id)).error.message).toMatch(/Step "again".*key/)
  })
})

describe("undoing", () => {
  const booking =
    (events, undos = {}) =>
    async (job) => {
      for (const name of ["flight", "hotel", "car"]) {
        const booked = await job.step(name, () => ({ name }), {
          attempts: 2,
          undo: undos[name] ?? (() => void events.push(booked.name)),
        })
      }
      await job.call("ship", child, null)
    }

  it("stops the children of a parked job, then undoes its steps, the latest first", async () => {
    const events = []
    const { jobs, id } = await start(booking(events))
    await jobs.work(child, (_, job) => jobs.sleep("1d", job).finally(() => events.push("child stopped")))
    await jobs.runUntilIdle()
    await jobs.cancel(id)
    expect(await jobs.runUntilFinished(id)).toMatchObject({ state: "cancelled", attempt: 1 })
    expect(events).toEqual(["child stopped", "car", "hotel", "flight"])
  })

  it("shows an undo that fails for good on the job, and runs the others", async () => {
    const events = []
    const { jobs, id } = await start(booking(events, { hotel: fail("no refunds") }))
    await jobs.cancel(id)
    expect((await jobs.runUntilFinished(id)).error.message).toContain('The undo of step "hotel" failed: no refunds')
    expect(events).toEqual(["car", "flight"])
    expect((await jobs.steps(id)).filter(({ kind }) => kind === "undo")).toMatchObject([
      { name: "car", state: "succeeded" },
      { name: "hotel", state: "failed", attempt: 2 },
      { name: "flight", state: "succeeded" },
    ])
  })

  it("is given up only by a forced cancel", async () => {
    const events = []
    const { jobs, id } = await start(booking(events, { hotel: () => Promise.reject(new RetryAfter("1d", "later")) }))
    for (const _ of [1, 2]) {
      await jobs.cancel(id)
      await jobs.runUntilIdle()
    }
    expect((await jobs.get(id)).finishedAt).toBe(null)
    await jobs.cancel(id, { force: true })
    expect(await jobs.get(id)).toMatchObject({
      state: "cancelled",
      error: { message: expect.stringContaining("given up") },
    })
    expect(events).toEqual(["car"])
  })

  it("runs undone steps again on retry, and keeps the others", async () => {
    const runs = []
    const { jobs, id } = await start(async (job) => {
      await job.step("charge", () => runs.push("charge"), { undo: () => runs.push("refund") })
      await job.step("email", () => runs.push("email"))
      if (job.attempt === 1) throw new Unrecoverable("no stock")
    })
    await jobs.runUntilFinished(id)
    await jobs.retry(id)
    expect((await jobs.runUntilFinished(id)).state).toBe("succeeded")
    expect(runs).toEqual(["charge", "email", "refund", "charge"])
  })

  it("waits for the job's last attempt, and covers the steps of finish", async () => {
    const events = []
    const undoable = (job, name) => job.step(name, () => events.push(name), { undo: () => events.push(`undo ${name}`) })
    const finish = async (_, __, job) => {
      await undoable(job, "publish")
      throw new Error(`attempt ${job.attempt}`)
    }
    const { jobs, id } = await start((job) => undoable(job, "reserve"), defineJob("flow", { attempts: 2 }), { finish })
    expect((await jobs.runUntilFinished(id)).error.message).toBe("attempt 2")
    expect(events).toEqual(["reserve", "publish", "undo publish", "undo reserve"])
  })

  it("says so when a deploy has dropped a step that needs undoing", async () => {
    const jobs = await testQueue()
    const old = await jobs.work(flow, (_, job) => booking([])(job))
    const { id } = await jobs.add(flow)
    await jobs.runUntilIdle()
    await old.close()
    await jobs.work(flow, (_, job) => job.waitFor("other"))
    await jobs.cancel(id)
    expect((await jobs.runUntilFinished(id)).error.message).toContain('did not reach step "car"')
  })
})

describe("a deploy", () => {
  const redeployed = async (handler) => {
    const jobs = await testQueue()
    const old = await jobs.work(flow, async (_, job) => {
      await job.step("a", () => "old a")
      await job.step("b", () => "old b")
      await job.sleep("nap", "1d")
    })
    const { id } = await jobs.add(flow)
    await jobs.runUntilIdle()
    await old.close()
    await jobs.work(flow, handler)
    return jobs.runUntilFinished(id)
  }

  it("may add and drop steps", async () => {
    const job = await redeployed(async (_, job) => [
      await job.step("new", () => "new"),
      await job.step("b", () => "new b"),
    ])
    expect(job.result).toEqual(["new", "old b"])
  })

  it("fails the job if a name changes its kind", async () => {
    expect((await redeployed((_, job) => job.sleep("a", "1s"))).error.message).toMatch(
      /"a" was recorded by job.step.*new name/,
    )
  })
})

describe("bad input", () => {
  it.each([
    [/"same" is used twice.*index/, (job) => job.step("same", () => {}).then(() => job.sleep("same", 1))],
    [/"a".*"retries"/, (job) => job.step("a", () => {}, { retries: 1 })],
    [/"a".*expected a function/, (job) => job.step("a", Promise.resolve())],
    [/"name": expected text/, (job) => job.step(() => {})],
    [/"a".*"duration"/, (job) => job.sleep("a", "soon")],
    [/"a".*"unique"/, (job) => job.call("a", child, null, { unique: "u" })],
    [/"a".*plain data/, (job) => job.call("a", child, new Map())],
    [/"a" failed.*schema/, (job) => job.step("a", () => 1, { result: Schema.standardSchemaV1(Schema.String) })],
  ])("fails its job at once: %s", async (message, handler) => {
    const { jobs, id } = await start(handler, defineJob("flow", { attempts: 3 }))
    expect(await jobs.get(id)).toMatchObject({
      state: "failed",
      attempt: 1,
      error: { message: expect.stringMatching(message) },
    })
  })

  it("fails a wait whose event does not fit, and waits again after retry", async () => {
    const schema = Schema.standardSchemaV1(Schema.Date)
    const { jobs, id } = await start(async (job) => (await job.waitFor("due", { schema })).value.getUTCFullYear())
    await jobs.send(id, "due", 5)
    expect((await jobs.runUntilFinished(id)).error.message).toMatch(/Step "due" failed: The event "due" does not fit/)
    await jobs.retry(id)
    await jobs.send(id, "due", new Date("2030-01-01T00:00Z"))
    expect((await jobs.runUntilFinished(id)).result).toBe(2030)
  })

  it("refuses steps in a batch handler", async () => {
    const jobs = await testQueue()
    const batched = defineJob("batched", { batch: { size: 1 } })
    await jobs.work(batched, (_, batch) => batch.jobs[0].step("a", () => [1]))
    expect((await jobs.runUntilFinished((await jobs.add(batched)).id)).error.message).toContain(
      "A batch handler cannot use steps",
    )
  })

  it("refuses the 10,001st step and the 1,001st unread event", async () => {
    const { jobs, id } = await start((job) =>
      Promise.all(Array.from({ length: 10_001 }, (_, n) => job.sleep(`nap-${n}`, "1d"))),
    )
    expect((await jobs.runUntilFinished(id)).error.message).toContain('"nap-10000" is past the limit of 10000 steps')
    const idle = await jobs.add(child)
    await Promise.all(Array.from({ length: 1000 }, () => jobs.send(idle.id, "tick")))
    await expect(jobs.send(idle.id, "tick")).rejects.toMatchObject({ _tag: "LimitExceeded", limit: "events" })
    await expect(jobs.send(idle.id, "")).rejects.toMatchObject({ _tag: "InvalidOption", option: "event" })
    await expect(jobs.steps("99")).rejects.toMatchObject({ _tag: "JobNotFound" })
  })
})
