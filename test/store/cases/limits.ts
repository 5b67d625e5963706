import { expect } from "vitest"
import { about, failed, HOUR, ids, served, succeeded, times, want } from "../rig.js"

const per = (starts, hours) => ({ starts, window: hours * HOUR })
const under = (limits, options = {}) => ({ types: [served(limits)], ...options })

export default (test) => {
  test("a limit holds across racing workers", async (rig) => {
    await rig.addAll(times(10))
    const handles = [rig, await rig.another()]
    const workers = await Promise.all(times(4, (n) => handles[n % 2].worker(under({ limit: 3 }))))
    const claimed = await Promise.all(workers.map((w) => w.claim(2)))
    expect(claimed.flat()).toHaveLength(3)
    const holder = claimed.findIndex((claims) => claims.length > 0)
    const { claims } = await workers[holder].exchange({ outcomes: [succeeded(claimed[holder][0])], wants: [want(9)] })
    expect(claims).toHaveLength(1)
  })

  test("a limit's capacity returns when its holder is lost", async ({ addAll, worker, advance, store }) => {
    await addAll(times(2))
    const [holder, other] = [await worker(under({ limit: 1 }, { lease: HOUR })), await worker(under({ limit: 1 }))]
    await holder.claim()
    await advance(2 * HOUR)
    expect(await other.claim()).toEqual([])
    await store.recover()
    expect(await other.claim()).toHaveLength(1)
  })

  test("the strictest live worker sets the limits for all", async ({ addAll, worker, advance, typeOf }) => {
    await addAll(times(10))
    await worker(under({ limit: 2, rate: per(100, 1), keyRate: per(1, 1) }, { lease: HOUR }))
    await worker(under({ limit: 5, rate: per(50, 1), keyRate: per(2, 1) }))
    const lax = await worker()
    expect(await typeOf()).toMatchObject({ limit: 2, rate: per(50, 1), keyRate: per(1, 1), workers: 3 })
    expect(await lax.claim()).toHaveLength(2)
    await advance(2 * HOUR)
    expect(await lax.claim()).toHaveLength(3)
  })

  test("nothing is claimed ahead under a limit or a rate", async ({ addAll, worker }) => {
    const policies = [{}, { limit: 9 }, { rate: per(9, 1) }, { keyRate: per(9, 1) }]
    const w = await worker({ types: policies.map((limits, n) => served({ type: `t${n}`, ...limits })) })
    const claimed = []
    for (const n of policies.keys()) {
      await addAll(times(5, (key) => ({ type: `t${n}`, key: String(key) })))
      claimed.push((await w.exchange({ wants: [want(5, `t${n}`, { free: 2 })] })).claims.length)
    }
    expect(claimed).toEqual([5, 2, 2, 2])
  })

  test("a rate's window slides, across workers and pruning", async ({ addAll, worker, advance, store }) => {
    const added = await addAll(times(20))
    const [a, b] = [await worker(under({ rate: per(5, 10) })), await worker(under({ rate: per(5, 10) }))]
    const start = async (w, room) => {
      const claims = await w.claim(room)
      await w.claim(0)
      await store.prune(100)
      return claims.length
    }
    expect(await start(a, 2)).toBe(2)
    expect((await store.inspect(added[19])).rateExhausted).toBe(false)
    await advance(9 * HOUR)
    expect(await start(b, 9)).toBe(3)
    expect((await store.inspect(added[19])).rateExhausted).toBe(true)
    expect(await a.exchange({ wants: [want(9)] })).toMatchObject({ claims: [], wakeIn: about(HOUR) })
    await advance(2 * HOUR)
    expect(await start(a, 9)).toBe(2)
    await advance(9 * HOUR)
    expect(await start(b, 9)).toBe(3)
  })

  test("a permit's window runs from the word that its job has started", async ({ addAll, worker, advance }) => {
    await addAll(times(3))
    const [slow, other] = [await worker(under({ rate: per(1, 1) })), await worker(under({ rate: per(1, 1) }))]
    await slow.claim()
    await slow.exchange({ wants: [want(0, "t", { started: false })] })
    await advance(2 * HOUR)
    expect(await other.claim()).toEqual([])
    await slow.claim(0)
    expect(await other.claim()).toEqual([])
    await advance(HOUR)
    expect(await other.claim()).toHaveLength(1)
  })

  test("a worker's end begins the windows of its permits", async ({ addAll, worker, advance, store }) => {
    await addAll(times(4))
    const limits = { rate: per(2, 1) }
    const [leaving, lost] = [await worker(under(limits)), await worker(under(limits, { lease: HOUR }))]
    const other = await worker(under(limits))
    await leaving.claim(1)
    await lost.claim(1)
    await advance(2 * HOUR)
    await store.leave(leaving.id)
    await store.recover()
    expect(await other.claim()).toEqual([])
    await advance(HOUR)
    expect(await other.claim()).toHaveLength(2)
  })

  test("retries count against a rate, waiting costs no attempt, and priority holds", async (rig) => {
    const [retried] = await rig.addAll(times(1))
    const w = await rig.worker(under({ rate: per(1, 1) }))
    await w.settle(failed(await w.claimOne(), 0))
    expect(await w.claim()).toEqual([])
    const urgent = await rig.add({ priority: 1 })
    for (const expected of [
      { id: urgent, attempt: 1 },
      { id: retried, attempt: 2 },
    ]) {
      await rig.advance(HOUR)
      expect(await w.claim()).toMatchObject([expected])
      await w.claim(0)
    }
  })

  test("a backlog behind a rate clears at the full rate, an urgent job first", async (rig) => {
    const backlog = await rig.addAll(times(199))
    const w = await rig.worker(under({ rate: per(50, 1) }))
    const windows = []
    while (windows.length < 4) {
      const started = []
      for (let claims = await w.claim(20); claims.length > 0; claims = await w.claim(20)) {
        await w.settle(...claims.map((claim) => succeeded(claim)))
        started.push(...claims)
      }
      if (windows.push(started) === 1) backlog.splice(50, 0, await rig.add({ priority: 1 }))
      await rig.advance(HOUR)
    }
    expect(windows.map((started) => started.length)).toEqual([50, 50, 50, 50])
    expect(windows.flat()).toMatchObject(backlog.map((id) => ({ id, attempt: 1 })))
  })

  test("keyRate sets one key's jobs aside, in order, and lets the others by", async (rig) => {
    const [a1, a2, a3, b1] = await rig.addAll(["a", "a", "a", "b"].map((key) => ({ key, perKey: 5 })))
    const w = await rig.worker(under({ keyRate: per(1, 1) }))
    const claimed = ids(await w.claim(2))
    if (claimed.length < 2) claimed.push(...ids(await w.claim(1)))
    expect(claimed).toEqual([a1, b1])
    expect(await w.exchange({ wants: [want(9)] })).toMatchObject({ claims: [], wakeIn: about(HOUR) })
    expect(await rig.get(a2)).toMatchObject({ stage: "throttled", attempt: 0 })
    expect(await rig.counts()).toEqual({ running: 2, queued: 2 })
    for (const id of [a2, a3]) {
      await rig.advance(HOUR)
      expect(ids(await w.claim())).toEqual([id])
      await w.claim(0)
    }
  })

  test("keyRate remembers a key that has no jobs left", async ({ add, worker, advance, store }) => {
    await add({ key: "k" })
    const w = await worker(under({ keyRate: per(1, 1) }))
    await w.exchange({ outcomes: [succeeded(await w.claimOne())], wants: [want(1)] })
    await store.prune(100)
    const next = await add({ key: "k" })
    expect(await w.claim()).toEqual([])
    await advance(HOUR)
    expect(ids(await w.claim())).toEqual([next])
  })
}
