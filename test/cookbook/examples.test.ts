import { spawn } from "node:child_process"
import { createHash } from "node:crypto"
import { once } from "node:events"
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest"
import { tempDir, until } from "../support/waiting.js"
import { makeProject } from "./project.js"

const project = mkdtempSync(join(tmpdir(), "jobscope-"))
beforeAll(() => makeProject(project))
afterAll(() => rmSync(project, { recursive: true }))

function start(name, ...args) {
  const child = spawn(process.execPath, [`examples/${name}.mjs`, ...args], { cwd: project })
  const output = { stdout: "", stderr: "" }
  for (const stream in output) child[stream].on("data", (text) => (output[stream] += text))
  const closed = once(child, "close")
  onTestFinished(() => void child.kill("SIGKILL"))
  return {
    child,
    printed: (text) => until(() => output.stdout.includes(text), text),
    /** Its lines, once it has ended by itself and without an error. */
    lines: async () => {
      expect(await closed, output.stderr + output.stdout).toEqual([0, null])
      return output.stdout.trimEnd().split("\n")
    },
  }
}

const run = (name, ...args) => start(name, ...args).lines()
const numbers = (lines, pattern) => lines.flatMap((line) => pattern.exec(line)?.slice(1).map(Number) ?? [])
const sum = (values) => values.reduce((a, b) => a + b, 0)
const matching = (pattern) => expect.stringMatching(pattern)

it("polling-pool loses nothing to a failed flush or a signal", async () => {
  const folder = tempDir()
  for (let n = 0; n < 1000; n++) writeFileSync(join(folder, `file-${n}`), "text")
  const report = join(folder, "later", "report")
  const example = start("polling-pool", folder, report)
  await example.printed("The flush failed")
  mkdirSync(join(folder, "later"))
  await example.printed("flushed")
  example.child.kill("SIGTERM")
  const lines = await example.lines()
  const fetched = numbers(lines, /^fetched (\d+)/)
  const written = readFileSync(report, "utf8").trimEnd().split("\n")
  expect(fetched).toEqual(numbers(lines, /room for (\d+)/))
  expect([fetched[0], Math.max(...fetched)]).toEqual([8, 8])
  expect([written.length, new Set(written).size]).toEqual([sum(fetched), sum(fetched)])
  expect(new Set(written.map((line) => line.slice(0, 64)))).toEqual(
    new Set([createHash("sha256").update("text").digest("hex")]),
  )
})

it.each([
  [1, 0],
  [16, 8],
])("filter gives one answer at concurrency %i and buffer %i, reading only as needed", async (slots, buffer) => {
  const [ordered, read, finished] = await run("filter", String(slots), String(buffer))
  expect(ordered).toBe("in input order: 2 3 5 7 13 17 19 31 61 89")
  expect(numbers([read], /(\d+)/)[0]).toBeLessThanOrEqual(89 + 2 * (slots + buffer))
  expect(finished.match(/\d+/g).sort()).toEqual(["13", "17", "607"])
})

it("start-together does nothing before the gate opens, and ends with its input", async () => {
  const lines = await run("start-together")
  expect([lines[0], lines.at(-1)]).toEqual(["4 workers at the gate", "9 results from 9 jobs"])
  expect(numbers(lines, /^level (\d)/).sort()).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9])
})

it("shared-rate starts calls in order, a window apart", async () => {
  const lines = await run("shared-rate")
  expect(lines.map((line) => line.split(" starts")[0])).toEqual([
    "/user",
    "/count",
    "/tags",
    "Ada has 42 messages, tagged new and urgent",
  ])
  const [first, second, third] = numbers(lines, /at (\d+) ms/)
  expect(Math.min(second - first, third - second)).toBeGreaterThanOrEqual(199)
})

it("timers ring once, as last set, and a cancelled one never", async () => {
  expect((await run("timers")).sort()).toEqual([
    "3 rang, 2 never did",
    "butter rang after 10ms",
    "tea rang after 150ms",
    "toast rang after 50ms",
  ])
})

it("services restart, then all stop in reverse", async () => {
  const once = ["client: set up", "client: shut down"]
  expect((await run("services")).filter((line) => /^(server|client|Service)/.test(line))).toEqual([
    ...["server: set up", ...once, ...once, "server: shut down"],
    'Service "client" failed: status 500',
  ])
})

it("services shut down once, in reverse, on a signal in mid-run", async () => {
  const example = start("services")
  example.child.stdout.on(
    "data",
    (text) => String(text).includes("client: set up") && !example.child.killed && example.child.kill("SIGTERM"),
  )
  const steps = (await example.lines()).filter((line) => /^(server|client)/.test(line))
  expect(steps.slice(-3)).toEqual(["client: set up", "client: shut down", "server: shut down"])
})

