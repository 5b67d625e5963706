import { execFile } from "node:child_process"
import { getEventListeners } from "node:events"
import { promisify } from "node:util"
import { describe, expect, it } from "vitest"
import { createPool, defineJob } from "../../src/promise.js"
import { openQueue } from "../support/queues.js"
import { aborted, gate } from "../support/waiting.js"

const turn = () => new Promise((resolve) => setImmediate(resolve))
const node = async (code, ...flags) =>
  promisify(execFile)(process.execPath, [
    ...flags,
    "--input-type=module",
    "-e",
    `import { createPool } from "jobscope/promise"\n${code}`,
  ])

it("with one slot, cancelling a queued task and a running one lets the third run", async () => {
  const ran = []
  await using pool = createPool((name, { signal }) => ran.push(name) && (name === "a" ? aborted(signal) : name), {
    concurrency: 1,
  })
  const [a, b] = [new AbortController(), new AbortController()]
  const calls = Promise.allSettled([
    pool.run("a", { signal: a.signal }),
    pool.run("b", { signal: b.signal }),
    pool.run("c"),
    pool.run("d", { signal: AbortSignal.abort("never") }),
  ])
  await turn()
  b.abort("no b")
  a.abort("no a")
  expect((await calls).map((call) => call.reason ?? call.value)).toEqual(["no a", "no b", "c", "never"])
  expect(ran).toEqual(["a", "c"])
})

it("many tasks share one listener on a signal, and leave none", async () => {
  await using pool = createPool((n) => n)
  const { signal } = new AbortController()
  const calls = Array.from({ length: 50 }, (_, n) => (n % 2 ? pool.run(n, { signal }) : pool.submit(n, { signal })))
  expect(getEventListeners(signal, "abort")).toHaveLength(1)
  await Promise.all([...calls, pool.idle()])
  expect(getEventListeners(signal, "abort")).toHaveLength(0)
  await expect(pool.run(1, { signal: {} })).rejects.toThrow("AbortSignal")
})

it("no handler runs inside the call that adds its task", async () => {
  let calls = 0
  await using pool = createPool(() => calls++)
  for (const round of [0, 1]) {
    const call = pool.run(round)
    expect(calls).toBe(round)
    await call
  }
})

it("a submitted task can be watched and cancelled, and an aborted wait for room adds nothing", async () => {
  await using pool = createPool((_, { signal }) => aborted(signal), { concurrency: 1, capacity: 1 })
  const [running, queued] = [await pool.submit(1), await pool.submit(2)]
  const controller = new AbortController()
  const outside = pool.submit(3, { signal: controller.signal })
  controller.abort("tired")
  await expect(outside).rejects.toBe("tired")
  await running.started
  await Promise.all([queued.cancel(), running.cancel()])
  await expect(queued.started).rejects.toMatchObject({ reason: "requested" })
  await expect(running.result).rejects.toMatchObject({ _tag: "JobCancelled" })
  expect(pool.stats()).toMatchObject({ cancelled: 2, queued: 0, running: 0 })
})

it("a handler that passes its signal waits for its own pool without deadlock", async () => {
  const ways = [
    (n, signal) => Promise.all([pool.run(n - 1, { signal }), pool.run(n - 2, { signal })]),
    (n, signal) => pool.map([n - 1, n - 2], { signal }),
    async (n, signal) => [await (await pool.submit(n - 1, { signal })).result, await pool.run(n - 2, { signal })],
  ]
  await using pool = createPool(
    async (n, { signal }) => (n < 2 ? n : (await ways[n % 3](n, signal)).reduce((a, b) => a + b)),
    {
      concurrency: 1,
      capacity: 0,
    },
  )
  expect(await pool.run(14)).toBe(377)
})

it("a finishing step gets the handler's value; a chain of 20,000 ends, and is cancelled, without recursion", async () => {
  const bottom = gate()
  await using pool = createPool(
    async ({ left, hang }, task) => {
      if (left > 0) await task.spawn({ left: left - 1, hang })
      else if (hang) await Promise.all([bottom.open(), aborted(task.signal)])
      return 1
    },
    { finish: (_, children, { value }) => value + (children[0]?.result ?? 0) },
  )
  expect(await pool.run({ left: 20_000 })).toBe(20_001)
  const task = await pool.submit({ left: 20_000, hang: true })
  await bottom.opened
  await task.cancel()
  expect(pool.stats()).toMatchObject({ cancelled: 20_001, waiting: 0 })
})

