import { describe, expect, it } from "vitest"
import { defineJob, RetryAfter, Unrecoverable } from "../../src/promise.js"
import { digest } from "../../src/services/worker/handlers/Children.js"
import { openQueue, reaches, sharedStores } from "../support/queues.js"
import { aborted, gate, until } from "../support/waiting.js"

const task = defineJob("task")
const run = async (jobs, type, payload) => jobs.wait((await jobs.add(type, payload)).id)

describe.each(sharedStores)("handlers on $name", ({ location }) => {
  it("fail their own job only, however they misbehave", async () => {
    const jobs = await openQueue(await location())
    const ways = {
      throws: () => {
        throw new Error("no")
      },
      rejectsWithNothing: () => Promise.reject(undefined),
      oddText: () => Promise.reject(new Error("a\0b\ud800")),
      longText: () => Promise.reject(new Error("x".repeat(5e6))),
      unprintable: () => Promise.reject(Object.create(null, { message: { get: () => null.x } })),
      bigint: () => 1n,
      huge: () => "x".repeat(2 ** 20),
      badJson: () => ({ toJSON: () => null.x }),
      fine: () => "a\0b\ud800",
    }
    await jobs.work(task, (way) => ways[way]())
    const added = await jobs.addMany(task, Object.keys(ways))
    const ended = await Promise.all(added.map(({ id }) => jobs.wait(id)))
    expect(ended.map(({ error, state }) => error?.reason ?? state).join(" ")).toBe(
      "error error error error error invalid invalid invalid succeeded",
    )
    expect(ended[2].error.message).toBe("a\0b\ud800")
    expect(ended[3].error.message).toHaveLength(16_385)
    expect(ended[8].result).toBe("a\0b\ud800")
  })

  it("get and give NUL and half a surrogate pair unchanged, in a batch", async () => {
    const jobs = await openQueue(await location())
    const texts = ["a\0b", "\ud83d", "plain"]
    const type = defineJob("odd", { batch: { size: 6, wait: "1h" } })
    await jobs.work(type, (items, batch) =>
      items.map(([text, fails], index) => batch.jobs[index].log(text) ?? (fails ? new Error(text) : { [text]: text })),
    )
    const payloads = texts.flatMap((text) => [false, true].map((fails) => [text, fails]))
    for (const [index, { id }] of (await jobs.addMany(type, payloads)).entries()) {
      const [text, fails] = payloads[index]
      const outcome = fails ? { error: { message: text } } : { result: { [text]: text } }
      expect(await jobs.wait(id)).toMatchObject({ payload: [text, fails], ...outcome })
      expect(await jobs.logs(id)).toMatchObject([{ text }])
    }
    for (const text of texts.slice(0, 2)) {
      const refused = { _tag: "InvalidPayload", message: expect.stringMatching(/^Item 1: .* NUL or half/) }
      await expect(jobs.addMany(defineJob("keyed", { key: String }), ["k", text])).rejects.toMatchObject(refused)
      await expect(jobs.addMany(task, ["u", text], { unique: String })).rejects.toMatchObject(refused)
    }
    expect((await jobs.list()).jobs).toHaveLength(6)
  })

  it("keep progress and the tail of their logs", async () => {
    const jobs = await openQueue(await location(), { limits: { output: 1000 } })
    const seen = gate()
    await jobs.work(task, async (_, { progress, log }) => {
      progress(0.25)
      log("first")
      await seen.opened
      log("😀".repeat(5000), "stdout")
      log("")
      log("last")
    })
    const { id } = await jobs.add(task, null)
    await until(async () => (await jobs.get(id)).progress === 0.25)
    expect(await jobs.logs(id)).toMatchObject([{ text: "first", stream: "log", attempt: 1, cut: false }])
    seen.open()
    await jobs.result(id)
    const lines = await jobs.logs(id)
    expect(lines.map(({ text }) => text).join("|")).toMatch(/^first\|(😀+\|)+\|last$/u)
    expect(Buffer.byteLength(lines.map(({ text }) => text).join(""))).toBeLessThanOrEqual(1000)
    expect(lines.map(({ cut }) => cut)).toEqual(lines.map((_, index) => index === 1))
  })

  it("hear of a cancel from another connection, and hold their slot until they stop", async () => {
    const store = await location()
    const [jobs, other] = [await openQueue(store), await openQueue(store)]
    const [started, heard, stop] = [gate(), gate(), gate()]
    const ran = []
    const handler = async (name, { signal }) => {
      ran.push(name)
      if (name !== "A") return name
      started.open()
      await aborted(signal)
      heard.open(signal.reason.reason)
      await stop.opened
    }
    await jobs.work(task, handler, { concurrency: 1 })
    const [a, b, c] = await other.addMany(task, ["A", "B", "C"])
    await started.opened
    expect([await other.cancel(b.id), await other.cancel(a.id)]).toEqual([true, true])
    expect(await heard.opened).toBe("requested")
    expect([(await other.get(a.id)).state, ran]).toEqual(["running", ["A"]])
    stop.open()
    expect(await other.result(c.id)).toBe("C")
    for (const { id } of [a, b]) {
      await expect(other.result(id)).rejects.toMatchObject({ _tag: "JobCancelled", reason: "requested" })
    }
    expect([(await other.get(a.id)).attempt, (await other.get(b.id)).attempt]).toEqual([1, 0])
    expect([await other.cancel(a.id), ran]).toEqual([false, ["A", "C"]])
  })

  it("are never run twice at once, even when they ignore their timeout", async () => {
    const jobs = await openQueue(await location())
    const type = defineJob("deaf", { key: () => "k", timeout: 20, grace: 20, attempts: 2, backoff: 0 })
    const end = gate()
    const attempts = []
    await jobs.work(type, (_, { attempt }) => attempts.push(attempt) === 1 && end.opened)
    const { id } = await jobs.add(type, null)
    await until(async () => (await jobs.get(id)).stuck)
    expect(attempts).toEqual([1])
    expect(jobs.warnings.join()).toContain(`Job ${id} of type "deaf" is stuck`)
    end.open()
    expect(await jobs.wait(id)).toMatchObject({ state: "succeeded", attempt: 2, stuck: false })
  })

  it("that outlast the drain are handed back, with the key and no attempt used", async () => {
    const store = await location()
    const [first, second] = [await openQueue(store), await openQueue(store)]
    const type = defineJob("keyed", { key: () => "k" })
    const started = gate()
    await first.work(type, async (_, { signal }) => {
      started.open(signal)
      await aborted(signal)
    })
    const [one, two] = await first.addMany(type, [1, 2])
    const signal = await started.opened
    await first.close({ drain: 10 })
    expect(signal.reason.reason).toBe("shutdown")
    expect(await second.get(one.id)).toMatchObject({ state: "queued", attempt: 0 })
    const order = []
    await second.work(type, (n, { attempt }) => void order.push([n, attempt]))
    await second.result(two.id)
    expect(order.flat()).toEqual([1, 1, 2, 1])
  })
})

