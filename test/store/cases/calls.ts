import { expect } from "vitest"
import { failed, ids, released, succeeded, suspended, times } from "../rig.js"

const called = { called: true }

export default (it) => {
  for (const end of ["succeeds", "fails", "is cancelled"]) {
    it(`a called child that ${end} wakes its caller, and outlives its own keep`, async (rig) => {
      const id = await rig.add()
      const w = await rig.worker()
      const caller = await w.claimOne()
      const [child] = await w.spawn(caller, [{ ...called, keep: 0 }])
      await w.settle(suspended(caller, { seen: 0 }))
      if (end === "is cancelled") await rig.store.cancel([child])
      else await w.settle((end === "fails" ? failed : succeeded)(await w.claimOne()))
      await rig.store.prune(10)
      expect([(await rig.journal(id)).signals, (await rig.journal(child)).finished]).toEqual([1, true])
      await w.settle(succeeded(await w.claimOne()))
      expect(await rig.get(id)).toMatchObject({ stage: "succeeded", attempt: 1 })
    })
  }

  it("a running caller hears of each called child's end, however many end at once", async (rig) => {
    const id = await rig.add()
    const [w, other] = [await rig.worker(), await rig.worker()]
    await w.spawn(await w.claimOne(), [...times(450, () => called), {}])
    const children = await other.claim(500)
    const heard = await rig.hints()
    await other.settle(...children.map((claim) => succeeded(claim)))
    expect(heard).toContainEqual({ kind: "work" })
    expect((await rig.journal(id)).signals).toBe(450)
    expect((await w.exchange({ listeners: [{ id, seen: 449 }] })).signalled).toEqual([id])
    expect(await rig.counts()).toEqual({ running: 1, succeeded: 451 })
  })

  it("no wake-up is lost when a child's end races with parking", async (rig) => {
    const added = await rig.addAll(times(20))
    const [w, other] = [await rig.worker(), await (await rig.another()).worker()]
    for (const [index, caller] of (await w.claim()).entries()) {
      await w.spawn(caller, [{ ...called, type: "child" }])
      const child = await other.claimOne("child")
      const racers = [() => w.settle(suspended(caller, { seen: 0 })), () => other.settle(succeeded(child))]
      await Promise.all((index % 2 ? racers : racers.toReversed()).map((race) => race()))
    }
    expect(await rig.stages(...added)).toEqual(added.map(() => "ready"))
  })

  for (const finish of [false, true]) {
    it(`a caller's success cancels its called children only (finish: ${finish})`, async (rig) => {
      const id = await rig.add()
      const w = await rig.worker()
      const caller = await w.claimOne()
      const children = await w.spawn(caller, [called, {}, called])
      const [running, spawned] = await w.claim(2)
      const { stops } = await w.settle(succeeded(caller, null, finish))
      expect(stops).toEqual([{ id: running.id, reason: "parent" }])
      await w.settle(released(running))
      expect(await rig.stages(id, ...children)).toEqual(["waiting", "cancelled", "running", "cancelled"])
      await w.settle(succeeded(spawned))
      expect(await rig.stages(id)).toEqual([finish ? "ready" : "succeeded"])
    })
  }

  it("a child that needs the key of a caller above it is refused, and harms no other spawn", async (rig) => {
    const id = await rig.add({ key: "a" })
    const w = await rig.worker()
    const top = await w.claimOne()
    const refusal = { _tag: "InvalidOption", option: "key", message: expect.stringContaining(`job ${id} holds`) }
    const [middle, refused, sibling] = await Promise.allSettled([
      w.spawn(top, [{ ...called, key: "b", identity: "middle" }]),
      w.spawn(top, [{}, { ...called, key: "a" }]),
      w.spawn(top, [
        { key: "a", identity: "spawned" },
        { ...called, type: "other", key: "a" },
      ]),
    ])
    expect(refused.reason).toMatchObject(refusal)
    expect(await rig.list({ parent: id })).toEqual([...middle.value, ...sibling.value])
    const claim = await w.claimOne()
    await expect(w.spawn(claim, [{ key: "a" }])).rejects.toMatchObject(refusal)
    const [low] = await w.spawn(claim, [{}])
    const claims = await w.claim()
    expect(ids(claims)).toEqual([low])
    await expect(w.spawn(claims[0], [{ key: "a" }])).rejects.toMatchObject(refusal)
    expect(await w.spawn(claims[0], [{ ...called, key: "b" }])).toHaveLength(1)
  })
}