it("a refused spawn that is not awaited fails the attempt", async () => {
  await using pool = createPool((n, task) => void task.spawn(n, { delay: "whenever" }))
  await expect(pool.run(1)).rejects.toMatchObject({ option: "delay" })
})

it("closing again with a shorter drain cancels, gives up on a stuck handler and closes resources", async () => {
  const seen = { warnings: [], closed: [] }
  const pool = createPool(() => new Promise(() => {}), {
    grace: 1,
    drain: "forever",
    resource: { open: async () => "connection", close: (resource) => seen.closed.push(resource) },
    onWarning: (message) => seen.warnings.push(message),
  })
  const task = await pool.submit(1)
  await task.started
  await Promise.all([pool.close(), pool.close({ drain: 0 })])
  await expect(task.result).rejects.toThrow("closed")
  await expect(pool.run(2)).rejects.toMatchObject({ _tag: "PoolClosed" })
  expect(seen).toEqual({ warnings: [expect.stringContaining("stuck")], closed: ["connection"] })
})

it("an idle pool that was never closed lets the process end", async () => {
  const { stdout } = await node(`
    const pool = createPool((n) => n, { timeout: "1h", key: (n) => n, keyRate: "1/h", rate: "1/h" })
    console.log(await pool.run(1))
    await (await pool.submit(2)).cancel()`)
  expect(stdout).toBe("1\n")
})

it("keeps nothing of the tasks and keys that have passed a task that never ends", async () => {
  const { stdout } = await node(
    `
    const options = { key: (task) => task.id, whenBusy: "skip", keyRate: "1/1ms", timeout: "1h" }
    const pool = createPool((task) => (task.id === "endless" ? new Promise(() => {}) : task), options)
    await pool.submit({ id: "endless" })
    const refs = []
    for (let id = 0; id < 2000; id++) refs.push(new WeakRef(await pool.run({ id }, { unique: String(id) })))
    await new Promise((resolve) => setImmediate(resolve))
    gc()
    console.log(refs.filter((ref) => ref.deref()).length)
    process.exit()`,
    "--expose-gc",
  )
  expect(Number(stdout)).toBeLessThan(5)
})

describe.each([
  ["a pool", async (options) => createPool((n) => n, options)],
  [
    "a worker",
    async ({ onWarning, ...options }) => {
      const [jobs, type] = [await openQueue(":memory:", { onWarning }), defineJob("task")]
      const { close } = await jobs.work(type, (n) => n, options)
      return { submit: (n) => jobs.add(type, n), close }
    },
  ],
])("the resource of %s", (_, start) => {
  /** Answers once a slot has begun to open its resource, which the test then lets arrive. */
  const opening = async (grace, close) => {
    const [asked, arrival, warnings] = [gate(), gate(), []]
    const resource = {
      open() {
        asked.open(this)
        return arrival.opened
      },
      close,
    }
    const place = await start({ grace, resource, onWarning: (message) => warnings.push(message) })
    await place.submit(1)
    expect(await asked.opened).toBe(resource)
    return { closing: place.close({ drain: 0 }), arrive: arrival.open, warnings }
  }

  it("is refused with a misspelt or mistaken close", async () => {
    const open = () => {}
    await expect(start({ resource: { open, clsoe: open } })).rejects.toThrow('Did you mean "close"')
    await expect(start({ resource: { open, close: true } })).rejects.toMatchObject({ option: "resource.close" })
  })

  it("is closed before closing ends, though it was still opening; a failure there is a warning", async () => {
    const { closing, arrive, warnings } = await opening("1h", (opened) => Promise.reject(new Error(`${opened} broke`)))
    await turn()
    arrive("connection")
    await closing
    expect(warnings).toEqual([expect.stringMatching(/Closing a slot's resource failed.*connection broke/)])
  })

  it("holds closing for no longer than the grace, and is closed if it opens later", async () => {
    const closed = gate()
    const { closing, arrive, warnings } = await opening(1, closed.open)
    await closing
    expect(warnings).toContainEqual(expect.stringContaining("resource is stuck"))
    arrive("late")
    expect(await closed.opened).toBe("late")
  })
})
