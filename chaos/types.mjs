// The basic job types of the load, with the policies that the checker holds them to. Each of `features/` adds its own.
export const LEASE = 2000

export const key = (payload) => payload.key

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
  // A window begins when the store hears of a start. These are long, so that a slow exchange is a small part of one.
  rated: { rate: "32/2000ms" },
  keyRated: { key, keyRate: "8/2000ms" },
  batched: { batch: { size: 10, wait: "30ms" } },
  tree: { concurrency: 20 },
}

const quick = (random) => ({ millis: random.below(20) })
const failing = (random, oneIn) => (random.below(oneIn) === 0 ? { failures: 1 } : {})
export const withKey = (random, keys) => ({ ...quick(random), key: `k${random.below(keys)}` })

/**
 * For each type, its share of a thousand jobs and its payloads. In a large run, the shares of the `scarce` types, which
 * are costly or held back by a limit, are divided by `density`: see load.mjs. Plain jobs make up the rest. The last two
 * types are run by the services.
 */
export const mix = {
  plain: { share: 0, payload: (random) => ({ millis: random.below(3) }) },
  flaky: { share: 40, payload: (random) => ({ ...quick(random), failures: 1 }) },
  long: { share: 2, payload: (random) => ({ millis: LEASE * (1 + random.below(3)) }) },
  keyed: { share: 100, payload: (random, density) => ({ ...withKey(random, 40 * density), ...failing(random, 20) }) },
  paired: { share: 40, scarce: true, payload: (random) => withKey(random, 8) },
  replaced: { share: 30, scarce: true, payload: (random) => ({ ...withKey(random, 8), millis: random.below(300) }) },
  limited: { share: 30, scarce: true, payload: quick },
  rated: { share: 20, scarce: true, payload: quick },
  keyRated: { share: 20, scarce: true, payload: (random) => withKey(random, 5) },
  batched: { share: 65, payload: (random) => ({ ...quick(random), ...failing(random, 10) }) },
  tree: {
    share: 8,
    scarce: true,
    payload: (random) => ({ ...quick(random), depth: 2, doomed: random.below(5) === 0 }),
  },
  command: { share: 4, scarce: true, payload: quick },
  thread: { share: 1, scarce: true, payload: (random) => ({ ...quick(random), endless: random.below(2) === 0 }) },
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
