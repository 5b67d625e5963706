import { expect } from "vitest"
import { HOUR, ids, job, released, times } from "../rig.js"

const nightly = { name: "nightly", type: "t", spec: '{"every": 10}', nextAt: 10 }
const unfired = { lastAt: null, lastJob: null, skipped: 0, lastSkippedAt: null }
const step = (fields = {}) => ({
  name: nightly.name,
  spec: nightly.spec,
  from: 10,
  to: 20,
  runs: [{ at: 10, job: job() }],
  replacing: 0,
  skipped: null,
  ...fields,
})

export default (test) => {
  test("putting a schedule again leaves its cursor alone, unless it has changed", async ({ store }) => {
    expect(await store.putSchedule(nightly)).toEqual({ ...nightly, ...unfired })
    expect((await store.putSchedule({ ...nightly, nextAt: 99 })).nextAt).toBe(10)
    expect((await store.putSchedule({ ...nightly, spec: "{}", nextAt: 50 })).nextAt).toBe(50)
    const changed = { ...nightly, spec: "{}", type: "u", nextAt: 60 }
    await store.putSchedule(changed)
    expect(await store.schedules()).toEqual([{ ...changed, ...unfired }])
  })

  test("of racing advances, one fires", async (rig) => {
    const handles = [rig, await rig.another()]
    await Promise.all(handles.map(({ store }) => store.putSchedule(nightly)))
    const answers = await Promise.all(times(6, (n) => handles[n % 2].store.advanceSchedule(step())))
    const [lastJob, ...others] = await rig.list()
    expect(others).toEqual([])
    expect(answers).toEqual(times(6, () => ({ ...nightly, ...unfired, nextAt: 20, lastAt: 10, lastJob })))
  })

  test("an advance of a changed or dropped schedule adds nothing", async ({ store, list }) => {
    await store.putSchedule(nightly)
    expect((await store.advanceSchedule(step({ spec: "{}" }))).nextAt).toBe(10)
    await store.dropSchedule(nightly.name)
    expect([await store.advanceSchedule(step()), await store.schedules(), await list()]).toEqual([null, [], []])
  })

  test("the write that adds a run also cancels the run that it replaces, and no other job", async (rig) => {
    const { store, add, get, list, stages } = rig
    const w = await rig.worker()
    const fire = (instants, replacing) => {
      const runs = instants.map((at) => ({ at, job: job({ key: "k" }) }))
      return store.advanceSchedule(step({ from: instants[0], to: instants.at(-1) + 10, runs, replacing }))
    }
    await store.putSchedule(nightly)
    await fire([10], 1)
    const first = await w.claimOne()
    await add({ key: "k" })
    await fire([20, 30], 2)
    expect((await w.exchange()).stops).toEqual([{ id: first.id, reason: "replaced" }])
    await w.settle(released(first))
    expect(await stages(...(await list()))).toEqual(["cancelled", "ready", "cancelled", "blocked"])
    await fire([40, 50], 1)
    const later = (await list()).slice(3)
    expect(await stages(...later)).toEqual(["cancelled", "blocked", "blocked"])
    expect((await get(later[0])).error.reason).toBe("replaced")
  })

  test("a late run is due at its own instant", async ({ store, worker }) => {
    await store.putSchedule(nightly)
    const now = await store.now()
    const runs = [null, "k", "k"].map((key, n) => ({ at: now - (3 - n) * HOUR, key }))
    await store.advanceSchedule(step({ runs: runs.map((run) => ({ at: run.at, job: job(run) })) }))
    const jobs = await store.list({ order: "oldest", limit: 9 })
    expect(jobs.map(({ runAt }) => runAt)).toEqual(runs.map(({ at }) => at))
    expect(ids(await (await worker()).claim())).toEqual(ids(jobs.slice(0, 2)))
  })

  test("runs that add no job count as skipped", async ({ store, list }) => {
    await store.putSchedule(nightly)
    const policies = ["skip", "skip", "reject"]
    const runs = policies.map((whenBusy, n) => ({ at: 30 + 10 * n, job: job({ key: "k", whenBusy }) }))
    const schedule = await store.advanceSchedule(step({ to: 60, runs, skipped: { count: 2, lastAt: 20 } }))
    expect(schedule).toMatchObject({ nextAt: 60, lastAt: 30, skipped: 4, lastSkippedAt: 50 })
    expect(await list()).toEqual([schedule.lastJob])
  })
}
