import { expect, it, vi } from "vitest"
import { defineJob, open } from "../../src/promise.js"
import { testQueue } from "../testing/queue.js"

async function failTwice(options) {
  const jobs = await testQueue(options)
  await jobs.work(defineJob("task", { attempts: 2 }), () => Promise.reject(new Error("down")))
  return jobs.runUntilFinished((await jobs.add("task")).id)
}

it("gives a logger each entry with its fields, from its level up", async () => {
  const [entries, warnings] = [[], []]
  await failTwice({ logger: (entry) => entries.push(entry) })
  const about = { jobId: "1", type: "task", message: expect.stringContaining("down") }
  expect(entries).toEqual([
    { ...about, level: "info", attempt: 1 },
    { ...about, level: "error", attempt: 2 },
  ])
  const levels = []
  await failTwice({
    logLevel: "error",
    logger: ({ level }) => levels.push(level),
    onWarning: (line) => warnings.push(line),
  })
  expect([levels, warnings.length]).toEqual([["error"], 1])
})

it("goes on when the logger throws, and refuses one that is no function", async () => {
  const stderr = vi.spyOn(console, "error").mockImplementation(() => {})
  expect((await failTwice({ logger: () => Promise.reject(new Error("full")) })).state).toBe("failed")
  expect(stderr).toHaveBeenCalledWith('jobscope: "logger" threw: full')
  stderr.mockRestore()
  await expect(open(":memory:", { logger: console })).rejects.toMatchObject({ option: "logger" })
  await expect(open(":memory:", { logger: () => {}, logLevel: "loud" })).rejects.toMatchObject({ option: "logLevel" })
})
