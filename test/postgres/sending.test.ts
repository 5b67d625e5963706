import { expect, it } from "vitest"
import { event, HOUR, ids, job, step, succeeded, suspended, waitFor } from "../store/rig.js"
import { postgresUrl, sql } from "../support/postgres.js"
import { until } from "../support/waiting.js"
import { schemaOf } from "./harness.js"
import { clientAt, connectRig, someoneWaits } from "./support.js"

/** A running job that waits for the event "e". */
async function waiting() {
  const url = await postgresUrl()
  const rig = await connectRig(url)
  const id = await rig.add()
  const w = await rig.worker()
  const claim = await w.claimOne()
  await w.record(claim, waitFor("e"))
  const values = async () => (await rig.journal(id)).events.map(({ value }) => value)
  return { url, rig, id, w, claim, values }
}

it("a send in an open transaction holds nothing up, and wakes the job after the commit", async () => {
  const { url, rig, id, w, claim, values } = await waiting()
  const tx = await clientAt(url)
  expect(await rig.store.send(event(id, "e", { value: "1" }), tx)).toEqual({ verdict: "sent", id })
  await w.settle(suspended(claim, { seen: 0 }))
  expect([await rig.send(id, "other", { value: "2" }), await rig.stages(id)]).toEqual(["sent", ["parked"]])
  await tx.query("commit")
  await until(async () => (await rig.stages(id))[0] === "ready")
  expect(await values()).toEqual(["2", "1"])
})

it("a send that is rolled back leaves nothing, not even its unique value", async () => {
  const { url, rig, id, values } = await waiting()
  const tx = await clientAt(url, "begin isolation level serializable")
  const send = async () => (await rig.store.send(event(id, "e", { value: "1", unique: "u" }), tx)).verdict
  expect([await send(), await send()]).toEqual(["sent", "duplicate"])
  await tx.query("rollback")
  expect(await rig.send(id, "e", { value: "2", unique: "u" })).toBe("sent")
  expect(await values()).toEqual(["2"])
})

it("open transactions that send one unique event keep it once, ahead of later sends", async () => {
  const { url, rig, id, values } = await waiting()
  const txs = [await clientAt(url), await clientAt(url)]
  for (const tx of txs) await rig.store.send(event(id, "e", { value: "1", unique: "u" }), tx)
  for (const tx of txs) await tx.query("commit")
  await rig.send(id, "e", { value: "2" })
  expect(await values()).toEqual(["1", "2"])
})

it("an event for a job that the same transaction added is there when the job is claimed", async () => {
  const { url, rig, w } = await waiting()
  const tx = await clientAt(url)
  const [id] = ids(await rig.store.add([job({ unique: "u" })], tx))
  expect(await rig.store.send(event({ type: "t", unique: "u" }), tx)).toEqual({ verdict: "sent", id })
  await tx.query("commit")
  expect(ids(await w.claim())).toEqual([id])
  await until(async () => (await rig.journal(id)).events.length === 1)
})

it.each([
  ["send", "park"],
  ["park", "send"],
  ["end a child", "park"],
  ["park", "end a child"],
])("when one waits to %s and then another to %s, the job ends up ready", async (first, second) => {
  const { url, rig, id, w, claim } = await waiting()
  await w.spawn(claim, [{ called: true }])
  const other = await (await connectRig(url)).worker()
  const child = await other.claimOne()
  const moves = {
    send: () => rig.send(id),
    park: () => w.settle(suspended(claim, { seen: 0, wakeIn: HOUR })),
    "end a child": () => other.settle(succeeded(child)),
  }
  const gate = await clientAt(url, `begin; select from ${schemaOf(url)}.jobs where id = ${id} for update`)
  const racing = [moves[first]()]
  await someoneWaits(url)
  racing.push(moves[second]())
  await someoneWaits(url, 2)
  await gate.query("commit")
  await Promise.all(racing)
  expect(await rig.stages(id)).toEqual(["ready"])
})

it("a database that has lost an exchange of checkpoints alone is found out", async () => {
  const { url, w, claim } = await waiting()
  await w.record(claim, step("lost"))
  await sql(url, `update ${schemaOf(url)}.workers set sequence = sequence - 1`)
  expect(await w.exchange()).toMatchObject({ lost: true, rewound: "certainly" })
})

it("pruning leaves no step or event behind", async () => {
  const { url, rig, w } = await waiting()
  const id = await rig.add({ keep: 0 })
  const claim = await w.claimOne()
  await w.record(claim, step("a"))
  await rig.send(id, "e", { unique: "u" })
  await w.settle(succeeded(claim))
  await rig.store.prune(10)
  for (const table of ["steps", "events", "event_uniques"]) {
    expect(await sql(url, `select from ${schemaOf(url)}.${table} where job = ${id}`)).toEqual([])
  }
})
