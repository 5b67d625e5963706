import { expect } from "vitest"
import { until } from "../../support/waiting.js"
import { about, failed, HOUR, ids, job, succeeded, times, want } from "../rig.js"

export default (test) => {
  test("a job reads back as it was added", async ({ store, add, get }) => {
    const now = await store.now()
    const id = await add({ payload: '{"a":1}', key: "k", unique: "u", priority: -3 })
    expect(await get(id)).toEqual({
      id,
      type: "t",
      stage: "ready",
      payload: '{"a":1}',
      key: "k",
      unique: "u",
      priority: -3,
      attempt: 0,
      parent: null,
      progress: null,
      progressDetail: null,
      trace: null,
      result: null,
      error: null,
      stopping: null,
      stuck: false,
      tags: [],
      schedule: null,
      worker: null,
      createdAt: about(now),
      runAt: about(now),
      startedAt: null,
      finishedAt: null,
    })
  })

  test("a mixed list gets growing ids in its own order", async ({ addAll, store, worker }) => {
    const shapes = [{}, {}, { priority: 1 }, {}, { type: "u" }, { type: "u" }, { key: "k" }, { keep: 1 }, {}, {}]
    const added = await addAll(shapes.map((shape, index) => ({ ...shape, payload: String(index), trace: "trace" })))
    expect(added).toEqual([...new Set(added)].sort((a, b) => a - b))
    const payloads = new Map((await store.get(added)).map(({ id, payload }) => [id, payload]))
    expect(added.map((id) => payloads.get(id))).toEqual(times(10, String))
    expect((await (await worker()).claim()).map(({ trace }) => trace)).toEqual(times(8, () => "trace"))
    expect(await store.add([])).toEqual([])
  })

  test("payloads and results keep their exact text", async ({ addAll, get, worker }) => {
    const values = ["a\0b", "\ud800", "😀'\"\\", "é".repeat(400_000), 1, null, { b: 1, a: 2 }]
    const texts = [...values.map((value) => JSON.stringify(value)), "1.0", "12345678901234567890", null]
    const together = await addAll(texts.map((payload) => ({ payload })))
    const alone = await addAll(texts.map((payload, index) => ({ payload, key: String(index) })))
    const w = await worker()
    const claims = await w.claim()
    await w.settle(...claims.map((claim) => succeeded(claim, claim.payload)))
    for (const [index, text] of texts.entries()) {
      for (const id of [together[index], alone[index]]) {
        expect(await get(id)).toMatchObject({ stage: "succeeded", payload: text, result: text })
      }
    }
  })

  test("names are text, however they look", async ({ add, get, list, store }) => {
    for (const name of ["'; DROP TABLE jobs; --", "007", "1e3", '{"a",b}\\', "NULL", "😀".repeat(256)]) {
      const id = await add({ type: name, key: name, unique: name })
      expect(await get(id)).toMatchObject({ type: name, key: name, unique: name })
      expect(await list({ type: name, key: name })).toEqual([id])
    }
    expect(await store.list({ key: "7", order: "oldest", limit: 10 })).toEqual([])
  })

  test("delay and at hold a job until it is due", async ({ store, add, stages, worker, advance, get }) => {
    const now = await store.now()
    const [later, sooner, past] = [await add({ delay: 3 * HOUR }), await add({ at: now + HOUR }), await add({ at: 1 })]
    expect(await stages(later, sooner, past)).toEqual(["delayed", "delayed", "ready"])
    expect((await get(later)).runAt).toEqual(about(now + 3 * HOUR))
    const w = await worker()
    expect(ids(await w.claim())).toEqual([past])
    await advance(2 * HOUR)
    expect(ids(await w.claim())).toEqual([sooner])
    await advance(2 * HOUR)
    expect(ids(await w.claim())).toEqual([later])
  })

  test("2^31 ms and 400 days, as a delay, a backoff or a keep, end when due and not before", async (rig) => {
    const w = await rig.worker()
    for (const span of [2 ** 31, 400 * 24 * HOUR]) {
      const id = await rig.add({ delay: span, keep: span })
      const whenDue = async () => {
        await rig.advance(span - HOUR)
        expect(await w.exchange({ wants: [want(1)] })).toMatchObject({ claims: [], wakeIn: about(HOUR) })
        await rig.advance(HOUR)
        return w.claimOne()
      }
      await w.settle(failed(await whenDue(), span))
      await w.settle(succeeded(await whenDue()))
      for (const [step, left] of [
        [span - HOUR, [id]],
        [2 * HOUR, []],
      ]) {
        await rig.advance(step)
        await rig.store.prune(100)
        expect(await rig.list()).toEqual(left)
      }
    }
  })

  test("a clock that steps over a due time, back and over it again starts the job once", async (rig) => {
    const [id, later] = await rig.addAll([{ delay: HOUR }, { delay: 3 * HOUR }])
    const w = await rig.worker()
    const started = []
    for (const hours of [2, -2, 2, 2]) {
      await rig.advance(hours * HOUR)
      const claims = await w.claim()
      await w.settle(...claims.map((claim) => succeeded(claim)))
      started.push(ids(claims))
    }
    expect(started).toEqual([[id], [], [], [later]])
  })

  test("unique holds within a type until the job finishes", async ({ store, add, worker }) => {
    const [first, twin, other] = await store.add([
      job({ unique: "u" }),
      job({ unique: "u" }),
      job({ unique: "u", type: "other" }),
    ])
    expect([first.created, twin, other.created]).toEqual([true, { id: first.id, created: false }, true])
    const w = await worker()
    const claim = await w.claimOne()
    expect(await add({ unique: "u" })).toBe(first.id)
    await w.settle(failed(claim, 0))
    expect(await add({ unique: "u" })).toBe(first.id)
    await w.settle(succeeded(await w.claimOne()))
    expect(await store.add([job({ unique: "u" })])).toEqual([{ id: expect.any(String), created: true }])
  })

  test("unique is checked before whenBusy", async ({ store, add, stages }) => {
    const id = await add({ unique: "u", key: "k" })
    for (const whenBusy of ["reject", "replace"]) {
      expect(await store.add([job({ unique: "u", key: "k", whenBusy })])).toEqual([{ id, created: false }])
    }
    expect(await stages(id)).toEqual(["ready"])
  })

  test("20 racing adds of one unique value make one job, and all learn its id", async (rig) => {
    const handles = [rig, await rig.another()]
    const answers = (await Promise.all(times(20, (n) => handles[n % 2].store.add([job({ unique: "u" })])))).flat()
    expect(answers.filter(({ created }) => created)).toHaveLength(1)
    expect([...new Set(ids(answers))]).toEqual(await rig.list())
    expect(await rig.counts()).toEqual({ queued: 1 })
  })

  test("a refused list leaves no trace, and does not harm adds beside it", async (rig) => {
    const { store, add, list, stages, counts } = rig
    const old = await add({ key: "old" })
    const refused = [
      job({ unique: "u" }),
      job({ key: "old", whenBusy: "replace" }),
      job({ key: "k", whenBusy: "reject" }),
      job({ key: "k", whenBusy: "reject" }),
    ]
    const [before, error, after] = await Promise.all([add(), store.add(refused).catch((error) => error), add()])
    expect(error).toMatchObject({ _tag: "Busy", type: "t", key: "k" })
    expect((await list()).sort()).toEqual([old, before, after].sort())
    expect(await counts()).toEqual({ queued: 3 })
    expect(await stages(old, await add({ key: "k", whenBusy: "reject", unique: "u" }))).toEqual(["ready", "ready"])
  })

  test("a transaction that is none is refused", async ({ store, list }) => {
    await expect(store.add([job()], {})).rejects.toMatchObject({ _tag: "InvalidOption", option: "tx" })
    expect(await list()).toEqual([])
  })

  test("adds, cancels and ends are hinted, on this handle and on another", async (rig) => {
    const listeners = [await rig.hints(), await (await rig.another()).hints()]
    const hinted = async (change, matches) => {
      for (const heard of listeners) heard.length = 0
      const answer = await change()
      await until(() => listeners.every((heard) => heard.some(matches)), "a hint")
      return answer
    }
    const isWork = (hint) => hint.kind === "work"
    const id = await hinted(rig.add, isWork)
    const w = await rig.worker()
    const claim = await w.claimOne()
    await hinted(() => rig.store.cancel([id]), isWork)
    await hinted(
      () => w.settle(succeeded(claim)),
      (hint) => hint.kind === "finished" && (hint.ids?.includes(id) ?? true),
    )
  })
}
