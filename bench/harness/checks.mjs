// A figure counts only if the work behind it was done.
import { setTimeout as sleep } from "node:timers/promises"
import { now } from "./numbers.mjs"

export function expectCount(what, found, expected) {
  if (found !== expected) throw new Error(`${what}: expected ${expected}, found ${found}`)
}

/** Waits for a count in the store to reach `expected`, and no more. */
export async function recorded(what, count, expected) {
  const deadline = now() + 30_000
  let found = await count()
  for (; found < expected && now() < deadline; found = await count()) await sleep(2)
  expectCount(what, found, expected)
}

/** Counts the runs of jobs 0 to `count` - 1. `all` resolves after `count` runs; `check` wants each job run once. */
export function tally(count) {
  const runs = new Uint8Array(count)
  let total = 0
  let finish
  return {
    all: new Promise((resolve) => {
      finish = resolve
    }),
    mark(n) {
      runs[n]++
      if (++total === count) finish()
    },
    check() {
      expectCount("runs", total, count)
      // Counted in place: `filter` takes 22 bytes a job, which would show in the worker's peak memory.
      const once = runs.reduce((jobs, times) => jobs + Number(times === 1), 0)
      expectCount("jobs that ran exactly once", once, count)
    },
  }
}
