import { expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { openQueue, sharedStores } from "../support/queues.js"

it.each(sharedStores)("a finishing step on $name reads large children as plain values", async ({ location }) => {
  const jobs = await openQueue(await location())
  const [parent, child] = [defineJob("parent"), defineJob("child")]
  const payloads = Array.from({ length: 7 }, (_, n) => ({ n, text: `é\ud800${String(n).repeat(700_000)}` }))
  let children = []
  await jobs.work(child, ({ n }) => `${n}`.repeat(1000))
  await jobs.work(parent, (_, job) => job.spawnMany(child, payloads), {
    finish: (_, given, job) => {
      children = given
      return job.results(child).map((text) => text[999])
    },
  })
  expect(await jobs.result((await jobs.add(parent, null)).id)).toEqual([..."0123456"])
  expect(structuredClone(children).map(({ payload }) => payload)).toEqual(payloads)

  const last = children.at(-1)
  expect(Object.getOwnPropertyDescriptor(last, "payload").get).toBeDefined()
  expect(last.payload).toBe(last.payload)
  last.payload = "changed"
  expect({ ...last }).toMatchObject({ payload: "changed", state: "succeeded" })
})
