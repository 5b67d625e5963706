import { Effect } from "effect"
import { describe, expect, it } from "vitest"
import { defineJob, StoreError } from "../../src/promise.js"
import { openQueue, reaches, sharedStores } from "../support/queues.js"
import { aborted, until } from "../support/waiting.js"

const task = defineJob("task")
const outage = Effect.fail(new StoreError({ reason: "unavailable", message: "cut off" }))

/** A queue whose exchanges go through `link.exchange(request, real)`, which the test can change. */
async function openLinked(location, options = {}) {
  const link = { exchange: (request, real) => real(request) }
  const replace = (driver) => ({ exchange: (request) => link.exchange(request, driver.exchange) })
  return { link, jobs: await openQueue(location, { ...options, replace }) }
}

describe.each(sharedStores)("the exchange on $name", ({ location }) => {
  it("keeps an outcome through an outage, and warns once each way", async () => {
    const { jobs, link } = await openLinked(await location())
    let runs = 0
    let failures = 0
    await jobs.work(task, () => {
      link.exchange = (request, real) => (failures++ < 3 ? outage : real(request))
      return ++runs
    })
    expect(await jobs.result((await jobs.add(task)).id)).toBe(1)
    await until(() => jobs.warnings.length === 2)
    expect(jobs.warnings).toEqual([
      expect.stringContaining("will try again: cut off"),
      expect.stringContaining("is back"),
    ])
  })

  it("runs a job once when the answer with its claim is lost", async () => {
    const { jobs, link } = await openLinked(await location())
    const { id } = await jobs.add(task)
    let lost = 0
    link.exchange = (request, real) =>
      Effect.flatMap(real(request), (answer) =>
        answer.claims.length > 0 && lost++ === 0 ? outage : Effect.succeed(answer),
      )
    let runs = 0
    await jobs.work(task, () => ++runs)
    expect(await jobs.wait(id)).toMatchObject({ result: 1, attempt: 1 })
    expect(lost).toBe(2)
  })

  it("stops a handler whose lease cannot be renewed, and runs the job again at no cost", async () => {
    const { jobs, link } = await openLinked(await location(), { lease: "1s" })
    const reasons = []
    await jobs.work(task, async (_, { signal }) => {
      if (reasons.length > 0) return "again"
      link.exchange = (request, real) => (signal.aborted ? real(request) : outage)
      await aborted(signal)
      reasons.push(signal.reason.reason)
    })
    expect(await jobs.wait((await jobs.add(task)).id)).toMatchObject({ result: "again", attempt: 1 })
    expect(reasons).toEqual(["worker-lost"])
  })

  it("drops its claims and joins anew when the store has given it up", async () => {
    const store = await location()
    let dismiss = false
    const replace = (real) => {
      return {
        exchange: (request) =>
          Effect.zipRight(
            dismiss
              ? Effect.tap(real.leave(request.worker), () => {
                  dismiss = false
                })
              : Effect.void,
            real.exchange(request),
          ),
      }
    }
    const jobs = await openQueue(store, { replace })
    const reasons = []
    await jobs.work(
      task,
      async (_, { signal }) => {
        if (reasons.length > 0) return "again"
        await aborted(signal)
        reasons.push(signal.reason.reason)
        return "stale"
      },
      { concurrency: 1 },
    )
    const { id } = await jobs.add(task)
    await reaches(jobs, id, "running")
    dismiss = true
    expect(await jobs.result(id)).toBe("again")
    expect(reasons).toEqual(["worker-lost"])
  })

  it("starts no more jobs while 32 MiB of results are unwritten", async () => {
    const { jobs, link } = await openLinked(await location())
    const result = "x".repeat(1_000_000)
    let runs = 0
    // Quick jobs first, so that the worker claims far ahead of its one slot.
    await jobs.addMany(task, [...Array(400).fill(false), ...Array(45).fill(true)])
    let unwritten = 0
    let most = 0
    link.exchange = (request, real) =>
      Effect.tap(real(request), () => {
        unwritten -= request.outcomes.filter((outcome) => outcome.result?.length > 100).length
      })
    await jobs.work(
      task,
      (large) => {
        runs++
        if (large) most = Math.max(most, ++unwritten)
        return large ? result : null
      },
      { concurrency: 1 },
    )
    await until(async () => (await jobs.counts()).succeeded === 445)
    expect(runs).toBe(445)
    expect(most).toBeLessThanOrEqual(34)
  })
})
