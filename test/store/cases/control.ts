import { expect } from "vitest"
import { about, failed, HOUR, ids, succeeded, times, want } from "../rig.js"

const run = async (w, id, outcome) => {
  const claim = await w.claimOne()
  expect(claim.id).toBe(id)
  await w.settle(outcome(claim))
}

export default (test) => {
  test("a timed pause ends by itself, and never shortens another", async (rig) => {
    const [id, w] = [await rig.add(), await rig.worker()]
    await rig.store.setPaused("t", true, 2 * HOUR)
    await rig.store.setPaused("t", true, HOUR)
    expect(await w.exchange({ wants: [want(1)] })).toMatchObject({ claims: [], wakeIn: about(2 * HOUR) })
    expect(await rig.typeOf()).toMatchObject({ paused: true, pausedUntil: about((await rig.store.now()) + 2 * HOUR) })
    await rig.advance(2 * HOUR)
    expect([ids(await w.claim()), (await rig.typeOf()).paused]).toEqual([[id], false])

    await rig.store.setPaused("t", true)
    await rig.store.setPaused("t", true, HOUR)
    await rig.advance(2 * HOUR)
    await rig.store.setPaused("t", true, HOUR)
    expect(await rig.typeOf()).toMatchObject({ paused: true, pausedUntil: null })
    await rig.store.setPaused("t", false)
    expect(await rig.typeOf()).toMatchObject({ paused: false, pausedUntil: null })
  })

  test("each outcome has its own keep", async (rig) => {
    const added = await rig.addAll(
      times(3, () => ({ keep: HOUR, keepUnsuccessful: { failed: null, cancelled: 3 * HOUR } })),
    )
    const w = await rig.worker()
    await run(w, added[0], succeeded)
    await run(w, added[1], failed)
    await rig.store.cancel([added[2]])
    for (const left of [added.slice(1), [added[1]]]) {
      await rig.advance(2 * HOUR)
      await rig.store.prune(100)
      expect(await rig.list()).toEqual(left)
    }
  })

  test("a failed child of a parent that succeeded is retried as the root of its own tree", async (rig) => {
    const root = await rig.add({ onChildFailure: "collect", keep: HOUR })
    const w = await rig.worker()
    const parent = await w.claimOne()
    const [child] = await w.spawn(parent, [{ unique: "u" }])
    await w.settle(succeeded(parent))
    const first = await w.claimOne()
    const grandchildren = await w.spawn(first, [{ unique: "v" }, {}])
    await w.settle(failed(first))
    expect(await rig.stages(root, child)).toEqual(["succeeded", "failed"])

    const twin = await rig.add({ unique: "u" })
    expect(await rig.store.retry([child, grandchildren[0]])).toEqual(["duplicate", "parent-ended"])
    expect((await rig.get(child)).parent).toBe(root)
    await run(w, twin, succeeded)
    expect(await rig.store.retry([child])).toEqual(["retried"])
    await rig.advance(2 * HOUR)
    await rig.store.prune(100)
    expect(await rig.list()).toEqual([child, ...grandchildren, twin])

    const claims = await w.claim()
    expect(await rig.get(child)).toMatchObject({ parent: null, stage: "running", attempt: 2 })
    expect(
      await w.spawn(
        claims.find(({ id }) => id === child),
        [{ unique: "v" }, {}],
      ),
    ).toEqual(grandchildren)
    await w.settle(...claims.map((claim) => succeeded(claim)))
    await rig.advance(2 * HOUR)
    await rig.store.prune(100)
    expect(await rig.list()).toEqual([twin])
  })

  test("a called child stays with a caller that has dealt with its failure", async (rig) => {
    await rig.add()
    const w = await rig.worker()
    const caller = await w.claimOne()
    const [child] = await w.spawn(caller, [{ called: true }])
    await run(w, child, failed)
    await w.settle(succeeded(caller))
    expect(await rig.store.retry([child])).toEqual(["parent-ended"])
  })

  test("retrying a cancelled tree keeps a child's delay, and skips a backoff", async (rig) => {
    const root = await rig.add()
    const w = await rig.worker()
    const parent = await w.claimOne()
    const children = await w.spawn(parent, [{}, { delay: 5 * HOUR, key: "k" }, { delay: HOUR }])
    await w.settle(succeeded(parent), failed(await w.claimOne(), 9 * HOUR))
    const { runAt } = await rig.get(children[1])
    await rig.store.cancel([root])
    await rig.advance(2 * HOUR)
    await rig.store.retry([root])
    expect(await rig.stages(root, ...children)).toEqual(["ready", "ready", "delayed", "ready"])
    expect([(await rig.get(children[1])).runAt, await rig.counts()]).toEqual([runAt, { queued: 3, scheduled: 1 }])
  })
}
