// The mixed load: each job type, with the policies that the checker holds it to.
import { defineJob } from "jobscope/promise"

export const LEASE = 2000

const key = (payload) => payload.key

export const policies = {
  plain: { concurrency: 50 },
  /** Fails its first attempt. */
  flaky: { attempts: 3, backoff: "20ms" },
  /** Runs for longer than a lease. */
  long: { concurrency: 20 },
  keyed: { key, concurrency: 20, attempts: 2, backoff: "10ms" },
  paired: { key, perKey: 2 },
  replaced: { key, whenBusy: "replace" },
  limited: { limit: 3 },
  rated: { rate: "20/500ms" },
  keyRated: { key, keyRate: "2/300ms" },
  batched: { batch: { size: 10, wait: "30ms" } },
  tree: { concurrency: 20 },
  /** See orders.mjs. */
  order: { concurrency: 20 },
  /** On Postgres it writes a row and completes in one transaction, which any fault of the store can fail. */
  completing: { attempts: 10, backoff: "100ms" },
}

export const typesWith = (shared = {}) =>
  Object.fromEntries(
    Object.entries(policies).map(([name, policy]) => [name, defineJob(name, { ...policy, ...shared })]),
  )

/** Out of every thousand jobs. The last two are run by the services. */
const mix = {
  plain: 470,
  flaky: 40,
  long: 2,
  keyed: 200,
  paired: 40,
  replaced: 30,
  limited: 30,
  rated: 20,
  keyRated: 20,
  batched: 65,
  tree: 8,
  order: 30,
  completing: 40,
  command: 4,
  thread: 1,
}
const deck = Object.entries(mix).flatMap(([type, share]) => Array(share).fill(type))

export function randomJob(random) {
  const type = random.pick(deck)
  const payload = { millis: type === "plain" ? random.below(3) : random.below(20) }
  if (type === "long") payload.millis = LEASE * (1 + random.below(3))
  if (type === "replaced") payload.millis = random.below(300)
  if (policies[type]?.key) payload.key = `k${random.below(type === "keyed" ? 40 : 8)}`
  if (type === "flaky" || (type === "keyed" && random.below(20) === 0)) payload.failures = 1
  if (type === "batched" && random.below(10) === 0) payload.failures = 1
  if (type === "tree") Object.assign(payload, { depth: 2, doomed: random.below(5) === 0 })
  if (type === "completing" && random.below(4) === 0) payload.millis = LEASE / 2
  if (type === "completing" && random.below(10) === 0) payload.failures = 1
  if (type === "order") Object.assign(payload, { failures: random.below(2), doomed: random.below(5) === 0 })
  if (type === "thread") payload.endless = random.below(2) === 0
  return { type, payload, ...(payload.key === undefined ? {} : { key: payload.key }) }
}

/** A seeded generator. The seed fixes the jobs and the faults; timing is the machine's. */
export function seeded(seed) {
  let state = seed >>> 0
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * bound)
  }
  return { below, pick: (list) => list[below(list.length)] }
}
