// Jobs that wait for an event.
import { EventEmitter, once } from "node:events"
import { setTimeout as sleep } from "node:timers/promises"
import { defineJob, open } from "jobscope/promise"
import { expectCount, recorded } from "../harness/checks.mjs"
import { now, percentiles, range, scatter } from "../harness/numbers.mjs"

/** Parks `count` jobs of the type that the drains use: half wait for an event, and half sleep. */
export async function park({ store, count }) {
  const jobs = await open(store)
  const type = defineJob("job-0")
  const parked = async () => {
    const { waiting, scheduled } = await jobs.counts()
    return waiting + scheduled
  }
  await jobs.work(type, (n, job) => (n % 2 ? job.waitFor("never") : job.sleep("long", "30d")), { concurrency: 500 })
  for (let from = 0; from < count; from += 10_000) {
    await jobs.addMany(type, range(Math.min(10_000, count - from), from))
    await recorded("parked jobs", parked, Math.min(count, from + 10_000))
  }
  await jobs.close()
}

/** The time from `send` to a parked handler going on, in one process. The first fifth of the samples is left out. */
export async function resume({ store, samples }) {
  const jobs = await open(store)
  const type = defineJob("job")
  const handlers = new EventEmitter()
  await jobs.work(type, async (n, job) => {
    await job.waitFor("go")
    handlers.emit("resumed", { n, at: now() })
  })
  const added = await jobs.addMany(type, range(Math.ceil(samples * 1.25)))
  await recorded("parked jobs", async () => (await jobs.counts()).waiting, added.length)
  const times = []
  for (const [n, { id }] of added.entries()) {
    await sleep(2 + scatter(n) * 2)
    const calledAt = now()
    const [[resumed]] = await Promise.all([once(handlers, "resumed"), jobs.send(id, "go")])
    expectCount("the number of the job that went on", resumed.n, n)
    times.push(resumed.at - calledAt)
  }
  await jobs.close()
  return percentiles(times.slice(-samples))
}
