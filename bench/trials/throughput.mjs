// Adding many jobs, and draining them, for a queue of any make.
import { randomBytes } from "node:crypto"
import { setTimeout as sleep } from "node:timers/promises"
import { expectCount, recorded, tally } from "../harness/checks.mjs"
import { now, perSecond, range, scatter } from "../harness/numbers.mjs"
import { openQueue } from "../queues/index.mjs"

/** The milliseconds that job `n` takes, when jobs take from `least` to `most`. */
export const durationOf = (n, [least, most]) => least + Math.floor(scatter(n) * (most - least + 1))

function payloadMaker({ bytes, keys, blocked }) {
  if (blocked) return (n) => ({ n, key: "blocked" })
  if (keys) return (n) => ({ n, key: `key-${n % keys}` })
  if (!bytes) return (n) => ({ n })
  // Random, so that no store gains by compressing it.
  const text = randomBytes(bytes * 0.75).toString("base64")
  return (n) => ({ n, text })
}

/** Adds `count` jobs, `batch` to a call, one call after another. `shared` says that a worker is taking them. */
export async function add({ count, batch = 5000, shared = false, ...input }) {
  const queue = await openQueue(input)
  const payloadOf = payloadMaker(input)
  const before = await queue.queued()
  const startedAt = now()
  for (let from = 0; from < count; from += batch) {
    await queue.addMany(range(Math.min(batch, count - from), from).map(payloadOf))
  }
  const rate = perSecond(count, now() - startedAt)
  if (!shared) expectCount("jobs stored", (await queue.queued()) - before, count)
  await queue.close()
  return { rate, startedAt }
}

const aborted = (signal) => new Promise((resolve) => signal.addEventListener("abort", resolve))

function handlerFor(mark, { durations, keys }) {
  if (durations) return ({ n }) => sleep(durationOf(n, durations)).then(() => mark(n))
  if (keys) return ({ n, key }, job) => (key === "blocked" ? aborted(job.signal) : mark(n))
  return ({ n }) => mark(n)
}

/** The same jobs with no queue at all: each slot is a loop. */
export async function loops({ count, settings, ...input }) {
  const runs = tally(count)
  const handler = handlerFor(runs.mark, input)
  let next = 0
  const slot = async () => {
    while (next < count) await handler({ n: next++ })
  }
  const startedAt = now()
  await Promise.all(range(settings.concurrency).map(slot))
  const rate = perSecond(count, now() - startedAt)
  runs.check()
  return { rate }
}

/** Timed from starting the worker until the store shows every job as finished. */
export async function drain({ count, shared = false, ...input }) {
  const queue = await openQueue(input)
  const runs = tally(count)
  const before = await queue.finished()
  const startedAt = now()
  await queue.work(handlerFor(runs.mark, input))
  if (shared) process.send("working")
  await runs.all
  await recorded("jobs recorded as finished", queue.finished, before + count)
  const endedAt = now()
  await queue.close()
  runs.check()
  return { rate: perSecond(count, endedAt - startedAt), memory: (process.resourceUsage().maxRSS * 1024) / 1e6, endedAt }
}
