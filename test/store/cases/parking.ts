import { expect } from "vitest"
import { KEPT_ATTEMPTS } from "../../../src/services/store/Records.js"
import { about, failed, HOUR, ids, note, released, served, succeeded, suspended, times, want } from "../rig.js"

const sleep = (claim, wakeIn = HOUR) => suspended(claim, { wakeIn, awaits: false })

export default (it) => {
  for (const [stage, state, awaits] of [
    ["sleeping", "scheduled", false],
    ["parked", "waiting", true],
  ]) {
    it(`a ${stage} job keeps its key, attempt and progress, and no room under a limit`, async (rig) => {
      const [id, next, other] = await rig.addAll([{ key: "a" }, { key: "a" }, { key: "b" }])
      const w = await rig.worker({ types: [served({ limit: 1 })] })
      const claim = await w.claimOne()
      const { startedAt } = await rig.get(id)
      await w.exchange({
        notes: [note(claim, { progress: 0.5 })],
        outcomes: [suspended(claim, { wakeIn: HOUR, awaits })],
      })
      const kept = { attempt: 1, startedAt, progress: 0.5, stopping: null }
      expect(await rig.get(id)).toMatchObject({ ...kept, stage, worker: null, runAt: about(startedAt + HOUR) })
      expect((await rig.store.getSummaries([id]))[0].stage).toBe(stage)
      expect([await rig.counts(), await rig.list({ state })]).toEqual([{ [state]: 1, queued: 2 }, [id]])
      expect((await rig.store.inspect(next)).keyHolders).toEqual([id])
      const { claims, wakeIn } = await w.exchange({ wants: [want(5)] })
      expect([ids(claims), wakeIn]).toEqual([[other], about(HOUR)])
      await w.settle(succeeded(claims[0]))
      await rig.advance(HOUR)
      expect(await w.claim()).toMatchObject([{ id, claim: 2, attempt: 1, finishing: false, undoing: false }])
      expect(await rig.store.inspect(id)).toMatchObject({ job: kept, attempts: [] })
    })

    it(`a ${stage} job with no due time is left alone until it is cancelled`, async (rig) => {
      const id = await rig.add()
      const w = await rig.worker()
      await w.settle(suspended(await w.claimOne(), { awaits }))
      await rig.advance(1000 * HOUR)
      const { claims, wakeIn } = await w.exchange({ wants: [want(1)] })
      expect([claims, (wakeIn ?? Infinity) > 1000 * HOUR]).toEqual([[], true])
      await rig.store.cancel([id])
      expect(await rig.counts()).toEqual({ cancelled: 1 })
      await rig.store.retry([id])
      expect(await w.claimOne()).toMatchObject({ attempt: 2 })
    })
  }

  it("a type that has only parked jobs is woken among many others", async ({ add, worker, advance }) => {
    const id = await add()
    const w = await worker()
    await w.settle(suspended(await w.claimOne(), { wakeIn: HOUR }))
    await advance(HOUR)
    const wants = [...times(20, (index) => want(1, `idle${index}`)), want(1)]
    expect(ids((await w.exchange({ wants })).claims)).toEqual([id])
  })

  it("an attempt goes on through parking and release, and ends with a failure", async ({
    add,
    worker,
    advance,
    get,
  }) => {
    const id = await add()
    const w = await worker()
    const seen = []
    const finish = (claim) => succeeded(claim, null, true)
    const backOff = (claim) => failed(claim, HOUR)
    for (const outcome of [sleep, released, backOff, sleep, finish, sleep, backOff, sleep]) {
      const claim = await w.claimOne()
      await w.settle(outcome(claim))
      seen.push(`${claim.attempt}${claim.finishing ? "f" : ""} ${(await get(id)).stage}`)
      await advance(HOUR)
    }
    expect(seen.join(", ")).toBe(
      "1 sleeping, 1 ready, 1 backoff, 2 sleeping, 2 ready, 2f sleeping, 2f backoff, 3f sleeping",
    )
  })

  it("parking resets the count of lost workers", async ({ add, worker, store, advance, stages }) => {
    const id = await add()
    for (const parks of [false, true, true]) {
      const w = await worker({ lease: HOUR })
      const claim = await w.claimOne()
      if (parks) await w.exchange({ outcomes: [sleep(claim, 0)], wants: [want(1)] })
      await advance(2 * HOUR)
      expect([await store.recover(), await stages(id)]).toEqual([1, ["ready"]])
    }
  })

  it("a job that was asked to stop does not park", async ({ add, worker, store, stages }) => {
    const id = await add()
    const w = await worker()
    const claim = await w.claimOne()
    await store.cancel([id])
    await w.settle(suspended(claim))
    expect(await stages(id)).toEqual(["cancelled"])
  })

  it("a spawned child's success leaves its parent parked, and its failure stops it", async (rig) => {
    const id = await rig.add()
    const w = await rig.worker()
    const parent = await w.claimOne()
    await w.spawn(parent, times(3))
    await w.settle(suspended(parent, { wakeIn: HOUR }))
    const [good, bad, slow] = await w.claim()
    await w.settle(succeeded(good))
    expect([await rig.stages(id), (await rig.journal(id)).signals]).toEqual([["parked"], 0])
    await w.settle(failed(bad))
    await rig.advance(2 * HOUR)
    expect([await w.claim(), await rig.stages(id)]).toEqual([[], ["stopping"]])
    await w.settle(released(slow))
    expect(await rig.get(id)).toMatchObject({ stage: "failed", error: { reason: "child-failed" } })
  })

  it("a job that parks again and again keeps the logs of its last claims", async ({ add, worker, store }) => {
    const id = await add()
    const w = await worker()
    let claim = await w.claimOne()
    while (claim.claim <= KEPT_ATTEMPTS + 3) {
      const notes = [note(claim, { logs: [{ stream: "log", text: String(claim.claim), offset: 0 }] })]
      claim = (await w.exchange({ notes, outcomes: [sleep(claim, 0)], wants: [want(1)] })).claims[0]
    }
    const logs = await store.logs(id, 0, 1000)
    expect([logs.length, logs[0].text, logs[0].cut, logs[1].cut]).toEqual([KEPT_ATTEMPTS, "4", true, false])
  })
}
