import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { describe, expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { ExchangeStatus } from "../../src/services/exchange/ExchangeStatus.js"
import { ids, run, times } from "../store/rig.js"
import { postgresUrl, privatePostgres, sql } from "../support/postgres.js"
import { pgBouncerTo, proxyTo } from "../support/postgres-network.js"
import { openQueue, partOf } from "../support/queues.js"
import { aborted, gate, until } from "../support/waiting.js"
import { clientAt, connectRig, listeners, openUnpolled, startPeer } from "./support.js"

const hold = defineJob("hold")
const echo = defineJob("echo")

/** A worker process at `url` whose four slots are all busy. */
async function busyPeer(url, jobs, options = {}) {
  const peer = startPeer(url, options)
  const added = ids(await jobs.addMany(hold, times(4)))
  await peer.ask("work", "hold", 4)
  await until(() => peer.heard("started").length === 4)
  return { peer, added }
}

async function expectRanOnce(jobs, peer, added) {
  for (const id of added) expect(await jobs.wait(id)).toMatchObject({ result: peer.pid, attempt: 1 })
  expect(peer.heard("started")).toEqual(added)
}

describe("outcomes are written without a rerun", () => {
  it("after Postgres crashes, and health shows the gap", async () => {
    const server = await privatePostgres()
    const jobs = await openQueue(server.url, { lease: "10min" })
    const status = await partOf(jobs, ExchangeStatus)
    await jobs.work(echo, (payload) => payload)
    const { peer, added } = await busyPeer(server.url, jobs, { lease: "10min" })
    await server.kill()
    await peer.ask("release")
    await expect(jobs.add(echo, 1)).rejects.toMatchObject({ _tag: "StoreError", reason: "unavailable" })
    await until(() => status.outage !== null && peer.heard("warning").length > 0)
    await server.start()
    await expectRanOnce(jobs, peer, added)
    await until(async () => status.outage === null && (await listeners(server.url)).length === 2)
    expect(await jobs.result((await jobs.add(echo, 2)).id)).toBe(2)
    expect([...jobs.warnings, ...peer.heard("warning")].join()).not.toContain(new URL(server.url).password)
  })

  it("when the answer to them, with the next claims in it, is lost", async () => {
    const url = await postgresUrl()
    const [jobs, proxy] = [await openQueue(url), await proxyTo(url)]
    const { peer, added } = await busyPeer(proxy.url, jobs)
    const next = ids(await jobs.addMany(hold, times(4)))
    const lost = proxy.loseAnswer(/"claims"/)
    await peer.ask("release")
    await lost
    proxy.cut()
    await until(() => peer.heard("started").length === 8)
    await peer.ask("release")
    await expectRanOnce(jobs, peer, [...added, ...next])
  })
})

it("hints return after the listening connection is ended, and none is missed meanwhile", async () => {
  const url = await postgresUrl()
  const worker = await openUnpolled(url)
  const ran = []
  await worker.work(echo, (payload) => void ran.push(payload))
  const adder = await openQueue(url)
  const { pid } = await until(async () => (await listeners(url))[0])
  await sql(url, "select pg_terminate_backend($1)", [pid])
  await adder.add(echo, "meanwhile")
  await until(async () => ran.length === 1 && (await listeners(url)).some((found) => found.pid !== pid))
  await adder.add(echo, "afterwards")
  await until(() => ran.length === 2)
  expect(ran).toEqual(["meanwhile", "afterwards"])
})

describe("when the network goes silent", () => {
  it("a worker stops its handler before another starts it, an add fails, and both recover", async () => {
    const url = await postgresUrl()
    const proxy = await proxyTo(url)
    const events = []
    const started = gate()
    const cutOff = await openQueue(proxy.url, { lease: "3s" })
    await cutOff.work(hold, async (_payload, { signal }) => {
      started.open()
      await aborted(signal)
      events.push("stopped")
    })
    await cutOff.work(echo, (payload) => payload)
    const { id } = await cutOff.add(hold, null)
    await started.opened
    proxy.silence()
    const adding = cutOff.add(echo, "lost").catch((error) => error)
    const other = await openQueue(url, { lease: "3s" })
    await other.work(hold, () => void events.push("started elsewhere"))
    await other.result(id)
    expect(events).toEqual(["stopped", "started elsewhere"])
    proxy.restore()
    expect(await adding).toMatchObject({ reason: "unavailable", message: expect.stringMatching(/no answer|timeout/) })
    expect(await other.result((await cutOff.add(echo, "back")).id)).toBe("back")
  })

  it("a worker process stops by its deadline, says what it could not record, and exits by itself", async () => {
    const url = await postgresUrl()
    const proxy = await proxyTo(url)
    const { peer, added } = await busyPeer(proxy.url, await openQueue(url))
    proxy.silence()
    await peer.ask("release")
    await peer.ask("close")
    expect(await peer.exited).toEqual([0, null])
    expect(peer.heard("warning").join()).toContain(`Could not record how 4 job(s) ended: ${added.join(", ")}`)
  })

  it("an exchange can be interrupted", async () => {
    const proxy = await proxyTo(await postgresUrl())
    const { service, store } = await connectRig(proxy.url)
    const worker = await store.join("w", 1000)
    const sent = proxy.loseRequest(/exchange/)
    const empty = {
      renew: null,
      types: null,
      held: null,
      notes: [],
      checkpoints: [],
      outcomes: [],
      listeners: [],
      wants: [],
      acceptSuspect: false,
    }
    const fiber = Effect.runFork(service.exchange({ worker, sequence: 1, ...empty }))
    await sent
    expect(Exit.isInterrupted(await run(Fiber.interrupt(fiber)))).toBe(true)
    await store.leave(worker)
    expect(await store.workers()).toEqual([])
  })
})

describe("through PgBouncer", () => {
  it("in transaction mode, migrating, keys, trees, tx and cancelling all work, by polling", async () => {
    const direct = await postgresUrl()
    const { url, log } = await pgBouncerTo(direct, "transaction")
    const peer = startPeer(url)
    const jobs = await openQueue(url)
    await peer.ask("work", "hold", 1)
    const parent = defineJob("parent", { key: () => "k", rate: "100/s" })
    await jobs.work(parent, (_payload, { spawn }) => spawn(hold, null))
    const tx = await clientAt(url)
    const [first, second] = ids(await jobs.addMany(parent, times(2), { tx }))
    await tx.query("commit")
    await until(() => peer.heard("started").length === 1)
    await jobs.cancel(first)
    await until(() => peer.heard("started").length === 2)
    await peer.ask("release")
    expect(await Promise.all([first, second].map((id) => jobs.wait(id)))).toMatchObject([
      { state: "cancelled" },
      { state: "succeeded" },
    ])
    expect([...jobs.warnings, ...peer.heard("warning")]).toEqual([])
    expect(await listeners(direct)).toEqual([])
    expect(log()).not.toMatch(/ERROR/)
  })

  it("in session mode, notifications are used", async () => {
    const direct = await postgresUrl()
    const { url } = await pgBouncerTo(direct, "session")
    const [worker, adder] = [await openUnpolled(url), await openUnpolled(url)]
    await worker.work(echo, (payload) => payload)
    await until(async () => (await listeners(direct)).length === 1)
    expect(await adder.result((await adder.add(echo, 1)).id)).toBe(1)
  })
})
