// Large results, in a worker and in a parent's `finish` step, and large payloads for a service to serve.
import { defineJob, open } from "jobscope/promise"
import { expectCount, recorded } from "../harness/checks.mjs"
import { range } from "../harness/numbers.mjs"

const job = defineJob("job")
const peak = () => ({ memory: (process.resourceUsage().maxRSS * 1024) / 1e6 })
/** Flat text: `repeat` would give a rope that takes no memory. */
const textOf = (bytes) => Buffer.alloc(bytes, "x").toString("latin1")

export async function results({ store, count }) {
  const jobs = await open(store)
  await jobs.addMany(job, range(count))
  await jobs.work(job, () => textOf(200_000), { concurrency: 200 })
  await recorded("jobs that succeeded", async () => (await jobs.counts()).succeeded, count)
  await jobs.close()
  return peak()
}

export async function fill({ store, count }) {
  const jobs = await open(store)
  for (const _ of range(count)) await jobs.add(job, textOf(1e6))
  await jobs.close()
  return {}
}

export async function children({ store, count }) {
  const jobs = await open(store)
  const parent = defineJob("parent")
  await jobs.work(job, () => 1)
  const spawn = async (_, context) => {
    for (const n of range(count)) await context.spawn(job, [n, textOf(1e6)])
  }
  await jobs.work(parent, spawn, { finish: (_, ended) => ended.length })
  expectCount("children", await jobs.result((await jobs.add(parent)).id), count)
  await jobs.close()
  return peak()
}
