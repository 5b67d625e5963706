import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Schema from "effect/Schema"
import fc from "fast-check"
import { describe, expect, it } from "vitest"
import { defineJob, open } from "../../src/promise.js"
import { resolveJobOptions } from "../../src/services/Policy.js"
import { openQueue } from "../support/queues.js"
import { tempDir } from "../support/waiting.js"

const echo = defineJob("echo")
const nested = (depth) => Array.from({ length: depth }).reduce((inner) => [inner], 1)
const total = async (jobs) => Object.values(await jobs.counts()).reduce((sum, count) => sum + count)

describe("adding", () => {
  it("reads a job back as it was added", async () => {
    const jobs = await openQueue()
    const keyed = defineJob("keyed", { key: "{user}" })
    const { id, created } = await jobs.add(keyed, { user: "u1" }, { priority: 3, at: "2999-01-01T00:00:00Z" })
    expect(created).toBe(true)
    expect(await jobs.get(id)).toMatchObject({
      id,
      type: "keyed",
      state: "scheduled",
      payload: { user: "u1" },
      key: "u1",
      priority: 3,
      attempt: 0,
      parent: null,
      runAt: new Date("2999-01-01T00:00:00Z"),
      startedAt: null,
    })
    expect(await jobs.get("999")).toBeUndefined()
    expect(await jobs.get("no id")).toBeUndefined()
    await expect(jobs.get({ id })).rejects.toThrow("Expected a job's id")
  })

  const circular = {}
  circular.self = circular
  it.each([
    ["a function", { f: () => 1 }, "InvalidPayload", "payload.f is a function"],
    ["a bigint", [1n], "InvalidPayload", "payload.0 is a bigint"],
    ["a Map", new Map(), "InvalidPayload", "Map"],
    ["NaN", { n: Number.NaN }, "InvalidPayload", "NaN"],
    ["a cycle", circular, "LimitExceeded", "circular"],
    ["101 levels", nested(101), "LimitExceeded", "100 levels"],
    ["100,000 levels", nested(100_000), "LimitExceeded", "100 levels"],
    ["a byte too many", "x".repeat(2 ** 20 - 1), "LimitExceeded", "1048576 bytes"],
    ["too many bytes in few characters", "€".repeat(2 ** 19), "LimitExceeded", "1048576 bytes"],
    ["a billion holes", new Array(1e9), "LimitExceeded", "1048576 bytes"],
  ])("refuses %s, and the rest of its list", async (_, payload, tag, message) => {
    const jobs = await openQueue()
    const error = await jobs.addMany(echo, [1, payload]).catch((error) => error)
    expect(error._tag).toBe(tag)
    expect(error.message).toContain("Item 1: ")
    expect(error.message).toContain(message)
    expect(await total(jobs)).toBe(0)
  })

  it("accepts what is just within each limit", async () => {
    const jobs = await openQueue()
    const name = "n".repeat(1024)
    const type = defineJob(name, { key: () => name })
    await jobs.addMany(type, ["x".repeat(2 ** 20 - 2), nested(100)])
    await jobs.add(type, 1, { unique: name })
    expect(await total(jobs)).toBe(3)
    expect(() => defineJob(`${name}n`)).toThrow("1024 bytes")
    await expect(jobs.add(type, 1, { unique: `${name}n` })).rejects.toMatchObject({ _tag: "LimitExceeded" })
    await expect(jobs.add(defineJob("k", { key: () => `${name}n` }), 1)).rejects.toThrow("1024 bytes")
  })

  it("takes its limits from the store's options", async () => {
    const jobs = await openQueue(":memory:", { limits: { payload: 10 } })
    await expect(jobs.add(echo, "0123456789")).rejects.toThrow("limit of 10 bytes")
  })

  it("checks a Standard Schema, synchronous or not, and hands its output to the handler", async () => {
    const jobs = await openQueue()
    const sync = Schema.standardSchemaV1(Schema.Struct({ n: Schema.NumberFromString }))
    const later = { "~standard": { version: 1, vendor: "test", validate: async (v) => sync["~standard"].validate(v) } }
    for (const [name, schema] of Object.entries({ sync, later })) {
      const type = defineJob(name, { payload: schema, result: schema, key: ({ n }) => n + 1 })
      await jobs.work(type, ({ n }) => ({ n: n === 0 ? null : String(n * 2) }))
      await expect(jobs.add(type, { n: true })).rejects.toThrow(`does not fit type "${name}": n: `)
      const { id } = await jobs.add(type, { n: "21" })
      expect(await jobs.result(id)).toEqual({ n: 42 })
      expect((await jobs.get(id)).key).toBe("22")
      await expect(jobs.result((await jobs.add(type, { n: "0" })).id)).rejects.toMatchObject({ reason: "invalid" })
    }
  })

  it("adds by name what another process has declared", async () => {
    const path = join(tempDir(), "jobs.db")
    const [one, other] = [await openQueue(path), await openQueue(path)]
    await one.declare(defineJob("resize", { key: "{user}" }))
    await one.declare(defineJob("opaque", { key: (payload) => payload.user }))
    expect((await other.get((await other.add("resize", { user: 7 })).id)).key).toBe("7")
    await expect(other.add("resize", {})).rejects.toThrow("user")
    await expect(other.add("resiez", {})).rejects.toThrow('Did you mean "resize"?')
    await expect(other.add("opaque", { user: "a" })).rejects.toThrow('Give "key"')
    expect((await other.get((await other.add("opaque", {}, { key: "a" })).id)).key).toBe("a")
  })

  it("refuses a key that the job would not get", async () => {
    const jobs = await openQueue()
    await jobs.declare(echo)
    await jobs.declare(defineJob("resize", { key: "{user}" }))
    await expect(jobs.add("echo", 1, { key: "a" })).rejects.toThrow('Type "echo" has no key')
    await expect(jobs.add("resize", { user: "a" }, { key: "b" })).rejects.toThrow('makes the key "a"')
    await jobs.add("resize", { user: "a" }, { key: "a" })
    expect(await total(jobs)).toBe(1)
  })

  it("answers every misplaced argument with an error that names it, and adds nothing", async () => {
    const jobs = await openQueue()
    await jobs.declare(echo)
    const slips = [
      ["delay", () => jobs.addByName([{ type: "echo" }], { delay: "1h" })],
      ["jobs", () => jobs.addByName({ type: "echo" })],
      ["type", () => jobs.addByName([null])],
      ["options", () => jobs.add("echo", 1, 5000)],
      ["options", () => jobs.add("echo", 1, null)],
      ["options", () => jobs.publish("topic", 1, "5m")],
      ["type", () => jobs.counts({ type: "echo" })],
      ["type", () => jobs.pause({ type: "echo" })],
      ["signal", () => jobs.wait("1", { signal: new AbortController() })],
      ["path", () => open(":memory:", { path: "jobs.db" })],
      ["options", () => open(":memory:", null)],
    ]
    for (const [option, slip] of slips) await expect(slip()).rejects.toMatchObject({ _tag: "InvalidOption", option })
    await expect(jobs.addMany(echo, [{}], { unique: ({ a }) => a.b })).rejects.toThrow("No unique value")
    await expect(jobs.addMany(echo, [{}], { unique: ({ a }) => a })).rejects.toThrow("returned undefined")
    expect(await total(jobs)).toBe(0)
    expect(await jobs.addByName(new Set([{ type: "echo" }]))).toEqual([{ id: "1", created: true }])
  })

  it("reads any text as a time that means what it says, or refuses it", () => {
    const two = (most) => fc.nat(most).map((n) => String(n).padStart(2, "0"))
    const zone = fc.constantFrom("Z", "z", "+02:00", "-0930", "+24:00", "", " UTC")
    const near = fc
      .tuple(fc.constantFrom("1969", "2028", "2030", "9999"), two(13), two(32), two(25), two(61), zone)
      .map(([year, month, day, hour, minute, end]) => `${year}-${month}-${day}T${hour}:${minute}${end}`)
    const property = fc.property(
      fc.oneof({ arbitrary: near, weight: 4 }, { arbitrary: fc.string(), weight: 1 }),
      (text) => {
        let at: number
        try {
          at = resolveJobOptions({ at: text }).at
        } catch (error) {
          return error.option === "at"
        }
        const offset = { z: 0, "+02:00": 120, "-0930": -570 }[text.slice(16).toLowerCase()]
        // 24:00 is the next day's 00:00.
        const [day, late] = text.includes("T24:00") ? [text.replace("T24", "T00"), 1440] : [text, 0]
        return new Date(at + (offset - late) * 60_000).toISOString().slice(0, 16) === day.slice(0, 16)
      },
    )
    fc.assert(property, { seed: 1, numRuns: 1000 })
  })

  it.each([
    [{ dealy: "1s" }, 'Did you mean "delay"?'],
    [{ delay: "soon" }, '"delay"'],
    [{ at: "2030-02-30T00:00:00Z" }, '"at"'],
    [{ at: "2030-01-01 09:00" }, "with its zone"],
    [{ delay: 1, at: 1 }, "Keep one"],
    [{ priority: 1.5 }, '"priority"'],
    [{ tx: {} }, "needs a Postgres store"],
  ])("refuses the options %j", async (options, message) => {
    const jobs = await openQueue()
    await expect(jobs.add(echo, 1, options)).rejects.toThrow(message)
    expect(await total(jobs)).toBe(0)
  })

  it("refuses a store that is not one, and leaves it alone", async () => {
    const path = join(tempDir(), "notes.txt")
    writeFileSync(path, "not a database, but somebody's notes\n".repeat(50))
    await expect(open(path)).rejects.toMatchObject({ _tag: "StoreError", reason: "incompatible" })
    expect(readFileSync(path, "utf8")).toBe("not a database, but somebody's notes\n".repeat(50))
    await expect(open("")).rejects.toThrow("a file name")
    await expect(open(":memory:", { leese: "1s" })).rejects.toThrow('Did you mean "lease"?')
    const { message } = await open("redis://user:secret@127.0.0.1").catch((error) => error)
    expect(message).toContain("redis:// is not supported")
    expect(message).not.toContain("secret")
    for (const start of ["postgres:/", "postgres//", "jdbc:postgresql://", "sqlite:", "file:"]) {
      const error = await open(`${start}user:secret@127.0.0.1/jobs`, { create: false }).catch((error) => error)
      expect([error.option, error.message.includes("secret")]).toEqual(["store", false])
    }
  })

  it("stores adds that were under way at close, and refuses later ones", async () => {
    const path = join(tempDir(), "jobs.db")
    const jobs = await openQueue(path)
    const adds = Array.from({ length: 50 }, (_, n) => jobs.add(echo, n))
    const waiting = adds[0].then(({ id }) => jobs.result(id)).catch((error) => error)
    await jobs.close()
    expect(new Set((await Promise.all(adds)).map(({ id }) => id)).size).toBe(50)
    expect(await waiting).toMatchObject({ _tag: "StoreError" })
    await expect(jobs.add(echo, 1)).rejects.toThrow("has been closed")
    await expect(jobs.work(echo, () => {})).rejects.toThrow("has been closed")
    expect(await total(await openQueue(path))).toBe(50)
  })
})
