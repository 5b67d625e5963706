import { spawnSync } from "node:child_process"
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import { describe, expect, it } from "vitest"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob } from "../../src/promise.js"
import { WorkerStore } from "../../src/services/store/Store.js"
import { HOUR, want } from "../store/rig.js"
import { openQueue, partOf, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"

const task = defineJob("task")

/** A job that runs on a worker called `name`, whose lease of an hour has just expired. */
async function strandedOn(location, name) {
  const jobs = await openQueue(location)
  const { id } = await jobs.add(task, null)
  const [store, { run }] = [await partOf(jobs, WorkerStore), handleOf(jobs)]
  const worker = await run(store.join(name, HOUR))
  const empty = {
    types: null,
    held: null,
    notes: [],
    checkpoints: [],
    outcomes: [],
    listeners: [],
    acceptSuspect: false,
  }
  await run(store.exchange({ ...empty, worker, sequence: 1, renew: 0, wants: [want(1, "task")] }))
  return id
}

/** A process that starts working now. `looks` has the terms of its recoveries, and `skip` moves its store's clock. */
async function newcomer(location) {
  const looks = []
  let skipped = 0
  const replace = (driver) => ({
    now: Effect.map(driver.now, (now) => now + skipped),
    recover: (terms) => Effect.tap(driver.recover(terms), () => looks.push(terms)),
  })
  const jobs = await openQueue(location, { lease: "1s", replace })
  await jobs.work(task, () => "again")
  return { jobs, looks, skip: (millis) => (skipped += millis) }
}

describe.each(sharedStores)("a process that has just started, on $name,", ({ location }) => {
  it.each([`${hostname()}:${process.pid}`, `${hostname()}:${process.ppid}`, "elsewhere:1"])(
    "leaves a job with a worker that may have had no store to renew at (%#)",
    async (name) => {
      const store = await location()
      const id = await strandedOn(store, name)
      const { jobs, looks } = await newcomer(store)
      await until(() => looks.length >= 2)
      expect(await jobs.get(id)).toMatchObject({ state: "running", attempt: 1 })
    },
  )

  it("takes a job back at once from a process of this machine that has ended", async () => {
    const store = await location()
    const id = await strandedOn(store, `${hostname()}:${spawnSync("true").pid}`)
    expect(await (await newcomer(store)).jobs.result(id)).toBe("again")
  })

  it("does not count a suspension as time in which it watched", async () => {
    const { looks, skip } = await newcomer(await location())
    const { at } = await until(() => looks.find(({ watched }) => watched > 0))
    skip(HOUR)
    expect((await until(() => looks.find((look) => look.at > at + HOUR))).watched).toBeLessThan(HOUR)
  })
})
