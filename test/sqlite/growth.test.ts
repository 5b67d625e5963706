import { existsSync, readFileSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { HOUR, served, succeeded, suspended, times } from "../store/rig.js"
import { openAt, tempStore } from "./harness.js"

const IO = "/proc/thread-self/io"
const reads = () => Number(/syscr: (\d+)/.exec(readFileSync(IO, "utf8"))[1])

const drain = async (w) => w.settle(...(await w.claim(1e6)).map((claim) => succeeded(claim)))

const crowds = {
  "blocked behind one key": (rig, _, size) => rig.addAll(times(size, () => ({ key: "busy" }))),
  "each with a key of its own": (rig, _, size) => rig.addAll(times(size, (n) => ({ key: `k${n}` }))),
  "due in the future": (rig, _, size) => rig.addAll(times(size, () => ({ key: "busy", delay: HOUR }))),
  "queued for another type": (rig, _, size) => rig.addAll(times(size, () => ({ type: "u" }))),
  "that have succeeded": async (rig, w, size) => {
    await rig.addAll(times(size, () => ({ key: "busy", perKey: size, keep: HOUR })))
    await drain(w)
  },
  "that are parked": async (rig, w, size) => {
    await rig.addAll(times(size))
    const claims = await w.claim(size)
    await w.settle(
      ...claims.map((claim, n) => suspended(claim, { awaits: n % 3 > 0, wakeIn: n % 3 < 2 ? HOUR : null })),
    )
  },
  "that were replaced": (rig, _, size) => rig.addAll(times(size, () => ({ key: "busy", whenBusy: "replace" }))),
  "under one parent": async (rig, w, size) => {
    await rig.add()
    await w.spawn(
      await w.claimOne(),
      times(size, (n) => ({ key: `k${n}` })),
    )
  },
}

/** The pages that each operation reads from a cold cache: one system call each, which Linux counts. */
async function pagesRead(crowd, size) {
  const rig = await openAt(tempStore())
  const w = await rig.worker({ types: [served({ limit: 1e6 })] })
  await crowds[crowd](rig, w, size)
  const [last] = await rig.addAll([{ key: "busy", priority: 1 }, ...times(5, () => ({ priority: 1 }))])
  const operations = {
    add: () => rig.addAll([{}, { key: "busy" }, { key: "busy", whenBusy: "skip", perKey: 1 }, { unique: "u" }]),
    exchange: async () => w.settle(...(await w.claim(8)).map((claim) => succeeded(claim))),
    inspect: () => rig.store.inspect(last),
    types: rig.store.types,
    workers: rig.store.workers,
    recover: rig.store.recover,
    prune: () => rig.store.prune(100),
  }
  let filters = [{ order: "oldest" }, { order: "newest" }]
  const states = ["scheduled", "queued", "running", "waiting", "succeeded", "cancelled"]
  for (const [name, values] of Object.entries({ type: ["t"], state: states, key: ["busy"], parent: ["1"] })) {
    filters = filters.flatMap((filter) => [filter, ...values.map((value) => ({ ...filter, [name]: value }))])
  }
  for (const filter of filters) operations[`list ${JSON.stringify(filter)}`] = () => rig.list({ ...filter, limit: 5 })
  rig.database.pragma("wal_checkpoint(TRUNCATE)")
  const pages = {}
  for (const [name, operation] of Object.entries(operations)) {
    rig.database.pragma("shrink_memory")
    const before = reads()
    await operation()
    pages[name] = reads() - before
  }
  return pages
}

describe.runIf(existsSync(IO))("no operation reads more for a hundred times as many jobs", () => {
  it.each(Object.keys(crowds))("%s", async (crowd) => {
    const [few, many] = [await pagesRead(crowd, 150), await pagesRead(crowd, 15_000)]
    expect(few.exchange).toBeGreaterThan(10)
    // Its trees are a level or two deeper, and that is all.
    const grown = Object.keys(few).filter((name) => many[name] > 2 * few[name] + 5)
    expect(grown.map((name) => `${name}: ${few[name]} pages, then ${many[name]}`)).toEqual([])
  })
})

describe("a tree is cancelled with a fixed number of statements a job", () => {
  const shapes = {
    wide: async (w, size) => w.spawn(await w.claimOne(), times(size)),
    deep: async (w, size) => {
      let claim = await w.claimOne()
      for (let depth = 0; depth < size; depth++) {
        await w.spawn(claim, [{}])
        const wants = [{ type: "t", free: 1, room: 1, started: true }]
        claim = (await w.exchange({ outcomes: [succeeded(claim)], wants })).claims[0]
      }
    },
  }
  // Deeper than the call stack goes.
  const SIZE = 12_000

  it.each(Object.keys(shapes))("%s", async (shape) => {
    const rig = await openAt(":memory:")
    const root = await rig.add({ keep: 0 })
    const w = await rig.worker()
    await shapes[shape](w, SIZE)
    let statements = 0
    const { statement } = rig.sql
    rig.sql.statement = (...args) => {
      statements++
      return statement.apply(rig.sql, args)
    }
    await rig.store.cancel([root])
    await rig.store.leave(w.id)
    expect(await rig.counts()).toEqual({ cancelled: SIZE + 1 })
    expect(statements).toBeGreaterThan(0)
    expect(statements).toBeLessThan(10 * SIZE)
    while (await rig.store.prune(1000));
    expect(await rig.list()).toEqual([])
  })
})
