import { execFile } from "node:child_process"
import { join } from "node:path"
import { promisify } from "node:util"
import { expect, it } from "vitest"
import { besideServer } from "../../scripts/postgres-programs.mjs"
import { defineJob } from "../../src/promise.js"
import { HOUR, ids, succeeded, times, want } from "../store/rig.js"
import { postgresUrl, privatePostgres, sharedPostgres, sql } from "../support/postgres.js"
import { pgBouncerTo, proxyTo } from "../support/postgres-network.js"
import { openQueue } from "../support/queues.js"
import { aborted, gate, tempDir, until } from "../support/waiting.js"
import { clientAt, connectRig } from "./support.js"

const task = defineJob("task", { concurrency: 10 })
const inSchema = (url, schema) => `${url}?schema=${schema}`
const newest = (list) => Math.max(...list.map(Number))

// Each story yields twice: for the standby's backup, after which all that it writes is lost, and for the failover.

async function* workerLivesThrough(url) {
  const jobs = await openQueue(url, { lease: "10min" })
  const events = []
  const finish = gate()
  const started = new Set()
  let failedOver = false
  await jobs.work(task, async (name, { signal }) => {
    started.add(name)
    if (failedOver) events.push(`rerun ${name}`)
    else if (name === "ends") await finish.opened
    else await aborted(signal).then(() => events.push(`stop ${name}`))
    return name
  })
  const kept = ids(await jobs.addMany(task, ["ends", "runs"]))
  await until(() => started.size === 2)
  yield
  await jobs.work(defineJob("subscriber", { topics: ["news"] }), () => {})
  finish.open()
  await jobs.result(kept[0])
  const { id: lost } = await jobs.add(task, "lost")
  const waiter = jobs.result(lost).catch((error) => error)
  await until(() => started.has("lost"))
  failedOver = true
  yield
  const added = ids(await (await openQueue(url)).addMany(task, times(5, String)))
  expect(await Promise.all([...kept, ...added].map((id) => jobs.result(id)))).toEqual([
    "ends",
    "runs",
    ...times(5, String),
  ])
  expect(await waiter).toMatchObject({ _tag: "JobNotFound", id: lost })
  expect(events.indexOf("stop runs")).toBeLessThan(events.indexOf("rerun runs"))
  expect(events).toEqual(expect.arrayContaining(["stop runs", "stop lost", "rerun ends"]))
  expect(await jobs.counts()).toMatchObject({ running: 0, succeeded: 7 })
  expect(await (await openQueue(url)).publish("news", null)).toHaveLength(1)
  expect(jobs.warnings.join()).toMatch(/has gone back in time, as after .* drops its 2 job/)
  expect(jobs.warnings.join()).not.toContain("lease expired")
}

async function* nobodyLivesThrough(url) {
  const before = await connectRig(url)
  yield
  const lost = await before.addAll(times(100))
  const lostWorker = await before.worker()
  yield
  const after = await openQueue(url)
  // The first add is in a transaction that stays open, and holds up no other.
  const tx = await clientAt(url)
  const first = await after.add(task, null, { tx })
  const added = await (await connectRig(url)).addAll(times(100))
  await tx.query("commit")
  for (const id of [first.id, ...added]) expect(Number(id)).toBeGreaterThan(newest(lost))
  await until(() => before.store.now().catch(() => false))
  expect(await before.store.cancel(lost)).toEqual([])
  expect((await (await connectRig(url)).worker()).id).not.toBe(lostWorker.id)
  expect(await lostWorker.exchange({ renew: HOUR })).toMatchObject({ lost: true, rewound: "possibly" })
}

async function* onlyWhoLostAWriteIsDropped(url) {
  const rig = await connectRig(url)
  await rig.addAll(times(2))
  const [current, spawning] = [await rig.worker(), await rig.worker()]
  const [claim, parent] = [await current.claimOne(), await spawning.claimOne()]
  await current.spawn(claim, [{ type: "child" }])
  yield
  await current.exchange({ wants: [want(1)] })
  await spawning.spawn(parent, [{ type: "child" }])
  yield
  await until(() => rig.store.now().catch(() => false))
  expect(await spawning.settle(succeeded(parent))).toMatchObject({ lost: true, rewound: "certainly" })
  expect(await current.settle(succeeded(claim))).toMatchObject({ lost: false })
  expect(await rig.stages(claim.id, parent.id)).toEqual(["waiting", "running"])
}

it("a failover to a standby that lags reissues no id, and strands no job", async () => {
  const primary = await privatePostgres()
  const proxy = await proxyTo(primary.url)
  const pooled = await pgBouncerTo(proxy.url, "transaction")
  const stories = [
    workerLivesThrough(inSchema(proxy.url, "direct")),
    workerLivesThrough(inSchema(pooled.url, "pooled")),
    nobodyLivesThrough(inSchema(proxy.url, "nobody")),
    onlyWhoLostAWriteIsDropped(inSchema(proxy.url, "writes")),
  ]
  const advance = () => Promise.all(stories.map((story) => story.next()))
  await advance()
  const standby = await privatePostgres({}, primary.url)
  await advance()
  await sql(standby.url, "select pg_promote()")
  proxy.switchTo(standby.port)
  await until(() => sql(pooled.url, "select 1").catch(() => false))
  await advance()
})

it("a restore from a dump, on the same server, reissues no id", async () => {
  const url = await postgresUrl()
  const [server, schema] = [await sharedPostgres(), new URL(url).searchParams.get("schema")]
  const run = (program, ...args) => promisify(execFile)(besideServer(program), ["-d", server, ...args])
  const dump = join(tempDir(), "dump")
  const rig = await connectRig(url)
  const kept = await rig.add()
  const worker = await rig.worker()
  await run("pg_dump", "-Fc", "-n", schema, "-f", dump)
  const lost = await rig.add()
  const claims = await worker.claim()
  await run("pg_restore", "--clean", dump)
  const added = await rig.add()
  expect(Number(added)).toBeGreaterThan(Number(lost))
  expect(await worker.settle(...claims.map((claim) => succeeded(claim)))).toMatchObject({ rewound: "certainly" })
  expect(ids(await (await rig.worker()).claim())).toEqual([kept, added])
})
