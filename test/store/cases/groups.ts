import { expect } from "vitest"
import { about, HOUR, ids, served, succeeded, times, want } from "../rig.js"

export const declaration = (type, group = undefined) => ({
  ...{ type, group, key: null, perKey: 1, whenBusy: "queue", onChildFailure: "fail" },
  ...{ keep: null, topics: [], fields: [] },
})

const group = async ({ store }, name, ...types) => {
  for (const type of types) await store.declare(declaration(type, name))
}
const serving = (rig, type, limits = {}) => rig.worker({ types: [served({ type, ...limits })] })
const ofKey = (types, fields = {}) => [...types].map((type) => ({ type, key: "k", ...fields }))

export default (test) => {
  test("a group's limit holds across racing workers, whichever type sets it", async (rig) => {
    await group(rig, "g", "a", "b")
    await rig.addAll([..."abc"].flatMap((type) => times(10, () => ({ type }))))
    const other = await rig.another()
    const [a, b, c] = [await serving(rig, "a", { limit: 3 }), await serving(other, "b"), await serving(rig, "c")]
    expect((await Promise.all([a.claim(2, "a"), b.claim(2, "b")])).flat()).toHaveLength(3)
    expect(await c.claim(5, "c")).toHaveLength(5)
    expect(await rig.typeOf("b")).toMatchObject({ group: "g", limit: 3 })
  })

  test("a group shares its rate and its keys' rates, and a type brings its recent starts along", async (rig) => {
    const limits = { rate: { starts: 3, window: HOUR }, keyRate: { starts: 1, window: HOUR } }
    const [a, b] = [await serving(rig, "a", limits), await serving(rig, "b", limits)]
    await rig.addAll(ofKey("a"))
    await a.exchange({ outcomes: [succeeded(await a.claimOne("a"))], wants: [want(0, "a")] })
    await group(rig, "g", "a", "b")
    const [keyed, ...plain] = await rig.addAll([...ofKey("b"), ...times(3, () => ({ type: "b" }))])
    const { claims, wakeIn } = await b.exchange({ wants: [want(9, "b")] })
    expect([ids(claims), wakeIn]).toEqual([plain.slice(0, 2), about(HOUR)])
    expect(await rig.stages(keyed)).toEqual(["throttled"])
    expect((await rig.store.inspect(plain[2])).rateExhausted).toBe(true)
  })

  test("types take turns at a limit, though each worker refills its own slot", async (rig) => {
    await group(rig, "g", "a", "b")
    await rig.addAll([..."ab"].flatMap((type) => times(20, () => ({ type }))))
    const workers = { a: await serving(rig, "a", { limit: 1 }), b: await serving(rig, "b", { limit: 1 }) }
    let running = await workers.a.claimOne("a")
    expect(await workers.b.claim(1, "b")).toEqual([])
    let order = ""
    while (order.length < 8) {
      order += running.type
      const other = running.type === "a" ? "b" : "a"
      const own = await workers[running.type].exchange({
        outcomes: [succeeded(running)],
        wants: [want(1, running.type)],
      })
      const claims = [...own.claims, ...(await workers[other].claim(1, other))]
      expect(claims).toHaveLength(1)
      running = claims[0]
    }
    expect(order).toBe("abbaabba")
  })

  test("a rate's window is split between the types that wait for it, after one window to catch up", async (rig) => {
    await group(rig, "g", "a", "b")
    const rate = { starts: 6, window: HOUR }
    const w = await rig.worker({ types: [..."ab"].map((type) => served({ type, rate })) })
    const window = async () => {
      const wants = [want(50, "a"), want(50, "b")]
      const { claims } = await w.exchange({ wants })
      await w.exchange({ outcomes: claims.map((claim) => succeeded(claim)), wants })
      return claims.map(({ type }) => type).join("")
    }
    await rig.addAll(times(50, () => ({ type: "a" })))
    const windows = []
    for (let hour = 0; hour < 5; hour++) {
      windows.push(await window())
      if (hour === 2) {
        await rig.addAll(times(50, () => ({ type: "b" })))
        expect(await window()).toBe("")
      }
      await rig.advance(HOUR)
    }
    expect(windows).toEqual(["aaaaaa", "aaaaaa", "aaaaaa", "bbbbbb", "aaabbb"])
  })

  for (const [what, silence] of Object.entries({
    "is paused": ({ store }) => store.setPaused("b", true, HOUR),
    "has no job left": ({ store }, id) => store.cancel([id]),
    "has a worker that went quiet": ({ advance }) => advance(60_000),
  })) {
    test(`no room is left for a type that ${what}`, async (rig) => {
      await group(rig, "g", "a", "b")
      const [waiting] = await rig.addAll([..."baa"].map((type) => ({ type })))
      const [a, b] = [await serving(rig, "a", { limit: 1 }), await serving(rig, "b")]
      const first = await a.claimOne("a")
      await b.claim(1, "b")
      await silence(rig, waiting)
      expect((await a.exchange({ outcomes: [succeeded(first)], wants: [want(1, "a")] })).claims).toHaveLength(1)
    })
  }

  test("a key goes from type to type in id order", async (rig) => {
    await group(rig, "g", "a", "b")
    const added = await rig.addAll(ofKey("abbac"))
    expect(await rig.stages(...added)).toEqual(["ready", "blocked", "blocked", "blocked", "ready"])
    expect((await rig.store.inspect(added[1])).keyHolders).toEqual([added[0]])
    const w = await rig.worker()
    for (const id of added.slice(0, 4)) {
      const { claims } = await w.exchange({ wants: [want(9, "a"), want(9, "b")] })
      expect(ids(claims)).toEqual([id])
      await w.settle(succeeded(claims[0]))
    }
  })

  test("whenBusy counts the whole group, also when adds race", async (rig) => {
    await group(rig, "g", "a", "b")
    const other = await rig.another()
    const skip = { whenBusy: "skip" }
    const [first, ...same] = await Promise.all(ofKey("abab", skip).map((each, n) => [rig, other][n % 2].add(each)))
    expect(same).toEqual([first, first, first])
    expect(new Set(await rig.addAll(ofKey("ab", { ...skip, key: "list" }))).size).toBe(1)
    for (const each of ofKey("ab", { whenBusy: "reject" }))
      await expect(rig.add(each)).rejects.toMatchObject({ _tag: "Busy" })
    const replacing = await rig.addAll(ofKey("ab", { whenBusy: "replace" }))
    expect(await rig.stages(first, ...replacing)).toEqual(["cancelled", "cancelled", "ready"])
  })

  test("joining takes a contested key back from jobs that have not begun, and leaving hands it out", async (rig) => {
    const added = await rig.addAll([...ofKey("abca"), ...ofKey("ab", { key: "other" })])
    const w = await rig.worker()
    const running = await w.claimOne("c")
    await group(rig, "g", ..."abc")
    expect(await rig.stages(...added)).toEqual(["blocked", "blocked", "running", "blocked", "ready", "blocked"])
    await w.settle(succeeded(running))
    expect(await rig.stages(...added)).toEqual(["ready", "blocked", "succeeded", "blocked", "ready", "blocked"])
    await group(rig, undefined, "a")
    expect(await rig.stages(...added)).toEqual(["ready", "ready", "succeeded", "blocked", "ready", "ready"])
  })

  test("adds that race with changes of group leave no key unclaimed or held twice", async (rig) => {
    const other = await rig.another()
    await group(rig, "g", "a")
    const adding = Promise.all(times(20, (n) => other.addAll(ofKey("ab", { key: `k${n}` }))))
    for (const name of ["g", undefined, "h", "g"]) await group(rig, name, "b")
    for (const pair of await adding) expect(await rig.stages(...pair)).toEqual(["ready", "blocked"])
  })

  test("an adder sets the group only of a type that is not declared", async (rig) => {
    await group(rig, undefined, "a")
    for (const type of "ab") await rig.store.joinGroup(type, "g")
    expect((await rig.store.types()).map(({ group }) => group)).toEqual([null, "g"])
  })

  test("a called child that needs its caller's key through the group is refused, or fails when its type joins", async (rig) => {
    await group(rig, "g", "a", "b")
    await rig.addAll(ofKey("a"))
    const w = await rig.worker()
    const caller = await w.claimOne("a")
    await expect(w.spawn(caller, ofKey("b", { called: true }))).rejects.toMatchObject({ option: "key" })
    const children = await w.spawn(caller, ofKey("cc", { called: true }))
    await group(rig, "g", "c")
    expect(await rig.stages(caller.id, ...children)).toEqual(["running", "ready", "failed"])
    expect((await rig.get(children[1])).error.message).toMatch(/shares a group/)
  })
}
