import { expect } from "vitest"
import { about, boom, checkpoint, failed, HOUR, released, step, succeeded, times } from "../rig.js"

const names = ({ steps }) => steps.map(({ name }) => name)

export default (it) => {
  it("a journal gives back each record whole, the ended ones first", async ({ add, worker, journal, store }) => {
    const id = await add()
    const w = await worker()
    const odd = `"\\ \0 \ud800 ${times(2000, (index) => (index * 7919) % 10_007)}`
    const steps = [
      step(odd, { position: 1, startedAt: 9, result: '{"a": "\\u0000"}', undoable: true, finishedAt: 10 }),
      step(odd, {
        kind: "undo",
        state: "failed",
        position: 2,
        attempt: 3,
        error: { ...boom, message: odd, data: [1] },
      }),
      step("z", { kind: "waitFor", state: "waiting", event: odd, wakeAt: 2 ** 45, startedAt: 2, finishing: true }),
      step("a", { kind: "call", state: "waiting", child: "7", startedAt: 3 }),
    ]
    await w.record(await w.claimOne(), ...steps.toReversed())
    const rest = { events: [], signals: 0, finished: false, now: about(await store.now()) }
    expect(await journal(id)).toEqual({ steps, ...rest })
    expect(await store.journal(id, { steps: false, events: false })).toEqual({ steps: [], ...rest })
    expect([await journal("999"), await journal("x")]).toEqual([null, null])
  })

  it("the last checkpoint of a step stands, and comes before the outcome", async ({ add, worker, journal, get }) => {
    const id = await add()
    const w = await worker()
    const claim = await w.claimOne()
    const checkpoints = [step("a", { state: "running" }), step("a", { result: "1" })].map((it) => checkpoint(claim, it))
    await w.exchange({ checkpoints })
    await w.exchange({ checkpoints: [...checkpoints, checkpoint(claim, step("b"))], outcomes: [succeeded(claim, "2")] })
    expect(await journal(id)).toMatchObject({ steps: [step("a", { result: "1" }), step("b")], finished: true })
    expect(await get(id)).toMatchObject({ stage: "succeeded", result: "2" })
  })

  it("checkpoints are fenced, but written while the job is being stopped", async ({ add, worker, journal, store }) => {
    const id = await add()
    const [w, other] = [await worker(), await worker()]
    const stale = await w.claimOne()
    await w.settle(released(stale))
    await w.record(stale, step("queued"))
    const claim = await w.claimOne()
    await other.record(claim, step("other"))
    await store.cancel([id])
    const checkpoints = [checkpoint(claim, step("a")), checkpoint(stale, step("a", { result: "0" }))]
    await w.exchange({ checkpoints: [...checkpoints, checkpoint({ id: "x", claim: 1 }, step("a"))] })
    expect((await journal(id)).steps).toEqual([step("a")])
  })

  it("a step that ends resets the count of lost workers", async ({ add, worker, store, advance, stages }) => {
    const id = await add()
    const loseAfter = async (record) => {
      const w = await worker({ lease: HOUR })
      await w.record(await w.claimOne(), record)
      await advance(2 * HOUR)
      await store.recover()
      return (await stages(id))[0]
    }
    for (const state of ["succeeded", "failed", "succeeded"])
      expect(await loseAfter(step("a", { state }))).toBe("ready")
    expect(await loseAfter(step("b", { state: "running" }))).toBe("suspect")
  })

  it("retry forgets what must run again, and keeps unread events", async ({ add, worker, journal, store, send }) => {
    const id = await add()
    const w = await worker()
    const claim = await w.claimOne()
    await send(id)
    await w.record(
      claim,
      step("done"),
      step("failed", { state: "failed" }),
      step("failed call", { kind: "call", state: "failed" }),
      step("running", { state: "running" }),
      step("retrying", { state: "waiting" }),
      step("sleep", { kind: "sleep", state: "waiting" }),
      step("undone"),
      step("undone", { kind: "undo" }),
      step("not undone"),
      step("not undone", { kind: "undo", state: "failed" }),
    )
    await w.settle(failed(claim))
    await store.retry([id])
    expect(names(await journal(id))).toEqual(["done", "not undone", "sleep"])
    expect((await journal(id)).events).toHaveLength(1)
  })

  it("pruning takes fewer jobs at a time when they have many steps", async ({
    addAll,
    worker,
    store,
    journal,
    list,
    advance,
  }) => {
    const added = await addAll(times(3, () => ({ keep: 0 })))
    const w = await worker()
    const claims = await w.claim()
    const checkpoints = claims.flatMap((claim, job) =>
      times(job < 2 ? 10_000 : 1, (index) => checkpoint(claim, step(`s${index}`))),
    )
    await w.exchange({ checkpoints, outcomes: claims.slice(0, 2).map((claim) => succeeded(claim)) })
    await advance(HOUR)
    await w.settle(succeeded(claims[2]))
    expect(await store.prune(100)).toBe(true)
    expect(await list()).toEqual([added[2]])
    expect(names(await journal(added[2]))).toEqual(["s0"])
    expect([await store.prune(100), await list()]).toEqual([false, []])
  })
}
