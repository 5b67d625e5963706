// The timers are fake before jobscope is even loaded.
jest.useFakeTimers()

const { defineJob } = require("jobscope/promise")
const { openTest } = require("jobscope/testing")

test("a job is retried", async () => {
  const jobs = await openTest()
  const flaky = defineJob("flaky", { attempts: 3, backoff: "1h" })
  await jobs.work(flaky, async (_, job) => {
    if (job.attempt < 3) throw new Error("not yet")
    return { done: true }
  })
  const { id } = await jobs.add(flaky, {})
  expect(await jobs.runUntilFinished(id)).toMatchObject({ state: "succeeded", attempt: 3, result: { done: true } })
  await jobs.close()
})