describe("a worker", () => {
  it("retries, unless told not to or when", async () => {
    const jobs = await openQueue()
    const type = defineJob("flaky", { attempts: 3, backoff: 1 })
    const errors = {
      plain: new Error("plain"),
      final: new Unrecoverable("final"),
      later: new RetryAfter("1h", "later"),
    }
    await jobs.work(type, (name) => Promise.reject(errors[name]))
    const plain = await run(jobs, type, "plain")
    expect(plain).toMatchObject({ attempt: 3, error: { reason: "error", message: "plain" } })
    expect(await run(jobs, type, "final")).toMatchObject({ attempt: 1, state: "failed" })
    const later = await reaches(jobs, (await jobs.add(type, "later")).id, "scheduled")
    expect(later.runAt - later.createdAt).toBeGreaterThanOrEqual(3_600_000)
    await jobs.retry(plain.id)
    expect((await jobs.wait(plain.id)).attempt).toBe(6)
  })

  it("fails a payload that its own schema refuses, without retrying", async () => {
    const jobs = await openQueue()
    const validate = (value) => (typeof value === "number" ? { value } : { issues: [{ message: "not a number" }] })
    const { id } = await jobs.add(task, "text")
    await jobs.work(defineJob("task", { attempts: 5, payload: { "~standard": { validate } } }), (n) => n)
    expect(await jobs.wait(id)).toMatchObject({ attempt: 1, error: { reason: "invalid" } })
  })

  it("lets running jobs finish on close, and starts no others", async () => {
    const jobs = await openQueue()
    const [started, end] = [gate(), gate()]
    const handler = async () => {
      started.open()
      await end.opened
      return (await jobs.counts()).queued
    }
    const worker = await jobs.work(task, handler, { concurrency: 1 })
    const [{ id }] = await jobs.addMany(task, [1, 2, 3])
    await started.opened
    const closing = worker.close()
    end.open()
    await Promise.all([closing, worker.close()])
    expect(await jobs.get(id)).toMatchObject({ state: "succeeded", result: 2 })
    expect(await jobs.counts()).toMatchObject({ queued: 2, running: 0 })
  })

  it("cuts a drain short when closed again", async () => {
    const jobs = await openQueue()
    const started = gate()
    await jobs.work(task, (_, { signal }) => started.open(signal) ?? aborted(signal), { drain: "forever" })
    await jobs.add(task, 1)
    const signal = await started.opened
    await Promise.all([jobs.close(), jobs.close({ drain: 0 })])
    expect(signal.aborted).toBe(true)
  })

  it("claims nothing while its type is paused", async () => {
    const jobs = await openQueue()
    const other = defineJob("other")
    await Promise.all([jobs.work(task, () => 1), jobs.work(other, () => 2), jobs.pause(task)])
    const { id } = await jobs.add(task, null)
    await run(jobs, other, null)
    expect((await jobs.get(id)).state).toBe("queued")
    await jobs.resume("task")
    expect(await jobs.result(id)).toBe(1)
  })

  it("hands back what it prefetched when jobs turn slow", async () => {
    const jobs = await openQueue()
    const end = gate()
    await jobs.addMany(
      task,
      Array.from({ length: 3000 }, (_, n) => n),
    )
    await jobs.work(task, (n) => (n === 2000 ? end.opened : n), { concurrency: 1 })
    await until(async () => {
      const { succeeded, running } = await jobs.counts()
      return succeeded === 2000 && running === 1
    })
    end.open()
    expect(await jobs.wait("3000")).toMatchObject({ result: 2999, attempt: 1 })
  })

  it("shares a type with another worker of the process, and can be resized", async () => {
    const jobs = await openQueue()
    const end = gate()
    const running = []
    const [worker] = await Promise.all(
      ["a", "b"].map((name) => jobs.work(task, () => running.push(name) && end.opened, { concurrency: 2 })),
    )
    await jobs.addMany(task, Array.from({ length: 7000 }))
    await until(() => running.length === 4)
    expect(running.toSorted().join("")).toBe("aabb")
    await worker.resize(6000)
    await until(() => running.length === 6002)
    end.open()
  })

  it("opens a resource for each slot, and fails only the attempt whose resource would not open", async () => {
    const jobs = await openQueue()
    const events = []
    const open = () => (events.push("open") === 1 ? Promise.reject(new Error("refused")) : "connection")
    const resource = { open, close: (opened) => events.push(`close ${opened}`) }
    const worker = await jobs.work(task, (_, job) => job.resource, { concurrency: 1, resource })
    expect((await run(jobs, task, 1)).error.message).toBe("refused")
    expect([(await run(jobs, task, 2)).result, (await run(jobs, task, 3)).result]).toEqual(["connection", "connection"])
    await worker.close()
    expect(events).toEqual(["open", "open", "close connection"])
  })

  it("waits for spawns that were not awaited, and fails on one that was refused unseen", async () => {
    const jobs = await openQueue()
    const child = defineJob("child")
    await jobs.work(child, (n) => n * 2)
    const handler = async (way, { spawn }) => {
      spawn(child, 1)
      spawn("child", 1)
      if (way === "unseen") spawn("chidl", 1)
      if (way === "caught") await spawn("chidl", 1).catch(() => {})
    }
    await jobs.work(task, handler, { finish: (_, __, job) => job.results(child) })
    expect((await run(jobs, task, "caught")).result).toEqual([2, 2])
    expect((await run(jobs, task, "unseen")).error.message).toContain('Did you mean "child"?')
  })

  it("knows a child by a digest that never changes", () => {
    expect([digest(""), digest('page\0{"url":"/a"}')]).toMatchInlineSnapshot(`
      [
        "0.ztntfp",
        "17id207.1cdg4p5",
      ]
    `)
  })

  it.each([
    [[task, "handler"], '"handler"'],
    [["task", () => {}], "defineJob"],
    [[task, () => {}, { concurency: 2 }], 'Did you mean "concurrency"?'],
    [[task, () => {}, { concurrency: { min: 1e8, max: 1e8 } }], "from 0 to 10000"],
    [[task, () => {}, { rate: "1/s" }], 'where type "task" is defined'],
    [[task, () => {}, { resource: () => {} }], "open()"],
    [[defineJob("many", { batch: { size: 2 } }), () => {}, { finish: () => {} }], '"finish"'],
  ])("is refused when it makes no sense (%#)", async (given, message) => {
    await expect((await openQueue()).work(...given)).rejects.toThrow(message)
  })
})
