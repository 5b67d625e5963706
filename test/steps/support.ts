import { Effect } from "effect"
import { onTestFinished } from "vitest"
import { defineJob, StoreError } from "../../src/promise.js"
import { openQueue } from "../support/queues.js"
import { aborted, gate, until } from "../support/waiting.js"

export const flow = defineJob("flow")
export const child = defineJob("child")
const outage = Effect.fail(new StoreError({ reason: "unavailable", message: "cut off" }))
export const briefly = async (jobs, id) =>
  (await jobs.steps(id)).map(({ kind, name, state }) => `${kind} ${name} ${state}`)
export const holdUntilStopped = (began, { id, signal }) => {
  began.open(id)
  return aborted(signal)
}
export const waitsAt = (jobs, id, name) =>
  until(async () => {
    const isThere = (await jobs.steps(id)).some((step) => step.name === name && step.state === "waiting")
    return isThere && (await jobs.get(id)).state === "waiting"
  }, `job ${id} to be parked at ${name}`)

export const starter =
  (location) =>
  async (handler, options = {}, type = flow) => {
    const jobs = await openQueue(await location(), options)
    await jobs.work(type, handler)
    return { jobs, id: (await jobs.add(type)).id }
  }

/** A queue whose exchanges go through `link.exchange(request, real)`. */
export const openLinked = async (store, options = {}) => {
  const link = { exchange: (request, real) => real(request) }
  const replace = (driver) => ({ exchange: (request) => link.exchange(request, driver.exchange) })
  return { link, jobs: await openQueue(store, { ...options, replace }) }
}

/** Each worker is cut off for good once `isLast(checkpoint)` has been written, as if killed, and another takes over. */
export const killAfter = async (store, type, handler, isLast, id) => {
  const watcher = await openQueue(store)
  for (;;) {
    const { jobs, link } = await openLinked(store, { lease: "150ms" })
    // Or it would wait for the store as it closes.
    onTestFinished(() => Object.assign(link, { exchange: (request, real) => real(request) }))
    const killed = gate()
    link.exchange = (request, real) =>
      Effect.flatMap(real(request), (answer) => {
        if (!request.checkpoints.some(({ step }) => step.position !== null && isLast(step)))
          return Effect.succeed(answer)
        link.exchange = () => outage
        killed.open("killed")
        return outage
      })
    await jobs.work(type, handler)
    const end = await Promise.race([killed.opened, watcher.wait(id)])
    if (end !== "killed") return end
  }
}
