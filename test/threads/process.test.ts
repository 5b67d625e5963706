import { expect, it, onTestFinished, vi } from "vitest"
import { createModulePool, defineJob, workModule } from "../../src/promise.js"
import { isAlive } from "../processes/support.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"

const options = { module: new URL("fixtures/jobs.mjs", import.meta.url), isolate: "process", concurrency: 1 }

function printed() {
  const write = vi.spyOn(process.stderr, "write").mockImplementation((_, written) => !written?.())
  onTestFinished(() => write.mockRestore())
  return () => write.mock.calls.map(([bytes]) => Buffer.from(bytes)).join("")
}

it("fails one job when it runs out of memory, crashes or exits, and leaves no process", async () => {
  printed()
  await using pool = await createModulePool({ ...options, memory: "32MB" })
  await expect(pool.run({ do: "gulp" })).rejects.toThrow("process passed its memory limit of 32MB")
  await expect(pool.run({ do: "segfault" })).rejects.toThrow("process was ended by SIGSEGV")
  await expect(pool.run({ do: "crash" })).rejects.toThrow("process crashed: raised")
  await expect(pool.run({ do: "exit" })).rejects.toThrow("process exited with status 3")
  const pid = await pool.run({ do: "pid" })
  expect([pid === process.pid, isAlive(pid)]).toEqual([false, true])
  await pool.close()
  expect(isAlive(pid)).toBe(false)
})

it("passes on what can be cloned and what is printed, and refuses the rest", async () => {
  const output = printed()
  await using pool = await createModulePool(options)
  const value = [new Map([[2n ** 100n, new Date(5)]]), "é".repeat(3_000_000)]
  expect((await pool.run({ do: "echo", value })).value).toEqual(value)
  await pool.run({ do: "scribble" })
  await until(() => output().includes("straight to stdout"))
  await expect(pool.run({ do: "unclonable" })).rejects.toThrow("Return plain data")
  await expect(pool.run({ do: "echo", value: () => {} })).rejects.toThrow("cannot be sent to a process")
})

it("has progress, logs and children, sees its signal in a busy loop, and is killed in one that never looks", async () => {
  const jobs = await openQueue()
  const [type, spinning] = [defineJob("task"), defineJob("spinning")]
  await workModule(jobs, type, { ...options, grace: "1h" })
  await workModule(jobs, spinning, { ...options, grace: 20 })
  await jobs.work(defineJob("child"), (text) => text)
  const run = async (payload) => jobs.wait((await jobs.add(type, payload)).id)
  const logs = async (id) => (await jobs.logs(id, { limit: 10_000 })).map(({ text }) => text)
  expect((await run({ do: "report", child: "child" })).result).toEqual([true, true, false, "UnknownType"])
  const numbers = (await logs((await run({ do: "flood" })).id)).map(Number)
  expect(numbers.slice(-700)).toEqual(Array.from({ length: 700 }, (_, n) => 4301 + n))
  for (const [of, action, line] of [
    [type, "poll", "saw requested"],
    [spinning, "spin", "spinning"],
  ]) {
    const { id } = await jobs.add(of, { do: action })
    await until(async () => (await logs(id)).length > 0)
    await jobs.cancel(id)
    expect(await jobs.wait(id)).toMatchObject({ state: "cancelled", stuck: false })
    expect(await logs(id)).toContain(line)
  }
})
