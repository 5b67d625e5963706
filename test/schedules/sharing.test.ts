import { spawn } from "node:child_process"
import { once } from "node:events"
import { describe, expect, it, onTestFinished } from "vitest"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob } from "../../src/promise.js"
import { ScheduleStore } from "../../src/services/store/Store.js"
import { skewClock } from "../postgres/harness.js"
import { postgresUrl } from "../support/postgres.js"
import { openQueue, partOf, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"

const tick = defineJob("tick")
// With these two policies every instant adds a job, however slow the machine is.
const often = { every: 50, missed: "all", whenBusy: "queue" }
const fired = (jobs, count) => until(async () => (await jobs.counts()).queued >= count)

async function scheduler(location) {
  const script = new URL("scheduler.mjs", import.meta.url).pathname
  const child = spawn(process.execPath, [script, location, JSON.stringify(often)], {
    stdio: ["ignore", "pipe", "inherit"],
  })
  const exited = once(child, "exit")
  const kill = () => child.kill("SIGKILL") && exited
  onTestFinished(async () => void (await kill()))
  await once(child.stdout, "data")
  return kill
}

describe.each(sharedStores)("on $name", ({ location }) => {
  it("loses and doubles nothing when one scheduler is killed, and then the other", async () => {
    const store = await location()
    const jobs = await openQueue(store)
    const first = await jobs.schedule(tick, often)
    await first.close()
    const [{ nextAt: start }] = await jobs.schedules()
    const before = (await jobs.counts()).queued
    for (const kill of await Promise.all([scheduler(store), scheduler(store)])) {
      await fired(jobs, (await jobs.counts()).queued + 4)
      await kill()
    }
    const stopped = (await jobs.schedules())[0].nextAt.getTime()
    await until(() => Date.now() > stopped + 5 * often.every)
    const last = await jobs.schedule(tick, often)
    await until(async () => (await jobs.schedules())[0].lastAt > stopped + 5 * often.every)
    await last.close()
    await until(
      async () => {
        const [[{ nextAt, skipped }], { queued }] = [await jobs.schedules(), await jobs.counts()]
        return skipped === 0 && queued - before === (nextAt - start) / often.every
      },
      "one job for each instant",
      3000,
    )
  })

  it("fires each instant once while three holders keep changing it", async () => {
    const store = await location()
    const all = [await openQueue(store), await openQueue(store), await openQueue(store)]
    const started = Date.now()
    let round = 0
    await until(async () => {
      // The two timings name the same instants.
      const timing = ++round % 2 ? { every: "1s" } : { cron: "* * * * * *" }
      await Promise.all(
        all.map((jobs, n) => jobs.schedule(tick, { name: "tick", ...timing, whenBusy: "queue", payload: n })),
      )
      return (await all[0].counts()).queued >= 2
    })
    const { queued } = await all[0].counts()
    expect(queued).toBeLessThanOrEqual(Math.floor(Date.now() / 1000) - Math.floor(started / 1000))
  })

  it("fires no instant again for a holder that missed a change and its undoing", async () => {
    const jobs = await openQueue(await location())
    await (await jobs.schedule(tick, { every: "1000d", whenBusy: "queue" })).close()
    const { run } = handleOf(jobs)
    const store = await partOf(jobs, ScheduleStore)
    const [{ name, type, spec, nextAt }] = await run(store.getSchedules(["tick"]))
    const runs = [{ at: nextAt, job: JSON.parse(spec).job }]
    const fire = () => run(store.advanceSchedule({ name, spec, from: nextAt, to: nextAt * 2, runs, skipped: null }))
    await fire()
    for (const text of [`${spec} `, spec]) await run(store.putSchedule({ name, type, spec: text, nextAt }))
    await fire()
    expect((await jobs.counts()).queued).toBe(1)
  })

  it("fires the latest version from any holder, and stops in all when it is removed", async () => {
    const store = await location()
    const [old, other] = [await openQueue(store), await openQueue(store)]
    await old.schedule(tick, { ...often, payload: "old" })
    await (await other.schedule(tick, { ...often, every: 70, payload: "new" })).close()
    await fired(other, (await other.counts()).queued + 2)
    expect((await other.list({ limit: 1 })).jobs[0].payload).toBe("new")
    await other.unschedule("tick")
    await until(() => old.warnings.length > 0)
    expect([old.warnings, await old.schedules()]).toEqual([[expect.stringContaining("removed")], []])
  })
})

// On SQLite the test clock drives these: see firing.test.ts.
describe("by the database's clock on Postgres", () => {
  const HOUR = 3_600_000

  /** `moveTo` sets the clock, and answers with each type's jobs once the scheduler has dealt with all that is due. */
  async function startAt(start) {
    const url = await postgresUrl()
    const jobs = await openQueue(url)
    const set = (time) => skewClock(url, time - Date.now())
    await set(start)
    const moveTo = async (time, ...types) => {
      await set(time)
      // It wakes the scheduler, and fires for the second time after a whole round. One firing may add several jobs.
      await jobs.schedule(tick, { ...often, every: 5 })
      const counts = () => jobs.counts(tick)
      for (let firing = 0; firing < 2; firing++) await fired({ counts }, (await counts()).queued + 1)
      await jobs.unschedule("tick")
      return Promise.all(types.map(async (type) => (await jobs.counts(type)).queued))
    }
    return { jobs, set, moveTo }
  }

  it("follows `missed` after five periods of downtime", async () => {
    const start = Date.UTC(2040, 0, 1, 0, 1)
    const { jobs, set, moveTo } = await startAt(start)
    const policies = ["skip", "once", "all"]
    const hold = () => Promise.all(policies.map((missed) => jobs.schedule(defineJob(missed), { every: "1h", missed })))
    for (const held of await hold()) await held.close()
    await set(start + 5.5 * HOUR)
    await hold()
    expect(await moveTo(start + 5.5 * HOUR, ...policies)).toEqual([0, 1, 5])
  })

  it("fires long intervals when due, and once when the clock steps over that and back", async () => {
    const spans = [2 ** 31, 400 * 24 * HOUR]
    for (const every of spans) {
      const due = Math.ceil(Date.UTC(2040, 0) / every) * every
      const { jobs, moveTo } = await startAt(due - every + HOUR)
      await jobs.schedule(defineJob("rare"), { every, whenBusy: "queue" })
      const seen = []
      for (const time of [due - HOUR, due + HOUR, due - HOUR, due + HOUR]) seen.push(...(await moveTo(time, "rare")))
      expect(seen).toEqual([0, 1, 1, 1])
    }
  })

  it("fires a fixed time once in the hour that repeats", async () => {
    const first = Date.parse("2040-10-28T00:30Z")
    const { jobs, moveTo } = await startAt(first - HOUR)
    await jobs.schedule(defineJob("nightly"), { cron: "30 2 * * *", timezone: "Europe/Berlin", whenBusy: "queue" })
    expect([await moveTo(first, "nightly"), await moveTo(first + HOUR, "nightly")]).toEqual([[1], [1]])
    expect(await jobs.schedules()).toMatchObject([{ lastAt: new Date(first), nextAt: new Date(first + 25 * HOUR) }])
  })
})
