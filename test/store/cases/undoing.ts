import { expect } from "vitest"
import { boom, failed, HOUR, ids, released, step, succeeded, suspended, times, undone, want } from "../rig.js"

const charge = step("charge", { undoable: true })
const requested = { reason: "requested", message: "It was cancelled on request." }
const givenUp = (error) => ({ ...error, message: `${error.message} Undoing was given up.` })

/** Claims the next job, which then finishes a step that has an undo. */
async function charged(w, type = "t") {
  const claim = await w.claimOne(type)
  await w.record(claim, charge)
  return claim
}

/** A job that has failed, and its claim for undoing. */
async function undoing(rig, fields = {}) {
  const id = await rig.add(fields)
  const w = await rig.worker()
  await w.settle(failed(await charged(w)))
  return { id, w, claim: await w.claimOne() }
}

export default (it) => {
  it("a job that fails undoes first, and is unfinished until then", async (rig) => {
    const { id, w, claim } = await undoing(rig, { key: "a", unique: "u" })
    expect(claim).toMatchObject({ id, attempt: 1, claim: 2, undoing: true })
    const [twin, next] = await rig.addAll([{ unique: "u" }, { key: "a", whenBusy: "replace" }])
    expect([twin, await rig.store.cancel([id]), (await w.exchange()).stops]).toEqual([id, [id], []])
    expect(await rig.store.get([id, next])).toMatchObject([
      { stage: "running", stopping: "error" },
      { stage: "blocked" },
    ])
    await expect(w.spawn(claim, [{}])).rejects.toMatchObject({ reason: "fenced" })
    await w.settle(undone(claim, 'Undoing "a\0" failed.'))
    expect(await rig.store.inspect(id)).toMatchObject({
      job: { stage: "failed", stopping: null, attempt: 1, error: { ...boom, message: 'boom Undoing "a\0" failed.' } },
      attempts: [{ error: boom }],
    })
    expect(await rig.counts()).toEqual({ failed: 1, queued: 1 })
  })

  it("a job that succeeds, or will be tried again, undoes nothing", async ({ addAll, worker, stages }) => {
    const added = await addAll(times(2))
    const w = await worker()
    await w.settle(succeeded(await charged(w)), failed(await charged(w), HOUR))
    expect(await stages(...added)).toEqual(["succeeded", "backoff"])
  })

  for (const [stage, outcome] of Object.entries({
    ready: released,
    backoff: (claim) => failed(claim, HOUR),
    sleeping: (claim) => suspended(claim, { awaits: false, wakeIn: HOUR }),
    parked: suspended,
  })) {
    it(`a ${stage} child undoes when its parent is cancelled, and before its parent does`, async (rig) => {
      const id = await rig.add()
      const w = await rig.worker()
      const parent = await charged(w)
      const [child] = await w.spawn(parent, [{}])
      await w.settle(suspended(parent), outcome(await charged(w)))
      await rig.store.cancel([id])
      expect(await rig.stages(id, child)).toEqual(["stopping", "ready"])
      for (const each of [child, id]) {
        const claims = await w.claim()
        expect(claims).toMatchObject([{ id: each, attempt: 1, undoing: true }])
        await w.settle(undone(claims[0]))
      }
      expect(await rig.store.get([id, child])).toMatchObject([{ error: requested }, { error: { reason: "parent" } }])
      expect(await rig.counts()).toEqual({ cancelled: 2 })
    })
  }

  it("a job that is cancelled before its finishing step undoes once, and ends", async ({ add, worker, store, get }) => {
    const id = await add()
    const w = await worker()
    await w.settle(succeeded(await charged(w), null, true))
    await store.cancel([id])
    const claim = await w.claimOne()
    expect(claim).toMatchObject({ attempt: 1, finishing: true, undoing: true })
    await w.settle(undone(claim))
    expect(await get(id)).toMatchObject({ stage: "cancelled", error: requested })
  })

  it("a step that succeeds after the cancel is undone", async ({ add, worker, store }) => {
    const id = await add()
    const w = await worker()
    const claim = await w.claimOne()
    await store.cancel([id])
    await w.record(claim, charge)
    const { claims, stops } = await w.exchange({ outcomes: [succeeded(claim)], wants: [want(1)] })
    expect([claims, stops]).toMatchObject([[{ id, undoing: true }], []])
  })

  it("undoing goes on through parking and release, and a failure ends it", async (rig) => {
    let { id, w, claim } = await undoing(rig)
    for (const outcome of [released, (claim) => suspended(claim, { wakeIn: HOUR })]) {
      await w.settle(outcome(claim))
      await rig.store.cancel([id])
      await rig.advance(HOUR)
      claim = await w.claimOne()
      expect(claim).toMatchObject({ attempt: 1, undoing: true })
    }
    await w.settle(failed(claim, HOUR, { reason: "timeout", message: "Too slow." }))
    expect(await rig.get(id)).toMatchObject({ stage: "failed", error: { ...boom, message: "boom Too slow." } })
  })

  it("a job that loses three workers undoes, and ends if that loses three more", async (rig) => {
    const id = await rig.add()
    const undoes = []
    while ((await rig.get(id)).stage !== "failed") {
      const w = await rig.worker({ lease: HOUR })
      const [claim] = (await w.exchange({ wants: [want(1)], acceptSuspect: true })).claims
      if (undoes.push(claim.undoing) === 1) await w.record(claim, charge)
      await rig.advance(2 * HOUR)
      await rig.store.recover()
    }
    expect(undoes).toEqual([false, false, false, true, true, true])
    expect((await rig.get(id)).error).toEqual({ reason: "worker-lost", message: expect.stringMatching(/given up\.$/) })
  })

  it("a parent hears of its child's failure once that has undone", async (rig) => {
    const id = await rig.add()
    const w = await rig.worker()
    const parent = await w.claimOne()
    await w.spawn(parent, [{}])
    await w.settle(succeeded(parent), failed(await charged(w)))
    expect(await rig.get(id)).toMatchObject({ stage: "waiting", stopping: null })
    await w.settle(undone(await w.claimOne()))
    expect(await rig.stages(id)).toEqual(["failed"])
  })

  it("a job that gave up its key to wait for children regains it before it undoes", async (rig) => {
    const [id, next] = await rig.addAll([{ key: "a" }, { key: "a" }])
    const w = await rig.worker()
    const parent = await charged(w)
    await w.spawn(parent, [{ type: "child" }])
    const child = await w.claimOne("child")
    await w.settle(succeeded(parent))
    const holder = await w.claimOne()
    await rig.store.cancel([id])
    await w.settle(released(child))
    expect(await rig.store.get([id, next])).toMatchObject([
      { stage: "blocked", stopping: "requested" },
      { stage: "running" },
    ])
    await w.settle(succeeded(holder))
    expect(await w.claim()).toMatchObject([{ id, undoing: true }])
  })

  for (const first of ["parent", "child"]) {
    it(`a stopping parent does not hold the key that its child needs to undo (${first} cancelled first)`, async (rig) => {
      const id = await rig.add({ key: "a" })
      const w = await rig.worker()
      const parent = await w.claimOne()
      const [child] = await w.spawn(parent, [{ key: "a" }])
      await w.settle(succeeded(parent))
      const middle = await charged(w)
      await w.spawn(middle, [{}])
      const leaf = await w.claimOne()
      await w.settle(succeeded(middle))
      if (first === "child") await rig.store.cancel([child])
      await rig.store.cancel([id])
      await w.settle(released(leaf))
      const claims = await w.claim()
      expect(ids(claims)).toEqual([child])
      await w.settle(undone(claims[0]))
      expect(await rig.counts()).toEqual({ cancelled: 3 })
    })
  }

  it("force stops a running undo, down through a parent that is already stopping", async (rig) => {
    const id = await rig.add()
    const w = await rig.worker()
    const parent = await charged(w)
    const [child, queued] = await w.spawn(parent, times(2))
    await w.settle(suspended(parent), failed(await charged(w)), suspended(await charged(w)))
    const claim = await w.claimOne()
    await rig.store.cancel([id])
    await rig.store.cancel([id], true)
    expect((await w.exchange()).stops).toEqual([{ id: child, reason: "requested" }])
    await w.settle(suspended(claim))
    expect(await rig.store.get([id, child, queued])).toMatchObject([
      { stage: "cancelled", error: givenUp(requested) },
      { stage: "failed", error: givenUp(boom) },
      { stage: "cancelled", error: givenUp({ reason: "parent", message: "Its parent was stopped." }) },
    ])
  })

  it("force may come first, and is noted only if undos were left", async (rig) => {
    const { id: done, w, claim: undoer } = await undoing(rig)
    await w.record(undoer, step("charge", { kind: "undo" }))
    const [late, plain] = await rig.addAll(times(2))
    const claim = await w.claimOne()
    await rig.store.cancel([done, late, plain], true)
    await w.record(claim, charge)
    await w.settle(undone(undoer), succeeded(claim))
    expect((await rig.store.get([done, late, plain])).map(({ error }) => error)).toEqual([
      boom,
      givenUp(requested),
      requested,
    ])
  })

  for (const [state, again] of [
    ["succeeded", false],
    ["failed", true],
  ]) {
    it(`a retried job whose undo ${state} ${again ? "undoes" : "does not undo"} again`, async (rig) => {
      const { id, w, claim } = await undoing(rig)
      await w.record(claim, step("charge", { kind: "undo", state }))
      await w.settle(undone(claim))
      await rig.store.retry([id])
      const next = await w.claimOne()
      expect(next).toMatchObject({ attempt: 2, undoing: false })
      await w.settle(failed(next))
      expect(await rig.stages(id)).toEqual([again ? "ready" : "failed"])
    })
  }
}
