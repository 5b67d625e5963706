import { expect } from "vitest"
import { TYPE_KEY } from "../../../src/services/Policy.js"
import { failed, HOUR, ids, job, released, succeeded, times, want } from "../rig.js"

const k = { key: "k" }

export default (test) => {
  test("a key's jobs start in order, perKey at a time", async ({ addAll, worker, store }) => {
    const added = await addAll(times(5, () => ({ ...k, perKey: 2 })))
    const [otherType] = await addAll([{ ...k, type: "u" }])
    const w = await worker()
    const [a, b, ...more] = await w.claim()
    expect([a.id, b.id, more]).toEqual([added[0], added[1], []])
    expect(ids(await w.claim(9, "u"))).toEqual([otherType])
    const { job, keyHolders } = await store.inspect(added[4])
    expect([job.stage, keyHolders.toSorted()]).toEqual(["blocked", [a.id, b.id].sort()])
    const { claims } = await w.exchange({ outcomes: [succeeded(b)], wants: [want(9)] })
    expect(ids(claims)).toEqual([added[2]])
    await w.settle(failed(a), succeeded(claims[0]))
    expect(ids(await w.claim())).toEqual(added.slice(3))
  })

  test("keys that look like numbers, JSON or each other keep lines of their own", async ({ addAll, worker }) => {
    const names = ["1", "01", "1.0", "null", "a", "A", "a ", '["a\\"]', "\n\u2028😀", TYPE_KEY]
    const added = await addAll([...names, ...names, ...names].map((key) => ({ key })))
    const w = await worker()
    for (let from = 0; from < added.length; from += names.length) {
      const claims = await w.claim()
      expect(ids(claims).sort()).toEqual(added.slice(from, from + names.length).sort())
      await w.settle(...claims.map((claim) => succeeded(claim)))
    }
  })

  test("priority does not jump a key's line", async ({ addAll, worker }) => {
    const added = await addAll([k, k, { ...k, priority: 9 }])
    const w = await worker()
    for (const id of added) {
      const claims = await w.claim()
      expect(ids(claims)).toEqual([id])
      await w.settle(succeeded(claims[0]))
    }
  })

  test("a key is held through backoff and release, while other keys go on", async ({ addAll, worker, advance }) => {
    const [first, second, other] = await addAll([k, k, { key: "other" }])
    const w = await worker()
    await w.settle(failed(await w.claimOne(), HOUR))
    expect(ids(await w.claim())).toEqual([other])
    await advance(HOUR)
    await w.settle(released(await w.claimOne()))
    const claims = await w.claim()
    expect(ids(claims)).toEqual([first])
    await w.settle(failed(claims[0]))
    expect(ids(await w.claim())).toEqual([second])
  })

  test("keys take turns", async ({ addAll, worker }) => {
    await addAll([...times(4, () => ({ key: "big" })), { key: "a" }, { key: "a" }, { key: "b" }])
    const w = await worker()
    const order = []
    for (let claim = await w.claimOne(); claim; claim = await w.claimOne()) {
      order.push(claim.key)
      await w.settle(succeeded(claim))
    }
    expect(order).toEqual(["big", "a", "b", "big", "a", "big", "big"])
  })

  test("a delayed job holds up nobody, and joins the line by its id when due", async (rig) => {
    const [delayed, first, second] = await rig.addAll([{ ...k, delay: HOUR }, k, k])
    const w = await rig.worker()
    const claim = await w.claimOne()
    expect(claim.id).toBe(first)
    await rig.advance(HOUR)
    expect(await w.claim()).toEqual([])
    expect(await rig.stages(delayed, second)).toEqual(["blocked", "blocked"])
    await w.settle(succeeded(claim))
    expect(ids(await w.claim())).toEqual([delayed])
  })

  test("cancelling frees a key only when the handler has stopped", async ({ addAll, worker, store, stages }) => {
    const [a, b, c, d] = await addAll([k, k, k, k])
    await store.cancel([a, c])
    const w = await worker()
    const claim = await w.claimOne()
    await store.cancel([b])
    expect(await stages(a, b, c, d)).toEqual(["cancelled", "running", "cancelled", "blocked"])
    await w.settle(released(claim))
    expect(ids(await w.claim())).toEqual([d])
  })

  test("a retried job waits for its key", async ({ addAll, worker, store, stages }) => {
    const [a, b, c] = await addAll([k, k, k])
    await store.cancel([a])
    await store.retry([a])
    expect(await stages(a, b, c)).toEqual(["blocked", "ready", "blocked"])
    const w = await worker()
    await w.settle(succeeded(await w.claimOne()))
    expect(ids(await w.claim())).toEqual([a])
  })

  test("each job goes by the perKey it was added with, and none overtakes", async ({ addAll, worker }) => {
    const added = await addAll([1, 2, 1, 3].map((perKey) => ({ ...k, perKey })))
    const w = await worker()
    const [a, b, ...more] = await w.claim()
    expect(more).toEqual([])
    await w.settle(succeeded(a))
    expect(await w.claim()).toEqual([])
    await w.settle(succeeded(b))
    expect(ids(await w.claim())).toEqual(added.slice(2))
  })

  test("skip answers with the job that is there, until it has finished", async ({ store, add }) => {
    const skip = { ...k, whenBusy: "skip" }
    const [first, second] = await store.add([job({ ...skip, delay: HOUR }), job(skip)])
    expect(second).toEqual({ id: first.id, created: false })
    await store.cancel([first.id])
    expect(await add(skip)).not.toBe(first.id)
  })

  test("in a list, skip counts each key's jobs, whatever added or ended them", async ({ store, add }) => {
    const skip = (key, perKey) => job({ key, perKey, whenBusy: "skip" })
    const old = await add({ key: "a" })
    const added = await store.add([
      ...[skip("a", 1), skip("b", 2), skip("a", 3), job({ key: "a" }), skip("a", 3), skip("a", 4)],
      ...[skip("b", 2), skip("b", 2), job({ key: "a", whenBusy: "replace" }), skip("a", 2), skip("a", 2)],
    ])
    const answers = added.map(({ id, created }) => created || id)
    expect(answers).toEqual([old, true, true, true, old, true, true, added[1].id, true, true, added[8].id])
  })

  test("reject refuses at perKey, and a type's own key reads as none", async ({ add, get, worker }) => {
    const reject = { key: TYPE_KEY, whenBusy: "reject", perKey: 2 }
    const id = await add(reject)
    await add(reject)
    await expect(add(reject)).rejects.toMatchObject({ _tag: "Busy", type: "t", key: null })
    expect([(await get(id)).key, (await (await worker()).claimOne()).key]).toEqual([null, null])
  })

  test("replace starts only the newest, once the running one has stopped", async ({ add, get, worker, stages }) => {
    const replace = { ...k, whenBusy: "replace" }
    const first = await add(replace)
    const w = await worker()
    const claim = await w.claimOne()
    const [second, third] = [await add(replace), await add(replace)]
    expect(await stages(first, second, third)).toEqual(["running", "cancelled", "blocked"])
    expect(await w.exchange({ wants: [want(9)] })).toMatchObject({
      claims: [],
      stops: [{ id: first, reason: "replaced" }],
    })
    await w.settle(succeeded(claim))
    expect(await get(first)).toMatchObject({ stage: "cancelled", error: { reason: "replaced" } })
    expect(ids(await w.claim())).toEqual([third])
  })

  test("replace with a delay is a debounce, and with perKey keeps the newest", async ({ addAll, stages }) => {
    const debounced = await addAll(times(3, () => ({ ...k, whenBusy: "replace", delay: HOUR })))
    expect(await stages(...debounced)).toEqual(["cancelled", "cancelled", "delayed"])
    const pairs = await addAll(times(4, () => ({ key: "two", whenBusy: "replace", perKey: 2 })))
    expect(await stages(...pairs)).toEqual(["cancelled", "cancelled", "ready", "ready"])
  })

  test("racing adds respect whenBusy and perKey", async (rig) => {
    const handles = [rig, await rig.another()]
    const race = (whenBusy) =>
      Promise.allSettled(times(10, (n) => handles[n % 2].add({ type: whenBusy, ...k, whenBusy, perKey: 2 })))
    await Promise.all(["queue", "skip", "reject", "replace"].map(race))
    expect(await Promise.all(["queue", "skip", "reject", "replace"].map((type) => rig.counts(type)))).toEqual([
      { queued: 10 },
      { queued: 2 },
      { queued: 2 },
      { queued: 2, cancelled: 8 },
    ])
    expect(await (await rig.worker()).claim(99, "queue")).toHaveLength(2)
  })

  test("a job added as its key is freed is not stranded", async (rig) => {
    const other = await rig.another()
    const w = await rig.worker()
    await rig.add(k)
    for (let round = 0; round < 20; round++) {
      const claims = await w.claim()
      expect(claims).toHaveLength(1)
      await Promise.all([other.add(k), w.settle(succeeded(claims[0]))])
    }
  })
}
