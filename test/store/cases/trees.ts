import { expect } from "vitest"
import { noCounts } from "../../../src/services/store/Records.js"
import { failed, HOUR, ids, released, succeeded, times } from "../rig.js"

/** A running parent that has spawned `children`. */
async function family(rig, children, fields = {}) {
  await rig.add(fields)
  const w = await rig.worker()
  const parent = await w.claimOne()
  return { w, parent, children: await w.spawn(parent, children) }
}

const reasons = async (rig, ...list) => Promise.all(list.map(async (id) => (await rig.get(id)).error?.reason))

export default (test) => {
  test("a parent waits for all its descendants", async (rig) => {
    const { w, parent, children } = await family(rig, [{}, { type: "u" }])
    await w.settle(succeeded(parent, "1"))
    expect(await rig.get(parent.id)).toMatchObject({ stage: "waiting", result: null, worker: null })
    expect(await rig.get(children[1])).toMatchObject({ parent: parent.id, type: "u" })
    const child = await w.claimOne()
    await w.spawn(child, [{}])
    await w.settle(succeeded(child), succeeded(await w.claimOne("u")))
    expect((await rig.store.inspect(parent.id)).children).toEqual({ ...noCounts(), waiting: 1, succeeded: 1 })
    await w.settle(succeeded(await w.claimOne()))
    expect(await rig.get(parent.id)).toMatchObject({ stage: "succeeded", result: "1" })
  })

  test("a parent and its children may end in one exchange, in any order", async (rig) => {
    const { w, parent } = await family(rig, times(2))
    const [a, b] = await w.claim()
    await w.settle(succeeded(a), succeeded(parent), succeeded(b))
    expect(await rig.counts()).toEqual({ succeeded: 3 })
  })

  test("children that end on two workers at once settle their parent", async (rig) => {
    const other = await (await rig.another()).worker()
    for (let round = 0; round < 5; round++) {
      const { w, parent } = await family(rig, times(2))
      const [a, b] = [await w.claimOne(), await other.claimOne()]
      await Promise.all([w.settle(succeeded(parent), succeeded(a)), other.settle(succeeded(b))])
      expect(await rig.stages(parent.id)).toEqual(["succeeded"])
    }
  })

  test("the finishing step runs after the children, with attempts of its own", async (rig) => {
    const { w, parent } = await family(rig, [{}])
    await w.settle(failed(parent, 0))
    const [child, again] = (await w.claim()).sort((a, b) => b.id - a.id)
    await w.settle(succeeded(again, null, true))
    expect(await w.claim()).toEqual([])
    await w.settle(succeeded(child))
    const finishing = { id: parent.id, finishing: true, spent: 1 }
    await w.settle(released(await w.claimOne()))
    const first = await w.claimOne()
    expect(first).toMatchObject({ ...finishing, attempt: 2 })
    await w.settle(failed(first, 0))
    const second = await w.claimOne()
    expect(second).toMatchObject({ ...finishing, attempt: 3 })
    await w.settle(succeeded(second, "7"))
    expect(await rig.get(parent.id)).toMatchObject({ stage: "succeeded", result: "7" })
  })

  test("the finishing step also runs when there are no children", async ({ add, worker }) => {
    const id = await add()
    const w = await worker()
    await w.settle(succeeded(await w.claimOne(), null, true))
    expect(await w.claimOne()).toMatchObject({ id, finishing: true, attempt: 1, spent: 0 })
  })

  test("a failed child stops its siblings, and the parent fails once they have stopped", async (rig) => {
    const { w, parent, children } = await family(rig, times(3))
    const [bad, slow] = await w.claim(2)
    await w.settle(succeeded(parent))
    expect((await w.settle(failed(bad))).stops).toEqual([{ id: slow.id, reason: "parent" }])
    expect(await rig.stages(parent.id, ...children)).toEqual(["stopping", "failed", "running", "cancelled"])
    await w.settle(succeeded(slow))
    expect(await rig.get(parent.id)).toMatchObject({
      stage: "failed",
      error: { reason: "child-failed", message: expect.stringContaining(bad.id) },
    })
    expect(await reasons(rig, ...children)).toEqual(["error", "parent", "parent"])
  })

  test("a cancelled child counts as a failure, and stops a running parent", async (rig) => {
    const { w, parent, children } = await family(rig, [{}])
    await rig.store.cancel(children)
    expect((await w.exchange()).stops).toEqual([{ id: parent.id, reason: "child-failed" }])
    await w.settle(failed(parent, 0))
    expect(await rig.get(parent.id)).toMatchObject({ stage: "failed", error: { reason: "child-failed" } })
  })

  test("with collect, every child runs to its own end", async (rig) => {
    const { w, parent, children } = await family(rig, times(3), { onChildFailure: "collect" })
    const [bad, good] = await w.claim(2)
    await w.settle(succeeded(parent), failed(bad))
    await rig.store.cancel([children[2]])
    await w.settle(succeeded(good))
    expect(await rig.stages(parent.id, ...children)).toEqual(["succeeded", "failed", "succeeded", "cancelled"])
  })

  test("a parent's last failure cancels its children, and a retry does not", async (rig) => {
    const { w, parent, children } = await family(rig, [{ type: "u" }, { type: "u" }])
    const child = await w.claimOne("u")
    await w.settle(failed(parent, 0))
    expect(await rig.stages(...children)).toEqual(["running", "ready"])
    await w.settle(failed(await w.claimOne()))
    expect(await rig.stages(parent.id, ...children)).toEqual(["stopping", "running", "cancelled"])
    await w.settle(released(child))
    expect(await reasons(rig, parent.id, ...children)).toEqual(["error", "parent", "parent"])
  })

  test("cancelling reaches the whole subtree, and the root ends last", async (rig) => {
    const { w, parent, children } = await family(rig, [{}, { delay: HOUR }])
    const child = await w.claimOne()
    const [grandchild] = await w.spawn(child, [{}])
    await w.settle(succeeded(parent), succeeded(child))
    const other = await rig.worker()
    const running = await other.claimOne()
    await rig.store.cancel([parent.id])
    expect(await rig.stages(parent.id, ...children)).toEqual(["stopping", "stopping", "cancelled"])
    expect((await other.exchange()).stops).toEqual([{ id: grandchild, reason: "parent" }])
    await other.settle(succeeded(running))
    expect(await reasons(rig, parent.id, ...children, grandchild)).toEqual(["requested", "parent", "parent", "parent"])
    expect(await rig.counts()).toEqual({ cancelled: 4 })
  })

  test("a rerun parent finds the children it had", async (rig) => {
    const { w, parent, children } = await family(rig, [{ type: "u" }, { type: "u" }])
    await w.settle(succeeded(await w.claimOne("u")), released(parent))
    const again = await w.spawn(await w.claimOne(), [{ type: "u" }, { type: "u" }, { type: "u" }])
    expect(again.slice(0, 2)).toEqual(children)
    expect(await rig.counts("u")).toEqual({ succeeded: 1, queued: 2 })
  })

  test("a child's unique value holds for its whole tree, and for no other", async (rig) => {
    const outsider = await rig.add({ unique: "a", delay: HOUR })
    const { w, parent, children } = await family(rig, [{ unique: "a" }, { unique: "b" }], { unique: "root" })
    expect(children).not.toContain(outsider)
    const [a, b] = await w.claim()
    await w.settle(succeeded(a))
    const links = await w.spawn(b, [{ unique: "root" }, { unique: "a" }, { unique: "c" }, { unique: "c" }])
    expect(links).toEqual([parent.id, a.id, links[2], links[2]])
    expect(await rig.add({ unique: "c" })).not.toBe(links[2])
  })

  test("only a live claim may spawn", async (rig) => {
    const { w, parent } = await family(rig, [])
    const fenced = { _tag: "StoreError", reason: "fenced" }
    await expect((await rig.worker()).spawn(parent, [{}])).rejects.toMatchObject(fenced)
    await expect(w.spawn({ ...parent, claim: 2 }, [{}])).rejects.toMatchObject(fenced)
    await rig.store.cancel([parent.id])
    await expect(w.spawn(parent, [{}])).rejects.toMatchObject(fenced)
    expect(await rig.list()).toEqual([parent.id])
  })

  test("a waiting parent frees its key for its children, which always queue", async (rig) => {
    const shapes = ["reject", "replace"].map((whenBusy) => ({ key: "k", whenBusy }))
    const { w, parent, children } = await family(rig, shapes, { key: "k" })
    expect(await w.claim()).toEqual([])
    await w.settle(succeeded(parent, null, true))
    for (const id of [...children, parent.id]) {
      const claims = await w.claim()
      expect(ids(claims)).toEqual([id])
      await w.settle(succeeded(claims[0]))
    }
  })

  test("a waiting parent's replacement starts once its tree has stopped", async (rig) => {
    const { w, parent } = await family(rig, [{}], { key: "k" })
    const child = await w.claimOne()
    await w.settle(succeeded(parent))
    const next = await rig.add({ key: "k", whenBusy: "replace" })
    expect(await w.claim()).toEqual([])
    await w.settle(released(child))
    expect(await reasons(rig, parent.id, child.id)).toEqual(["replaced", "parent"])
    expect(ids(await w.claim())).toEqual([next])
  })

  test("retrying a root reruns what did not succeed", async (rig) => {
    const { w, parent, children } = await family(rig, times(3))
    const [good, bad] = await w.claim(2)
    await w.settle(succeeded(parent), succeeded(good))
    await w.settle(failed(bad))
    expect(await rig.store.retry([bad.id])).toEqual(["parent-ended"])
    expect(await rig.store.retry([parent.id])).toEqual(["retried"])
    expect(await rig.stages(parent.id, ...children)).toEqual(["ready", "succeeded", "ready", "ready"])
    await w.settle(...(await w.claim()).map((claim) => succeeded(claim)))
    expect(await rig.counts()).toEqual({ succeeded: 4 })
  })

  test("a child can be retried while its parent waits, and is waited for", async (rig) => {
    const { w, parent } = await family(rig, times(2), { onChildFailure: "collect" })
    const [bad, good] = await w.claim()
    await w.settle(succeeded(parent), failed(bad))
    expect(await rig.store.retry([bad.id])).toEqual(["retried"])
    await w.settle(succeeded(good))
    expect(await rig.stages(parent.id)).toEqual(["waiting"])
    await w.settle(succeeded(await w.claimOne()))
    expect(await rig.counts()).toEqual({ succeeded: 3 })
  })

  test("pruning takes nothing from a live tree, and a finished one goes with its root", async (rig) => {
    const { w, parent, children } = await family(rig, [{ keep: 0 }, { keep: 0 }, { keep: null }], { keep: HOUR })
    const [bad, slow] = await w.claim(2)
    await w.settle(succeeded(parent), failed(bad))
    await rig.advance(2 * HOUR)
    await rig.store.prune(100)
    await w.settle(succeeded(slow))
    await rig.store.prune(100)
    expect(await rig.list()).toEqual([parent.id, ...children])
    await rig.advance(2 * HOUR)
    while (await rig.store.prune(2));
    expect([await rig.list(), await rig.counts()]).toEqual([[], {}])
  })

  test("a failure climbs a deep tree, and its message stays short", async (rig) => {
    const { w, parent } = await family(rig, [{}])
    let claim = parent
    for (let depth = 0; depth < 50; depth++) {
      await w.settle(succeeded(claim))
      claim = await w.claimOne()
      if (depth < 49) await w.spawn(claim, [{}])
    }
    await w.settle(failed(claim))
    expect(await rig.counts()).toEqual({ failed: 51 })
    expect((await rig.get(parent.id)).error.message.length).toBeLessThan(200)
  })

  test("spawns that overlap each get their own children, in order", async (rig) => {
    await rig.addAll(times(2))
    const w = await rig.worker()
    const parents = await w.claim()
    const spawn = (n) =>
      w.spawn(
        parents[n % 2],
        times(1 + (n % 3), (i) => ({ identity: `${n} ${i}`, payload: `${n}` })),
      )
    const spawned = await Promise.all([...times(20, spawn), spawn(19)])
    expect(spawned.pop()).toEqual(spawned[19])
    for (const [n, children] of spawned.entries()) {
      expect(await rig.store.get(children)).toMatchObject(times(1 + (n % 3), () => ({ payload: `${n}` })))
    }
    expect(await rig.list({ parent: parents[0].id })).toEqual(spawned.filter((_, n) => n % 2 === 0).flat())
  })
}
