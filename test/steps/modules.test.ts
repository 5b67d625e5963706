import { describe, expect, it } from "vitest"
import { createModulePool, defineJob, workModule } from "../../src/promise.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"

const module = "test/steps/fixtures/order.mjs"
const order = defineJob("order")

describe.each(["none", "thread", "process"])("steps in a module with isolate: %s", (isolate) => {
  it("park, resume, fail and are undone, all in one slot", async () => {
    const jobs = await openQueue()
    await jobs.work(defineJob("label"), (amount) => `label ${amount}`)
    await workModule(jobs, order, { module, isolate, concurrency: 1 })
    const [good, cancelled, nested, unsendable] = await jobs.addMany(order, ["good", "good", "nested", "unsendable"])
    await until(async () => (await jobs.counts(order)).waiting === 2)
    // A branch that was still on its way must not be parked with the wait beside it.
    expect((await jobs.steps(good.id)).map(({ name }) => name)).toEqual(["charge", "a", "b", "approved"])
    await jobs.send(good.id, "approved", "yes")
    expect(await jobs.result(good.id)).toEqual([42, 3, "yes", "label 42"])

    await jobs.cancel(cancelled.id)
    expect((await jobs.wait(nested.id)).error.message).toContain('inside step "outer"')
    expect((await jobs.wait(unsendable.id)).error.message).toMatch(/Step "function" failed.*plain data/)
    for (const { id } of [cancelled, nested]) {
      await jobs.wait(id)
      expect((await jobs.steps(id)).find(({ kind }) => kind === "undo").result).toBe("refunded 42 of 42")
    }
    expect(jobs.warnings.filter((warning) => !warning.startsWith("Job failed"))).toEqual([])
  })

  it("are refused in a pool and in a batch", async () => {
    await using pool = await createModulePool({ module, isolate, concurrency: 1 })
    await expect(pool.run("good")).rejects.toThrow("A pool's task has no steps")
    const jobs = await openQueue()
    const batched = defineJob("batched", { batch: { size: 1 } })
    await workModule(jobs, batched, { module, export: "inBatch", isolate, concurrency: 1 })
    await expect(jobs.result((await jobs.add(batched)).id)).rejects.toThrow("A batch handler cannot use steps")
  })
})
