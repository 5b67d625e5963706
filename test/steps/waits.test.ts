// Events, sleeps and calls that race with one another and with parking.

import { Effect } from "effect"
import { describe, expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { WorkerStore } from "../../src/services/store/Store.js"
import { openQueue, partOf, reaches, sharedStores } from "../support/queues.js"
import { gate, until } from "../support/waiting.js"
import { briefly, child, flow, holdUntilStopped, openLinked, starter, waitsAt } from "./support.js"

describe.each(sharedStores)("waits on $name", ({ location }) => {
  const start = starter(location)

  /** Runs `act` after the handler has decided to park, and before the store hears of it. */
  const whileParking = (link, act) => {
    link.exchange = (request, real) => {
      if (!request.outcomes.some(({ kind }) => kind === "suspended")) return real(request)
      link.exchange = (next) => real(next)
      return Effect.zipRight(Effect.promise(act), real(request))
    }
  }

  it("wakes for an event that arrives while the job is being parked", async () => {
    const { jobs, link } = await openLinked(await location())
    const { id } = await jobs.add(flow)
    whileParking(link, () => jobs.send(id, "go", 7))
    await jobs.work(flow, (_, job) => job.waitFor("go"))
    expect(await jobs.result(id)).toEqual({ timedOut: false, value: 7 })
  })

  it("wakes for a child that ends while the job is being parked", async () => {
    const store = await location()
    const { jobs, link } = await openLinked(store)
    const other = await openQueue(store)
    const { id } = await jobs.add(flow)
    whileParking(link, async () => {
      await other.work(child, () => "done")
      await until(async () => (await other.counts(child)).succeeded === 1)
    })
    await jobs.work(flow, (_, job) => job.call("it", child, null))
    expect(await jobs.result(id)).toBe("done")
  })

  it("keeps events that are sent before the job starts or reaches its wait, in order", async () => {
    const jobs = await openQueue(await location())
    const { id } = await jobs.add(flow)
    await jobs.send(id, "tick", 1)
    await jobs.work(flow, async (_, job) => {
      await job.step("send", () => jobs.send(id, "tick", 2))
      return [await job.waitFor("a", { event: "tick" }), await job.waitFor("b", { event: "tick" })].map(
        (it) => it.value,
      )
    })
    expect(await jobs.result(id)).toEqual([1, 2])
  })

  it("lets a timer that won a race win it again after the event has come", async () => {
    const winners = []
    const { jobs, id } = await start(async (_, job) => {
      winners.push(
        await Promise.race([job.waitFor("reply").then(() => "event"), job.sleep("nap", 20).then(() => "timer")]),
      )
      await job.waitFor("one")
      await job.waitFor("two")
    })
    await waitsAt(jobs, id, "one")
    await jobs.send(id, "reply")
    await jobs.send(id, "one")
    await waitsAt(jobs, id, "two")
    await jobs.send(id, "two")
    await jobs.result(id)
    expect(winners.length).toBeGreaterThanOrEqual(3)
    expect(new Set(winners)).toEqual(new Set(["timer"]))
  })

  it("keeps a wait timed out after its event has come", async () => {
    const { jobs, id } = await start(async (_, job) => {
      const first = await job.waitFor("reply", { timeout: 10 })
      await job.waitFor("end")
      return first
    })
    await waitsAt(jobs, id, "end")
    await jobs.send(id, "reply", "late")
    await jobs.send(id, "end")
    expect(await jobs.result(id)).toEqual({ timedOut: true })
  })

  it("ends now when the losers of a race are a year's sleep and a running child", async () => {
    const { jobs, id } = await start((_, job) =>
      Promise.race([job.sleep("year", "365d"), job.call("slow", child, null), job.waitFor("go")]),
    )
    const began = gate()
    await jobs.work(child, (_, job) => holdUntilStopped(began, job))
    const childId = await began.opened
    await jobs.send(id, "go")
    expect(await jobs.result(id)).toEqual({ timedOut: false })
    expect(await jobs.get(childId)).toMatchObject({ state: "cancelled", error: { reason: "parent" } })
    expect((await briefly(jobs, id)).sort()).toEqual([
      "call slow cancelled",
      "sleep year cancelled",
      "waitFor go succeeded",
    ])
  })

  it("sleeps for longer than the type's timeout, and does not start the sleep again", async () => {
    const ends = new Set()
    const { jobs, id } = await start(
      (_, job) => Promise.all([job.sleep("long", 900), job.waitFor("poke")]),
      {},
      defineJob("flow", { timeout: 700 }),
    )
    await waitsAt(jobs, id, "poke")
    ends.add((await jobs.steps(id)).find(({ name }) => name === "long").wakeAt.getTime())
    await jobs.send(id, "poke")
    expect(await jobs.wait(id)).toMatchObject({ state: "succeeded", attempt: 1 })
    const sleep = (await jobs.steps(id)).find(({ name }) => name === "long")
    expect([...ends.add(sleep.wakeAt.getTime())]).toHaveLength(1)
    expect(sleep.finishedAt >= sleep.wakeAt).toBe(true)
  })

  it("keeps an event that is sent twice with one unique value once", async () => {
    const jobs = await openQueue(await location())
    const { id } = await jobs.add(flow, null, { unique: "order-1" })
    const deliver = () => jobs.send({ type: flow, unique: "order-1" }, "paid", 1, { unique: "evt_1" })
    expect([await deliver(), await deliver()]).toEqual([
      { id, created: true },
      { id, created: false },
    ])
    await jobs.work(flow, async (_, job) => [
      await job.waitFor("paid"),
      await job.waitFor("again", { event: "paid", timeout: 0 }),
    ])
    expect(await jobs.result(id)).toEqual([{ timedOut: false, value: 1 }, { timedOut: true }])
    await expect(jobs.send(id, "paid")).rejects.toMatchObject({ _tag: "JobFinished" })
    await expect(deliver()).rejects.toMatchObject({ _tag: "JobNotFound", message: expect.stringContaining("order-1") })
  })

  it("claims other work, and none of the parked jobs, beside many that are parked", async () => {
    const { jobs, link } = await openLinked(await location())
    await jobs.work(flow, (parks, job) => parks && (parks % 2 ? job.waitFor("never") : job.sleep("long", "30d")), {
      concurrency: 100,
    })
    await jobs.addMany(
      flow,
      Array.from({ length: 400 }, (_, index) => index + 1),
    )
    await until(async () => {
      const { waiting, scheduled } = await jobs.counts()
      return waiting === 200 && scheduled === 200
    })
    const answers = []
    link.exchange = (request, real) =>
      Effect.tap(real(request), ({ claims, wakeIn }) => void answers.push({ claims: claims.length, wakeIn }))
    await jobs.result((await jobs.add(flow, 0)).id)
    expect(answers.reduce((sum, { claims }) => sum + claims, 0)).toBeLessThanOrEqual(1)
    expect(answers.filter(({ wakeIn }) => wakeIn !== null && wakeIn < 86_400_000)).toEqual([])
  })

  it("gets the result of a called child that is kept for no time", async () => {
    const store = await location()
    const brief = defineJob("brief", { keep: "0s" })
    const jobs = await openQueue(store)
    const caller = await jobs.work(flow, (_, job) => job.call("it", brief, 20))
    const { id } = await jobs.add(flow)
    await reaches(jobs, id, "waiting")
    await caller.close()
    await jobs.work(brief, (n) => n + 1)
    await reaches(jobs, id, "queued")
    await Effect.runPromise((await partOf(jobs, WorkerStore)).prune(100))
    await jobs.work(flow, (_, job) => job.call("it", brief, 20))
    expect(await jobs.result(id)).toBe(21)
  })

  it("takes an event while one of its steps is still running", async () => {
    const began = gate()
    const { jobs, id } = await start((_, job) =>
      Promise.race([job.step("long", (step) => holdUntilStopped(began, step)), job.waitFor("stop")]),
    )
    await began.opened
    await until(async () => (await jobs.steps(id)).some(({ state }) => state === "running"))
    await jobs.send(id, "stop", "now")
    expect(await jobs.result(id)).toEqual({ timedOut: false, value: "now" })
  })
})
