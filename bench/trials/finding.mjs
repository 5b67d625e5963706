// Filters over a store in which all but the newest jobs have finished.
import { setTimeout as sleep } from "node:timers/promises"
import { defineJob, open } from "jobscope/promise"
import { median, now, range } from "../harness/numbers.mjs"

const WAVES = 20
const REPEATS = 7
const job = defineJob("job", { tags: ["user:{user}", "region:{region}"] })

/** Adds and drains the jobs in waves. Each user has 100 jobs, and one job in 100 fails. Answers with the middle in time. */
export async function fill({ store, count }) {
  const jobs = await open(store, { onWarning: () => undefined })
  const worker = await jobs.work(job, ({ n }) => (n % 100 === 7 ? Promise.reject(new Error("No")) : null), {
    concurrency: 100,
  })
  const size = count / WAVES
  const times = []
  for (const wave of range(WAVES)) {
    times.push(Date.now())
    if (wave === WAVES - 1) await worker.close()
    await jobs.addMany(
      job,
      range(size, wave * size).map((n) => ({ n, user: n % (count / 100), region: n % 2 })),
    )
    while (wave < WAVES - 1 && (await jobs.count({ state: "queued" })).count > 0) await sleep(20)
  }
  await jobs.close()
  return { middle: times[WAVES / 2] }
}

/** The median milliseconds for a page of 50 under each filter. */
export async function list({ store, middle }) {
  const jobs = await open(store)
  const filters = {
    "a rare tag": { tag: "user:7" },
    "a rare tag, by finish": { tag: "user:7", order: "finished" },
    "a common tag, oldest": { tag: "region:1", order: "oldest" },
    "a common tag, failed": { tag: "region:1", state: "failed" },
    "a common tag, queued, oldest": { tag: "region:0", state: "queued", order: "oldest" },
    "a schedule with no runs": { schedule: "none" },
    "since, oldest": { since: middle, order: "oldest" },
    until: { until: middle },
    finishedUntil: { finishedUntil: middle },
    "finishedUntil, by finish": { finishedUntil: middle, order: "finished" },
    "failed since, by finish": { state: "failed", finishedSince: middle, order: "finished" },
    // No index has both halves of these.
    "crossed: a common tag that never fails": { tag: "region:0", state: "failed" },
    "crossed: until, by finish": { until: middle, order: "finished" },
  }
  const millis = {}
  for (const [name, filter] of Object.entries(filters)) {
    const samples = []
    while (samples.length < REPEATS) {
      const startedAt = now()
      await jobs.list({ ...filter, limit: 50 })
      samples.push(now() - startedAt)
    }
    millis[name] = median(samples)
  }
  await jobs.close()
  return millis
}
