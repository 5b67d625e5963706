// What an operator sees of a job's steps, and how they send it events: over HTTP and from the command line.

import { describe, expect, it } from "vitest"
import { defineJob, Snooze } from "../../src/promise.js"
import { rig } from "../admin/rig.js"
import { expectProblem, openApi } from "../server/support.js"
import { reaches, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"

const flow = defineJob("flow")
const child = defineJob("child")
const refuse = () => Promise.reject(new Error("the bank is closed\0"))
const withStuckUndo = async (_, job) => {
  await job.step("charge", () => ({ id: "ch_1" }), { attempts: 5, backoff: "1h", undo: refuse })
  await job.waitFor("approved")
}

describe.each(sharedStores)("steps over HTTP on $name", ({ location }) => {
  const start = async (handler, options = {}) => {
    const { jobs, api } = await openApi({}, await location(), options)
    await jobs.work(flow, handler)
    const { id } = await jobs.add(flow)
    const detail = async () => (await api.get(`/v1/jobs/${id}/detail`)).body
    return { jobs, api, id, detail }
  }

  it("says what each step of a parked job waits for, and delivers an event once", async () => {
    const { jobs, api, id, detail } = await start(async (_, job) => {
      await job.step("first", () => 1)
      return Promise.race([
        job.sleep("a nap", "1h"),
        job.waitFor("b answer", { event: "a/b ?", timeout: "2h" }),
        job.call("c label", child),
        job.step("d pay", refuse, { attempts: 2, backoff: "1h" }),
      ])
    })
    await reaches(jobs, id, "waiting")
    const { waiting, steps } = await detail()
    expect(steps).toMatchObject({ total: 5, undoing: false, current: Array(4).fill({ state: "waiting" }) })
    expect(waiting.toSorted((a, b) => a.step.localeCompare(b.step))).toMatchObject([
      { cause: "sleep", message: expect.stringMatching(/^Step "a nap" sleeps until 2/) },
      { cause: "event", event: "a/b ?", message: expect.stringContaining('waits for the event "a/b ?", until 2') },
      { cause: "call", jobs: ["2"], until: null, message: 'Step "c label" waits for job 2.' },
      { cause: "backoff", message: expect.stringContaining('Step "d pay" failed on try 1') },
    ])

    const send = () => api.post(`/v1/jobs/${id}/events/a%2Fb%20%3F`, { value: { by: "ops" }, unique: "hook-1" })
    expect(await send()).toMatchObject({ status: 201, body: { id, created: true } })
    expect((await jobs.wait(id)).result).toEqual({ timedOut: false, value: { by: "ops" } })
    expect(await send()).toMatchObject({ status: 200, body: { id, created: false } })
    expectProblem(await api.post(`/v1/jobs/${id}/events/late`), 409, "job-finished", "id")
    expect((await detail()).steps).toEqual({ total: 5, undoing: false, current: [] })
    const listed = (await api.get(`/v1/jobs/${id}/steps`)).body.steps
    expect(listed).toMatchObject(JSON.parse(JSON.stringify(await jobs.steps(id))))
  })

  it("says that a job is being undone, and gives that up on a forced cancel", async () => {
    const { jobs, api, id, detail } = await start(withStuckUndo)
    await reaches(jobs, id, "waiting")
    await api.post(`/v1/jobs/${id}/cancel`)
    await reaches(jobs, id, "scheduled")
    expect(await detail()).toMatchObject({
      steps: { undoing: true, current: [{ kind: "undo", name: "charge", attempt: 1 }] },
      waiting: [
        { cause: "undoing", message: expect.stringMatching(/^It was cancelled.*undo of step "charge"/) },
        { cause: "backoff", message: expect.stringMatching(/^The undo of step "charge" failed/) },
      ],
    })
    const { steps } = (await api.get(`/v1/jobs/${id}/steps`)).body
    expect(steps.find(({ name }) => name === "approved").state).toBe("cancelled")
    expect((await api.post(`/v1/jobs/${id}/cancel`)).body.state).toBe("scheduled")
    const { body } = await api.post(`/v1/jobs/${id}/cancel?force=true&wait=30s`)
    expect(body).toMatchObject({ state: "cancelled", error: { message: expect.stringContaining("given up") } })
  })

  it("pages the steps by count and by bytes, in either order", async () => {
    const { jobs, api, id, detail } = await start(async (_, job) => {
      for (let n = 0; n < 12; n++) await job.step(`page-${n}`, () => (n < 6 ? "x".repeat(1_000_000) : n))
      throw new Snooze("1h")
    })
    await reaches(jobs, id, "scheduled")
    const read = async (query) => (await api.get(`/v1/jobs/${id}/steps?${query}`)).body
    const outline = ({ steps, ...rest }) => ({ names: steps.map(({ name }) => name.slice(5)).join(), ...rest })
    expect(outline(await read(""))).toEqual({ names: "0,1,2,3,4", total: 12, next: 5 })
    expect(outline(await read("offset=5"))).toEqual({ names: "5,6,7,8,9,10,11", total: 12, next: null })
    expect(outline(await read("order=newest&offset=1&limit=2"))).toEqual({ names: "10,9", total: 12, next: 3 })
    expect((await read("brief=true")).steps.slice(5, 7)).toMatchObject([
      { result: `"${"x".repeat(199)}…`, cut: true },
      { result: 6, cut: false },
    ])
    expect(await detail()).toMatchObject({
      steps: { current: [{ name: "page-11" }] },
      waiting: [{ cause: "sleep", message: expect.stringContaining("snoozed") }],
    })
    expectProblem(await api.get("/v1/jobs/99/steps"), 404, "job-not-found", "id")
    expectProblem(await api.get(`/v1/jobs/${id}/steps?limit=0`), 400, "invalid-request", "limit")
  })
})

it("refuses an event that cannot be kept, and names the input at fault", async () => {
  const { jobs, api } = await openApi({}, ":memory:", { limits: { result: 100 } })
  const { id } = await jobs.add(flow)
  const send = (body, event = "tick") => api.post(`/v1/jobs/${id}/events/${event}`, body)
  expectProblem(await send({ by: "ops" }), 400, "invalid-request", "by")
  expectProblem(await send({ value: "x".repeat(200) }), 413, "limit-exceeded", "value")
  expectProblem(await send({ unique: "x".repeat(2000) }), 413, "limit-exceeded", "unique")
  expectProblem(await send({}, "x".repeat(2000)), 400, "invalid-request", "event")
  expectProblem(await api.post("/v1/jobs/99/events/tick"), 404, "job-not-found", "id")
  await Promise.all(Array.from({ length: 1000 }, () => jobs.send(id, "tick")))
  expectProblem(await send({}), 429, "events-full", undefined)
})

it("shows steps, sends an event and forces a cancel from the command line", async () => {
  const { jobs, cli, pipe } = await rig()
  await jobs.work(flow, async (payload, job) => {
    await withStuckUndo(payload, job)
    await job.waitFor("\u001b[2Jshipped")
  })
  const { id } = await jobs.add(flow)
  expect(await pipe('{"by": "ops"}', "send", id, "approved", "-")).toMatchObject({
    status: 0,
    stdout: 'Sent "approved" to job 1.\n',
  })
  await until(async () => (await jobs.steps(id)).length === 3)
  await reaches(jobs, id, "waiting")
  const { stdout } = await cli("show", id)
  expect(stdout).toContain("Step      at \\u001b[2Jshipped (waiting)\n")
  expect(stdout).toMatch(
    /^charge +step +succeeded +1 .*\{"id":"ch_1"\}\napproved +waitFor +succeeded .*\{"by":"ops"\}$/m,
  )
  expect(await cli("send", id, "approved", "{by}")).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/not JSON/),
  })
  expect((await cli("cancel", id, "--force")).stdout).toBe("Job 1 is cancelled.\n")
  expect((await jobs.get(id)).error.message).toContain("given up")
})
