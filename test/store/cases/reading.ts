import { expect } from "vitest"
import { noCounts, stages, states } from "../../../src/services/store/Records.js"
import { about, failed, HOUR, ids, note, succeeded, times } from "../rig.js"

/** Jobs of two types and several keys, in every state, some of them children. */
async function populate({ add, addAll, worker, store }) {
  const w = await worker()
  await add()
  const parent = await w.claimOne()
  const shape = (n) => ({ type: "tu"[n % 2], key: [null, "a", "b"][n % 3], perKey: 2, delay: n % 7 === 6 ? HOUR : 0 })
  const added = await addAll(times(36, shape))
  await w.spawn(parent, times(12, shape))
  await w.settle(succeeded(parent))
  for (let round = 0; round < 2; round++) {
    const claims = [...(await w.claim(5)), ...(await w.claim(5, "u"))].filter(({ id }) => added.includes(id))
    await w.settle(...claims.slice(1).map((it, n) => (n % 3 ? succeeded(it) : failed(it, n % 2 ? HOUR : null))))
  }
  await store.cancel(added.slice(-4))
  return parent.id
}

export default (test) => {
  test("a summary is the job without its payload, result and error, and gives their sizes", async (rig) => {
    const { store, add, worker } = rig
    await populate(rig)
    const big = await add({ type: "big", payload: JSON.stringify("é".repeat(50_000)) })
    const w = await worker()
    await w.settle({ ...succeeded(await w.claimOne("big")), result: '"ü"' })
    const jobs = await store.list({ order: "newest", limit: 100 })
    const sizeOf = (text) => Buffer.byteLength(text ?? "")
    const expected = jobs.map(({ payload, result, error: _, trace: __, ...rest }) => {
      return { ...rest, payloadBytes: sizeOf(payload), resultBytes: sizeOf(result) }
    })
    expect(expected[0]).toMatchObject({ id: big, payloadBytes: 100_002, resultBytes: 4 })
    expect(await store.listSummaries({ order: "newest", limit: 100 })).toEqual(expected)
    expect(await store.getSummaries([...ids(jobs), big, "x", "99999"])).toEqual(expected)
  })

  test("a page ends at its size or its limit, and says whether more follow", async ({ store, addAll }) => {
    const all = await addAll(times(5, () => ({ payload: JSON.stringify("x".repeat(9998)) })))
    const brief = ({ jobs, more }) => [ids(jobs), more]
    const listed = async (limit, bytes, after) =>
      brief(await store.listPage({ order: "oldest", limit, after }, { bytes }))
    expect(await listed(9, 20_001)).toEqual([all.slice(0, 3), true])
    expect(await listed(9, 1)).toEqual([all.slice(0, 1), true])
    expect(await listed(4, Infinity)).toEqual([all.slice(0, 4), true])
    expect(await listed(5, 50_000)).toEqual([all, false])
    expect(await listed(5, 1, all[4])).toEqual([[], false])
    const asked = ["99999", all[3], all[3], all[1], all[2]]
    expect(brief(await store.getPage(asked, { bytes: 20_000 }))).toEqual([[all[3], all[1]], true])
    expect(brief(await store.getPage(asked, { bytes: 30_000 }))).toEqual([[all[3], all[1], all[2]], false])
  })

  test("a page can hold only the head of each payload, as JSON and with no half of a pair", async (rig) => {
    const all = await rig.addAll(
      ['"abc"', '"abcd"', `"abc😀${"x".repeat(9000)}"`, null].map((payload) => ({ payload })),
    )
    const { jobs } = await rig.store.getPage(all, { bytes: Infinity, head: 5 })
    expect(jobs.map(({ payload }) => JSON.parse(payload))).toEqual(["abc", '"abcd…', '"abc…', null])
  })

  test("a read of logs ends with the entry that reaches its size", async ({ store, add, worker }) => {
    const [id, w] = [await add(), await worker()]
    const logs = times(4, (n) => ({ stream: "log", text: "x".repeat(100), offset: n * 100 }))
    await w.exchange({ notes: [note(await w.claimOne(), { logs })] })
    const count = async (limit, bytes) => (await store.logs(id, 0, limit, bytes)).length
    expect([await count(9, 1), await count(9, 250), await count(2, 250), await count(9, 999)]).toEqual([1, 3, 2, 4])
  })

  test("an id that is no id names no job", async ({ store, add, list }) => {
    const id = await add()
    for (const other of ["", "0", `0${id}`, `${id}.0`, ` ${id}`, "-1", "1 OR 1=1", "9".repeat(30), "\0", "999999"]) {
      expect([await store.get([other]), await store.unfinished([other])]).toEqual([[], []])
      expect([await store.inspect(other), await store.logs(other, 0, 1)]).toEqual([null, []])
      expect([await list({ parent: other }), await store.cancel([other])]).toEqual([[], []])
    }
  })

  test("every filter lists exactly its jobs, page by page, in both orders", async (rig) => {
    const parent = await populate(rig)
    const all = await rig.store.list({ order: "oldest", limit: 1000 })
    expect(all).toHaveLength(49)
    expect(new Set(all.map(({ stage }) => stages[stage])).size).toBe(states.length)
    let filters = [{}]
    for (const [name, values] of Object.entries({ type: ["t"], state: states, key: ["a"], parent: [parent] })) {
      filters = filters.flatMap((filter) => [filter, ...values.map((value) => ({ ...filter, [name]: value }))])
    }
    for (const filter of [...filters, { type: "none" }, { key: "none" }]) {
      const matches = (job) =>
        Object.entries(filter).every(([name, value]) => (name === "state" ? stages[job.stage] : job[name]) === value)
      const expected = ids(all.filter(matches))
      for (const order of ["oldest", "newest"]) {
        const first = await rig.list({ ...filter, order, limit: 3 })
        const rest = first.length < 3 ? [] : await rig.list({ ...filter, order, after: first[2] })
        expect([...first, ...rest], JSON.stringify(filter)).toEqual(
          order === "oldest" ? expected : expected.toReversed(),
        )
      }
    }
  })

  test("counts and unfinished agree with the jobs", async (rig) => {
    await populate(rig)
    const all = await rig.store.list({ order: "oldest", limit: 1000 })
    const counts = { t: noCounts(), u: noCounts() }
    for (const { type, stage } of all) counts[type][stages[stage]]++
    expect(Object.fromEntries((await rig.store.types()).map((each) => [each.type, each.counts]))).toEqual(counts)
    const unfinished = ids(all.filter(({ finishedAt }) => finishedAt === null))
    expect((await rig.store.unfinished(ids(all))).toSorted()).toEqual(unfinished.sort())
  })

  test("totals count every claim and every end", async ({ addAll, worker, advance, store, typeOf }) => {
    const added = await addAll(times(3))
    await advance(HOUR)
    const w = await worker()
    const [a, b] = await w.claim(2)
    await store.cancel([added[2]])
    await w.settle(succeeded(a), failed(b))
    await store.retry([b.id])
    await w.settle(succeeded(await w.claimOne()))
    const totals = { added: 3, started: 3, succeeded: 2, failed: 1, cancelled: 1, waited: about(2 * HOUR) }
    expect((await typeOf()).totals).toEqual(totals)
  })

  test("a type is known once declared, paused, served or given a job", async ({ store, add, worker, typeOf }) => {
    const declaration = {
      type: "d",
      key: { template: "{user}" },
      perKey: 2,
      whenBusy: "skip",
      onChildFailure: "collect",
      keep: null,
      topics: ["alert"],
      fields: ["user"],
    }
    await worker()
    await store.declare({ ...declaration, perKey: 1 })
    await store.declare(declaration)
    await add({ type: "a" })
    await store.setPaused("p", true)
    expect((await store.types()).map(({ type }) => type)).toEqual(["a", "d", "p", "t"])
    expect((await typeOf("a")).declaration).toBeNull()
    expect(await typeOf("d")).toEqual({
      type: "d",
      declaration,
      group: null,
      pausedUntil: null,
      paused: false,
      counts: noCounts(),
      totals: { added: 0, started: 0, succeeded: 0, failed: 0, cancelled: 0, waited: 0 },
      workers: 0,
      limit: null,
      rate: null,
      keyRate: null,
    })
  })
}
