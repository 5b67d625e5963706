// A process can stand still at any moment between a job's getting its slot and the call of its handler.
import { Effect, Exit, Scope } from "effect"
import { describe, expect, it, onTestFinished } from "vitest"
import { Worker } from "../../src/index.js"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob } from "../../src/promise.js"
import { freezing } from "../support/freezing.js"

const apis = {
  Promise: (jobs, type, handler, options) => jobs.work(type, handler, options),
  async Effect(jobs, type, handler, { finish } = {}) {
    const scope = Effect.runSync(Scope.make())
    onTestFinished(() => Effect.runPromise(Scope.close(scope, Exit.void)))
    const options = finish && { finish: () => Effect.sync(finish) }
    await handleOf(jobs).run(
      Scope.extend(
        Worker.make(type, () => Effect.sync(handler), options),
        scope,
      ),
    )
  },
}

const task = defineJob("task")

const expectFirstAttempts = async (jobs, added) => {
  for (const { id } of added) expect(await jobs.wait(id)).toMatchObject({ state: "succeeded", attempt: 1 })
}

describe.each(Object.entries(apis))(
  "after a freeze, a %s worker waits for the store to confirm its lease",
  (_, work) => {
    it("before it calls the handlers of the other slots", async () => {
      const { jobs, freeze, seen, note } = await freezing()
      const added = await jobs.addMany(task, [1, 2, 3])
      await work(jobs, task, () => {
        note()
        freeze()
      })
      await expectFirstAttempts(jobs, added)
      expect(seen).toEqual(["running", "confirmed", "confirmed"])
    })

    it("before it calls a finishing step whose children it was reading", async () => {
      const { jobs, freeze, onList, seen, note } = await freezing()
      onList.act = freeze
      await work(jobs, task, () => {}, { finish: note })
      await expectFirstAttempts(jobs, [await jobs.add(task)])
      expect(seen).toEqual(["confirmed"])
    })
  },
)

it.each([
  ["its resource", {}, (freeze) => ({ resource: { open: freeze } })],
  ["its batch's resource", { batch: { size: 2 } }, (freeze) => ({ resource: { open: freeze } })],
  ["around", {}, () => ({}), (freeze) => ({ around: (run) => Promise.resolve().then(freeze).then(run) })],
])("a handler that was waiting for %s in a freeze is not called until then either", async (_, policy, own, shared) => {
  const { jobs, freeze, seen, note } = await freezing(shared)
  const type = defineJob("task", policy)
  const added = [await jobs.add(type)]
  await jobs.work(type, () => [note()], own(freeze))
  await expectFirstAttempts(jobs, added)
  expect(seen).toEqual(["confirmed"])
})
