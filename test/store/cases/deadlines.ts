import { expect } from "vitest"
import { about, failed, HOUR, ids, released, served } from "../rig.js"

export const change = (fields) => ({ delay: null, at: null, priority: null, ...fields })

export default (test) => {
  test("claims no job past its deadline, which counts from when it is due", async (rig) => {
    expect(await rig.store.nextExpiry()).toBe(null)
    const [late, delayed, plain] = await rig.addAll([{ expires: HOUR }, { expires: HOUR, delay: 2 * HOUR }, {}])
    expect(await rig.store.nextExpiry()).toEqual(about(HOUR))
    await rig.advance(2.5 * HOUR)
    expect(ids(await (await rig.worker()).claim())).toEqual([plain, delayed])
    await rig.store.expire(10)
    expect(await rig.get(late)).toMatchObject({ stage: "cancelled", attempt: 0, error: { reason: "expired" } })
    expect(await rig.store.nextExpiry()).toBe(null)
  })

  test("expires a job that was handed back, and none that has had an attempt", async (rig) => {
    const [tried, handedBack] = await rig.addAll([{ expires: HOUR }, { expires: HOUR }])
    const w = await rig.worker()
    const claims = await w.claim()
    await rig.advance(2 * HOUR)
    await rig.store.expire(10)
    await w.settle(failed(claims[0], HOUR), released(claims[1]))
    await rig.store.expire(10)
    expect(await rig.stages(tried, handedBack)).toEqual(["backoff", "cancelled"])
    expect(await rig.store.nextExpiry()).toBe(null)
    await rig.store.retry([handedBack])
    expect(await rig.store.nextExpiry()).toEqual(about(HOUR))
  })

  test("expires jobs that wait for a key or its rate, and passes the key on", async (rig) => {
    const w = await rig.worker({ types: [served({ keyRate: { starts: 1, window: 9 * HOUR } })] })
    const expiring = { key: "k", expires: HOUR }
    const [, ...rest] = await rig.addAll([{ key: "k" }, expiring, expiring, { key: "k" }])
    await w.settle(failed(await w.claimOne()))
    await w.claim()
    expect(await rig.stages(...rest)).toEqual(["throttled", "blocked", "blocked"])
    await rig.advance(2 * HOUR)
    await rig.store.expire(10)
    expect(await rig.stages(...rest)).toEqual(["cancelled", "cancelled", "ready"])
  })

  test("fails the parent of a child that expires", async (rig) => {
    const parent = await rig.add()
    const w = await rig.worker()
    await w.spawn(await w.claimOne(), [{ expires: HOUR }])
    await rig.advance(2 * HOUR)
    await rig.store.expire(10)
    expect((await rig.get(parent)).stopping).toBe("child-failed")
  })

  test("moves a job later, earlier or up the queue, with its key and its deadline", async (rig) => {
    const [holder, next, first, second] = await rig.addAll([{ key: "k", expires: HOUR }, { key: "k" }, {}, {}])
    expect(await rig.store.reschedule(holder, change({ delay: 5 * HOUR }))).toBe("rescheduled")
    expect(await rig.stages(holder, next)).toEqual(["delayed", "ready"])
    expect(await rig.store.nextExpiry()).toEqual(about(6 * HOUR))
    await rig.store.reschedule(holder, change({ priority: 3 }))
    expect(await rig.get(holder)).toMatchObject({ stage: "delayed", priority: 3 })
    await rig.store.reschedule(holder, change({ at: 1 }))
    expect(await rig.stages(holder)).toEqual(["blocked"])
    await rig.store.reschedule(second, change({ priority: 1 }))
    await rig.store.reschedule(first, change({ delay: 0 }))
    expect(ids(await (await rig.worker()).claim())).toEqual([second, first, next])
    expect(await rig.counts()).toEqual({ running: 3, queued: 1 })
  })

  test("does not move a job that has started or finished", async (rig) => {
    const all = await rig.addAll([{}, {}, {}])
    const w = await rig.worker()
    const claims = await w.claim(2)
    await w.settle(failed(claims[0], HOUR), failed(claims[1]))
    await w.claim()
    const verdicts = []
    for (const id of [...all, "x"]) verdicts.push(await rig.store.reschedule(id, change({ delay: HOUR })))
    expect(verdicts).toEqual(["started", "finished", "started", "not-found"])
  })
}
