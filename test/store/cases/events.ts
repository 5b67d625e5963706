import { expect } from "vitest"
import { MOST_STEP_BYTES, MOST_UNREAD_EVENTS } from "../../../src/services/store/StepRecords.js"
import { about, checkpoint, event, HOUR, ids, step, succeeded, suspended, times, waitFor } from "../rig.js"

export default (it) => {
  it("events are kept in order, whatever the job's stage", async ({ addAll, worker, send, journal, store, stages }) => {
    const added = await addAll([{}, {}, { delay: HOUR }, { key: "a" }, { key: "a" }])
    const w = await worker()
    const claim = await w.claimOne()
    for (const id of added) {
      expect(await Promise.all([send(id, "a\0", { value: "1" }), send(id, "b")])).toEqual(["sent", "sent"])
      const at = about(await store.now())
      expect(await journal(id)).toMatchObject({
        signals: 2,
        events: [
          { sequence: 1, name: "a\0", value: "1", at },
          { sequence: 2, name: "b", value: null, at },
        ],
      })
    }
    await w.settle(succeeded(claim))
    expect(await stages(...added)).toEqual(["succeeded", "ready", "delayed", "ready", "blocked"])
    expect(ids(await w.claim())).toEqual([added[1], added[3]])
  })

  it("a unique event is kept once, also after it is taken and the job has ended", async (rig) => {
    const id = await rig.add({ unique: "u" })
    const to = { type: "t", unique: "u" }
    expect(await rig.store.send(event(to, "e", { unique: "1" }))).toEqual({ verdict: "sent", id })
    expect([await rig.send(id, "e", { unique: "1" }), await rig.send(id, "f", { unique: "1" })]).toEqual([
      "duplicate",
      "sent",
    ])
    const w = await rig.worker()
    const claim = await w.claimOne()
    await w.exchange({ checkpoints: [checkpoint(claim, step("e"), 1), checkpoint(claim, step("e"))] })
    expect((await rig.journal(id)).events).toMatchObject([{ name: "f" }])
    await w.settle(succeeded(claim))
    expect([await rig.send(id, "e", { unique: "1" }), await rig.send(id)]).toEqual(["duplicate", "finished"])
    for (const nobody of [to, "999", "x", { type: "none", unique: "\0" }]) {
      expect(await rig.store.send(event(nobody))).toEqual({ verdict: "not-found" })
    }
  })

  it("a stale claim takes no event", async ({ add, worker, send, journal }) => {
    const id = await add()
    const w = await worker()
    await w.claimOne()
    await send(id)
    await w.exchange({ checkpoints: [checkpoint({ id, claim: 2 }, step("e"), 1)] })
    expect((await journal(id)).events).toHaveLength(1)
  })

  it("unread events are bounded in number, and taking one makes room", async ({ add, worker, send }) => {
    const id = await add()
    const verdicts = await Promise.all(times(MOST_UNREAD_EVENTS + 1, () => send(id)))
    expect([verdicts.lastIndexOf("sent"), verdicts.at(-1)]).toEqual([MOST_UNREAD_EVENTS - 1, "full"])
    const w = await worker()
    await w.exchange({ checkpoints: [checkpoint(await w.claimOne(), step("e"), 1)] })
    expect([await send(id), await send(id)]).toEqual(["sent", "full"])
  })

  it("unread events are bounded in size, but one always fits", async ({ add, send }) => {
    const id = await add()
    expect([await send(id, "e", { value: "1".repeat(MOST_STEP_BYTES + 1) }), await send(id)]).toEqual(["sent", "full"])
  })

  it("only the awaited event wakes a parked job", async ({ add, worker, send, stages, hints }) => {
    const id = await add()
    const w = await worker()
    const claim = await w.claimOne()
    await w.record(claim, waitFor("yes"), { ...waitFor("old"), state: "cancelled" })
    await w.settle(suspended(claim, { seen: 0 }))
    await send(id, "old")
    expect(await stages(id)).toEqual(["parked"])
    const heard = await hints()
    await send(id, "yes")
    expect(heard).toContainEqual({ kind: "work" })
    expect(await w.claim()).toMatchObject([{ id, attempt: 1 }])
  })

  it("a running job hears of an event, and does not park without having seen it", async (rig) => {
    const [id, quiet] = await rig.addAll(times(2))
    const w = await rig.worker()
    const claims = await w.claim()
    const heard = await rig.hints()
    await rig.send(id)
    expect(heard).toContainEqual({ kind: "work" })
    const signalled = async (seen) =>
      (await w.exchange({ listeners: [id, quiet, "x"].map((id) => ({ id, seen })) })).signalled
    expect([await signalled(0), await signalled(1)]).toEqual([[id], []])
    await w.settle(...claims.map((claim) => suspended(claim, { seen: 0, wakeIn: HOUR })))
    expect([await rig.stages(id, quiet), await rig.counts()]).toEqual([["ready", "parked"], { queued: 1, waiting: 1 }])
  })

  it("no wake-up is lost when sends race with parking on another handle", async (rig) => {
    const added = await rig.addAll(times(30))
    const [w, sender] = [await rig.worker(), await rig.another()]
    for (const [index, claim] of (await w.claim()).entries()) {
      const checkpoints = [checkpoint(claim, waitFor("e"))]
      const racers = [
        () => w.exchange({ checkpoints, outcomes: [suspended(claim, { seen: 0 })] }),
        () => sender.send(claim.id),
      ]
      await Promise.all((index % 2 ? racers : racers.toReversed()).map((race) => race()))
    }
    expect(await rig.stages(...added)).toEqual(added.map(() => "ready"))
  })
}
