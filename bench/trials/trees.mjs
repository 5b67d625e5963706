// One parent with many children: run to its end, then grown again and cancelled. Answers in children a second.
import { defineJob, open } from "jobscope/promise"
import { expectCount, recorded, tally } from "../harness/checks.mjs"
import { now, perSecond, range } from "../harness/numbers.mjs"

const parent = defineJob("parent")
const worked = defineJob("worked")
const unworked = defineJob("unworked")

/** A finishing step that reads `count` payloads of 1 MB. Answers with the megabytes of heap in use as it begins. */
export async function finishLarge({ store, count }) {
  const jobs = await open(store)
  const text = "x".repeat(1_000_000)
  const spawnAll = async (_, job) => {
    for (const n of range(count)) await job.spawn(worked, { n, text })
  }
  const finish = (_, children) => ({
    heap: process.memoryUsage().heapUsed / 2 ** 20,
    read: children.filter(({ payload }) => payload.text === text).length,
  })
  await jobs.work(worked, () => {})
  await jobs.work(parent, spawnAll, { finish })
  const { heap, read } = await jobs.result((await jobs.add(parent, {})).id)
  expectCount("payloads read", read, count)
  await jobs.close()
  return { heap }
}

export async function run({ store, count }) {
  const jobs = await open(store)
  const runs = tally(count)
  const children = range(count).map((n) => ({ n }))
  await jobs.work(worked, ({ n }) => runs.mark(n), { concurrency: 100 })
  await jobs.work(parent, async ({ cancelled }, job) => {
    await job.spawnMany(cancelled ? unworked : worked, children)
  })

  const addedAt = now()
  await jobs.result((await jobs.add(parent, { cancelled: false })).id)
  const complete = perSecond(count, now() - addedAt)
  runs.check()
  expectCount("children that succeeded", (await jobs.counts(worked)).succeeded, count)

  const { id } = await jobs.add(parent, { cancelled: true })
  await recorded("waiting parents", async () => (await jobs.counts(parent)).waiting, 1)
  const cancelledAt = now()
  await jobs.cancel(id)
  await jobs.wait(id)
  const cancel = perSecond(count, now() - cancelledAt)
  expectCount("cancelled jobs", (await jobs.counts()).cancelled, count + 1)

  await jobs.close()
  return { complete, cancel }
}
