import { join } from "node:path"
import { Effect } from "effect"
import { expect, it } from "vitest"
import { commandHandler, defineJob, StoreError, workModule } from "../../src/promise.js"
import { openQueue } from "../support/queues.js"
import { tempDir, until } from "../support/waiting.js"

const module = new URL("../threads/fixtures/jobs.mjs", import.meta.url)
const workers = {
  command: (jobs, type) => jobs.work(type, commandHandler({ shell: "trap '' TERM; echo deaf; sleep 3600" })),
  thread: (jobs, type) => workModule(jobs, type, { module, isolate: "thread", concurrency: 1 }),
}

it.each(Object.keys(workers))("a lost lease kills a %s that is already in a long grace", async (kind) => {
  const outage = Effect.fail(new StoreError({ reason: "unavailable", message: "The store is out of reach." }))
  let state = "up"
  const replace = (store) => ({
    // The outage begins as soon as the worker has been told of the cancel.
    exchange: (request) =>
      Effect.suspend(() => {
        if (state === "down") return outage
        return Effect.tap(store.exchange(request), ({ stops }) => {
          if (stops.length > 0) state = "down"
        })
      }),
  })
  const jobs = await openQueue(join(tempDir(), "jobs.db"), { lease: "1s", replace })
  const type = defineJob("deaf", { grace: "1h" })
  const worker = await workers[kind](jobs, type)
  const { id } = await jobs.add(type, { do: "spin" })
  await until(async () => (await jobs.logs(id)).length > 0)
  await jobs.cancel(id)
  await until(() => state === "down")
  // Closing waits until the handler has really stopped.
  await worker.close({ drain: 0 })
  expect(jobs.warnings.filter((line) => line.includes("stuck"))).toEqual([])
})
