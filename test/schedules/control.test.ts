import { describe, expect, it } from "vitest"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob, nextRuns, Unrecoverable } from "../../src/promise.js"
import { StoreConnection } from "../../src/services/store/Store.js"
import { openQueue, partOf, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { testQueue } from "../testing/queue.js"

const MINUTE = 60_000
const tick = defineJob("tick")
const minutesOf = async (jobs) => (await jobs.added()).map(({ runAt }) => runAt / MINUTE)

describe("a detached schedule", () => {
  it("fires only while its type is worked, whatever becomes of its handle", async () => {
    const jobs = await testQueue()
    await (await jobs.schedule(tick, { every: "10m", detached: true, missed: "skip" })).close()
    await jobs.work(defineJob("other"), () => {})
    await jobs.advance("25m")
    const worker = await jobs.work(tick, () => {})
    await jobs.advance("20m")
    await worker.close()
    await jobs.advance("1h")
    expect(await minutesOf(jobs)).toEqual([30, 40])
    expect(await jobs.getSchedule("tick")).toMatchObject({ detached: true, skipped: 2, lastState: "succeeded" })
  })

  it("keeps its own hour among many, and can be changed and removed", async () => {
    const jobs = await testQueue()
    await jobs.work(tick, () => {})
    const users = Array.from({ length: 300 }, (_, n) => ({
      name: `user-${n}`,
      ...(n % 50 === 0 ? { cron: "H 9 * * *" } : { cron: "0 9 * * *", timezone: n % 2 ? "Asia/Tokyo" : "UTC" }),
    }))
    const store = (user) => jobs.schedule(tick, { ...user, payload: user.name, detached: true })
    await Promise.all(users.map(store))
    users[1].timezone = "Europe/Berlin"
    await store(users[1])
    await jobs.unschedule(users.pop().name)
    await jobs.advance("1d")
    const expected = users.map((user) => [user.name, nextRuns({ ...user, from: new Date(0), count: 1 })[0]])
    const fired = (await jobs.added()).map(({ payload, runAt }) => [payload, runAt])
    expect(fired.sort()).toEqual(expected.sort())
  })

  it("is refused unless the option is true or false", async () => {
    const jobs = await testQueue()
    await expect(jobs.schedule(tick, { every: "1h", detached: "yes" })).rejects.toMatchObject({ option: "detached" })
  })
})

describe.each([false, true])("with detached: %s", (detached) => {
  it.each([
    ["skip", [10, 50]],
    ["once", [10, 40, 50]],
    ["all", [10, 20, 30, 40, 50]],
  ])("a resumed schedule follows missed: %s, even just after an instant", async (missed, minutes) => {
    const jobs = await testQueue()
    await jobs.work(tick, () => {})
    const options = { every: "10m", missed, detached }
    await jobs.schedule(tick, options)
    await jobs.advance("15m")
    expect(await jobs.pauseSchedule("tick")).toMatchObject({ paused: true })
    await jobs.schedule(tick, options)
    await jobs.advance("25m10s")
    expect(await minutesOf(jobs)).toEqual([10])
    await jobs.resumeSchedule("tick")
    await jobs.advance("10m")
    expect(await minutesOf(jobs)).toEqual(minutes)
  })
})

it("counts a run that is asked for, which takes the place of no missed one", async () => {
  const jobs = await testQueue()
  await jobs.work(tick, (_, job) => {
    if (job.id === "2") throw new Unrecoverable("no")
  })
  await jobs.schedule(tick, { every: "10m", missed: "all" })
  await jobs.pauseSchedule("tick")
  for (const _ of [1, 2]) {
    await jobs.advance("11m")
    await jobs.runNow("tick")
  }
  await jobs.advance("1m")
  expect(await jobs.getSchedule("tick")).toMatchObject({
    ...{ lastAt: new Date(22 * MINUTE), lastJob: "2", lastState: "failed" },
    ...{ lastSuccessAt: new Date(11 * MINUTE), lastSuccessJob: "1" },
  })
  await jobs.resumeSchedule("tick")
  await jobs.advance("1m")
  expect(await minutesOf(jobs)).toEqual([11, 22, 10, 20])
})

it("lists in pages, and names what it refuses", async () => {
  const jobs = await testQueue()
  for (const name of ["a/1", "a/2", "a/3", "b"]) await jobs.schedule(tick, { name, every: "1h" })
  const first = await jobs.listSchedules({ type: tick, prefix: "a/", limit: 2 })
  expect(first).toMatchObject({ schedules: [{ name: "a/1" }, { name: "a/2" }], next: "a/2" })
  const rest = await jobs.listSchedules({ prefix: "a/", cursor: first.next })
  expect(rest).toMatchObject({ schedules: [{ name: "a/3" }], next: null })
  for (const wrong of [{ limit: 0 }, { prefix: 1 }, { cursor: "\0" }, { name: "b" }]) {
    await expect(jobs.listSchedules(wrong)).rejects.toMatchObject({ option: Object.keys(wrong)[0] })
  }
  await expect(jobs.pauseSchedule("a/4")).rejects.toThrow('There is no schedule "a/4". Did you mean')
})

describe.each(sharedStores)("on $name", ({ location }) => {
  const often = { every: 50, missed: "all", whenBusy: "queue" }

  it("workers elsewhere fire each instant of a detached schedule once", async () => {
    const store = await location()
    const maker = await openQueue(store)
    await maker.schedule(tick, { ...often, detached: true })
    const start = (await maker.getSchedule("tick")).nextAt.getTime()
    await maker.close()
    const all = [await openQueue(store), await openQueue(store)]
    await Promise.all(all.map((jobs) => jobs.work(tick, () => {})))
    await until(async () => (await all[0].counts()).succeeded >= 8)
    const { nextAt, skipped } = await all[0].pauseSchedule("tick")
    const { jobs } = await all[1].list({ limit: 1000, order: "oldest" })
    const instants = Array.from({ length: (nextAt - start) / often.every }, (_, n) => start + n * often.every)
    expect([jobs.map(({ runAt }) => runAt.getTime()), skipped]).toEqual([instants, 0])
  })

  it("a detached schedule that is stored or resumed is hinted to other processes, and its runs can be found", async () => {
    const store = await location()
    const [maker, other] = [await openQueue(store), await openQueue(store)]
    let hints = 0
    const connection = await partOf(other, StoreConnection)
    await handleOf(other).acquire(connection.subscribe(({ kind }) => kind === "work" && hints++))
    const hinted = async (act) => {
      const before = hints
      await act()
      await until(() => hints > before)
    }
    await hinted(() => maker.schedule(tick, { every: "1000d", detached: true }))
    await maker.pauseSchedule("tick")
    await hinted(() => maker.resumeSchedule("tick"))
    const { id } = await maker.runNow("tick")
    await maker.schedule(tick, { ...often, detached: true })
    await other.work(tick, () => {})
    const runs = async () => (await maker.list({ schedule: "tick", order: "oldest" })).jobs
    await until(async () => (await runs()).length > 1)
    expect((await runs())[0]).toMatchObject({ id, schedule: "tick" })
  })

  it("a holder hears of a pause and a resume from another process", async () => {
    const store = await location()
    const [holder, other] = [await openQueue(store), await openQueue(store)]
    await holder.schedule(tick, often)
    const { nextAt } = await other.pauseSchedule("tick")
    await until(() => Date.now() > nextAt.getTime() + 3 * often.every)
    expect(await other.resumeSchedule("tick")).toMatchObject({ nextAt })
    await until(async () => (await other.getSchedule("tick")).nextAt > nextAt)
  })
})
