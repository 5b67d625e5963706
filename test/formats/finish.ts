import { expect } from "vitest"
import { defineJob } from "../../src/promise.js"
import { until } from "../support/waiting.js"
import { typesFrom } from "./types.mjs"

/** Works off all that a sample holds, and checks that nothing is lost, doubled or out of order. */
export async function finishSample(jobs, written) {
  const stored = (type) => written.jobs.filter((job) => job.type === type)
  const ends = (type) => Promise.all(stored(type).map(({ id }) => jobs.wait(id)))
  const delayed = stored("note").find(({ unique }) => unique === "later")
  expect(await jobs.add("note", "again", { unique: "later" })).toEqual({ id: delayed.id, created: false })
  const [published] = await jobs.publish("news", "published")
  expect(Number(published.id)).toBeGreaterThan(Math.max(...written.jobs.map(({ id }) => id)))
  await jobs.add("keyed", { user: "u1", n: 4 })

  const { parent, ...types } = typesFrom(defineJob)
  const ran = Object.fromEntries(Object.keys(types).map((name) => [name, []]))
  for (const [name, type] of Object.entries(types)) {
    await jobs.work(type, (payload) => ran[name].push(payload) && payload, {
      concurrency: name === "paused" ? 1 : 5,
    })
  }
  const spawner = async (_, job) => [
    await job.spawnMany(types.child, [2, 1, 1]),
    await job.spawn(types.child, 3, { unique: "three" }),
  ]
  await jobs.work(parent, spawner, { finish: (_, __, job) => job.results(types.child) })

  expect((await ends("parent")).map(({ result }) => String(result))).toEqual(["1,1,2,3", "1,1,2,3"])
  expect(await ends("deaf")).toMatchObject([{ state: "cancelled", error: { reason: "requested" } }])
  expect(await ends("rated")).toMatchObject([{ result: "first" }, { result: { user: "u1" } }])
  await until(() => ran.keyed.length === 4)
  expect(ran.keyed.map(({ n }) => n)).toEqual([1, 2, 3, 4])
  expect([ran.paused, ran.patient, ran.deaf]).toEqual([[], [], []])

  await jobs.resume("paused")
  await jobs.retry(stored("flaky")[0].id)
  await ends("paused")
  expect(ran.paused).toEqual(["high", "low"])
  expect(await ends("flaky")).toMatchObject([{ state: "succeeded", attempt: 3 }])
  expect(await jobs.result((await jobs.runNow("leap")).id)).toBe("scheduled")
  await until(async () => {
    const { scheduled, queued, running, waiting } = await jobs.counts()
    return scheduled === 2 && queued + running + waiting === 0
  })
}
