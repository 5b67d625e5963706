import { describe, expect, it } from "vitest"
import { createPool, defineJob, RetryAfter, Snooze } from "../../src/promise.js"
import { addAll, ends, events, places, verdicts } from "./places.js"

describe.each(places)("in %s", (_, start) => {
  it("perKey as a function gives each key its own allowance, and a bad answer refuses only its add", async () => {
    const seen = events()
    const perKey = (name) => ({ p: 2, f: 1, x: 0 })[name[0]]
    const place = await start({ key: (name) => name[0], perKey }, async (name) => {
      seen.mark(name)
      await seen.at("go")
    })
    const ids = await addAll(place, ["p1", "p2", "p3", "f1", "f2"])
    await expect(place.add("x1")).rejects.toMatchObject({ _tag: "InvalidPayload", message: /"perKey".*got 0/ })
    await Promise.all(["p1", "p2", "f1"].map(seen.at))
    expect(await place.counts()).toMatchObject({ running: 3, queued: 2 })
    seen.open("go")
    await ends(place, ids)
  })

  it("a job with a larger perKey does not overtake, and starts when the one ahead is cancelled", async () => {
    const seen = events()
    const place = await start({ key: () => "k", perKey: (n) => n }, async (n) => {
      seen.mark(`started ${n}`)
      await seen.at("go")
    })
    const ids = await addAll(place, [2, 1, 3])
    await seen.at("started 2")
    expect(await place.counts()).toMatchObject({ running: 1, queued: 2 })
    await place.cancel(ids[1])
    await seen.at("started 3")
    seen.open("go")
    await ends(place, ids)
  })

  it("a backoff function is given the attempt and its error, unless the error names the wait", async () => {
    const asked = []
    const backoff = (attempt, error) => {
      asked.push([attempt, error.reason ?? error.message])
      return "1ms"
    }
    const place = await start({ attempts: 4, backoff, timeout: "200ms" }, async (_, { attempt, signal }) => {
      if (attempt === 1) await new Promise((resolve) => signal.addEventListener("abort", resolve))
      throw attempt === 2 ? new RetryAfter(1, "later") : new Error(`boom ${attempt}`)
    })
    expect(await verdicts(place, await addAll(place, [0]))).toEqual(["error"])
    expect(asked).toEqual([
      [1, "timeout"],
      [3, "boom 3"],
    ])
  })

  it("Snooze uses no attempt and keeps the key", async () => {
    const log = []
    const place = await start({ key: () => "k" }, (name, { attempt }) => {
      if (log.push(`${name}${attempt}`) < 3) throw new Snooze("10ms")
      return name
    })
    expect(await verdicts(place, await addAll(place, ["a", "b"]))).toEqual(["a", "b"])
    expect(log).toEqual(["a1", "a1", "a1", "b1"])
  })

  it("one item of a batch can snooze", async () => {
    let calls = 0
    const place = await start({ batch: { size: 2 } }, (names, jobs) =>
      names.map((name, at) => (name === "slow" && calls++ === 0 ? new Snooze(5) : jobs[at].attempt)),
    )
    expect([await verdicts(place, await addAll(place, ["slow", "quick"])), calls]).toEqual([[1, 1], 2])
  })
})

it.each([
  ["group", () => defineJob("t", { group: "" })],
  ["group", () => createPool(() => {}, { group: "g" })],
  ["keep.failed", () => defineJob("t", { keep: { failed: "soon" } })],
  ["keep.completed", () => defineJob("t", { keep: { completed: "1h" } })],
  ["perKey", () => defineJob("t", { perKey: () => 2 })],
  ["perKey", () => defineJob("t", { key: "{user}", perKey: "2" })],
  ["delay", () => new Snooze("forever")],
])("a wrong %s is refused by name", (option, give) => {
  expect(give).toThrow(expect.objectContaining({ _tag: "InvalidOption", option }))
})