it("locks are fair, warn of their holder, keep to their permits and leave nothing", async () => {
  const lines = await run("locks")
  expect(lines.filter((line) => / (read|gave) /.test(line))).toEqual([
    "hasty gave up",
    "first read old",
    "patient read new",
  ])
  expect(lines).toContainEqual(matching(/patient.*has waited 100ms.*held by.*(slow writer|first)/))
  expect(numbers(lines, /^(\d+) MB/)).toEqual([5, 8, 8, 1])
  expect(lines.at(-1)).toBe("names still kept: 0")
})

it("route-stream gives a result for each data set, and loses no record", async () => {
  const folder = tempDir()
  for (let n = 0; n < 90; n++) writeFileSync(join(folder, `${n}.${n % 3 === 0 ? "csv" : "log"}`), "ab")
  expect((await run("route-stream", folder)).sort()).toEqual([".csv: 30 files, 60 bytes", ".log: 60 files, 120 bytes"])
})

it("started-and-done tells taken from done", async () => {
  const steps = (await run("started-and-done")).map((line) => line.split(",")[0])
  expect(steps.slice(0, 3)).toEqual(["first: accepted", "second: accepted", "first: taken"])
  expect(steps.slice(3)).toEqual(["first: done", "second: taken", "second: done"])
})

it("socket-to-database is bounded, ordered by key and batched", async () => {
  const [rows, transactions, jumps, queued] = (await run("socket-to-database"))[0].match(/\d+/g).map(Number)
  expect([rows, jumps]).toEqual([3000, 0])
  expect(transactions).toBeLessThan(rows / 5)
  expect(queued).toBeLessThanOrEqual(250)
})

it("counters count each ticket once, and a snapshot stays as it was", async () => {
  const lines = await run("counters")
  expect(sum(numbers(lines, /^this interval: (\d+)/))).toBe(500)
  expect(lines.slice(-2)).toEqual(["tickets: 500, in the snapshot: 100", "tasks: 500, bytes: 8000"])
})

const transcripts = {
  downloader: [
    "gathered: missing-1 does not exist; missing-2 does not exist",
    "stopped endless",
    "failed fast: missing-3 does not exist",
    "saved: a b flaky",
  ],
  "elastic-pool": [
    "under load: 4 connections",
    "idle: 1 connection",
    "resized: 8 connections",
    "closed: 0 connections",
  ],
  drain: [
    "pool, drained: 3 succeeded",
    "pool, past its deadline: 2 cancelled",
    "worker, past its deadline: the job is queued, with 0 attempts used",
  ],
  "latest-wins": [
    ...["when", "whenB", "whenBusy"].flatMap((query) => [`start ${query}`, `end ${query}`]),
    ...["when: replaced", "whenB: replaced", matching(/^whenBusy: [1-9]\d* files$/)],
  ],
  "one-at-a-time": [
    "skip: done done done, 1 backup",
    "reject: done Busy Busy, 1 backup",
    "lock: done Busy Busy, 1 backup",
  ],
  "per-account": ["rent: 210", "food: 210", "travel: 210", "most at once: 3"],
  batches: ["wrote a b c", "wrote d e f", "wrote g", "wrote h i", "in the file: abcdefghi"],
  poller: ["stopped twice, before its first tick", "size 0", "size 1", "size 2", "size 3", "failed: ENOENT"],
  crawler: ["/2/1 finished: 6 pages", "/12/1 finished: 36 pages", "42 requests for 42 pages"],
  "frame-buffer": "door 0,door 1,yard 0,yard 1,stopping,yard 2,yard 3,yard 4,door 2,door 3,door 4".split(","),
  "merge-by-time": Array.from({ length: 12 }, (_, n) => matching(new RegExp(`^${n + 1} (web|database|cache)$`))),
  "order-with-refund": [
    "order 1 succeeded",
    ...["refunded 45 to bo", "put back the item of bo", "order 2 failed"],
    ...["refunded 12 to cy", "put back the item of cy", "order 3 cancelled"],
    "stock 4, charged 30",
  ],
  "email-sequence": [
    ...["day 0: welcome to ada", "day 1: welcome to bo", "day 3: tips to ada", "day 4: tips to bo"],
    ...['ada replied "Sign me up"', "day 7: offer to bo", "bo never replied"],
  ],
  approval: [
    ...["please approve the laptop", "paid for the laptop", "approved by finance"],
    ...["please approve the yacht", "declined: nobody answered in time"],
    "in time: 201, repeated: 200, too late: job-finished",
  ],
  "paged-import": [
    ...["imported page 1", "imported page 2", "restarting", "imported page 3", "imported page 4", "imported page 5"],
    "45 rows in 5 steps",
  ],
  memoise: ["100 callers, 2 answers, 2 calls", "asked again: 2 calls"],
  "request-scope": [
    ...["good heard of a change", matching(/^good succeeded after [\d.]+ ms$/)],
    ...["bad heard of a change", matching(/^bad failed after/)],
    ...["slow heard of a change", matching(/^slow was interrupted after/)],
    "listeners left: 0",
  ],
}

it.each(Object.keys(transcripts))("%s prints what must hold", async (name) => {
  expect(await run(name)).toEqual(transcripts[name])
})
