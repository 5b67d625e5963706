// A worker process for every type of the load. It drains on SIGTERM.
import { setTimeout as pause } from "node:timers/promises"
import { open } from "jobscope/promise"
import { completingOn } from "./completing.mjs"
import { orderWith } from "./orders.mjs"
import { openBroken } from "./sabotage.mjs"
import { LEASE, typesWith } from "./types.mjs"
import { begin, say } from "./witness.mjs"

const { CHAOS_STORE, CHAOS_BREAK, CHAOS_KEEP } = process.env
const options = { lease: LEASE, drain: "500ms" }
const jobs = await (CHAOS_BREAK ? openBroken(CHAOS_BREAK, CHAOS_STORE, options) : open(CHAOS_STORE, options))
const types = typesWith({ keep: CHAOS_KEEP })

const witnessed = async (job, step, work) => {
  const run = begin(job, step)
  try {
    await work()
    say("end", { run, ok: true })
    return run
  } catch (error) {
    say("end", { run, ok: false })
    throw error
  }
}

const simple = ({ millis, failures = 0 }, job, step = "run") =>
  witnessed(job, step, async () => {
    if (millis > 0) await pause(millis, undefined, { signal: job.signal })
    if (job.attempt <= failures) throw new Error("Failing, as the payload asks")
  })

const branch = ({ millis, depth, doomed }, job) =>
  witnessed(job, "run", async () => {
    // In a doomed tree one leaf fails while its siblings are slow, so they have to be stopped.
    const child = (n) => ({
      millis: doomed && depth === 1 && n > 0 ? 400 : millis,
      depth: depth - 1,
      doomed: doomed && n === 0,
      n,
    })
    if (depth > 0) await job.spawnMany(types.tree, [0, 1, 2].map(child))
    await pause(millis, undefined, { signal: job.signal })
    if (depth === 0 && doomed) throw new Error("Failing, as the payload asks")
  })

const { tree, batched, completing, order, ...others } = types
for (const type of Object.values(others)) await jobs.work(type, simple)
await jobs.work(completing, CHAOS_STORE.startsWith("postgres") ? completingOn(CHAOS_STORE) : simple)
await jobs.work(order, orderWith(simple, types.plain))
await jobs.work(tree, branch, { finish: (_, __, job) => witnessed(job, "finish", () => {}) })
await jobs.work(batched, (payloads, batch) =>
  Promise.all(payloads.map((payload, index) => simple(payload, batch.jobs[index]).catch((error) => error))),
)
process.once("SIGTERM", () => jobs.close())
console.error("ready")
