import { afterEach, beforeEach, expect, it, vi } from "vitest"
import { defineJob } from "../../src/promise.js"
import { checkLeaks, openTest } from "../../src/testing.js"

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

it("runs retries, steps and thousands of jobs under fake timers", async () => {
  const jobs = await openTest()
  const flaky = defineJob("flaky", { attempts: 3, backoff: "1h" })
  await jobs.work(flaky, async (_, job) => {
    if (job.attempt < 3) throw new Error("not yet")
    await job.sleep("rest", "1d")
    return "done"
  })
  const { id } = await jobs.add(flaky, {})
  expect(await jobs.runUntilFinished(id)).toMatchObject({ state: "succeeded", result: "done" })

  const plain = defineJob("plain")
  await jobs.work(plain, () => {})
  await jobs.addMany(plain, Array(3000).fill({}))
  await jobs.runUntilIdle()
  expect(await jobs.attempts(plain)).toHaveLength(3000)
  await jobs.close()
})

it("runs out of patience with a handler that waits on a fake timer, until the test moves that", async () => {
  const jobs = await openTest({ patience: 10 })
  const slow = defineJob("slow")
  await jobs.work(slow, () => new Promise((resolve) => setTimeout(resolve, 60_000, "woke")))
  const { id } = await jobs.add(slow, {})
  await jobs.runUntilIdle()
  expect(await jobs.get(id)).toMatchObject({ state: "running" })
  vi.advanceTimersByTime(60_000)
  expect(await jobs.result(id)).toBe("woke")
  await jobs.close()
})

it("checks for leaks under fake timers", async () => {
  expect(await checkLeaks(async () => (await openTest()).close().then(() => "clean"))).toBe("clean")
})
