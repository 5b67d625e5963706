import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { describe, expect, it, onTestFinished } from "vitest"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob } from "../../src/promise.js"
import { expectProblem, startService } from "../server/support.js"
import { openQueue, reaches, sharedStores } from "../support/queues.js"
import { aborted, gate } from "../support/waiting.js"
import { load } from "./load.js"

const config = (flows, members = ["dump", "upload", "verify", "report"]) =>
  [
    "jobs:",
    ...Object.entries(flows).map(([name, flow]) => `  ${name}: { flow: ${flow} }`),
    ...members.map((name) => `  ${name}: { command: [date] }`),
  ].join("\n")

it.each([
  [{ a: "[dump, [uplod]]" }, 2, 'There is no job "uplod" in this file. Did you mean "upload"?'],
  [{ a: "[dump, a]" }, 2, 'never end: "a" runs "a"'],
  [{ a: "[b]", b: "[dump, [c]]", c: "[b]" }, 4, 'never end: "b" runs "c" runs "b"'],
  [{ a: "[]" }, 2, "a list of one or more job types"],
  [{ a: "dump" }, 2, "a list of one or more job types"],
  [{ a: "[dump, []]" }, 2, "one or more job types"],
  [{ a: "[[dump, [upload]]]" }, 2, "make them a flow of their own"],
  [{ a: "[dump], every: 1h, payload: [1]" }, 2, "A flow takes an object"],
])("refuses the flows %j", async (flows, line, message) => {
  const lines = await load(config(flows))
  expect(lines).toEqual([expect.stringContaining(message)])
  expect(lines[0]).toMatch(new RegExp(`^c.yaml:${line}:`))
})

describe.each(sharedStores)("flows on $name", ({ location }) => {
  /** Runs the config's flows, with `handlers` in place of its commands. `calls` has each member's type and payload. */
  const start = async (flows, handlers = {}, options = {}) => {
    const jobs = await openQueue(await location(), options)
    const calls = []
    const plan = await load(config(flows))
    const members = plan.jobs.filter(({ section }) => section.kind !== "flow")
    for (const { type } of members) {
      await jobs.work(defineJob(type.name), (payload, job) => {
        calls.push([type.name, payload])
        return handlers[type.name]?.(job) ?? `${type.name} done`
      })
    }
    const stop = new AbortController()
    onTestFinished(() => stop.abort())
    const started = gate()
    const workers = Layer.mergeAll(...plan.jobs.filter((job) => !members.includes(job)).map(({ worker }) => worker))
    const work = Effect.provide(
      Effect.zipRight(
        Effect.sync(started.open),
        Effect.promise(() => aborted(stop.signal)),
      ),
      workers,
    )
    handleOf(jobs)
      .run(work)
      .catch(() => undefined)
    await started.opened
    const add = async (payload) => (await jobs.addByName([{ type: "nightly", payload }]))[0].id
    return { jobs, calls, add }
  }
  const nightly = "[dump, [upload, verify], report]"

  it("runs members in turn and side by side, and goes on from the one that failed", async () => {
    const verifying = gate()
    let isFull = true
    const { jobs, calls, add } = await start(
      { nightly },
      {
        upload: () => verifying.opened.then(() => (isFull ? Promise.reject(new Error("disk full")) : "uploaded")),
        verify: ({ signal }) => {
          verifying.open()
          return isFull ? aborted(signal) : "verified"
        },
      },
    )
    const id = await add({ day: 3 })
    expect((await jobs.wait(id)).error.message).toMatch(/^Member "upload" \(job \d\) failed: disk full$/)
    expect(await jobs.counts()).toMatchObject({ succeeded: 1, failed: 2, cancelled: 1 })

    isFull = false
    await jobs.retry(id)
    const steps = { dump: "dump done", upload: "uploaded", verify: "verified" }
    expect((await jobs.wait(id)).result).toEqual({ ...steps, report: "report done" })
    expect(calls.filter(([type]) => type !== "verify")).toEqual([
      ["dump", { day: 3, steps: {} }],
      ...Array(2).fill(["upload", { day: 3, steps: { dump: "dump done" } }]),
      ["report", { day: 3, steps }],
    ])
  })

  it("stops the members of a cancelled flow, in a nested flow too", async () => {
    const began = gate()
    const hold = ({ id, signal }) => {
      began.open(id)
      return aborted(signal)
    }
    const { jobs, calls, add } = await start(
      { nightly: "[dump, inner, report]", inner: "[verify, upload]" },
      { upload: hold },
    )
    const id = await add()
    const upload = await began.opened
    await jobs.cancel(id)
    await reaches(jobs, id, "cancelled")
    expect((await jobs.get(upload)).error.reason).toBe("parent")
    expect(calls.at(-1)).toEqual(["upload", { steps: { dump: "dump done", verify: "verify done" } }])
  })

  it("runs a member twice, and leaves out results that would not fit", async () => {
    const large = () => "x".repeat(600)
    const limits = { payload: 1000, result: 1000 }
    const { jobs, calls, add } = await start(
      { nightly: "[dump, upload, report, report]" },
      { dump: large, upload: large },
      { limits },
    )
    const steps = { dump: { omitted: expect.any(String) }, upload: large(), report: "report done" }
    expect((await jobs.wait(await add())).result).toEqual(steps)
    expect(calls.slice(3)).toEqual([["report", { steps }]])
  })
})

it("serves a flow of commands, which read earlier results from their payload", async () => {
  const { api } = await startService(`
defaults: { attempts: 2, timeout: 1m, env: { LANG: C } }
jobs:
  nightly: { flow: [dump, report] }
  dump: { command: [printf, "%s.sql", "{database}"] }
  report: { command: [echo, saved, "{steps.dump.stdout}"] }
`)
  const { body } = await api.post("/v1/jobs?wait=30s", { type: "nightly", payload: { database: "shop" } })
  expect(body.result.report.stdout).toBe("saved shop.sql\n")
  expectProblem(await api.post("/v1/jobs", { type: "nightly", payload: "shop" }), 400, "invalid-payload", "payload")
})
