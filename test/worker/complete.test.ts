import { expect, it } from "vitest"
import { defineJob, workModule } from "../../src/promise.js"
import { openQueue } from "../support/queues.js"
import { testQueue } from "../testing/queue.js"

// test/postgres/complete.test.ts has the transactions themselves.

const task = defineJob("task")
const tx = { query: () => Promise.reject(new Error("The transaction was used")) }

it("complete says what to do on SQLite and in a thread", async () => {
  const jobs = await openQueue()
  const threaded = defineJob("threaded", { attempts: 3 })
  await jobs.work(task, (_, job) => job.complete(1, { tx }))
  await workModule(jobs, threaded, {
    module: new URL("../threads/fixtures/completes.mjs", import.meta.url),
    isolate: "thread",
  })
  await expect(jobs.result((await jobs.add(task, 1)).id)).rejects.toThrow("needs a Postgres store")
  expect(await jobs.wait((await jobs.add(threaded, 1)).id)).toMatchObject({
    attempt: 1,
    error: { message: expect.stringContaining("cannot leave its thread") },
  })
})

it("the harness takes any tx, and counts a handler's throw as a rollback", async () => {
  const jobs = await testQueue()
  await jobs.work(task, async (fails, job) => {
    await job.complete((await job.waitFor("go")).value, { tx })
    if (fails) throw new Error("rolled back")
  })
  for (const { id } of await jobs.addMany(task, [false, true], { tx })) await jobs.send(id, "go", "sent", { tx })
  await jobs.runUntilIdle()
  expect(await jobs.added()).toMatchObject([
    { state: "succeeded", result: "sent" },
    { state: "failed", error: { message: "rolled back" } },
  ])
})
