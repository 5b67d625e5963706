import { setTimeout as pause } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as TestClock from "effect/TestClock"
import { expect, it, onTestFinished, vi } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import * as SqliteDriver from "../../src/layers/sqlite/SqliteDriver.js"
import { SqliteStore } from "../../src/sqlite.js"
import { HOUR, job, openRig, run, succeeded, times, want } from "../store/rig.js"
import { advance, virtual } from "../support/virtual.js"
import { until } from "../support/waiting.js"
import { connect, harnessAt, openAt, tempStore } from "./harness.js"

/** The sync level of each commit from now on: 1 is NORMAL and 2 is FULL. */
function commitsOf({ sql, database }) {
  const commits = []
  const { run } = sql
  sql.run = (text, ...parts) => {
    if (text[0] === "COMMIT") commits.push(database.pragma("synchronous", { simple: true }))
    return run.call(sql, text, ...parts)
  }
  return commits
}

it("adds and outcomes are synced, and a mere claim is not", async () => {
  const rig = await openAt(tempStore())
  const w = await rig.worker()
  const commits = commitsOf(rig)
  await rig.add()
  await w.settle(succeeded(await w.claimOne()))
  expect(commits).toEqual([2, 1, 2])
  expect(rig.database.pragma("journal_mode", { simple: true })).toBe("wal")
})

it("concurrent adds share one synced commit, also with a claim", async () => {
  const rig = await openAt(tempStore())
  const w = await rig.worker()
  const commits = commitsOf(rig)
  const [claims, ...added] = (await Promise.all([...times(100, () => rig.add()), w.claim()])).reverse()
  expect([commits, new Set(added).size, claims.length]).toEqual([[2], 100, 100])
})

it("a lock that is held for too long is reported, and writes resume after it", async () => {
  const path = tempStore()
  const rig = await openAt(path, 50)
  const other = connect(path).exec("BEGIN IMMEDIATE")
  const message = expect.stringContaining("Another process has held its lock")
  await expect(rig.add()).rejects.toMatchObject({ reason: "unavailable", message })
  other.exec("ROLLBACK")
  expect([await rig.add()]).toEqual(await rig.list())
})

virtual("a worker rides out a lock of 10 s that outlasts its lease, and runs no job twice", function* () {
  const path = tempStore()
  const inStore = Effect.provide(yield* Layer.build(SqliteStore.layer({ path, lease: "8s", drain: 0 })))
  const Nap = Job.make("nap", { concurrency: 3 })
  const runUntil = (check) => Effect.repeat(Effect.zipRight(advance(500), inStore(Jobs.counts())), { until: check })
  const [started, woke] = [[], []]
  yield* inStore(Jobs.addMany(Nap, times(6, Number)))
  const nap = (n) => started.push(n) && Effect.map(Effect.sleep("1 second"), () => woke.push(n))
  yield* inStore(Worker.make(Nap, nap))
  yield* runUntil(() => started.length === 3)
  const other = connect(path).exec("BEGIN IMMEDIATE")
  const adding = yield* Effect.fork(inStore(Jobs.add(Nap, 6)))
  for (const millis of [1000, 9000]) yield* advance(millis)
  expect([woke.length, yield* inStore(Jobs.counts())]).toMatchObject([3, { running: 3, queued: 3 }])
  other.exec("ROLLBACK")
  yield* Fiber.join(adding)
  yield* runUntil(({ succeeded }) => succeeded === 7)
  expect(started).toEqual(times(7, Number))
})

it("a lease that runs out while the lock is held is not taken by a recovery that was waiting for it", async () => {
  const path = tempStore()
  const rig = await openRig(harnessAt("locked", () => path))
  await rig.add()
  await (await rig.worker({ lease: HOUR })).claim()
  const other = connect(path).exec("BEGIN IMMEDIATE")
  const recovering = rig.store.recover()
  await rig.advance(2 * HOUR)
  other.exec("ROLLBACK")
  expect([await recovering, await rig.store.recover()]).toEqual([0, 1])
})

it("an exchange that is interrupted while it waits for the lock is never applied", async () => {
  const path = tempStore()
  const rig = await openAt(path)
  const id = await rig.add()
  const w = await rig.worker()
  const other = connect(path).exec("BEGIN IMMEDIATE")
  const request = {
    renew: null,
    types: null,
    held: null,
    notes: [],
    checkpoints: [],
    outcomes: [],
    listeners: [],
    acceptSuspect: false,
  }
  const fiber = Effect.runFork(rig.service.exchange({ ...request, worker: w.id, sequence: 9, wants: [want(1)] }))
  await pause(10)
  expect((await run(Fiber.interrupt(fiber)))._tag).toBe("Failure")
  other.exec("ROLLBACK")
  expect(await w.claim()).toMatchObject([{ id, claim: 1 }])
})

it("an idle worker's exchanges wake no other process", async () => {
  const path = tempStore()
  const [idle, other] = [await openAt(path), await openAt(path)]
  const id = await idle.add({ type: "u" })
  const w = await idle.worker()
  const heard = await other.hints()
  await w.exchange({ renew: HOUR, wants: [want(1)] })
  await idle.store.recover()
  await idle.store.cancel([id])
  await until(() => heard.length > 0)
  expect(heard).toEqual([{ kind: "finished", ids: null }])
})

virtual("a store in memory follows the test clock and sets no real timer", function* () {
  const timers = ["setTimeout", "setInterval", "setImmediate"].map((name) => vi.spyOn(globalThis, name))
  onTestFinished(() => void vi.restoreAllMocks())
  const store = yield* SqliteDriver.make({ path: ":memory:" })
  const heard = []
  yield* store.subscribe((hint) => heard.push(hint))
  const [{ id }] = yield* store.add([job({ delay: HOUR })])
  expect([store.pollInterval, heard]).toEqual([Infinity, [{ kind: "work" }, { kind: "written" }]])
  const worker = yield* store.join("w", 100 * 365 * 24 * HOUR)
  const request = {
    worker,
    renew: null,
    types: null,
    held: null,
    notes: [],
    checkpoints: [],
    outcomes: [],
    listeners: [],
    wants: [want(1)],
  }
  expect(yield* store.exchange({ ...request, sequence: 1 })).toMatchObject({ claims: [], wakeIn: HOUR })
  for (const timer of timers) expect(timer).not.toHaveBeenCalled()
  yield* TestClock.adjust(HOUR)
  expect((yield* store.exchange({ ...request, sequence: 2 })).claims).toMatchObject([{ id }])
})
