import * as Effect from "effect/Effect"
import { expect } from "vitest"
import { search } from "../../../src/services/store/Search.js"
import { JobReader } from "../../../src/services/store/Store.js"
import { failed, HOUR, ids, note, run, succeeded, times } from "../rig.js"

/** Every match, read in pages of `limit`. */
export async function find(rig, criteria, order = "oldest", limit = 2) {
  const found = []
  for (let after = null; ; after = found.at(-1)) {
    const page = await run(Effect.provideService(search({ criteria, order, after, limit }), JobReader, rig.service))
    found.push(...page.positions)
    if (page.positions.length < limit) return found.map(([id]) => String(id))
  }
}

export default (test) => {
  test("finds tagged jobs of any type, and keeps a tag's text as it is", async (rig) => {
    const odd = `a'"\\%,{b}\n😀`
    const [a, b, , d] = await rig.addAll([{ tags: ["x", odd] }, { type: "u", tags: ["x"] }, {}, { tags: ["X", "x"] }])
    expect((await rig.get(a)).tags).toEqual(["x", odd])
    expect(await find(rig, { tag: "x" })).toEqual([a, b, d])
    expect(await find(rig, { tag: "x", type: "t" }, "newest")).toEqual([d, a])
    expect(await find(rig, { tag: odd })).toEqual([a])
    const w = await rig.worker()
    await w.claimOne()
    expect(await find(rig, { tag: "x", state: "running" })).toEqual([a])
    expect(await find(rig, { tag: "x", state: "queued" })).toEqual([b, d])
  })

  test("gives no tags to the job that stands in for a new one", async (rig) => {
    const [first, , third] = await rig.addAll([{ unique: "u" }, { unique: "u", tags: ["x"] }, { tags: ["y"] }])
    expect((await rig.store.get([first, third])).map(({ tags }) => tags)).toEqual([[], ["y"]])
  })

  test("passes tags down a tree, the root's first, up to a bound", async (rig) => {
    await rig.add({ tags: ["root", "both"] })
    const w = await rig.worker()
    const [child] = await w.spawn(await w.claimOne(), [{ tags: ["own", "both"] }])
    expect((await rig.get(child)).tags).toEqual(["root", "both", "own"])
    let deepest = child
    for (let depth = 0; depth < 6; depth++) {
      deepest = (await w.spawn(await w.claimOne(), [{ tags: times(16, (n) => `${depth}.${n}`) }]))[0]
    }
    const { tags } = await rig.get(deepest)
    expect([tags.length, tags[0], tags.at(-1)]).toEqual([80, "root", "5.15"])
  })

  test("orders by the time of finishing, whatever each job's keep, and filters by both times", async (rig) => {
    const start = await rig.store.now()
    const [a, b, c] = await rig.addAll([{ keep: 900 * HOUR }, { keep: null }, { keep: 100 * HOUR }])
    await rig.advance(2 * HOUR)
    const [d, e, unfinished] = await rig.addAll([{ keep: null }, { keep: null }, {}])
    const w = await rig.worker()
    const claims = await w.claim()
    for (const outcomes of [[succeeded(claims[2])], [1, 3, 4].map((n) => succeeded(claims[n])), [failed(claims[0])]]) {
      await rig.advance(2 * HOUR)
      await w.settle(...outcomes)
    }
    const hour = (hours) => start + hours * HOUR
    expect(await find(rig, {}, "finished")).toEqual([a, e, d, b, c])
    expect(await find(rig, { state: "succeeded", until: hour(1) }, "finished")).toEqual([b, c])
    expect(await find(rig, { since: hour(1) })).toEqual([d, e, unfinished])
    expect(await find(rig, { until: hour(1) }, "newest")).toEqual([c, b, a])
    expect(await find(rig, { finishedSince: hour(5), finishedUntil: hour(7) })).toEqual([b, d, e])
    const { createdAt, finishedAt } = await rig.get(c)
    expect(await find(rig, { since: createdAt, until: createdAt + 1, finishedUntil: finishedAt + 1 })).toEqual([c])
    expect(await find(rig, { until: createdAt })).toEqual([])
    expect(await find(rig, { finishedUntil: finishedAt })).toEqual([])
  })

  test("finds jobs that were added while the clock was set back", async (rig) => {
    const start = await rig.store.now()
    const added = []
    for (const step of [4, -4, 0, 0, 4, -4]) {
      await rig.advance(step * HOUR)
      added.push(await rig.add())
    }
    expect(await find(rig, { since: start + HOUR })).toEqual([added[0], added[4]])
    expect(await find(rig, { until: start + HOUR })).toEqual([added[1], added[2], added[3], added[5]])
  })

  test("removes a finished tree in bounded batches, and nothing of an unfinished one", async (rig) => {
    const root = await rig.add({ tags: ["x"], onChildFailure: "collect" })
    const w = await rig.worker()
    const top = await w.claimOne()
    const [branch, leaf] = await w.spawn(top, times(2))
    const below = await w.spawn(await w.claimOne(), times(3))
    await rig.store.cancel([leaf])
    expect(await rig.store.remove([root, leaf, "99999", "x"], 10)).toEqual([
      "unfinished",
      "tree-unfinished",
      "not-found",
      "not-found",
    ])
    await w.exchange({ notes: [note(top, { logs: [{ stream: "log", text: "secret", offset: 0 }] })] })
    await rig.store.cancel([root])
    await rig.store.leave(w.id)
    expect(await rig.store.remove([branch], 2)).toEqual(["more"])
    expect(await rig.list()).toEqual([root, branch, leaf, below[0]])
    expect(await rig.store.remove([branch, below[0]], 2)).toEqual(["removed", "not-found"])
    expect(await rig.store.remove([root], 10)).toEqual(["removed"])
    expect([await rig.list(), await rig.counts(), await rig.store.logs(root, 0, 10)]).toEqual([[], {}, []])
    const scan = { criteria: { tag: "x" }, index: "tag", order: "oldest", after: null, limit: 1 }
    expect((await rig.store.scan(scan)).last).toBe(null)
  })

  test("matches a finished job under uniqueFor, counted from when it was added", async (rig) => {
    const first = await rig.add({ unique: "u" })
    await rig.advance(HOUR)
    await rig.store.cancel([first])
    const again = { unique: "u", uniqueFor: 2 * HOUR }
    const [repeat, other] = await rig.addAll([again, { ...again, type: "u" }])
    expect([repeat, other === first]).toEqual([first, false])
    await rig.advance(1.5 * HOUR)
    const [second, third] = await rig.addAll([again, again])
    expect([second === first, third]).toEqual([false, second])
    expect(ids(await (await rig.worker()).claim())).toEqual([second])
  })
}
