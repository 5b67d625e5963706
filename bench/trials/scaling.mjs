// Costs that must not grow faster than the work does. Each answers with a rate or a time, for one size.
import { defineJob, open } from "jobscope/promise"
import { expectCount } from "../harness/checks.mjs"
import { median, now, perSecond, range } from "../harness/numbers.mjs"

/** Milliseconds from an add to its result, in a process that serves `count` types. */
export async function types({ store, count }) {
  const jobs = await open(store)
  const served = range(count).map((n) => defineJob(`type-${n}`))
  await Promise.all(served.map((type) => jobs.work(type, (n) => n)))
  const times = []
  for (const n of range(30)) {
    const addedAt = now()
    expectCount("the result", await jobs.result((await jobs.add(served[0], n)).id), n)
    times.push(now() - addedAt)
  }
  await jobs.close()
  return { millis: median(times) }
}

/** A handler calls `spawn` `count` times at once, and then `add` as often. */
export async function spawns({ store, count }) {
  const jobs = await open(store)
  const [parent, child] = [defineJob("parent"), defineJob("child")]
  const rateOf = async (call) => {
    const began = now()
    await Promise.all(range(count).map((n) => call(child, n)))
    return perSecond(count, now() - began)
  }
  const rates = await new Promise((resolve, reject) => {
    const handler = async (_, job) => resolve({ spawn: await rateOf(job.spawn), add: await rateOf(jobs.add) })
    jobs
      .work(parent, (...args) => handler(...args).catch(reject))
      .then(() => jobs.add(parent, null))
      .catch(reject)
  })
  expectCount("children", (await jobs.counts(child)).queued, 2 * count)
  await jobs.close()
  return rates
}

/** Adds a list of twice `count` jobs to a key that takes `count`, and skips the rest. */
export async function skips({ store, count }) {
  const jobs = await open(store)
  const type = defineJob("skipping", { perKey: count, whenBusy: "skip" })
  const began = now()
  await jobs.addMany(type, range(2 * count))
  const rate = perSecond(2 * count, now() - began)
  expectCount("jobs that were added", (await jobs.counts(type)).queued, count)
  await jobs.close()
  return { rate }
}
