// Steps across reruns, lost workers and freezes.

import { Effect } from "effect"
import { describe, expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { freezing } from "../support/freezing.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { gate, until } from "../support/waiting.js"
import { flow, killAfter, openLinked, starter, waitsAt } from "./support.js"

describe.each(sharedStores)("steps on $name", ({ location }) => {
  const start = starter(location)

  it("refuses the step of a frozen worker whose job has been recovered", async () => {
    const store = await location()
    const { jobs: frozen, link } = await openLinked(store, { lease: "500ms" })
    const [thaw, stale] = [gate(), gate()]
    const after = []
    const handler = (name) => async (_, job) => after.push(await job.step("once", () => name))
    link.exchange = (request, real) =>
      request.checkpoints.length === 0
        ? real(request)
        : Effect.tap(
            Effect.zipRight(
              Effect.promise(() => stale.open() ?? thaw.opened),
              real(request),
            ),
            () => {
              link.exchange = (next) => real(next)
            },
          )
    await frozen.work(flow, handler("frozen"))
    const { id } = await frozen.add(flow)
    await stale.opened
    const others = [await openQueue(store, { lease: "500ms" }), await openQueue(store, { lease: "500ms" })]
    for (const other of others) await other.work(flow, handler("other"))
    await others[0].result(id)
    thaw.open()
    await until(() => frozen.warnings.some((warning) => warning.includes("lease expired")))
    expect(await frozen.steps(id)).toMatchObject([{ name: "once", result: "other" }])
    expect(after).toEqual(["other"])
  })

  it("runs no finished step again when the worker is killed after each of ten", async () => {
    const store = await location()
    const { id } = await (await openQueue(store)).add(flow)
    const runs = []
    const handler = async (_, job) => {
      for (let index = 0; index < 10; index++) await job.step(`step-${index}`, () => void runs.push(index))
    }
    expect(await killAfter(store, flow, handler, () => true, id)).toMatchObject({ state: "succeeded", attempt: 1 })
    expect(runs).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
  })

  it("refuses a wait inside a step and a step after the handler, and waits for one that is never awaited", async () => {
    const late = gate()
    const ways = {
      nested: (job) => job.step("outer", () => Promise.resolve().then(() => job.sleep("inner", "1d"))),
      forgotten: (job) => void job.step("slow", () => new Promise((resolve) => setImmediate(resolve, 1))),
      failing: (job) => void job.step("bad", () => Promise.reject(new Error("unseen"))),
      late: (job) => void jobs.wait(job.id).then(() => job.step("after", () => 1).catch(late.open)),
    }
    const jobs = await openQueue(await location())
    await jobs.work(flow, (way, job) => ways[way](job))
    const added = await jobs.addMany(flow, Object.keys(ways))
    const [nested, forgotten, failing] = await Promise.all(added.map(({ id }) => jobs.wait(id)))
    expect(nested.error.message).toMatch(/"inner".*inside step "outer"/)
    expect(await jobs.steps(forgotten.id)).toMatchObject([{ name: "slow", state: "succeeded", result: 1 }])
    expect(failing.error.message).toBe('Step "bad" failed: unseen')
    expect(await late.opened).toMatchObject({
      _tag: "InvalidStep",
      message: expect.stringContaining("after the handler"),
    })
  })

  it("takes the same branch after a caught failure, though the step would now succeed", async () => {
    let tries = 0
    const { jobs, id } = await start(async (_, job) => {
      const branch = await job
        .step("flaky", () => (tries++ === 0 ? Promise.reject(new Error("no")) : "main"))
        .catch((error) => `fallback after ${error.cause.message}`)
      await job.waitFor("go")
      return branch
    })
    await waitsAt(jobs, id, "go")
    await jobs.send(id, "go")
    expect([await jobs.result(id), tries]).toEqual(["fallback after no", 1])
  })

  it("gives the same value in every run, or a clear error", async () => {
    const seen = []
    const { jobs, id } = await start(
      async (_, job) => {
        const attempt = (name, value) => job.step(name, () => value).catch(({ message }) => message)
        seen.push([
          await attempt("date", new Date(0)),
          await attempt("none"),
          await attempt("large", "x".repeat(200)),
          await attempt("map", new Map()),
        ])
        await job.waitFor("go")
      },
      { limits: { result: 100 } },
    )
    await waitsAt(jobs, id, "go")
    await jobs.send(id, "go")
    await jobs.result(id)
    const first = [
      "1970-01-01T00:00:00.000Z",
      undefined,
      expect.stringMatching(/"large".*limit of 100/),
      expect.stringMatching(/"map".*plain data/),
    ]
    expect(seen).toEqual([first, first])
  })

  it("reads its steps in one query for each run of a loop of 2,000 steps and waits", async () => {
    let [reads, runs, work] = [0, 0, 0]
    const replace = (driver) => ({
      journal: (id, query) =>
        Effect.tap(driver.journal(id, query), () => {
          reads += Number(query.steps)
        }),
    })
    const { jobs, id } = await start(
      async (_, job) => {
        runs++
        for (let index = 0; index < 200; index++) {
          await Promise.all([..."abcdefghi"].map((part) => job.step(`work-${index}-${part}`, () => work++)))
          await job.sleep(`rest-${index}`, index % 100 === 50 ? 1000 : 0)
        }
      },
      { replace },
    )
    await jobs.result(id)
    expect([work, reads]).toEqual([1800, runs - 1])
    expect(runs).toBeGreaterThan(1)
    expect(await jobs.steps(id)).toHaveLength(2000)
  })
})

it.each(["a first try", "a retry"])(
  "%s does not start after a freeze until the store has confirmed the lease",
  async (when) => {
    const { jobs, freeze, seen, note } = await freezing()
    const type = defineJob("frozen")
    await jobs.work(type, async (_, job) => {
      await job.sleep("reads the store's clock", 1)
      if (when === "a first try") freeze()
      const charge = ({ attempt }) => {
        if (when === "a first try" || attempt > 1) return note()
        freeze()
        throw new Error("Try again")
      }
      await job.step("charge", charge, { attempts: 2, backoff: 0 })
    })
    await jobs.result((await jobs.add(type)).id)
    expect(new Set(seen)).toEqual(new Set(["confirmed"]))
  },
)
